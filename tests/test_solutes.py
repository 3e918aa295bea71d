"""Solutes under every way of operating a vessel, and what is refused."""

import math
import os
import signal
import threading
from dataclasses import replace

import cultures
import metabolisms
import numpy as np
import pytest
import reacting
import yeast
from scipy.interpolate import PchipInterpolator

import chemostat as ch

QUICK, ALL = 12, 150
SEEDS = [pytest.param(seed, marks=[pytest.mark.long] * (seed >= QUICK)) for seed in range(ALL)]


def random_case(seed, few_cells=False):
    case = cultures.random_case(seed)
    case = cultures.with_few_cells(case, 20_000, 1000) if few_cells else case
    return metabolisms.with_solutes(cultures.operated(case, seed) if seed % 3 == 1 else case, seed)


def worst_error(run, truth):
    """Relative to each curve's highest value. One that should stay at 0 may have rounding in it."""
    pairs = [(values, truth[name]) for name, values in reacting.columns(run).items()]
    return max(np.abs(ours - true).max() / (true.max() + 1e-25) for ours, true in pairs)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_culture(seed):
    culture, times = random_case(seed)
    truth = reacting.solve(culture, times)
    assert worst_error(ch.ODE(culture).simulate(times), truth) < 1e-8
    assert worst_error(ch.IDE(culture).simulate(times), truth) < 1e-6
    assert worst_error(ch.Hybrid(culture, 0).simulate(times), truth) < 1e-6


@pytest.mark.parametrize("seed", SEEDS[: QUICK // 2] + SEEDS[QUICK : ALL // 2])
def test_a_random_culture_with_few_cells(seed):
    """The drug feels no cells, so it is exact. The cells stray by a few percent a generation."""
    culture, times = random_case(seed, few_cells=True)
    times = times[times < 6 / culture.solutes[2].transfer / 10].tolist() or [times[0] / 10]
    truth = reacting.solve(culture, times)
    for kind in (ch.BDP, ch.SDE, ch.IBM, ch.Hybrid):
        run = kind(culture).simulate(times, rng=seed)
        assert run.solutes["drug"] == pytest.approx(truth["drug"], rel=1e-6, abs=1e-10)
        biomass = sum(truth[each.name] for each in culture.strains)
        assert run.biomass == pytest.approx(biomass, abs=0.4 * biomass.max()), kind.__name__


def inert(*solutes, **operation):
    strain = yeast.strain(ch.ConstantSpecificGrowth(0), biomass_yield=math.inf)
    cells = ch.Inoculum(strain, 100, 1e-11)
    return ch.Culture(ch.Reactor(1.0, **operation), cells, 1.0, solutes=solutes)


def test_a_gas_follows_its_transfer_and_results_tell_what_held(model):
    gas = ch.Solute("gas", transfer=ch.Schedule([0, 1], [2, 0.5]), saturation=3)
    run = model(inert(gas)).simulate([0.5, 3], rng=1)
    assert run.solutes["gas"] == pytest.approx(-3 * np.expm1([-1, -3]), rel=1e-7)
    assert (run.transfers["gas"].tolist(), run.feeds["gas"].tolist()) == ([2, 0.5], [0, 0])
    assert run.curves == {}


def test_a_controller_sees_the_solutes(model):
    feed = ch.Feedback(lambda simulation: 4.0 * (simulation.solutes["salt"] < 1), 1.0)
    run = model(inert(ch.Solute("salt", feed=feed), dilution=0.2)).simulate([1, 2, 3], rng=1)
    assert run.feeds["salt"].tolist() == [4, 0, 0]
    assert run.solutes["salt"][1] == pytest.approx(-4 * np.expm1(-0.4), rel=1e-7)


def test_solutes_are_set_drawn_and_poured(model):
    simulation = model(inert(ch.Solute("salt", 2.0), ch.Solute("dye", feed=1.0))).start(1)
    liquid = simulation.draw(0.5)
    assert liquid.solutes == {"salt": 2, "dye": 0}
    simulation.pour(ch.Liquid(0.5, solutes={"dye": 4}))
    assert simulation.solutes == {"salt": 1, "dye": 2}
    simulation.pour(liquid)
    simulation.set(solutes={"dye": 0}, feeds={"salt": 5}, transfers={"dye": 1}, dilution=1)
    simulation.advance(1)
    expected = {"salt": 5 + (4 / 3 - 5) * math.exp(-1), "dye": -math.expm1(-2) / 2}
    assert simulation.solutes == pytest.approx(expected, rel=1e-7)


def test_a_pour_has_the_feed_of_what_it_leaves_out(model):
    actions = [ch.Pour(1, 1.0, solutes={"dye": 6}), ch.Transfer(2, 0.25)]
    culture = inert(ch.Solute("salt", feed=2.0), ch.Solute("dye"), actions=actions)
    run = model(culture).simulate([1, 2], rng=1)
    assert np.array([*run.solutes.values()]) == pytest.approx(np.array([[1, 1.75], [3, 0.75]]))


def metabolism(function):
    return type("Mine", (ch.Metabolism,), {"rates": function})()


def culture_of(function):
    return yeast.culture(0.1, 1e-8, biomass=1.0, metabolism=metabolism(function))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: culture_of(lambda self, etanol: {}), "takes 'etanol'.*did you mean 'ethanol'"),
        (lambda: yeast.strain(biomass_yield=0.5), "biomass_yield = 0.5 cannot stand beside Yeast"),
        (lambda: yeast.strain(maintenance=0.1), "maintenance = 0.1 cannot"),
        (lambda: yeast.strain(ch.Gompertz(yeast.Yeast(), 1), products=ch.Product("a")), "products"),
        (lambda: yeast.strain(ch.Monod(1, 1), maintenance=-1), "maintenance must be"),
        (lambda: ch.Solute("biomass"), "cannot have the name 'biomass'"),
        (lambda: ch.Solute("a", math.nan), "initial must be"),
        (lambda: ch.Product("a", -1), "per_growth must be"),
        (lambda: inert(ch.Solute("a"), ch.Solute("a")), "solutes has 'a' twice"),
        (lambda: inert(ch.Solute("cells")), "both 'cells'"),
        (lambda: inert(actions=ch.Pour(1, 1, solutes={"a": 1})), "a Pour has 'a'"),
        (lambda: yeast.culture(metabolism=ch.Liebig(1, 1, 1, "oxigen", 1, 1)), "mean 'oxygen'"),
        (lambda: ch.IDE(yeast.culture(), scheme=ch.Upwind(99, 1)), "Upwind.*Metabolism Yeast"),
        (lambda: ch.ODE(yeast.culture()).start().set(feeds={"oxigen": 1}), "mean 'oxygen'"),
        (lambda: ch.ODE(inert()).start().pour(ch.Liquid(1, solutes={"a": 1})), "liquid has 'a'"),
        (lambda: ch.ODE(culture_of(lambda self: dict(growth=1, etanol=1))), "mean 'ethanol'"),
        (lambda: ch.ODE(culture_of(lambda self: 0.5)), "must return a dict"),
    ],
)
def test_what_is_wrong_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_product_must_be_a_solute():
    strain = yeast.strain(ch.Monod(1, 1), products=ch.Product("etanol", 1))
    with pytest.raises(ValueError, match=r"Product of 'cells' has 'etanol'.*mean 'ethanol'"):
        replace(yeast.culture(), inocula=ch.Inoculum(strain, biomass=1))


def falling(self, substrate):
    return dict(growth=0.1 * (substrate - 8), substrate=-1)


def undefined(self, substrate):
    return dict(growth=0.1 * np.sqrt(substrate - 8), substrate=-1)


def raising(self, substrate):
    if substrate < 8:
        raise LookupError("my own")
    return dict(growth=0.1, substrate=-1)


def greedy(self):
    return dict(growth=0.1, ethanol=-1)


def chattering(self, oxygen):
    return dict(growth=0.1, oxygen=-5 if oxygen > 0.003 else 0)


@pytest.mark.parametrize(
    ("rates", "kind", "message"),
    [
        (falling, ch.KineticsError, r"Mine.rates\(substrate = 7.*returned growth = -"),
        (undefined, ch.KineticsError, r"Mine.rates\(substrate = [78].*returned growth = nan"),
        (raising, LookupError, "my own"),
        (greedy, ch.SimulationError, "drive the ethanol below 0"),
        (chattering, ch.SimulationError, "make it continuous"),
    ],
)
def test_a_metabolism_that_goes_wrong_stops_the_run(model, rates, kind, message):
    with pytest.raises(kind, match=message):
        model(culture_of(rates)).simulate([20], rng=1)


def switching_off(self, substrate):
    return dict(growth=0.3, substrate=-0.6) if substrate > 0 else dict(growth=0)


def test_uptake_may_stop_abruptly_at_zero(model):
    culture = yeast.culture(0, 1e-8, biomass=1.0, metabolism=metabolism(switching_off))
    run = model(culture).simulate([30], rng=1)
    assert run.substrate == 0
    assert run.biomass == pytest.approx(6, rel=1e-8 if model is ch.ODE else 0.1)


class Measured(ch.Metabolism):
    curve = PchipInterpolator([0, 0.1, 1, 20], [0, 0.2, 0.35, 0.4])

    def rates(self, substrate):
        mu = float(self.curve(substrate))
        return dict(growth=mu, substrate=-2 * mu, ethanol=mu)


def slow_model(kind):
    with pytest.warns(ch.SpeedWarning, match="Measured.rates") as caught:
        made = kind(yeast.culture(0.1, 1e-8, biomass=1.0, metabolism=Measured()))
    assert len(caught) == 1
    return made


def test_what_cannot_be_traced_is_called(model):
    made = slow_model(model)
    error = worst_error(made.simulate([2, 5], rng=1), reacting.solve(made.culture, [2, 5]))
    assert error < {ch.ODE: 1e-8, ch.IDE: 1e-6}.get(model, 0.2)


@pytest.mark.skipif(os.name == "nt", reason="it sends a signal")
def test_ctrl_c_within_such_a_call_leaves_the_path_as_it_was():
    made = slow_model(ch.BDP)
    simulation = made.start(1)
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        simulation.advance(1e5)
    end = simulation.time + 0.1
    simulation.advance(end)
    assert simulation.substrate == made.simulate([end], rng=1).substrate


class Unaware(ch.Simulation):
    def evolve(self, until):
        return self.state


class Aware(ch.Simulation):
    handles = ("solutes", "liquids")

    def evolve(self, until):
        rates, span = self.inputs_at(self.time).transfers, until - self.time
        left = {name: c * math.exp(-rates[name] * span) for name, c in self.solutes.items()}
        return self.state._replace(solutes=left)


def test_a_users_model_refuses_what_it_does_not_handle():
    with pytest.raises(ValueError, match="Unaware does not handle the solute 'a'"):
        Unaware(inert(ch.Solute("a")))
    with pytest.raises(ValueError, match="Aware does not handle the Metabolism Yeast"):
        Aware(yeast.culture())


def test_a_users_model_may_handle_solutes():
    class Model(ch.Model):
        def start(self, rng=None):
            return Aware(self.culture, rng)

    culture = inert(ch.Solute("drug", 2.0, transfer=0.5), actions=ch.Pour(1, 1.0))
    assert Model(culture).simulate([2]).solutes["drug"] == pytest.approx(math.exp(-1))
    assert len(Model(culture).start().state) == 4
