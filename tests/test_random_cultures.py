"""With exponential growth, every model has the substrate and biomass of the classic equations."""

from dataclasses import replace

import cultures
import numpy as np
import pytest

import chemostat as ch

QUICK, ALL = 36, 1000
SEEDS = [pytest.param(seed, marks=[pytest.mark.long] * (seed >= QUICK)) for seed in range(ALL)]
DEVIATIONS = 6  # as a million values are compared
WIDEST_SPREAD = 0.15  # past this, a strain has had too few cells for its noise to be normal


def biomass_of(run):
    return np.array([part.biomass for part in run.strains.values()])


def excess_error(run, truth, case, tolerance):
    """In tolerances, which are relative for each strain however rare, and for a scarce S."""
    strains = case.culture.strains
    rate, k_s = (min(getattr(each.growth, name) for each in strains) for name in ("mu_max", "k_s"))
    # While S falls to nothing, its error is one of timing.
    substrate_scale = truth.substrate + 1e-2 * k_s + 10 * truth.speed / rate
    return max(
        (np.abs(biomass_of(run) - truth.biomass) / (truth.biomass + 1e-300)).max() / tolerance,
        (np.abs(run.substrate - truth.substrate) / substrate_scale).max() / (10 * tolerance),
    )


def excess_noise(run, truth, case):
    """In units of what chance allows. A strain's noise reaches the others through S."""
    strains = case.culture.strains
    taken = truth.biomass / np.array([[each.biomass_yield] for each in strains])
    shares = np.maximum.accumulate(taken / (taken.sum(axis=0) + 1e-300), axis=1)
    # One that comes to matter sooner or later by chance takes that from the others' growth.
    passed_on = 3 * np.minimum(10 * shares, 1) * truth.spread
    spread = truth.spread + passed_on.sum(axis=0) - passed_on
    allowed = DEVIATIONS * spread + 1e-5
    normal = (spread < WIDEST_SPREAD) & (truth.biomass > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.abs(np.log(biomass_of(run) / truth.biomass)) / allowed
    assert not biomass_of(run)[truth.biomass == 0].any()
    room = np.maximum.accumulate((taken * np.expm1(np.minimum(allowed, 50))).sum(axis=0))
    missed = np.abs(run.substrate - truth.substrate) / (2 * room + 1e-6 * truth.substrate + 1e-300)
    return max(excess[normal].max(initial=0), missed.max())


def sometimes_operated(case, seed):
    return cultures.operated(case, seed) if seed % 3 == 1 else case


@pytest.mark.parametrize("seed", SEEDS)
def test_a_vessel_of_real_size(seed):
    case = sometimes_operated(cultures.random_case(seed), seed)
    truth = cultures.solve(case)
    for kind, tolerance in [(ch.ODE, 1e-8), (ch.IDE, 1e-6)]:
        run = kind(case.culture).simulate(case.times)
        assert excess_error(run, truth, case, tolerance) < 1, kind.__name__
        assert run.volume == pytest.approx(truth.volume, rel=1e-9, abs=0)
    for kind in (ch.SDE, ch.Hybrid):
        run = kind(case.culture).simulate(case.times, rng=seed)
        assert excess_noise(run, truth, case) < 1, kind.__name__


@pytest.mark.parametrize("seed", SEEDS)
def test_a_vessel_with_few_cells(seed):
    case = sometimes_operated(cultures.with_few_cells(cultures.random_case(seed)), seed)
    truth = cultures.solve(case)
    for kind in (ch.BDP, ch.SDE, ch.IBM, ch.Hybrid):
        run = kind(case.culture).simulate(case.times, rng=seed)
        assert excess_noise(run, truth, case) < 1, kind.__name__


@pytest.mark.parametrize("seed", SEEDS[: QUICK // 3] + SEEDS[QUICK : ALL // 8])
def test_counts_and_shapes_that_matter(seed):
    case = cultures.with_linear_growth(sometimes_operated(cultures.random_case(seed), seed))
    substrate, *truths = cultures.solve_linear_growth(case)
    run = ch.IDE(case.culture).simulate(case.times)
    highest = max(case.culture.substrate, *cultures.changes_of(case.culture.reactor.feed)[1])
    highest = max(highest, substrate.max())  # a pour may be richer than the feed
    assert run.substrate == pytest.approx(substrate, abs=1e-6 * highest)
    for name, truth in zip(("biomass", "count"), truths, strict=True):
        ours = [getattr(part, name) for part in run.strains.values()]
        assert np.array(ours) == pytest.approx(truth, rel=1e-6, abs=0)


def with_yields_times(factor, culture):
    strains = {
        each.name: replace(each, biomass_yield=factor * each.biomass_yield)
        for each in culture.strains
    }
    inocula = [replace(each, strain=strains[each.strain.name]) for each in culture.inocula]
    return replace(culture, inocula=inocula)


def test_those_comparisons_often_see_a_wrong_yield():
    """In other cultures the cells stay too rare for their yield to matter."""
    seen = []
    for case in map(cultures.random_case, range(QUICK)):
        truth = cultures.solve(case)
        slightly, grossly = (
            ch.ODE(with_yields_times(factor, case.culture)).simulate(case.times)
            for factor in (1 + 1e-5, 1.2)
        )
        seen.append([excess_error(slightly, truth, case, 1e-6), excess_noise(grossly, truth, case)])
    assert (np.mean(np.array(seen) > 1, axis=0) > 1 / 4).all()
