"""Bad input, and runs that leave their model's range."""

import _thread
import threading
from dataclasses import replace

import numpy as np
import pytest
import zoo
from scipy import stats

import chemostat as ch

STRAIN = zoo.culture().strains[0]
CULTURE = zoo.culture("exponential", count=20)
NAN = float("nan")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ch.Monod(-1, 1), "mu_max .* -1"),
        (lambda: ch.Haldane(1, 1, NAN), "k_i .* nan"),
        (lambda: ch.LogDivision(1, 2, 1, 1), "m_div must be below m_max"),
        (lambda: ch.BetaKernel(0), "p .* 0"),
        (lambda: ch.Strain(zoo.SLOW, biomass_yield=0), "biomass_yield"),
        (lambda: ch.Reactor(0, 1, 1), "volume"),
        (lambda: ch.Reactor(1, -0.1, 1), "dilution .* -0.1"),
        (lambda: ch.Reactor(1, 1, np.inf), "feed"),
        (lambda: ch.Inoculum(STRAIN, 2.5, 1.0), "count .* 2.5"),
        (lambda: ch.Inoculum(STRAIN, 2, 1.0, biomass=1), "not both"),
        (lambda: ch.Inoculum(STRAIN, 2), "needs masses"),
        (lambda: ch.Inoculum(STRAIN, masses=1.0), "needs count"),
        (lambda: ch.Inoculum(STRAIN, 2, 0), "masses"),
        (lambda: ch.Inoculum(STRAIN, 2, [1, 2.1]), r"masses .* 2\.1"),
        (lambda: ch.Inoculum(STRAIN, 2, [1, NAN]), "masses .* nan"),
        (lambda: ch.Inoculum(STRAIN, 2, stats.norm(1, 0.3)), "outside"),
        (lambda: ch.Inoculum(STRAIN, 2, stats.norm(1, -1)), "valid parameters"),
        (lambda: ch.Inoculum(STRAIN, 2, stats.beta), "parameters given"),
        (lambda: ch.Inoculum(STRAIN, 2, stats.randint(1, 3)), "continuous"),
        (lambda: replace(CULTURE, substrate=-1), "substrate"),
        (lambda: replace(CULTURE, substrate=stats.norm()), "substrate"),
        (lambda: replace(CULTURE, inocula=[*CULTURE.inocula, ch.Inoculum(STRAIN, 1, 1)]), "name"),
        (lambda: ch.Schedule([1, 2], [1, 1]), "start at 0"),
        (lambda: ch.Schedule([0, 2], [1]), "one entry for each"),
        (lambda: ch.Schedule([0, 2], [1, -1]), r"values\[1\]"),
        (lambda: ch.Feedback(abs, 0), "period"),
        (lambda: ch.paper.culture("oscilations"), "did you mean 'oscillations'"),
        (lambda: ch.ODE(zoo.culture()), "SpecificGrowthRate"),
        (lambda: ch.IBM(zoo.unstructured()), "needs division and kernel and m_max"),
        (
            lambda: ch.BDP(replace(CULTURE, inocula=ch.Inoculum(ch.Strain(zoo.SLOW), biomass=1))),
            "masses",
        ),
        (lambda: ch.ODE(replace(CULTURE, substrate=stats.uniform())), "deterministic"),
        (lambda: ch.IDE(CULTURE, 1e-6, scheme=ch.Upwind(9, 1)), "does not apply"),
        (lambda: ch.IDE(CULTURE, 1e-14), "rtol"),
        (lambda: ch.IDE(zoo.culture("halving"), scheme=ch.Upwind(9, 1)), "density"),
        (lambda: ch.ODE(CULTURE).simulate([1], snapshots=[1]), "snapshots need"),
        (lambda: ch.IDE(CULTURE).simulate([1], events=True), "use the IBM"),
        (lambda: ch.IBM(CULTURE).simulate([1], snapshots=[2]), "past the last"),
        (lambda: ch.BDP(CULTURE).ensemble([1], 0), "runs"),
        (lambda: ch.BDP(CULTURE).ensemble([1], 2, workers=0), "workers"),
        (lambda: ch.BDP(CULTURE).simulate([1], rng=-1), "rng"),
        (lambda: ch.BDP(CULTURE).start().set(feed=NAN), "feed"),
        (lambda: ch.BDP(CULTURE).start().advance(np.inf), "until"),
        (
            lambda: ch.BDP(zoo.unstructured(dilution=ch.Feedback(lambda _: -1, 1))).start(),
            "Feedback",
        ),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ch.Monod("1", 1),
        lambda: ch.Strain(lambda s, x: x),
        lambda: ch.Strain(ch.Monod),
        lambda: ch.Gompertz(1.0, 1.0),
        lambda: ch.Reactor(1, "fast", 1),
        lambda: ch.IBM(STRAIN),
    ],
)
def test_wrong_types_are_refused(make):
    with pytest.raises(TypeError, match="must be"):
        make()


@pytest.mark.parametrize("times", [[], [2, 1], [1, 1], [0, NAN], [-1], [[1, 2]], 5, [np.inf]])
def test_bad_times_are_refused(model, times):
    with pytest.raises(ValueError, match="times"):
        model(CULTURE).simulate(times)


def test_time_cannot_go_back(model):
    simulation = model(CULTURE).start()
    simulation.advance(2)
    with pytest.raises(ValueError, match="not a duration"):
        simulation.advance(1)


def test_whole_floats_and_thin_tails_are_fine():
    inoculum = ch.Inoculum(STRAIN, 2e4, stats.norm(1, 0.19))
    assert inoculum.count == 20_000
    assert ch.IDE(replace(zoo.culture(), inocula=inoculum)).simulate([0]).biomass == pytest.approx(
        40
    )


def test_an_empty_vessel_relaxes_to_the_feed(model):
    run = model(zoo.for_model(model, count=0)).simulate([0, 5, 1e6])
    assert not run.count.any()
    assert not run.biomass.any()
    assert run.substrate == pytest.approx([6, 10 - 4 / np.e, 10], rel=1e-7)
    assert run.washout_time == 0


@pytest.mark.parametrize("name", ["exponential", "not separable", "jump in mass"])
def test_washout_leaves_exactly_nothing(name):
    for stochastic in [ch.IBM, ch.BDP][: 1 + (name == "exponential")]:
        run = stochastic(zoo.culture(name, dilution=2)).simulate([0, 100, 1e9], rng=1)
        assert list(run.count[1:]) == list(run.biomass[1:]) == [0, 0]
        assert run.substrate[-1] == pytest.approx(10)
        assert 0 < run.washout_time < 100


@pytest.mark.parametrize("structured", [ch.IDE, ch.IBM])
def test_cells_must_not_outgrow_m_max(structured):
    culture = zoo.culture(growth=zoo.SLOW, division=ch.ConstantDivision(0.1))
    with pytest.raises(ch.SimulationError, match="past m_max") as caught:
        structured(culture).simulate([0, 0.5, 20], rng=1)
    assert list(caught.value.partial.times) == [0, 0.5]


def test_uptake_must_not_drive_the_substrate_below_zero(model):
    made = model(zoo.culture("exponential", growth=ch.ConstantSpecificGrowth(0.5), dilution=0))
    # The substrate runs out near time 1.93.
    assert made.simulate([1.7], rng=1).substrate[0] > 0
    with pytest.raises(ch.SimulationError, match="below 0"):
        made.simulate([2.2], rng=1)


@pytest.mark.parametrize("k_s", [1e-9, 1e-15])
def test_a_batch_with_a_tiny_k_s_finishes(model, k_s):
    culture = zoo.culture(
        "exponential", growth=ch.Monod(0.5, k_s), dilution=0, division=ch.StepDivision(20, 1.2)
    )
    run = model(culture).simulate([0, 1, 10, 1000], rng=1)
    assert 0 <= run.substrate[-1] < 1e-12
    if model not in (ch.BDP, ch.SDE):
        assert run.biomass[-1] == pytest.approx(run.biomass[0] + 6, rel=1e-7)


def test_a_run_with_no_events_finishes(model):
    idle = zoo.culture(
        growth=ch.ConstantSpecificGrowth(0), division=ch.ConstantDivision(0), dilution=0
    )
    run = model(idle).simulate([0, 1e12], rng=1)
    assert run.biomass[1] == pytest.approx(run.biomass[0], rel=1e-12)


@pytest.mark.parametrize("name", ["built-in", "not separable"])
def test_cells_at_rest_cost_nothing_and_wake_up(name):
    culture = zoo.culture(name, division=ch.ConstantDivision(0), dilution=0, substrate=50, count=50)
    late = replace(culture.inocula[0], time=1e8)
    run = ch.IBM(replace(culture, inocula=[*culture.inocula, late])).simulate([9e7, 2e8], rng=1)
    assert run.biomass == pytest.approx([8, 16], rel=1e-9)


def test_settling_on_a_jump_in_substrate_is_an_error_not_a_hang(model):
    class Switch(ch.SpecificGrowthRate):
        def mu(self, s):
            return np.where(s > 3, 0.6, 0.0)

    with pytest.raises(ch.SimulationError, match="make it continuous"):
        model(zoo.culture("exponential", growth=Switch())).simulate([50], rng=1)
    batch = model(zoo.culture("exponential", growth=Switch(), dilution=0)).simulate([50], rng=1)
    assert batch.substrate == pytest.approx(3, rel=1e-5)


def test_frequent_feedback_is_not_taken_for_a_stall_at_a_jump():
    class Switch(ch.SpecificGrowthRate):
        def mu(self, s):
            return np.where(s > 3, 0.6, 0.0)

    control = ch.Feedback(lambda run: 0.2 + 1e-9 * run.time, 1e-4)
    runs = [
        ch.IDE(zoo.culture("exponential", growth=Switch(), dilution=each), 1e-4).simulate([0.11])
        for each in (control, 0.2)
    ]
    assert runs[0].substrate == pytest.approx(runs[1].substrate, rel=1e-4)


@pytest.mark.parametrize("deterministic", [ch.ODE, ch.IDE])
def test_overflow_is_an_error(deterministic):
    culture = zoo.culture("exponential", biomass_yield=np.inf, dilution=0)
    with pytest.raises(ch.SimulationError, match="floating-point"):
        deterministic(culture, rtol=1e-3).simulate([1e4])


def test_too_many_cells_at_the_start():
    with pytest.raises(ch.PopulationLimitError, match="Hybrid") as caught:
        ch.IBM(zoo.culture(count=10**12)).simulate([0, 1])
    assert len(caught.value.partial.times) == 0


def test_too_many_cells_later_keeps_the_run_so_far():
    culture, times = zoo.culture(), np.arange(30.0)
    with pytest.raises(ch.PopulationLimitError, match="Hybrid") as caught:
        ch.IBM(culture, max_cells=3000).ensemble(times, 4, rng=1, workers=2)
    partial = caught.value.partial
    whole = ch.IBM(culture).simulate(times, rng=partial.seed)
    assert 1 < len(partial.times) < 30
    assert np.array_equal(partial.count, whole.count[: len(partial.times)])


def interrupted(work):
    """The work is endless, so it only returns if Ctrl-C is seen."""
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        work()
    timer.join()


@pytest.mark.parametrize("stochastic", [ch.BDP, ch.SDE, ch.IBM, ch.Hybrid])
def test_ctrl_c_leaves_the_path_as_it_was(stochastic):
    made = stochastic(zoo.for_model(stochastic, count=300))
    simulation = made.start(1)
    interrupted(lambda: simulation.advance(1e12))
    simulation.advance(simulation.time + 1)
    assert simulation.substrate == made.simulate([simulation.time], rng=1).substrate[0]


def test_ctrl_c_leaves_a_coupled_path_as_it_was():
    residents = zoo.culture(count=10**7)
    rare = replace(residents.inocula[0], count=20_000, strain=replace(STRAIN, name="rare"))
    # A neutral strain would take some 1e9 events to die out or to pass the threshold.
    made = ch.Hybrid(replace(residents, inocula=[*residents.inocula, rare]), 10**6)
    simulation = made.start(1)
    simulation.advance(20)
    interrupted(lambda: simulation.advance(1e12))
    simulation.advance(simulation.time + 1)
    assert simulation.substrate == made.simulate([simulation.time], rng=1).substrate[0]


def test_ctrl_c_leaves_the_ide_usable():
    made = ch.IDE(zoo.culture(), scheme=ch.Upwind(200, 0.005))
    simulation = made.start()
    simulation.advance(1)
    interrupted(lambda: simulation.advance(1e12))
    simulation.advance(2)
    assert simulation.substrate == made.simulate([2]).substrate[0]


def test_ctrl_c_stops_a_threaded_ensemble():
    before = threading.active_count()
    interrupted(lambda: ch.IBM(zoo.culture()).ensemble([1e12], 4, workers=2))
    assert threading.active_count() == before
