"""Maintenance, products and metabolisms in every model, against what is known."""

import copy
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
import reacting
import yeast
import zoo
from checks import CURVES, LIMIT, curve_error, mean_distance, reference, standard_errors
from scipy.integrate import quad, solve_ivp

import chemostat as ch

EXACT = {ch.ODE: 1e-8, ch.IDE: 1e-6}


def ecoli(dilution, cells=1e12, **changes):
    """In a vessel that holds about so many cells."""
    strain = yeast.strain(ch.Monod(0.9, 0.01), biomass_yield=0.45, **changes)
    reactor = ch.Reactor(cells * yeast.MASSES.mean() / 2, dilution, 5.0)
    inoculum = ch.Inoculum(strain, biomass=0.5, masses=yeast.MASSES)
    return ch.Culture(reactor, inoculum, 5.0, solutes=[ch.Solute("acetate")])


def with_growth(culture, growth, **changes):
    strain = replace(culture.strains[0], growth=growth, biomass_yield=1, **changes)
    return replace(culture, inocula=[replace(each, strain=strain) for each in culture.inocula])


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("dilution", [0.02, 0.1, 0.6])
def test_pirts_line_and_luedeking_and_pirets_law(kind, dilution):
    culture = ecoli(dilution, maintenance=0.05, products=ch.Product("acetate", 0.2, 0.01))
    run = kind(culture).simulate([30 / dilution])
    used, made = (5 - run.substrate) / run.biomass, run.solutes["acetate"] / run.biomass
    assert used == pytest.approx(1 / 0.45 + 0.05 / dilution, rel=EXACT[kind])
    assert made == pytest.approx(0.2 + 0.01 / dilution, rel=EXACT[kind])


def test_a_batch_with_maintenance_ends_with_no_substrate(model):
    culture = ecoli(0.0, 5000, maintenance=0.05)
    run = model(culture).simulate([5, 50, 500], rng=1)
    assert run.substrate.tolist() == [0, 0, 0]
    assert run.biomass == pytest.approx(reacting.solve(culture, [5])["cells"][0], rel=0.02)


def test_starved_cells_take_what_flows_in_until_it_is_enough(model):
    """They wash out at D until maintenance is under the supply, at a biomass of 0.5."""
    culture = ecoli(0.01, 10_000, maintenance=0.1)
    culture = replace(culture, inocula=replace(culture.inocula[0], biomass=2.0), substrate=0.0)
    times, enough = np.array([50, 120, 160, 300]), 100 * np.log(4)
    run, truth = model(culture).simulate(times, rng=1), reacting.solve(culture, times)
    assert ((run.substrate > 0) == (times > enough)).all()
    assert run.biomass == pytest.approx(truth["cells"], rel=EXACT.get(model, 0.08))


class Spelt(ch.Metabolism):
    def __init__(self, monod, biomass_yield):
        self.monod, self.biomass_yield = monod, biomass_yield

    def rates(self, substrate):
        mu = self.monod.mu_max * substrate / (self.monod.k_s + substrate)
        return dict(growth=mu, substrate=-mu / self.biomass_yield)


def spelt_out(culture):
    strain = culture.strains[0]
    metabolism = Spelt(strain.growth.specific, strain.biomass_yield)
    return with_growth(culture, replace(strain.growth, specific=metabolism))


@pytest.mark.parametrize("name", ["transient-large-cells", "oscillations"])
def test_monods_law_as_a_metabolism_gives_the_reference(name):
    truth = reference("ide-curves", scenario=name)
    run = ch.IDE(spelt_out(ch.paper.culture(name))).simulate(truth["time"])
    assert curve_error(run, truth) < 1e-6


class Shaped(ch.GrowthRate):
    """A jump in mass, which the lattice cannot hold."""

    def __init__(self, specific):
        self.specific = specific

    def __call__(self, s, x):
        return self.specific.mu(s) * np.where(x < 0.83, 0.5, 1.0) * (1 - x / zoo.M_MAX)


@dataclass
class Stressed(ch.Metabolism):
    def rates(self, substrate, waste, biomass):
        mu = substrate / (4 + substrate + biomass)
        return dict(growth=mu, death=0.05 * waste, substrate=-2 * mu, waste=0.5 * mu + 0.02)


def structured(growth, cells=300, **changes):
    strain = ch.Strain(
        growth, ch.StepDivision(2.5, 1), ch.BetaKernel(7), m_max=zoo.M_MAX, **changes
    )
    inoculum = ch.Inoculum(strain, cells, np.array([0.5, 0.7, 0.9]))
    return ch.Culture(ch.Reactor(cells / 2, 0.1, 10), inoculum, 6, solutes=ch.Solute("waste"))


WASTING = {"maintenance": 0.1, "products": ch.Product("waste", 0.3, 0.05)}
SHAPES = {
    "lattice": (ch.Gompertz(Stressed(), zoo.M_MAX), {}),
    "own shape": (Shaped(Stressed()), {}),
    "not separable": (zoo.MassDependentSaturation(), WASTING),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_ibms_mean_meets_the_ide(name):
    culture, times = structured(SHAPES[name][0], 3000, **SHAPES[name][1]), [1, 4, 10]
    runs, limit = ch.IBM(culture).ensemble(times, 24, rng=1), ch.IDE(culture, 1e-4).simulate(times)
    assert mean_distance(runs, limit) < LIMIT
    assert standard_errors(runs.solutes["waste"], limit.solutes["waste"]) < LIMIT


def test_exchanges_scale_with_mass_as_growth_does():
    """Under linear growth they are in proportion to the count, which obeys its own equation."""
    culture = structured(ch.LinearGrowth(Stressed(), 0.05), 300)
    strain = replace(culture.strains[0], division=ch.ConstantDivision(0.2), m_max=50.0)
    culture = replace(culture, inocula=replace(culture.inocula[0], strain=strain))

    def slope(_, state):
        s, waste, biomass, count = state
        rates, size = Stressed().rates(s, waste, biomass), 0.05 * count / 150
        loss = rates["death"] + 0.1
        return [
            0.1 * (10 - s) + size * rates["substrate"],
            -0.1 * waste + size * rates["waste"],
            size * rates["growth"] - loss * biomass,
            (0.2 - loss) * count,
        ]

    truth = solve_ivp(slope, (0, 8), [6, 0, 1.4, 300], "DOP853", [2, 8], rtol=1e-12, atol=1e-14).y
    run = ch.IDE(culture).simulate([2, 8])
    ours = [run.substrate, run.solutes["waste"], run.biomass, run.count]
    assert np.array(ours) == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("dilution", [0, 0.2, 0.35])
def test_yeast(kind, dilution):
    culture, times = yeast.culture(dilution), np.linspace(0, 48, 97)
    truth = reacting.solve(culture, times)
    for name, values in reacting.columns(kind(culture).simulate(times)).items():
        assert values == pytest.approx(truth[name], abs=EXACT[kind] * truth[name].max()), name


class Accounting(yeast.Yeast):
    def rates(self, substrate, ethanol, oxygen):
        rates = super().rates(substrate, ethanol, oxygen)
        carbon = 0.4 * rates["substrate"] + 0.52 * rates["ethanol"] + 0.48 * rates["growth"]
        return rates | {"co2": -carbon}


def accounted(dilution, volume):
    culture = yeast.culture(dilution, volume, biomass=0.5)
    return with_growth(replace(culture, solutes=[*culture.solutes, ch.Solute("co2")]), Accounting())


def carbon(run):
    solutes = run.solutes
    return 0.4 * run.substrate + 0.52 * solutes["ethanol"] + solutes["co2"] + 0.48 * run.biomass


@pytest.mark.parametrize("kind", [*EXACT, ch.IBM, ch.Hybrid])
@pytest.mark.parametrize("volume", [1e-8, 1e-7])
def test_carbon_balances_in_a_batch(kind, volume):
    total = carbon(kind(accounted(0, volume)).simulate(np.linspace(0, 16, 161), rng=1))
    assert total == pytest.approx(total[0], rel=2e-7)


@pytest.mark.parametrize("kind", [ch.BDP, ch.SDE])
def test_carbon_balances_in_the_mean_where_births_are_by_chance(kind):
    total = carbon(kind(accounted(0, 2e-8)).ensemble([0, 2, 5], 40, rng=1))
    assert standard_errors(total - total[:, :1] + 1, np.ones(3)) < LIMIT


@pytest.mark.parametrize(("cells", "end"), [(200, 3.0), (20_000, 0.05)])
def test_the_vessel_follows_the_ibms_own_events(cells, end):
    """Given the cells that left, the rest is an ODE. Few cells and many take different steps."""
    culture = yeast.culture(0.3, cells * yeast.MASSES.mean() / 4, biomass=4.0, substrate=0.03)
    run = ch.IBM(culture).simulate([0, end], rng=1, events=True)
    losses = run.events[run.events["kind"] == "withdrawal"]

    def slope(_, state):
        rates = yeast.Yeast().rates(*state[:3])
        changes = 0.3 * ([10, 0, 0] - state[:3]) + [0, 0, 400 * (0.007 - state[2])]
        taken = [rates[name] for name in ("substrate", "ethanol", "oxygen")]
        return [*(changes + state[3] * np.array(taken)), state[3] * rates["growth"]]

    state, time = np.array([0.03, 0, 0.007, run.biomass[0]]), 0.0
    for later, mass in [*zip(losses["time"], losses["mass"], strict=True), (end, 0)]:
        state = solve_ivp(slope, (time, later), state, "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
        state[3], time = state[3] - mass / culture.reactor.volume, later
    ours = [run.substrate, run.solutes["ethanol"], run.solutes["oxygen"], run.biomass]
    assert len(losses) > 100
    assert np.array(ours)[:, -1] == pytest.approx(state, rel=1e-6)


class Dosed(ch.Metabolism):
    """It takes nothing, so lines are independent."""

    def rates(self, drug, time):
        death = 1.5 if 0.3 < drug < 0.5 else 0.4 * drug
        return dict(growth=0.6 + 0.5 * np.sin(3 * time), death=death)


@pytest.mark.parametrize("kind", [ch.BDP, ch.SDE, ch.IBM, ch.Hybrid])
@pytest.mark.parametrize("cells", [5, 300])
def test_thinning_is_exact_under_rates_that_swing_and_jump(kind, cells):
    inoculum = ch.Inoculum(yeast.strain(Dosed()), cells, yeast.MASSES)
    drug = ch.Solute("drug", 1.0, transfer=0.5)
    runs = kind(ch.Culture(ch.Reactor(1), inoculum, 0, solutes=drug)).ensemble(
        [0, 1, 2, 4], 6000 // cells + 100, rng=1
    )

    def net(time):
        rates = Dosed().rates(np.exp(-0.5 * time), time)
        return rates["growth"] - rates["death"]

    turns = -2 * np.log([0.5, 0.3])
    growth = np.exp([quad(net, 0, end, points=turns)[0] for end in runs.times])
    assert standard_errors(runs.biomass / (cells * yeast.MASSES.mean()), growth) < LIMIT


class Feeder(ch.Metabolism):
    def rates(self, acetate):
        mu = 0.5 * acetate / (0.02 + acetate)
        return dict(growth=mu, acetate=-mu / 0.3)


def test_a_strain_lives_on_anothers_product(model):
    culture = ecoli(0.2, 5000, products=ch.Product("acetate", 0.8))
    feeder = ch.Inoculum(yeast.strain(Feeder(), name="feeder"), biomass=0.3, masses=yeast.MASSES)
    culture = replace(culture, inocula=[*culture.inocula, feeder])
    run = model(culture).simulate(np.linspace(150, 200, 26), rng=1)
    substrate, acetate = 0.01 * 0.2 / 0.7, 0.02 * 0.2 / 0.3
    maker = 0.45 * (5 - substrate)
    truth = {"substrate": substrate, "acetate": acetate, "cells": maker}
    ours = reacting.columns(run)
    for name, value in (truth | {"feeder": 0.3 * (0.8 * maker - acetate)}).items():
        assert ours[name].mean() == pytest.approx(value, rel=EXACT.get(model, 0.05)), name


class Lagging(ch.Metabolism):
    def rates(self, substrate, time):
        return dict(growth=0.5 if 300 < time < 300.01 else 0, substrate=0)


@pytest.mark.parametrize("kind", EXACT)
def test_a_short_pulse_in_time_is_met(kind):
    run = kind(with_growth(ecoli(0), Lagging())).simulate([1000])
    assert run.biomass == pytest.approx(0.5 * np.exp(0.005), rel=EXACT[kind])


@dataclass
class Peaked(ch.Metabolism):
    """A smooth peak, in the time or in a solute that rises steadily, which nothing announces."""

    rate: str
    variable: str
    centre: float
    width: float

    def rates(self, **levels):
        peak = np.exp(-(((levels[self.variable] - self.centre) / self.width) ** 2)) / self.width
        return {"growth": 0, "salt": 0, self.rate: 0.5 * peak}


@pytest.mark.parametrize("variable", ["time", "salt"])
@pytest.mark.parametrize(("centre", "width"), [(50, 8), (370, 9), (0.04, 0.002)])
@pytest.mark.parametrize("rate", ["growth", "death", "acetate"])
def test_a_smooth_peak_is_met(model, rate, variable, centre, width):
    culture = with_growth(ecoli(0, 4000), ch.ConstantSpecificGrowth(0))
    solutes = [ch.Solute("acetate"), ch.Solute("salt", transfer=1e-12, saturation=1e12)]
    culture = with_growth(replace(culture, solutes=solutes), Peaked(rate, variable, centre, width))
    run, area = model(culture).simulate([3 * centre], rng=1), 0.5 * np.sqrt(np.pi)
    expected = {"growth": (np.exp(area), 0), "death": (np.exp(-area), 0), "acetate": (1, area)}
    ours = np.ravel([run.biomass, run.solutes["acetate"]]) / 0.5
    assert ours == pytest.approx(expected[rate], rel=1e-6 if model in EXACT else 0.17)


class Digesting(ch.Metabolism):
    def rates(self, starch):
        return dict(growth=0, substrate=0.5 * starch, starch=-0.5 * starch)


class Quickening(ch.Metabolism):
    def rates(self, acetate):
        return dict(growth=0.01 * acetate)


def test_a_substrate_that_cells_make_may_pass_the_tables(model):
    culture = with_growth(replace(ecoli(0, 1000), solutes=ch.Solute("starch", 50.0)), Digesting())
    inhibited = yeast.strain(ch.Haldane(0.5, 1, 10), biomass_yield=1e3, name="inhibited")
    other = ch.Inoculum(inhibited, biomass=4.0, masses=yeast.MASSES)
    culture = replace(culture, inocula=[*culture.inocula, other], substrate=1.0)
    run, truth = model(culture).simulate([2, 6], rng=1), reacting.solve(culture, [2, 6])
    assert run.substrate[-1] > 30
    for name, values in reacting.columns(run).items():
        assert values == pytest.approx(truth[name], rel=EXACT.get(model, 0.06)), name


def test_growth_may_pass_what_was_foreseen(model):
    simulation = model(with_growth(ecoli(0, 20_000), Quickening())).start(1)
    simulation.set(solutes={"acetate": 300})
    simulation.advance(0.5)
    assert simulation.biomass == pytest.approx(0.5 * np.exp(1.5), rel=EXACT.get(model, 0.06))


def test_outputs_pauses_and_copies_never_change_a_path(model):
    made = model(yeast.culture(0.3, 3e-8, biomass=2.0, substrate=1.0))
    whole = made.simulate([3], rng=5)
    simulation = made.start(5)
    for step, time in enumerate(np.linspace(0.01, 3, 30)):
        simulation.advance(time)
        simulation = [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))][step % 2](simulation)
    ours = [getattr(simulation, name) for name in CURVES] + [*simulation.solutes.values()]
    theirs = [getattr(whole, name) for name in CURVES] + [*whole.solutes.values()]
    assert ours == pytest.approx(np.ravel(theirs), rel=1e-6 if model is ch.IDE else 0, abs=0)
