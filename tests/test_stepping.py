"""Embedding: the stepper, changing inputs, and models that users write."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import CURVES, LIMIT, curve_error, standard_errors
from scipy import stats

import chemostat as ch

STEPS = ch.Schedule([0, 2.55, 6], [0.2, 0.6, 0.05])


def is_stochastic(model):
    return model not in (ch.ODE, ch.IDE)


def state_of(simulation):
    return [getattr(simulation, name) for name in CURVES]


class Integrator:
    """A controller with a memory."""

    def __init__(self):
        self.dilution, self.calls = 0.2, []

    def __call__(self, simulation):
        self.calls.append(simulation.time)
        self.dilution = max(self.dilution + 0.02 * (3 - simulation.substrate), 0)
        return self.dilution


@pytest.mark.parametrize("count", [12, 3000])
@pytest.mark.parametrize("dilution", [0.2, STEPS, ch.Feedback(Integrator(), 0.7)])
def test_one_advance_equals_a_hundred_with_a_pickle(model, count, dilution):
    made = model(zoo.for_model(model, count=count, dilution=dilution))
    whole, parts = made.start(7), made.start(7)
    whole.advance(10)
    for step in range(1, 101):
        parts.advance(step / 10)
        if step == 43:
            parts = pickle.loads(pickle.dumps(parts))
    run = made.simulate([0.123, 10], rng=7)
    tolerance = 0 if is_stochastic(model) else 1e-6
    assert state_of(parts) == pytest.approx(state_of(whole), rel=tolerance, abs=0)
    assert [getattr(run, name)[-1] for name in CURVES] == pytest.approx(
        state_of(whole), rel=tolerance, abs=0
    )


@pytest.mark.parametrize(
    "name", ["not separable", "jump in mass", "stiff uptake", "size set by substrate"]
)
@pytest.mark.parametrize("count", [12, 1000])
def test_looking_and_copying_never_change_an_individual_path(name, count):
    made = ch.IBM(zoo.culture(name, count=count))
    simulation = made.start(1)
    for time in np.linspace(0, 6, 200):
        simulation.advance(time)
        simulation.snapshot()
        simulation = copy.deepcopy(simulation) if 3 < time < 3.1 else simulation
    assert simulation.substrate == made.simulate([6], rng=1).substrate[0]


def test_upwind_steps_and_pickles():
    made = ch.IDE(zoo.culture(dilution=STEPS), scheme=ch.Upwind(100, 0.013))
    simulation = made.start()
    for step in range(1, 71):
        simulation.advance(step / 10)
        simulation = copy.deepcopy(simulation) if step == 43 else simulation
    assert simulation.substrate == pytest.approx(made.simulate([7]).substrate[0], rel=1e-12)


def test_a_copy_shares_nothing(model):
    original = model(zoo.for_model(model)).start(1)
    original.advance(1)
    twin, state = copy.copy(original), original.state
    before = state_of(original)
    twin.advance(3)
    state.biomass[0] = 0
    assert state_of(original) == before
    original.advance(3)
    assert state_of(original) == pytest.approx(state_of(twin), rel=1e-8)


@pytest.mark.parametrize("structured", [ch.IDE, ch.IBM])
def test_snapshots_do_not_follow_the_live_state(structured):
    simulation = structured(zoo.culture()).start(1)
    snapshot = simulation.snapshot()

    def look():
        return snapshot.masses.copy() if structured is ch.IBM else snapshot.density([0.7, 1.0])

    before = look()
    simulation.advance(3)
    assert np.array_equal(look(), before)


def test_set_equals_a_schedule_and_replaces_it(model):
    scheduled = model(zoo.for_model(model, dilution=ch.Schedule([0, 2], [0.2, 0.5]))).simulate(
        [5], rng=1
    )
    simulation = model(zoo.for_model(model, dilution=ch.Schedule([0, 3], [0.2, 9]))).start(1)
    simulation.advance(2)
    simulation.set(dilution=0.5)
    simulation.advance(5)
    assert simulation.dilution == 0.5
    assert simulation.substrate == pytest.approx(scheduled.substrate[0], rel=1e-9)


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_short_feed_pulse_shows(model, by_hand):
    pulse = ch.Schedule([0, 0.5, 0.51], [10, 5000, 10])
    simulation = model(zoo.for_model(model, feed=10 if by_hand else pulse)).start(1)
    start = simulation.substrate + simulation.biomass
    for time, feed in [(0.5, 5000), (0.51, 10)] * by_hand:
        simulation.advance(time)
        simulation.set(feed=feed)
    simulation.advance(1)
    # S + biomass is diluted like a tracer.
    expected = 10 + (start - 10) * np.exp(-0.2) + 4990 * (np.exp(-0.098) - np.exp(-0.1))
    tolerance = LIMIT * 0.05 if is_stochastic(model) else 1e-5
    assert simulation.substrate + simulation.biomass == pytest.approx(expected, abs=tolerance)


def test_pure_washout_follows_the_integral_of_dilution(model):
    idle = {"growth": ch.ConstantSpecificGrowth(0), "division": ch.ConstantDivision(0)}
    runs = 200 if is_stochastic(model) else 2
    counts = (
        model(zoo.culture(count=500, dilution=STEPS, **idle)).ensemble([2, 4, 9], runs, rng=2).count
    )
    expected = 500 * np.exp(-np.array([0.4, 0.51 + 0.87, 0.51 + 2.07 + 0.15]))
    assert standard_errors(counts, expected) < LIMIT


def test_each_run_gets_its_own_controller(model):
    law = Integrator()
    made = model(zoo.for_model(model, dilution=ch.Feedback(law, 0.5)))
    runs = made.ensemble([4], 3, rng=1)
    assert law.calls == []
    assert made.simulate([4], rng=runs[2].seed).substrate == runs[2].substrate


def test_feedback_is_called_once_each_period(model):
    calls = []
    feed = ch.Feedback(
        lambda simulation: calls.append(simulation.time) or 10 + 9 * simulation.time, 0.5
    )
    simulation = model(zoo.for_model(model, feed=feed)).start(1)
    simulation.advance(2.2)
    assert calls == [0, 0.5, 1, 1.5, 2]
    assert simulation.feed == 28


def test_a_late_inoculum_is_in_the_output_at_its_time(model):
    culture = zoo.for_model(model, count=400)
    run = model(replace(culture, inocula=replace(culture.inocula[0], time=2))).simulate(
        [1, 2, 3], rng=1
    )
    assert run.count[:2] == pytest.approx([0, 400])
    assert run.substrate[:2] == pytest.approx(10 - 4 * np.exp([-0.2, -0.4]), rel=1e-6)
    assert run.washout_time == np.inf


@pytest.mark.parametrize("stochastic", [ch.BDP, ch.IBM])
def test_substrate_may_be_random(stochastic):
    law = stats.lognorm(0.5, scale=5)
    runs = stochastic(zoo.for_model(stochastic, count=5, substrate=law)).ensemble(
        [0, 1], 500, rng=1
    )
    assert stats.kstest(runs.substrate[:, 0], law.cdf).pvalue > 1e-4


def test_simulations_run_side_by_side_in_silence(model, capfd):
    made = model(zoo.for_model(model))

    def run(seed):
        return made.simulate(np.arange(20) / 2, rng=seed).substrate

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, range(8)))
    assert np.array_equal(together, [run(seed) for seed in range(8)])
    assert capfd.readouterr() == ("", "")


def test_importing_loads_no_extra():
    code = (
        "import sys, signal, chemostat;"
        "assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN);"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    extras = {"matplotlib", "pandas", "xarray", "tqdm", "bmipy", "distributed", "h5py", "openpyxl"}
    assert not extras & set(loaded.stdout.split())


class Tracer(ch.Model):
    """Cells that do nothing but leave."""

    def start(self, rng=None):
        return TracerSimulation(self.culture, rng)


class TracerSimulation(ch.Simulation):
    def evolve(self, until):
        kept = np.exp(-self.dilution * (until - self.time))
        return ch.State(self.feed + (self.substrate - self.feed) * kept, self.state.biomass * kept)


def test_a_users_model_gets_inputs_inocula_and_ensembles():
    culture = zoo.unstructured(ch.ConstantSpecificGrowth(0), dilution=STEPS)
    culture = replace(culture, inocula=[*culture.inocula, replace(culture.inocula[0], time=3)])
    times = np.linspace(1, 9, 9)
    assert (
        curve_error(Tracer(culture).ensemble(times, 2).mean(), ch.ODE(culture).simulate(times))
        < 1e-8
    )


def test_a_users_impossible_state_is_refused():
    class Broken(ch.Simulation):
        def evolve(self, until):
            return ch.State(np.nan, 1.0)

    with pytest.raises(ch.SimulationError, match=r"Broken gave .* at time 1"):
        Broken(zoo.unstructured()).advance(1)
