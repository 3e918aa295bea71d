"""Strains that change, in every model."""

import math
import pickle
from dataclasses import replace
from functools import partial

import cultures
import metabolisms
import numpy as np
import pytest
import reacting
import switching
import zoo
from checks import LIMIT, frequency_distance, mean_distance, standard_errors
from scipy import linalg, special, stats

import chemostat as ch

QUICK, ALL = 6, 120
SEEDS = [pytest.param(seed, marks=[pytest.mark.long] * (seed >= QUICK)) for seed in range(ALL)]


def random_case(seed, **options):
    case = cultures.random_case(seed)
    case = cultures.operated(case, seed) if seed % 3 == 1 else case
    case = switching.with_switches(case, seed, **options)
    return metabolisms.with_solutes(case, seed) if seed % 4 == 3 else case


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ode_of_a_random_culture(seed):
    culture, times = random_case(seed)
    run = ch.ODE(culture).simulate(times)
    assert switching.worst_error(run, reacting.solve(culture, times)) < 1e-8


@pytest.mark.parametrize("seed", SEEDS[: QUICK // 2] + SEEDS[QUICK : ALL // 4])
def test_the_ide_of_a_random_culture(seed):
    """Under exponential growth, rates that ignore the mass move biomass as they do in the ODE."""
    culture, times = random_case(seed, mutates=False)
    truth = reacting.columns(ch.ODE(culture).simulate(times))
    assert switching.worst_error(ch.IDE(culture).simulate(times), truth) < 1e-6


@pytest.mark.parametrize("seed", SEEDS[:QUICK:2] + SEEDS[QUICK : ALL // 4])
def test_the_ide_moves_the_right_counts_and_masses(seed):
    case = cultures.random_case(seed)
    case = cultures.operated(case, seed) if seed % 3 == 1 else case
    case = switching.with_closed_counts(switching.with_switches(case, seed))
    run = ch.IDE(case.culture).simulate(case.times)
    for what, truth in zip(("biomass", "count"), switching.solve_closed_counts(case), strict=True):
        assert switching.worst_error(run, truth, what) < 1e-6


def neutral(*switches, cells=1, dilution=0.0, growth=None, names=("mutant",), **changes):
    """Cells of about unit mass that take no substrate, and empty strains like them."""
    growth = growth or ch.ConstantSpecificGrowth(1)
    laws = growth, ch.PowerDivision(3, 1.3, 8), ch.BetaKernel(12)
    wild = ch.Strain(*laws, m_max=4, biomass_yield=math.inf, name="wild")
    inocula = [ch.Inoculum(wild, cells, stats.beta(3, 3, 0.6, 0.8))]
    inocula += [ch.Inoculum(replace(wild, name=name, **changes), count=0) for name in names]
    return ch.Culture(ch.Reactor(1, dilution, 1), inocula, 1, switches=switches)


def lea_coulson(mutations, most):
    """The chances of 0, 1, 2... mutants, by the recursion of Ma, Sandri and Sarkar."""
    chances = [math.exp(-mutations)]
    for n in range(1, most):
        chances.append(mutations / n * sum(p / (n - i + 1) for i, p in enumerate(chances)))
    return chances


def test_no_mutant_in_so_many_divisions():
    """Luria and Delbrück's zero class."""
    chance, divisions = 0.02, 40
    model = ch.IBM(neutral(ch.Switch("wild", "mutant", per_division=chance), cells=20))
    logs = [model.simulate([1.6], rng=seed, events=True).events for seed in range(2000)]
    firsts = [np.append(np.flatnonzero(each["kind"] == "switch"), 10**6)[0] for each in logs]
    assert min(map(len, logs)) > divisions
    assert frequency_distance(np.array(firsts) > divisions, (1 - chance) ** divisions) < LIMIT


def test_the_numbers_of_mutants_follow_lea_and_coulson():
    first, last, mutations = 100, 20_000, 1.5
    switch = ch.Switch("wild", "mutant", per_division=mutations / last)
    runs = ch.BDP(neutral(switch, cells=first)).ensemble([math.log(last / first)], 2500, rng=1)
    found = runs.strains["mutant"].count[:, -1]
    for number, chance in enumerate(lea_coulson(mutations, 6)):
        assert frequency_distance(found == number, chance) < LIMIT
    assert frequency_distance(found == 0, math.exp(-1.2 * mutations)) > LIMIT


def test_the_log_follows_a_cell_through_its_switches():
    switches = [
        ch.Switch("wild", "mutant", rate=lambda s, x: 0.4 * (x > 1), per_division=0.2),
        ch.Switch("mutant", "wild", rate=0.5),
    ]
    run = ch.IBM(neutral(*switches, cells=300, dilution=0.9)).simulate([12], rng=1, events=True)
    strains, born = dict.fromkeys(run.founders["cell"].tolist(), "wild"), {}
    for row in run.events:
        assert strains.pop(row["cell"]) == row["strain"]
        assert (row["target"] != "") == (row["kind"] == "switch")
        if row["kind"] == "switch":
            strains[row["cell"]] = row["target"]
            time, mass = born.get(row["cell"], (np.nan, np.nan))
            assert row["mass"] > 1 or time == row["time"] or row["strain"] == "mutant"
            assert not abs(row["mass"] / (mass * np.exp(row["time"] - time)) - 1) > 1e-7
        for which in ("first", "second") * int(row["kind"] == "division"):
            strains[row[f"{which}_daughter"]] = row["strain"]
            born[row[f"{which}_daughter"]] = row["time"], row[f"{which}_mass"]
    assert [*strains.values()].count("mutant") == run.strains["mutant"].count[-1] > 0

    after = np.flatnonzero(np.diff(run.events["time"]) == 0)
    mothers, mutants = run.events[after], run.events[after + 1]
    wild = np.count_nonzero((run.events["kind"] == "division") & (run.events["strain"] == "wild"))
    assert frequency_distance(np.arange(wild) < len(after), 0.2) < LIMIT
    assert frequency_distance(mutants["cell"] == mothers["first_daughter"], 0.5) < LIMIT
    assert frequency_distance(mutants["mass"] > mothers["mass"] / 2, 0.5) < LIMIT


def test_a_log_without_switches_has_no_target():
    assert "target" not in ch.IBM(neutral()).simulate([1], rng=1, events=True).events.dtype.names


def without_masses(culture):
    bare = {each.name: replace(each, division=None, kernel=None) for each in culture.strains}
    inocula = [replace(each, strain=bare[each.strain.name]) for each in culture.inocula]
    return replace(culture, inocula=inocula)


def persisters(cells, lull=0.05, wake=0.2, killing=3.0):
    """Growing cells that a drug kills, and dormant ones that it spares."""
    switches = ch.Switch("wild", "dormant", rate=lull), ch.Switch("dormant", "wild", rate=wake)
    culture = neutral(*switches, cells=cells, names=["dormant"])
    wild, dormant = culture.strains
    dormant = replace(dormant, growth=ch.ConstantSpecificGrowth(0), division=ch.ConstantDivision(0))
    first = replace(culture.inocula[0], strain=replace(wild, death=killing))
    return replace(culture, inocula=[first, ch.Inoculum(dormant, count=0)])


def test_persisters_give_a_killing_curve_of_two_phases(model):
    times, culture = np.array([0.5, 2, 5, 10]), persisters(3000)
    matrix = np.array([[1 - 3 - 0.05, 0.2], [0.05, -0.2]])
    truth = np.array([linalg.expm(matrix * time)[:, 0] for time in times]).T * 3000
    assert np.diff(np.log(truth.sum(axis=0)))[-1] / 5 > -0.25  # the slow phase
    runs = model(culture).ensemble(times, 1 if model in (ch.ODE, ch.IDE) else 150, rng=1)
    for part, true in zip(runs.strains.values(), truth, strict=True):
        if len(part.biomass) == 1:
            assert part.biomass[0] == pytest.approx(true, rel=1e-6)
        else:
            assert standard_errors(part.biomass, true) < LIMIT


def test_a_killing_curve_is_right_through_a_hundred_decades():
    times = np.linspace(0, 1300, 14)
    matrix = np.array([[1 - 3 - 0.05, 0.2], [0.05, -0.2]])
    step = linalg.expm(matrix * times[1])  # SciPy 1.12's overflows at the later times
    truth = np.array([np.linalg.matrix_power(step, k)[:, 0] for k in range(len(times))]).T * 1e9
    run = ch.ODE(persisters(10**9)).simulate(times)
    assert run.strains["wild"].biomass == pytest.approx(truth[0], rel=1e-7, abs=0)
    assert run.strains["dormant"].washout_time == math.inf


@pytest.mark.parametrize("kind", [ch.ODE, ch.IDE])
def test_a_neutral_mutant_rises_as_novick_and_szilard_found(kind):
    chance, times = 1e-9, np.array([60, 80])
    culture = neutral(ch.Switch("wild", "mutant", per_division=chance), cells=10**9, dilution=1)
    run = kind(culture).simulate(times)
    mutant, factor = run.strains["mutant"], 1
    if kind is ch.IDE:
        # Half of a mother's mass goes to each daughter, and mothers have the density λ p.
        x, wild = np.linspace(0, 4, 8001), culture.strains[0]
        density = ch.stable_distribution(wild, 1).density(x)
        mothers = wild.division(1, x) * density
        factor = (mothers @ x / mothers.sum() / 2) / (density @ x / density.sum())
        assert 0.6 < factor < 0.8
    for what in ("biomass", "count"):
        rise = np.diff(getattr(mutant, what) / getattr(run, what)) / np.diff(times)
        assert rise == pytest.approx(chance * factor, rel=1e-5)


def test_exact_halves_mutate_as_the_count_of_divisions_says():
    """Nothing smooths these masses. Mutants that do not divide are a share of all new cells."""
    chance, halving = 0.01, {"kernel": ch.HalvingKernel()}
    wild, mutant = zoo.ecoli(name="wild", **halving), zoo.ecoli(name="mutant", **halving)
    still = replace(mutant, growth=ch.ConstantSpecificGrowth(0), division=ch.ConstantDivision(0))
    inocula = [ch.Inoculum(wild, 10**9, zoo.ECOLI_MASSES), ch.Inoculum(still, 0)]
    switch = ch.Switch("wild", "mutant", per_division=chance)
    run = ch.IDE(ch.Culture(ch.Reactor(1, 0, 0), inocula, 5, switches=switch)).simulate([1, 3])
    assert run.strains["mutant"].count == pytest.approx(chance * (run.count - 1e9), rel=1e-5)


def tangled(cells):
    """A linear culture, so that every model's mean is its deterministic limit."""
    switches = [
        ch.Switch("wild", "mutant", per_division=0.05, rate=0.02),
        ch.Switch("wild", "third", per_division=0.02, rate=0.03),
        ch.Switch("mutant", "third", rate=switching.Starving(1.5, 0.8, kinked=False)),
        ch.Switch("third", "wild", rate=0.6, per_division=0.3),
    ]
    growth = ch.Monod(1.5, 0.5)
    culture = neutral(
        *switches, cells=cells, dilution=0.9, growth=growth, names=["mutant", "third"]
    )
    feed = ch.Schedule([0, 2, 4], [1, 0.2, 2])
    return replace(culture, reactor=ch.Reactor(1, 0.9, feed, actions=[ch.Transfer([3], 0.6)]))


def with_a_rate_by_mass(culture):
    switch = ch.Switch("wild", "mutant", rate=lambda s, x: 0.05 * s * x**3)
    return replace(culture, switches=[*culture.switches, switch])


@pytest.mark.parametrize(
    ("kind", "limit", "change", "cells"),
    [
        (ch.BDP, ch.ODE, without_masses, 30),
        (ch.SDE, ch.ODE, without_masses, 30),
        (ch.IBM, ch.IDE, with_a_rate_by_mass, 30),
        (partial(ch.Hybrid, threshold=100), ch.ODE, without_masses, 600),
        (partial(ch.Hybrid, threshold=100), ch.IDE, with_a_rate_by_mass, 600),
    ],
    ids=["BDP", "SDE", "IBM", "Hybrid without masses", "Hybrid"],
)
@pytest.mark.parametrize("more", [1, pytest.param(16, marks=pytest.mark.long)])
def test_the_mean_meets_the_limit(kind, limit, change, cells, more):
    culture, times = change(tangled(cells)), [0.5, 2.5, 7]
    count = 25 if cells > 100 and limit is ch.IDE else 300
    runs, truth = kind(culture).ensemble(times, more * count, rng=1), limit(culture).simulate(times)
    for name, part in runs.strains.items():
        assert mean_distance(part, truth.strains[name], ["biomass", "count"]) < LIMIT, name


@pytest.mark.parametrize("count", [400, pytest.param(4000, marks=pytest.mark.long)])
def test_the_sde_has_the_covariances_of_the_bdp(count):
    culture, times = without_masses(tangled(300)), [2.5]
    products = []
    for kind in (ch.BDP, ch.SDE):
        runs = kind(culture).ensemble(times, count, rng=1)
        counts = np.array([part.count[:, 0] for part in runs.strains.values()], float)
        counts -= counts.mean(axis=1, keepdims=True)
        products.append((counts[:, None] * counts).reshape(9, -1))
    assert standard_errors((products[0] - products[1]).T, 0) < LIMIT


@pytest.mark.parametrize("change", [without_masses, replace], ids=["without masses", "with"])
def test_a_density_sends_its_mutants_as_a_poisson_process(change):
    """These neither divide nor leave, so their number is that of all that were sent."""
    cells, chance, times = 10**12, 2e-13, [1.5, 3]
    culture = neutral(
        ch.Switch("wild", "mutant", per_division=chance),
        cells=cells,
        growth=ch.ConstantSpecificGrowth(1),
        division=ch.ConstantDivision(0),
    )
    wild, mutant = culture.inocula
    still = replace(mutant.strain, growth=ch.ConstantSpecificGrowth(0))
    culture = change(replace(culture, inocula=[wild, replace(mutant, strain=still)]))
    runs = ch.Hybrid(culture).ensemble(times, 400, rng=1)
    counts = runs.strains["mutant"].count
    expected = chance * (runs.strains["wild"].count[0] - cells)
    assert (counts == np.round(counts)).all()
    assert standard_errors(counts, expected) < LIMIT
    assert standard_errors((counts - expected) ** 2, expected) < LIMIT
    assert frequency_distance(counts[:, 0] == 0, np.exp(-expected[0])) < LIMIT


@pytest.mark.parametrize("seed", SEEDS[: QUICK // 2] + SEEDS[QUICK : ALL // 2])
def test_the_random_models_on_a_random_culture(seed):
    """Whatever is common in the ODE is near it, unless chance has had its say before."""
    case = cultures.with_few_cells(cultures.random_case(seed), 30_000, 3000)
    case = cultures.operated(case, seed) if seed % 3 == 1 else case
    times = np.linspace(0, 4 / case.culture.strains[0].growth.mu_max, 6)
    case = switching.with_switches(case, seed, mutates=False, least=0.02, most=3)
    culture = (metabolisms.with_solutes(case, seed) if seed % 4 == 3 else case).culture
    truth = ch.ODE(culture).simulate(times)
    for kind in (ch.BDP, ch.SDE, ch.IBM, ch.Hybrid):
        run = kind(culture).simulate(times, rng=seed)
        for name, true in truth.strains.items():
            room = 0.2 * true.biomass.max() + 0.02 * truth.biomass.max()
            assert run.strains[name].biomass == pytest.approx(true.biomass, abs=room), kind.__name__


@pytest.mark.long
@pytest.mark.parametrize(("masses", "runs"), [(False, 1000), (True, 150)])
def test_the_time_to_a_takeover_has_the_law_of_a_gamma_variable(masses, runs):
    wild, fitter = zoo.ecoli(name="wild"), zoo.ecoli(1.2, name="fitter")
    inocula = [ch.Inoculum(wild, biomass=2.25, masses=zoo.ECOLI_MASSES), ch.Inoculum(fitter, 0)]
    culture = ch.Culture(ch.Reactor(1.0, 0.3, 5.0), inocula, 5e-5)
    culture = culture if masses else without_masses(culture)
    rare, hours = ch.invasion(culture, culture.strains[1]), np.arange(0, 800, 0.5)
    culture = replace(culture, switches=ch.Switch("wild", "fitter", per_division=5e-14))
    limit = (ch.IDE if masses else ch.ODE)(culture).simulate(hours)
    first, times = (
        hours[np.argmax(each.strains["fitter"].biomass > each.biomass / 2, axis=-1)]
        for each in (limit, ch.Hybrid(culture).ensemble(hours, runs, rng=1))
    )
    chance = rare.probability(2e-13) if masses else rare.probability()
    theta = 5e-14 * 0.3 * limit.count[200] * chance / rare.rate
    levels = special.gammaincc(theta, theta * np.exp(-rare.rate * (times - first)))
    assert stats.kstest(levels, "uniform").pvalue > 1e-4


def test_a_hybrid_with_no_threshold_is_the_ide():
    culture, times = with_a_rate_by_mass(tangled(600)), [0, 0.01, 2.5, 7]
    run, truth = ch.Hybrid(culture, 0).simulate(times, rng=1), ch.IDE(culture).simulate(times)
    for name, part in run.strains.items():
        assert part.count == pytest.approx(truth.strains[name].count, rel=3e-6)
    assert {*run.regimes["regime"]} == {"density"}


def test_a_run_with_switches_can_be_looked_at_and_pickled(model):
    culture = tangled(4000)
    whole, parts = model(culture).start(1), model(culture).start(1)
    whole.advance(5)
    for time in np.linspace(0.1, 5, 23).tolist():
        parts.advance(time)
        parts = pickle.loads(pickle.dumps(parts))
    assert parts.state.biomass == pytest.approx(whole.state.biomass, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda c: ch.IDE(c, scheme=ch.Upwind(100, 0.01)),
            "does not handle the Switch from 'wild'",
        ),
        (lambda c: ch.ODE(with_a_rate_by_mass(c)), "rate of a Switch from 'wild' depends on mass"),
        (lambda c: ch.IBM(neutral(*c.switches, m_max=3)), "m_max of at least the source's, 4"),
        (lambda c: ch.Hybrid(neutral(*c.switches, kernel=None)), "with masses and one without"),
    ],
)
def test_what_a_model_cannot_follow_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make(neutral(ch.Switch("wild", "mutant", rate=0.1)))
