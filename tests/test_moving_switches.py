"""Rates with a sharp switch, a jump or a kink at a mass that moves with the substrate."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, curve_error, frequency_distance, mean_distance, standard_errors
from numpy.testing import assert_allclose
from scipy import optimize
from zoo import BROKEN, SMOOTH, Moving

import chemostat as ch
from chemostat._numerics.bounds import DivisionBounds
from chemostat._numerics.exits import Exits
from chemostat._numerics.laws import tabulate_strain

M_MAX, FEED = 1.2e-12, 5.0


def random_law(shape, seed):
    rng = np.random.default_rng([seed, len(shape)])
    rate, width, k_s = np.exp(rng.uniform(*np.log([[5, 0.012, 1e-4], [50, 0.05, 2]])))
    fold = rng.uniform(1.1, 5 if shape == "hill" else 3)
    return Moving(shape, rate, rng.uniform(3e-13, 5e-13) / fold, fold, width, k_s, seed % 2 == 1)


def cases(shapes, count):
    marks = [(), *[pytest.mark.long] * (count - 1)]
    each = [pytest.param(name, i, marks=marks[i]) for name in shapes for i in range(count)]
    return pytest.mark.parametrize(("shape", "seed"), each)


def ecoli(k_s, count=3000, **changes):
    """It runs out of its first substrate within two hours."""
    inoculum = ch.Inoculum(zoo.ecoli(k_s=k_s, **changes), count, zoo.ECOLI_MASSES)
    return ch.Culture(ch.Reactor(count * 3e-13, 0.3, FEED), inoculum, 2.0)


def points(law, seed):
    rng = np.random.default_rng(seed)
    s = np.append(rng.uniform(0, FEED, 100), law.k_s * 10 ** rng.uniform(-4, 0.3, 200))
    return s, rng.uniform(0, 1, 2000)


@cases(SMOOTH | BROKEN, 12)
def test_patches_are_true_to_the_law_and_under_their_bounds(shape, seed):
    law = random_law(shape, seed)
    laws = tabulate_strain(zoo.ecoli(k_s=law.k_s, division=law), 3e-13, FEED)
    s, x = points(law, seed)
    truth = law(s[:, None], x * M_MAX)
    assert_allclose(laws.division.patches.grid(s, x), truth, rtol=2e-7, atol=1e-7)
    bounds, edges = DivisionBounds(laws.ending, laws.rate), np.linspace(0, 1, 301)
    ceilings = bounds.on(edges[:-1], edges[1:])[:, np.searchsorted(edges, x) - 1]
    band = np.searchsorted(bounds.bands.edges, s) - 1
    for neighbour in (-1, 0, 1):
        assert (truth <= ceilings[np.clip(band + neighbour, 0, len(ceilings) - 1)] + 1e-7).all()


@cases(SMOOTH, 12)
def test_products_are_true_to_the_law(shape, seed):
    law = random_law(shape, seed)
    table = tabulate_strain(zoo.ecoli(k_s=law.k_s, division=law), 3e-13, FEED).division
    s, x = points(law, seed)
    assert_allclose(table.grid(s, x), law(s[:, None], x * M_MAX), rtol=1e-7, atol=1e-7)


@cases(["logistic"], 12)
def test_a_rare_switch_is_true_far_into_its_tail(shape, seed):
    law = replace(random_law(shape, seed), rate=10.0**-seed)
    (table,) = tabulate_strain(zoo.ecoli(k_s=law.k_s), 3e-13, FEED, Exits((law,))).switching
    s, x = points(law, seed)
    for each in (table, table.patches):
        assert_allclose(each.grid(s, x), law(s[:, None], x * M_MAX), 2e-7, 2e-12 * law.rate)


@cases(SMOOTH, 4)
def test_the_ibm_meets_the_ide_at_real_scales(shape, seed):
    law = random_law(shape, seed)
    law.rate += 15  # or a cell may reach m_max
    death = replace(random_law(shape, seed + 1), rate=0.2, k_s=law.k_s) if seed % 2 else None
    culture, times = ecoli(law.k_s, division=law, death=death), [0.5, 3, 6]
    runs = ch.IBM(culture).ensemble(times, 48, rng=1, workers=1)
    limit = ch.IDE(culture, 1e-4).simulate(times)
    assert mean_distance(runs, limit, ["biomass", "count"]) < LIMIT


def test_the_analysis_and_the_hybrid_take_a_moving_switch():
    culture = zoo.culture("moving switch")
    (state,) = (each for each in ch.steady_states(culture) if each.stable)
    limit = ch.IDE(culture).simulate([5, 200])
    assert limit.substrate[-1] == pytest.approx(state.substrate, rel=1e-5)
    assert curve_error(ch.Hybrid(culture, 0).simulate([5, 200], rng=1), limit) < 1e-5


class Newcomer(ch.DivisionRate):
    def __call__(self, s, x):
        return 30.0 if x > 0.9 + 0.05 * s else 0.0


def jump_as_death(s, x):
    return 30.0 * (x > 0.9 + 0.05 * s)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("division", {"division": Newcomer()}),
        ("death", {"division": ch.ConstantDivision(0), "death": jump_as_death}),
    ],
)
def test_a_moving_jump_is_exact_in_the_ibm(kind, changes):
    """Without uptake S is known, and so is the time at which the founders pass the jump."""
    options = {"growth": ch.ConstantSpecificGrowth(0.3), "biomass_yield": math.inf, "m_max": 3.0}
    culture = zoo.culture(count=40_000, masses=0.6, substrate=1.0, **options, **changes)
    run = ch.IBM(culture).simulate([3], rng=1, events=True)
    passing = optimize.brentq(
        lambda t: 0.6 * math.exp(0.3 * t) - 0.9 - 0.05 * (10 - 9 * math.exp(-0.2 * t)), 0, 3
    )
    events = run.events[np.isin(run.events["cell"], run.founders["cell"])]
    waits = events["time"][events["time"] > passing] - passing
    assert 0 < events["time"][events["kind"] == kind].min() - passing < 2e-5
    assert standard_errors(waits, 1 / 30.2) < LIMIT
    assert frequency_distance(waits < 0.002, 1 - math.exp(-0.002 * 30.2)) < LIMIT


@cases(["jump"], 4)
def test_a_moving_jump_with_uptake_meets_the_ide_of_a_sharp_switch(shape, seed):
    """A switch of width w gives the jump's curves, but for about the square of w."""
    law = replace(random_law(shape, seed), rate=15.0, least=3e-13, fold=1.4, width=0.004)
    runs = ch.IBM(ecoli(law.k_s, division=law)).ensemble([1, 5], 32, rng=1, workers=1)
    limit = ch.IDE(ecoli(law.k_s, division=replace(law, shape="logistic")), 1e-3).simulate([1, 5])
    assert mean_distance(runs, limit, ["biomass", "count"]) < LIMIT


@pytest.mark.parametrize(
    "law",
    [
        lambda s, x: 4.0 * (x > 0.3 * s),  # from 0 to beyond m_max
        lambda s, x: 4.0 * (x > 1.5 - 0.2 * s) * (s > 2.5),
        lambda s, x: 2.0 * (x > 1.1) + 3.0 * (x > 0.8 + 0.06 * s),  # two that cross
        lambda s, x: 9 * np.maximum(x - 1, 0) * (x > np.maximum(0.7, 0.2 * s)),
        lambda s, x: 0.1 + s * (x > 1 + 1e-4 * s),
        lambda s, x: 50 * np.exp(-(((x - 1 - 0.03 * s) / 0.002) ** 2)),  # a thin ridge
    ],
)
def test_awkward_curves(law):
    table = tabulate_strain(zoo.culture(death=law).strains[0], 1.0, 10.0).death.patches
    s, x = (np.random.default_rng(size).uniform(0, 1, size) for size in (300, 3000))
    assert_allclose(table.grid(10 * s, x), law(10 * s[:, None], 2 * x), rtol=2e-7, atol=2e-7)
    ch.IBM(zoo.culture(death=law, substrate=0.0, count=500)).simulate([10], rng=1)


def test_the_bounds_cover_division_death_and_switching_together():
    division, other = Moving("hill"), Moving("jump", rate=1e-3, least=1e-13)
    strain = zoo.ecoli(k_s=2.0, division=division, death=0.5)
    laws = tabulate_strain(strain, 3e-13, FEED, Exits((other, 0.25)))
    s, x = points(division, 0)
    rare = laws.switching[0].patches.grid(s, x)
    assert_allclose(rare, other(s[:, None], x * M_MAX), rtol=0, atol=1e-10)
    ceilings = DivisionBounds(laws.ending, laws.rate).on(np.array([0, 0.9]), np.array([0.01, 1]))
    assert ceilings / 1.02 == pytest.approx(np.tile([0.75, 8.751], (len(ceilings), 1)), rel=1e-5)


@pytest.mark.parametrize(
    "use", [ch.IDE, ch.Hybrid, ch.steady_states, lambda c: ch.IDE(c, scheme=ch.Upwind(100, 0.01))]
)
def test_densities_refuse_a_moving_jump(use):
    with pytest.raises(
        ch.KineticsError, match=r"Newcomer at s = .* moves with the .* IBM .*smooth"
    ):
        use(zoo.culture(division=Newcomer()))


def test_growth_may_not_have_a_moving_jump():
    class Jumping(ch.GrowthRate):
        def __call__(self, s, x):
            return s / (4 + s) * np.where(x > 0.9 + 0.05 * s, 0.2, 0.4) * (2 - x)

    with pytest.raises(ch.KineticsError, match=r"Jumping at .* not in growth"):
        ch.IBM(zoo.culture(growth=Jumping(), m_max=2.0))


def test_a_switch_too_sharp_for_the_ide_runs_in_the_ibm():
    culture = ecoli(2.0, count=200, division=Moving("logistic", width=1e-3))
    assert ch.IBM(culture).simulate([2], rng=1).count[-1] > 200
    with pytest.raises(ch.KineticsError, match=r"512 products .* wider, or use the IBM"):
        ch.IDE(culture)


def test_a_run_with_patches_goes_on_after_a_pickle():
    culture = ecoli(2.0, count=200, division=Moving("jump"), kernel=ch.BetaKernel(9))
    simulation = ch.IBM(culture).start(1)
    simulation.advance(1)
    twin = pickle.loads(pickle.dumps(simulation))
    for each in (simulation, twin):
        each.advance(4)
    assert twin.biomass == simulation.biomass


def test_check_kinetics_takes_a_moving_jump():
    assert ch.check_kinetics(zoo.culture(division=Newcomer()).strains[0], 10).all_hold
