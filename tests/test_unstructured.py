from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, curve_error, frequency_distance, mean_distance
from scipy.integrate import solve_ivp

import chemostat as ch

LAWS = [
    zoo.SLOW,
    ch.Haldane(1.5, 2.0, 3.0),
    ch.Moser(0.6, 9.0, 2.0),
    ch.Moser(0.6, 2.0, 0.5),
    ch.Tessier(0.5, 3.0),
    zoo.Blackman(),
    ch.Monod(0.6, 1e-4),
]


def linear(count, birth, death):
    law = ch.ConstantSpecificGrowth(birth)
    return ch.BDP(zoo.unstructured(law, count=count, dilution=death, biomass_yield=np.inf))


def dsmts_misses(count, birth):
    """Cases 001-01 and 001-04 of the SBML test suite (Evans, Gillespie and Wilkinson, 2008)."""
    times, n = np.arange(1.0, 51), 10_000
    growth = np.exp(-0.01 * times)
    mean, variance = count * growth, count * 21 * growth * (1 - growth)
    counts = linear(count, birth, 0.11).ensemble(times, n, rng=1, workers=1).count
    z = np.sqrt(n / variance) * (counts.mean(axis=0) - mean)
    y = np.sqrt(n / 2) * (((counts - mean) ** 2).mean(axis=0) / variance - 1)
    return np.count_nonzero(np.abs(z) >= 3) + np.count_nonzero(np.abs(y) >= 5)


@pytest.mark.parametrize("count", [100, 10])
def test_bdp_passes_the_stochastic_test_suite(count):
    assert dsmts_misses(count, 0.1) <= 1


@pytest.mark.long
def test_that_suite_sees_a_birth_rate_off_by_one_percent():
    assert dsmts_misses(100, 0.101) > 10


def test_a_line_dies_out_with_probability_death_over_birth():
    runs = linear(1, 1.0, 0.4).ensemble([12], 3000, rng=2)
    assert frequency_distance(np.isfinite(runs.washout_time), 0.4) < LIMIT


@pytest.mark.parametrize("law", LAWS)
def test_bdp_tends_to_the_ode(law):
    culture, times = zoo.unstructured(law, count=10_000), [1, 3, 8]
    runs = ch.BDP(culture).ensemble(times, 40, rng=3)
    assert mean_distance(runs, ch.ODE(culture).simulate(times)) < LIMIT


def test_bdp_counts_past_32_bits():
    run = linear(10**12, 1.0, 0.0).simulate([0, 1e-6], rng=4)
    assert run.count.dtype == np.int64
    assert run.count[0] == 10**12
    assert abs(run.count[1] - 10**12 - 10**6) < LIMIT * 1000


def test_bdp_substrate_between_events_is_exact():
    run = ch.BDP(zoo.unstructured(count=1, dilution=0)).simulate([0, 0.01], rng=5)
    assert run.count[-1] == 1
    # With one cell of mass 1 in a quarter litre, dS/dt = -2.4 S / (4 + S).
    s = run.substrate[-1]
    assert 6 - s + 4 * np.log(6 / s) == pytest.approx(2.4 * 0.01, rel=1e-8)


@pytest.mark.parametrize("law", [*LAWS, ch.Monod(0.6, 1e-9)])
def test_ode_meets_a_direct_solution(law):
    def slope(_, state):
        growth = law.mu(max(state[0], 0)) * state[1]
        return [0.2 * (10 - state[0]) - 2 * growth, growth - 0.2 * state[1]]

    times = np.linspace(0, 60, 31)
    truth = solve_ivp(slope, (0, 60), [6, 4], "Radau", times, rtol=1e-10, atol=1e-20).y
    run = ch.ODE(zoo.unstructured(law, biomass_yield=0.5)).simulate(times)
    assert run.substrate == pytest.approx(truth[0], rel=1e-6)
    assert (
        curve_error(run, {"biomass": truth[1], "count": truth[1] * 500}, ("biomass", "count"))
        < 1e-8
    )


def test_ode_follows_a_vanishing_biomass():
    run = ch.ODE(zoo.unstructured(ch.ConstantSpecificGrowth(0.1), biomass_yield=np.inf)).simulate(
        [3000]
    )
    assert run.biomass[0] == pytest.approx(4 * np.exp(-300), rel=1e-7, abs=0)
    assert run.washout_time == np.inf


def test_without_masses_there_is_no_count():
    inoculum = ch.Inoculum(ch.Strain(zoo.SLOW), biomass=1.0)
    model = ch.ODE(ch.Culture(ch.Reactor(1, 0.2, 10), inoculum, 5))
    assert model.simulate([1]).count is None
    assert model.start().count is None
    assert model.ensemble([1], 2).mean().count is None


def test_the_ode_keeps_its_tolerance_between_long_steps():
    culture, times = ch.paper.culture("washout-certain"), np.arange(121.0)
    for mu_max in np.linspace(0.429, 0.432, 4):
        classic = replace(culture.inocula[0], strain=ch.Strain(ch.Monod(mu_max, 5.589)))
        loose, tight = (
            ch.ODE(replace(culture, inocula=classic), rtol=rtol).simulate(times)
            for rtol in (1e-8, 1e-12)
        )
        assert curve_error(loose, tight) < 1e-7
