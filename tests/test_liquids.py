"""Draws, pours and transfers, and cells that pass between simulations."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, mean_distance, standard_errors
from scipy import stats
from scipy.integrate import solve_ivp
from test_varying_inputs import IDLE, TIMES, operated, swinging

import chemostat as ch


def total(vessel):
    return (vessel.substrate + vessel.biomass) * vessel.volume


def test_draws_and_pours_balance_to_rounding(model):
    first, second = (model(zoo.for_model(model, count=n)).start(n) for n in (400, 90))
    for step in range(1, 6):
        first.advance(step / 2)
        second.advance(step / 2)
        before, count = total(first) + total(second), first.count + second.count
        liquid = first.draw(10.0)
        second.pour(ch.Liquid(3.0, substrate=50.0))
        assert total(first) + total(liquid) + total(second) == pytest.approx(
            before + 150, rel=1e-12
        )
        second.pour(pickle.loads(pickle.dumps(liquid)))
        for time in (step / 2, step / 2 + 1e-12):  # the core's own account comes with a step
            second.advance(time)
            rounding = 1e-12 if time == step / 2 else 1e-6
            assert total(first) + total(second) == pytest.approx(before + 150, rel=rounding)
            assert first.count + second.count == pytest.approx(count, rel=rounding)
    assert (first.volume, second.volume) == pytest.approx((50, 87.5))


@pytest.mark.parametrize(
    "made",
    [
        lambda culture: ch.BDP(culture),
        lambda culture: ch.SDE(culture),
        lambda culture: ch.IBM(culture),
        lambda culture: ch.Hybrid(culture),
        lambda culture: ch.Hybrid(culture, 100),  # a density until the transfer
    ],
)
def test_a_transfer_leaves_a_binomial_count(made):
    culture = operated(zoo.culture(count=300, dilution=0, **IDLE), actions=ch.Transfer(1, 0.01))
    runs = made(culture).ensemble([0.5, 1, 2], 500, rng=1, workers=1)
    assert np.allclose(runs.count[:, 0], 300) and np.allclose(runs.count[:, 1], runs.count[:, 2])
    counts = np.rint(runs.count[:, 1])
    at_most = counts[:, None] <= np.arange(7)
    assert standard_errors(at_most, stats.binom(300, 0.01).cdf(np.arange(7))) < LIMIT
    assert (runs.washout_time == np.where(counts == 0, 1, math.inf)).all()
    assert runs.substrate[:, 1] == pytest.approx(9.96)


def poured_back(made, rng, times):
    simulation, seen = made.start(rng), []
    for time in times:
        simulation.advance(time)
        simulation.pour(simulation.draw(0.6 * simulation.volume))
        seen.append((simulation.substrate, simulation.biomass, simulation.count))
    return ch.Curves(times, *np.transpose(seen))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"masses": 0.9},
        {"kernel": ch.HalvingKernel()},
        {"growth": zoo.MassDependentSaturation()},
    ],
)
def test_a_density_that_is_poured_back_is_the_same(changes):
    made = ch.IDE(zoo.culture(**changes))
    ours, truth = poured_back(made, None, TIMES), made.simulate(TIMES)
    for name in ("substrate", "biomass", "count"):
        assert getattr(ours, name) == pytest.approx(getattr(truth, name), rel=3e-6)


def test_so_is_one_on_the_papers_grid():
    made = ch.IDE(zoo.culture(), scheme=ch.Upwind(100, 0.01))
    assert poured_back(made, None, TIMES).count == pytest.approx(made.simulate(TIMES).count)


@pytest.mark.parametrize("growth", ["built-in", "not separable"])
def test_cells_that_are_poured_back_have_the_same_law(growth):
    changes = {} if growth == "built-in" else {"growth": zoo.MassDependentSaturation()}
    culture = zoo.culture(count=200, biomass_yield=math.inf, **changes)
    made = ch.IBM(culture)
    runs = [poured_back(made, seed, TIMES) for seed in range(150)]
    runs = ch.Curves(
        TIMES, *(np.array([getattr(r, n) for r in runs]) for n in ("substrate", "biomass", "count"))
    )
    assert mean_distance(runs, ch.IDE(culture).simulate(TIMES)) < LIMIT


@pytest.mark.parametrize(("kind", "allowed"), [(ch.ODE, 3e-3), (ch.IDE, 3e-3), (ch.IBM, 0.03)])
def test_two_vessels_in_series_meet_the_four_equations(kind, allowed):
    """The IBM's 40,000 cells have a noise of about 0.5%."""
    culture = zoo.culture("exponential", count=40_000, dilution=0)
    mu, flow = culture.strains[0].growth.mu, 0.25 * culture.reactor.volume
    first, second = kind(culture).start(1), kind(operated(culture, volume=2e4)).start(2)
    for time in np.arange(0.01, 4, 0.02):
        first.advance(time)
        second.advance(time)
        first.pour(ch.Liquid(0.02 * flow, 10.0))
        second.pour(first.draw(0.02 * flow))
        second.draw(0.02 * flow)
    for each in (first, second):
        each.advance(4)

    def slope(_, state):
        s1, y1, s2, y2 = state
        upstream = 0.25 * (10 - s1) - mu(s1) * y1, (mu(s1) - 0.25) * y1
        return *upstream, 0.125 * (s1 - s2) - mu(s2) * y2, mu(s2) * y2 + 0.125 * (y1 - y2)

    y = 4 * culture.inocula[0].masses.mean()
    truth = solve_ivp(slope, (0, 4), [6, y, 6, y / 2], rtol=1e-9).y[:, -1]
    ours = [first.substrate, first.biomass, second.substrate, second.biomass]
    assert ours == pytest.approx(truth, rel=allowed)


def test_actions_come_in_order_and_before_an_inoculum(model):
    culture = zoo.for_model(model, count=40, dilution=0, biomass_yield=math.inf)
    late = replace(culture.inocula[0], count=None, biomass=100.0, time=1.0)
    actions = [ch.Pour(1, 10.0, 0.0), ch.Draw([0.5, 1], 5.0), ch.Pour(1, 10.0)]
    run = model(replace(operated(culture, actions=actions), inocula=late)).simulate([0.9, 1], rng=1)
    assert run.volume == pytest.approx([5, 20]) and run.substrate == pytest.approx([6, 6])
    assert run.biomass == pytest.approx([0, 100], rel=0.02)


@pytest.mark.parametrize("call", ["add", "inoculate"])
def test_added_cells_are_as_an_inoculum_at_that_time(model, call):
    """They are heavier than any that the culture lists."""
    culture = operated(zoo.for_model(model, count=0), inflow=5.0)
    late = ch.Inoculum(culture.strains[0], masses=1.9, biomass=2.0, time=2.0)
    simulation = model(culture).start(1)
    simulation.advance(2)
    getattr(simulation, call)(late)
    assert simulation.biomass == pytest.approx(2, rel=0.02)
    simulation.advance(4)
    made = model(replace(culture, inocula=late))
    listed = made.ensemble([4], 30 if made._is_stochastic else 2, rng=2, workers=1).biomass
    assert simulation.biomass == pytest.approx(listed.mean(), abs=LIMIT * listed.std() + 1e-5)


def test_the_event_log_names_the_cells_that_were_drawn():
    culture = operated(zoo.culture(count=200), actions=ch.Transfer([1, 2], 0.5))
    run = ch.IBM(culture).simulate([3], rng=1, events=True)
    kinds, counts = np.unique(run.events["kind"], return_counts=True)
    assert kinds.tolist() == ["division", "draw", "withdrawal"]
    assert 200 + counts @ [1, -1, -1] == run.count[0] and (np.diff(run.events["time"]) >= 0).all()
    assert len(set(run.events["cell"])) == len(run.events)


def test_what_cannot_be_done_changes_nothing(model):
    simulation = model(zoo.for_model(model, count=40)).start(1)
    other = ch.ODE(zoo.unstructured(name="other")).start().draw(1.0)
    before = simulation.volume, simulation.substrate, simulation.biomass
    with pytest.raises(ch.SimulationError, match="at time 0 a draw of 10 "):
        simulation.draw(10.0)
    with pytest.raises(ValueError, match="from the ODE of other"):
        simulation.pour(other)
    with pytest.raises(ValueError, match="no strain has the name 'other'"):
        simulation.add(zoo.unstructured(name="other").inocula[0])
    with pytest.raises(ValueError, match="ethanol"):
        simulation.pour(ch.Liquid(1.0, solutes={"ethanol": 1.0}))
    assert (simulation.volume, simulation.substrate, simulation.biomass) == before


class Plain(ch.Simulation):
    """As a user might write one."""

    def evolve(self, until):
        mu = self.culture.strains[0].growth.mu

        def slope(time, state):
            now = self.inputs_at(time)
            exchange, made = now.dilution + now.inflow / now.volume, mu(state[0]) * state[1]
            return exchange * (now.feed - state[0]) - made, made - exchange * state[1]

        first = [self.substrate, self.biomass]
        s, y = solve_ivp(slope, (self.time, until), first, rtol=1e-10, atol=0).y[:, -1]
        return ch.State(s, [y])


class Able(Plain):
    handles = ("varying", "flows", "liquids", "curves")
    tracer = 1.0

    def adjust(self, state, kept, poured):
        self.tracer *= 1 - poured
        return state

    def curves(self):
        return {"tracer": self.tracer}


class Own(ch.Model):
    def __init__(self, culture, kind):
        super().__init__(culture)
        self.kind = kind

    def start(self, rng=None):
        return self.kind(self.culture, rng)


PARTS = {"dilution": swinging, "inflow": 40.0, "actions": [ch.Transfer(2, 0.1), ch.Draw(3, 50.0)]}


@pytest.mark.parametrize("name", PARTS)
def test_a_users_model_refuses_what_it_does_not_handle(name):
    with pytest.raises(ValueError, match=f"Plain does not handle .*{name}"):
        Own(operated(zoo.unstructured(), **{name: PARTS[name]}), Plain).simulate(TIMES)


def test_a_users_model_may_handle_all_of_it():
    culture = operated(zoo.unstructured(), **PARTS)
    ours, truth = Own(culture, Able).simulate(TIMES), ch.ODE(culture).simulate(TIMES)
    for name in ("substrate", "biomass", "count", "volume"):
        assert getattr(ours, name) == pytest.approx(getattr(truth, name), rel=1e-7)
    assert ours.curves["tracer"] == pytest.approx(np.where(TIMES < 2, 1, 0.1))


def test_a_users_model_keeps_its_own_names_and_takes_cells():
    simulation = Plain(zoo.unstructured())
    simulation.volume = "mine"
    simulation.inoculate(ch.Inoculum(simulation.culture.strains[0], 1000, 1.0))
    assert (simulation.volume, simulation.count, simulation.biomass) == ("mine", 3000, 6)
    with pytest.raises(ValueError, match="does not handle draw"):
        simulation.draw(1.0)
