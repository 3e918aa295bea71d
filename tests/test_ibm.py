from dataclasses import replace

import numpy as np
import pytest
import twins
import zoo
from checks import CURVES, LIMIT, frequency_distance, mean_distance, standard_errors
from scipy import stats

import chemostat as ch

LEAST_P = 1e-4


def smallest_p_value(culture, twin_samples, until):
    runs = ch.IBM(culture).ensemble([until], 1000, rng=1, workers=1)
    ours = (runs.substrate[:, 0], runs.count[:, 0], runs.biomass[:, 0])
    tests = (stats.ks_2samp, stats.ttest_ind)
    return min(test(a, b).pvalue for a, b in zip(ours, twin_samples, strict=True) for test in tests)


@pytest.mark.parametrize(
    ("name", "count", "until", "runs"),
    [
        ("built-in", 10, 6, 400),
        pytest.param("not separable", 10, 3, 400, marks=pytest.mark.long),
        pytest.param("built-in", 150, 1.5, 120, marks=pytest.mark.long),
    ],
)
def test_law_is_that_of_algorithm_2(name, count, until, runs):
    culture, rng = zoo.culture(name, count=count), np.random.default_rng(2)
    samples = np.array([twins.algorithm_2(culture, until, 2.0, rng) for _ in range(runs)]).T
    assert smallest_p_value(culture, samples, until) > LEAST_P
    if name == "built-in":
        biased = zoo.culture(count=count, division=ch.LogDivision(3.2, 0.8, zoo.M_MAX, 1.0))
        assert smallest_p_value(biased, samples, until) < LEAST_P


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        ("built-in", 6000),
        ("not separable", 1500),
        ("jump in mass", 4000),
    ],
)
@pytest.mark.long
def test_mean_of_independent_cells_is_exactly_the_ide(name, runs):
    """Without uptake this holds for three cells, whose windows mostly end between events."""
    culture = zoo.culture(name, count=3, biomass_yield=np.inf, substrate=1)
    runs = ch.IBM(culture).ensemble([2, 8], runs, rng=3, workers=1)
    assert mean_distance(runs, ch.IDE(culture, 1e-4).simulate([2, 8]), CURVES[1:]) < LIMIT


@pytest.mark.long
def test_spread_falls_as_the_root_of_the_population():
    spreads = [
        ch.IBM(zoo.culture(count=count)).ensemble([4], 300, rng=count).std().biomass[0]
        for count in (100, 1000, 10_000)
    ]
    slope = np.log10(spreads[2] / spreads[0]) / 2
    assert abs(slope + 0.5) < LIMIT / np.sqrt(300) / np.log(100)
    assert spreads[0] > spreads[1] > spreads[2]


@pytest.mark.parametrize("name", ["built-in", "not separable", "kink in substrate", "inhibited"])
@pytest.mark.parametrize("count", [1, 300])
def test_without_events_cells_follow_the_ode(name, count):
    culture = zoo.culture(name, count=count, dilution=0, division=ch.ConstantDivision(0))
    run = ch.IBM(culture).simulate([0, 3, 30], rng=1, snapshots=[0, 3, 30])
    start = np.append(6.0, np.sort(run.snapshots[0].masses))
    for time, substrate in zip(run.times, run.substrate, strict=True):
        truth = twins.integrate(twins.flow(culture), start, time)
        assert substrate == pytest.approx(truth[0], rel=1e-7)
        assert np.sort(run.snapshots[time].masses) == pytest.approx(truth[1:], rel=1e-7)


@pytest.mark.long
def test_washout_risk_is_12_percent():
    model = ch.IBM(ch.paper.culture("washout-risk"))

    def washes_out(seed):
        simulation = model.start(seed)
        # From 200 cells the risk is under 1e-5.
        while 0 < simulation.count < 200 and simulation.time < 1000:
            simulation.advance(simulation.time + 20)
        return simulation.count == 0

    assert frequency_distance([washes_out(seed) for seed in range(2000)], 0.120) < LIMIT


def test_certain_washout_has_the_known_times():
    runs = ch.IBM(ch.paper.culture("washout-certain")).ensemble([150], 400, rng=4)
    assert frequency_distance(runs.washout_time <= 40, 0.361) < LIMIT
    assert standard_errors(runs.washout_time, 42.7) < LIMIT


@pytest.mark.parametrize(
    "kernel", [ch.BetaKernel(7), ch.BetaKernel(0.6), zoo.TwoPeaks(), zoo.Lopsided(), zoo.Uniform()]
)
def test_shares_follow_the_symmetrised_kernel(kernel):
    events = (
        ch.IBM(zoo.culture(kernel=kernel, count=20_000)).simulate([4], rng=5, events=True).events
    )
    divisions = events[events["kind"] == "division"]
    edges = (1 - np.cos(np.linspace(0, np.pi, 20_001))) / 2
    middles, pdf = (edges[1:] + edges[:-1]) / 2, np.vectorize(kernel.pdf, otypes=[float])
    cdf = np.append(0, np.cumsum((pdf(middles) + pdf(1 - middles)) * np.diff(edges)))
    shares = divisions["first_mass"] / divisions["mass"]
    assert stats.kstest(shares, lambda x: np.interp(x, edges, cdf / cdf[-1])).pvalue > LEAST_P


def test_events_give_lineages_and_change_nothing():
    model = ch.IBM(zoo.culture(count=8000))
    run, plain = (model.simulate([0, 10], rng=6, events=keep) for keep in (True, False))
    events = run.events
    divisions = events[events["kind"] == "division"]
    assert plain.events is None
    assert np.array_equal(run.substrate, plain.substrate)
    assert len(events) > 2 * 16384  # several buffers
    assert np.all(np.diff(events["time"]) > 0)
    assert len(np.unique(events["cell"])) == len(events)
    assert 8000 + 2 * len(divisions) - len(events) == run.count[-1]
    assert divisions["first_mass"] + divisions["second_mass"] == pytest.approx(divisions["mass"])
    born = {
        cell: (division["cell"], division[f"{side}_mass"])
        for division in divisions
        for side in ("first", "second")
        for cell in [division[f"{side}_daughter"]]
    } | {founder["cell"]: (-1, founder["mass"]) for founder in run.founders}
    parents, birth_masses = np.array([born[cell] for cell in events["cell"]]).T
    assert np.array_equal(parents, events["parent"])
    assert np.all(events["mass"] > birth_masses * (1 - 1e-8))


def test_measured_masses_are_used_as_they_are():
    culture = zoo.culture()
    culture = replace(culture, inocula=ch.Inoculum(culture.strains[0], masses=zoo.MEASURED))
    masses = ch.IBM(culture).start(1).snapshot().masses
    assert np.sort(masses) == pytest.approx(np.sort(zoo.MEASURED), rel=1e-9)


@pytest.mark.parametrize("mass", [zoo.M_MAX, 1e-5])
def test_masses_at_the_ends_of_the_range(mass):
    culture = zoo.culture(masses=mass, count=50, dilution=0.02)
    run = ch.IBM(culture).simulate([0, 12], rng=1, events=True, snapshots=[0, 12])
    assert run.snapshots[0].masses == pytest.approx(mass, rel=1e-9)
    assert run.biomass[-1] == pytest.approx(twins.replay(run)[1].sum() / 12.5, rel=1e-6)


def test_cells_that_leave_the_lattice_keep_their_paths():
    culture = zoo.culture(count=20, dilution=0, substrate=100, division=ch.ConstantDivision(0))
    simulation = ch.IBM(culture).start(1)
    start = np.append(100, np.sort(simulation.snapshot().masses))
    assert simulation._solver.engine.cells.on_lattice(0)
    simulation.advance(40)
    assert not simulation._solver.engine.cells.on_lattice(0)
    truth = twins.integrate(twins.flow(culture), start, 40)
    assert simulation.substrate == pytest.approx(truth[0], rel=1e-9)
