"""Strains that change, in every model."""

import math
from dataclasses import replace

import cultures
import metabolisms
import numpy as np
import pytest
import reacting
import switching
from checks import LIMIT, frequency_distance
from scipy import stats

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
