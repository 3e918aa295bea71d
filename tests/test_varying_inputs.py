"""Ramps, functions of time, and flows that change the volume."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, curve_error, standard_errors
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import interp1d

import chemostat as ch
from chemostat._numerics.pieces import fit_piece

TIMES = np.linspace(0, 6, 13)
IDLE = {"growth": ch.ConstantSpecificGrowth(0), "division": ch.ConstantDivision(0)}


def operated(culture, **changes):
    return replace(culture, reactor=replace(culture.reactor, **changes))


def swinging(time):
    return 0.3 + 0.25 * math.sin(3 * time)


def fed_batch(cells, k_s):
    """E. coli that starts where an exponential feed holds it at μ = 0.2."""
    strain, volume, s = zoo.ecoli(k_s=k_s), cells * zoo.ECOLI_MASSES.mean() / 2, k_s * 0.2 / 0.7
    flow = 0.2 * 2 * volume / (0.45 * (20 - s))

    def inflow(time):
        return flow * math.exp(0.2 * time)

    reactor = ch.Reactor(volume, feed=20, inflow=inflow)
    return ch.Culture(reactor, ch.Inoculum(strain, masses=zoo.ECOLI_MASSES, biomass=2), s), flow


@pytest.mark.parametrize("kind", [ch.ODE, ch.IDE])
def test_exponential_feeding_holds_growth_at_its_exponent(kind):
    culture, flow = fed_batch(1e12, 1e-4)
    run, first = kind(culture).simulate(times := np.linspace(0, 30, 7)), culture.reactor.volume
    assert run.volume == pytest.approx(first + flow * np.expm1(0.2 * times) / 0.2, rel=1e-10)
    assert run.inflow == pytest.approx(flow * np.exp(0.2 * times), rel=1e-9)
    assert run.biomass * run.volume == pytest.approx(2 * first * np.exp(0.2 * times), rel=1e-6)
    assert run.substrate == pytest.approx(culture.substrate, rel=1e-5)


@pytest.mark.parametrize("k_s", [2, 0.02, 1e-4])
@pytest.mark.parametrize("cells", [30, 300, 20_000])
def test_individuals_gain_what_is_fed(cells, k_s):
    """The steps between events differ with the population's size and stiffness."""
    culture, _ = fed_batch(cells, k_s)
    run = ch.IBM(culture).simulate(TIMES, rng=1)
    total = (run.substrate + run.biomass / 0.45) * run.volume
    assert total == pytest.approx(total[0] + 20 * (run.volume - run.volume[0]), rel=1e-6)


@pytest.mark.parametrize("count", [3, 300, 30_000])
def test_the_substrate_follows_every_input_between_events(model, count):
    culture = zoo.for_model(model, count=count, biomass_yield=math.inf)
    volume, feed = culture.reactor.volume, ch.Schedule([0, 2, 2.5], [10, 1, 12], linear=True)
    flows = {"inflow": lambda t: volume * swinging(t / 2), "outflow": 0.4 * volume}
    run = model(operated(culture, dilution=swinging, feed=feed, **flows)).simulate(TIMES, rng=1)

    def slope(t, state):
        exchange = swinging(t) + swinging(t / 2) / state[1]
        return exchange * (np.interp(t, feed.times, feed.values) - state[0]), swinging(t / 2) - 0.4

    s, v = solve_ivp(slope, (0, 6), [6, 1], t_eval=TIMES, rtol=1e-12, atol=0, method="DOP853").y
    assert run.volume == pytest.approx(v * volume, rel=1e-9)
    assert run.substrate == pytest.approx(s, rel=1e-6)


def rising(time):
    return 0.0 if time < 1 else 0.2 * (time - 1) ** 2 * (time < 4)


@pytest.mark.parametrize("dilution", [swinging, rising])
def test_idle_cells_leave_by_the_integral_of_the_withdrawal(model, dilution):
    culture = operated(zoo.culture(count=40, **IDLE), dilution=dilution, outflow=1.0)
    made = model(culture)
    runs = made.ensemble(TIMES, 400 if made._is_stochastic else 2, rng=1, workers=1)
    integrals = [quad(dilution, 0, t, points=[1, 4])[0] for t in TIMES]
    expected = 40 * np.exp(np.negative(integrals)) * (1 - TIMES / 10)
    assert standard_errors(runs.count, expected) < LIMIT
    assert standard_errors(runs.count, expected * (1 - TIMES / 10) ** 0.3) > LIMIT


def test_looking_and_pickling_change_no_path(model):
    culture = operated(zoo.for_model(model, count=300), dilution=swinging, inflow=5.0)
    made = model(operated(culture, actions=[ch.Transfer(2.2, 0.5)]))
    simulation = made.start(3)
    for time in np.linspace(0, 6, 40):
        simulation.advance(time)
        simulation = pickle.loads(pickle.dumps(simulation)) if 2 < time < 3 else simulation
    once = made.simulate([6], rng=3)
    exact = 0 if made._is_stochastic else 1e-6
    assert simulation.biomass == pytest.approx(once.biomass[0], rel=exact, abs=0)


def test_the_papers_scheme_follows_them_too():
    culture = operated(zoo.culture(), dilution=swinging, inflow=50.0, actions=[ch.Draw(3, 200)])
    truth = ch.IDE(culture).simulate(TIMES)
    coarse, fine = (
        curve_error(ch.IDE(culture, scheme=ch.Upwind(cells, 1 / cells)).simulate(TIMES), truth)
        for cells in (200, 400)
    )
    assert fine == pytest.approx(coarse / 2, rel=0.1)


def test_a_function_may_end_at_the_last_time(model):
    culture = zoo.for_model(model, count=50)
    made = model(operated(culture, dilution=interp1d([0, 2, 6], [0.1, 0.4, 0.2])))
    assert made.simulate([1, 6], rng=1).dilution == pytest.approx([0.25, 0.2])
    with pytest.raises(ValueError, match="interpolation range"):
        made.simulate([6.01], rng=1)


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        (lambda t: 4 - t, "the feed at time 4 must"),
        (lambda t: np.sqrt(np.float32(1 + t)), "too rough"),
        (lambda t: "much", "the feed at time 0"),
    ],
)
def test_a_function_that_cannot_be_followed_is_named(feed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ch.ODE(operated(zoo.unstructured(), feed=feed)).simulate([5])


def test_a_pause_holds_up_to_its_last_instant():
    for start, end in np.random.default_rng(1).uniform([0, 4], [3, 8], (200, 2)).tolist():

        def inflow(time, start=start, end=end):
            return 0.0 if start <= time < end else 1 + time

        paused = (end - start) * (1 + (start + end) / 2)
        run = ch.ODE(operated(zoo.unstructured(), inflow=inflow)).simulate([8])
        assert run.volume == pytest.approx(540 - paused, rel=1e-10)


def test_rounding_in_a_functions_tail_is_no_roughness():
    culture = operated(zoo.unstructured(), inflow=lambda t: 30 * (1 + math.tanh(8 * (t - 4))))
    assert ch.ODE(culture).simulate([8]).volume == pytest.approx(500 + 240, rel=1e-10)


def test_a_function_that_is_changed_is_sampled_again():
    level = [0.1]
    made = ch.ODE(zoo.unstructured(dilution=lambda t: level[0] * t))
    for level[0] in (0.1, 0.2):
        assert made.simulate([2]).dilution == pytest.approx(2 * level[0])


def test_a_pulse_within_a_function_counts():
    def pulsed(time):
        return 500.0 if 3.1 <= time < 3.1 + pulsed.length else 10.0

    for pulsed.length, pulsed.breakpoints in [(0.2, ()), (1e-4, (3.1, 3.1001))]:
        steps = ch.Schedule([0, 3.1, 3.1 + pulsed.length], [10, 500, 10])
        ours, truth = (ch.ODE(zoo.unstructured(feed=f)).simulate(TIMES) for f in (pulsed, steps))
        assert curve_error(ours, truth) < 1e-8


@pytest.mark.parametrize("outflow", [2.5, ch.Schedule([0, 5], [0, 6.25], linear=True)])
def test_a_vessel_that_runs_dry_says_when(model, outflow):
    made = model(operated(zoo.for_model(model, count=40), outflow=outflow))
    assert made.simulate([3.999], rng=1).volume[0] < 0.01
    with pytest.raises(ch.SimulationError, match="at time 4 the vessel runs dry") as caught:
        made.simulate(TIMES, rng=1)
    assert caught.value.partial.times[-1] == 3.5


def test_a_host_or_a_controller_sets_the_flows(model):
    level = ch.Feedback(lambda vessel: 10.0 * (vessel.volume < 14), 0.5)
    simulation = model(operated(zoo.for_model(model, count=40), inflow=level)).start(1)
    simulation.advance(2)
    assert (simulation.volume, simulation.inflow) == (15, 0)
    simulation.set(outflow=2.0, substrate=30.0)
    assert simulation.substrate == 30
    simulation.advance(2.4)
    assert simulation.volume == pytest.approx(14.2) and 20 < simulation.substrate < 30


def test_a_pulse_of_a_twentieth_of_the_growth_time_is_always_found():
    rng, width = np.random.default_rng(1), 1 / 20
    for end in rng.uniform(1, 32, 250):
        start = rng.uniform(0, end - width)
        piece = fit_piece(lambda t, a=start: 1.0 + (a <= t <= a + width), 0.0, end, 1.0, 1.0)
        assert piece.end == pytest.approx(start)
