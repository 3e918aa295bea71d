"""Cultures in grams and litres: stiff, and with a history."""

import numpy as np
import pytest
import zoo
from checks import LIMIT, frequency_distance
from scipy import stats

import chemostat as ch


@pytest.mark.parametrize("kind", [ch.ODE, ch.IDE, ch.Hybrid])
def test_cells_grow_when_they_enter_a_quiet_vessel(kind):
    ramp = ch.Schedule(np.linspace(0, 1.5, 16), np.linspace(0.05, 0.2, 16))
    cells = ch.Inoculum(zoo.ecoli(0.92), biomass=0.01, masses=zoo.ECOLI_MASSES, time=2)
    run = kind(ch.Culture(ch.Reactor(1, ramp, 5), cells, 5)).simulate([10], rng=1)
    # The substrate is used up by then, and S + biomass / yield is diluted like a tracer.
    assert run.biomass[0] == pytest.approx(2.25 + 0.01 * np.exp(-1.6) - 0.45 * 1e-4 / 3.6, rel=1e-6)


def test_a_strain_keeps_growing_when_it_becomes_a_density_among_settled_residents():
    inocula = [
        ch.Inoculum(zoo.ecoli(k_s=2), biomass=0.01, masses=zoo.ECOLI_MASSES),
        ch.Inoculum(zoo.ecoli(1.0, 2, name="fitter"), 500, zoo.ECOLI_MASSES, time=300),
    ]
    culture = ch.Culture(ch.Reactor(1e-3, 0.3, 5), inocula, 5)
    counts = ch.Hybrid(culture).ensemble([450], 4, rng=1).strains["fitter"].count
    # By branching, the logarithm of each has a standard deviation of 0.14.
    assert np.abs(np.log(counts / 76_000)).max() < 4.5 * 0.14


def test_the_sde_keeps_cells_that_starve():
    cells = ch.Inoculum(ch.Strain(ch.Monod(0.5, 0.05), biomass_yield=0.5), 1000, 1e-3)
    runs = ch.SDE(ch.Culture(ch.Reactor(1, 0, 0), cells, 10)).ensemble([60], 100, rng=1)
    # The 5,000 births have a variance of as much.
    assert np.abs(runs.count - 6000).max() < 4.5 * np.sqrt(5000)


@pytest.mark.parametrize("stochastic", [ch.BDP, ch.SDE, ch.IBM, ch.Hybrid])
def test_a_discrete_law_for_the_substrate_keeps_its_zeros(stochastic):
    def first(law):
        culture = zoo.for_model(stochastic, count=5, substrate=law)
        return stochastic(culture).ensemble([0], 400, rng=1, workers=1).substrate[:, 0]

    assert frequency_distance(first(stats.poisson(1)) == 0, np.exp(-1)) < LIMIT
    assert not first(stats.poisson(0)).any()
