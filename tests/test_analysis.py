import pickle
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import CURVES, LIMIT, frequency_distance, reference
from scipy import integrate, stats

import chemostat as ch

STEADY = [
    "convergence-large",
    "transient-large-cells",
    "oscillations",
    "washout-risk",
    "washout-certain",
]
HALDANE = ch.Haldane(1.0, 1.0, 2.0)
LOSSES = zoo.LOSSES


def settled(model, time=600):
    run = model.simulate([time])
    return [getattr(run, name)[0] for name in CURVES]


def values(state):
    return [getattr(state, name) for name in CURVES]


@pytest.mark.parametrize("name", STEADY)
def test_steady_states_meet_the_reference(name):
    culture, truth = ch.paper.culture(name), reference("steady-states", scenario=name)
    states = ch.steady_states(culture)
    assert values(states[0]) == pytest.approx([truth[curve][0] for curve in CURVES], rel=1e-6)
    assert [state.stable for state in states] == ([True, False] if states[0].biomass else [True])
    assert values(states[-1]) == [10, 0, 0]
    assert ch.critical_dilution(culture) == pytest.approx(truth["critical_dilution"][0], rel=1e-6)


def test_stable_distribution_of_exponential_growth():
    strain = ch.Strain(
        ch.ConstantSpecificGrowth(1), ch.PowerDivision(1, 1, 1), zoo.Uniform(), m_max=500
    )
    stable, x = ch.stable_distribution(strain, 1, dilution=0.25), np.linspace(0.001, 20, 500)
    assert [stable.rate, stable.mean_mass] == pytest.approx([0.75, 1], rel=1e-6)
    assert stable.density(x) == pytest.approx(np.exp(-x), abs=1e-6)


def test_stable_distribution_of_linear_growth_with_halving():
    growth = ch.LinearGrowth(ch.ConstantSpecificGrowth(1), 3e-12)
    stable = ch.stable_distribution(
        ch.Strain(growth, ch.ConstantDivision(2), ch.HalvingKernel(), m_max=1e-10), 1
    )
    x = np.linspace(0, 3e-11, 60_001)
    moments = [integrate.simpson((x / 1.5e-12) ** k * stable.density(x), x=x) for k in range(3)]
    assert [stable.rate, stable.mean_mass / 1.5e-12] == pytest.approx([2, 1], rel=1e-6)
    assert moments == pytest.approx([1, 1, 4 / 3], rel=1e-6)


def test_exponential_cells_that_halve_settle_only_on_average():
    culture = zoo.culture(
        "exponential", kernel=ch.HalvingKernel(), masses=0.9, biomass_yield=np.inf
    )
    with pytest.warns(ch.AccuracyWarning, match="'cells' cycle for ever"):
        stable = ch.stable_distribution(culture.strains[0], 10)
    assert stable.rate == pytest.approx(zoo.SLOW.mu(10))
    times = (20 + np.arange(32) / 32) * np.log(2) / stable.rate  # one late generation
    run = ch.IDE(replace(culture, substrate=10.0)).simulate(times)
    cells_in_unit_mass = run.count / (run.biomass * culture.reactor.volume)
    assert cells_in_unit_mass.max() > 1.3 * cells_in_unit_mass.min()
    assert cells_in_unit_mass.mean() == pytest.approx(1 / stable.mean_mass, rel=1e-5)


@pytest.mark.parametrize("name", [None, "exponential"])
def test_haldane_has_a_stable_and_an_unstable_state(name):
    make = zoo.unstructured if name is None else lambda **options: zoo.culture(name, **options)
    culture = make(growth=HALDANE, dilution=0.3)
    roots = np.sort(np.roots([0.3 / 2, 0.3 - 1, 0.3]))
    states = ch.steady_states(culture)
    assert [state.substrate for state in states] == pytest.approx([*roots, 10], rel=1e-6)
    assert [state.biomass for state in states] == pytest.approx([*(10 - roots), 0], rel=1e-6)
    assert [state.stable for state in states] == [True, False, True]
    critical = 1 / (1 + 2 * np.sqrt(1 / 2))
    assert ch.critical_dilution(culture) == pytest.approx(critical, rel=1e-6)
    assert len(ch.steady_states(make(growth=HALDANE, dilution=critical * (1 - 1e-5)))) == 3


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("not separable", {}),
        ("size set by substrate", {}),
        ("kink in substrate", {}),
        ("stiff uptake", {}),
        ("jump in mass", {}),
        ("built-in", LOSSES),
        ("built-in", {"death": 0.05, "biomass_yield": 0.4}),
    ],
)
def test_the_ide_and_its_reduction_settle_on_the_steady_state(name, changes):
    culture = zoo.culture(name, **changes)
    state, reduced = ch.steady_states(culture)[0], pickle.loads(pickle.dumps(ch.reduce(culture)))
    assert state.stable
    assert settled(ch.IDE(culture)) == pytest.approx(values(state), rel=3e-6)
    assert settled(ch.ODE(reduced)) == pytest.approx(values(state), rel=3e-6)
    assert ch.BDP(reduced).start(1).biomass == pytest.approx(4 * 0.925, rel=1e-3)


def test_a_reduced_law_is_the_eigenvalue_at_any_substrate():
    culture = ch.paper.culture("washout-certain")
    reduced = ch.reduce(culture)
    for s in (0.5, 10, 35):
        rate = ch.stable_distribution(culture.strains[0], s).rate
        assert reduced.strains[0].growth.mu(s) == pytest.approx(rate, rel=1e-5)
    assert reduced.inocula[0].masses == pytest.approx(
        ch.stable_distribution(culture.strains[0], 10).mean_mass
    )


def test_critical_dilution_with_losses_is_where_growth_stops():
    culture = zoo.culture(**LOSSES)
    critical = ch.critical_dilution(culture)
    assert abs(ch.stable_distribution(culture.strains[0], 10, dilution=critical).rate) < 1e-7
    assert ch.critical_dilution(zoo.unstructured(withdrawal=0.5, death=0.1)) == pytest.approx(
        2 * (6 / 14 - 0.1)
    )
    assert ch.critical_dilution(zoo.unstructured(withdrawal=0)) == np.inf


def test_operating_diagram_of_monod():
    diagram = ch.operating_diagram(zoo.unstructured())
    living = diagram.strain == "cells"
    d = diagram.dilution[living]
    assert diagram.productivity[living] == pytest.approx(d * (10 - 4 * d / (0.6 - d)))
    assert np.array_equal(diagram.stable[~living], diagram.dilution[~living] > 6 / 14)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: ch.steady_states(zoo.unstructured(dilution=0)), "batch"),
        (lambda: ch.steady_states(zoo.unstructured(feed=ch.Schedule([0], [1]))), "constant feed"),
        (lambda: ch.stable_distribution(zoo.culture().strains[0], 0), "do not grow"),
        (lambda: ch.washout_probability(zoo.unstructured(), [np.nan]), "times"),
        (lambda: ch.washout_probability(zoo.unstructured(), 1, strain="x"), "no strain"),
        (lambda: ch.washout_probability(zoo.unstructured(feed=ch.Feedback(abs, 1)), 1), "Feedback"),
    ],
)
def test_questions_without_an_answer_are_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


def test_cells_that_outgrow_m_max_have_no_stable_distribution():
    strain = zoo.culture(growth=zoo.SLOW, division=ch.ConstantDivision(0.2)).strains[0]
    with pytest.raises(ch.SimulationError, match="past m_max"):
        ch.stable_distribution(strain, 5)


@pytest.mark.parametrize(
    ("name", "times", "expected"),
    [
        ("washout-risk", [50, 100, 200, 1000, np.inf], [0.0173, 0.0588, 0.0999, 0.1153, 0.1153]),
        (
            "washout-certain",
            [35, 40, 45, 50, 60, np.inf],
            [0.0506, 0.3559, 0.6992, 0.8834, 0.9852, 1],
        ),
    ],
)
def test_washout_probability_meets_the_reference(name, times, expected):
    # The reference has four decimals.
    assert ch.washout_probability(ch.paper.culture(name), times) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize(
    ("count", "birth"),
    [
        (1, 0.5),
        *(pytest.param(*case, marks=pytest.mark.long) for case in [(7, 0.3), (10**12, 0.1)]),
    ],
)
@pytest.mark.parametrize("structured", [False, True])
def test_washout_at_constant_rates_has_the_closed_form(count, birth, structured):
    options = {"count": count, "dilution": 0.3, "biomass_yield": np.inf}
    if structured:
        culture = zoo.culture(division=ch.ConstantDivision(birth), **options)
    else:
        culture = zoo.unstructured(ch.ConstantSpecificGrowth(birth), **options)
    times = np.append(np.linspace(0, 200, 201), np.inf)
    expected = ch.WashoutLaw(count, birth, 0.3).cdf(times)
    assert ch.washout_probability(culture, times) == pytest.approx(expected, abs=1e-4)


@pytest.mark.long
def test_washout_probability_meets_the_ibm_on_a_hard_culture():
    steps = ch.Schedule([0, 3, 5], [0.1, 0.9, 0.2])
    culture = zoo.culture(
        "exponential", dilution=steps, substrate=0.5, biomass_yield=np.inf, **LOSSES
    )
    strain = culture.strains[0]
    inocula = [
        ch.Inoculum(strain, masses=[0.3, 1.35]),
        ch.Inoculum(strain, 2, stats.uniform(0.5, 0.5), time=1),
    ]
    culture = replace(culture, inocula=inocula)
    runs = ch.IBM(culture).ensemble([12], 4000, rng=1, workers=1)
    early, *later = ch.washout_probability(culture, [0.5, 4, 12])
    assert early == 0
    for time, probability in zip([4, 12], later, strict=True):
        assert frequency_distance(runs.washout_time <= time, probability) < LIMIT


@pytest.mark.parametrize(
    "culture", [ch.paper.culture("transient-large-cells"), zoo.unstructured(count=3)]
)
def test_washout_probability_warns_where_uptake_matters(culture):
    with pytest.warns(ch.AccuracyWarning, match="neglects its uptake"):
        ch.washout_probability(culture, 100)


def test_the_papers_culture_at_risk_is_not_warned_about():
    assert ch.washout_probability(ch.paper.culture("washout-risk"), 1000) < 0.12


def test_washout_law_is_the_papers_formula():
    law, t = ch.WashoutLaw(10_000, 0.2922, 0.5), np.linspace(20, 90, 50)
    e = np.exp((0.2922 - 0.5) * t)
    paper = (
        5000
        * (0.2922 - 0.5) ** 2
        * e
        / (0.2922 * e - 0.5) ** 2
        * ((0.5 * e - 0.5) / (0.2922 * e - 0.5)) ** 9999
    )
    assert law.pdf(t) == pytest.approx(paper)
    for each in (law, ch.WashoutLaw(3, 0.5, 0.5), ch.WashoutLaw(2, 0.8, 0.5)):
        assert integrate.quad(each.pdf, 0, 45)[0] == pytest.approx(each.cdf(45))
    assert ch.WashoutLaw(2, 0.8, 0.5).cdf(np.inf) == pytest.approx((5 / 8) ** 2)


@pytest.mark.parametrize("method", ["density", "likelihood"])
def test_censored_runs_count_in_the_washout_times(method):
    culture = zoo.unstructured(
        ch.ConstantSpecificGrowth(0.3), count=50, dilution=0.5, biomass_yield=np.inf
    )
    runs = ch.BDP(culture).ensemble([17], 3000, rng=1, workers=1)
    seen, law = runs.washout_times(), ch.WashoutLaw(50, 0.3, 0.5)
    assert frequency_distance(~seen.censored, law.cdf(17)) < LIMIT
    assert seen.censored.mean() > 0.4
    assert integrate.quad(seen.density, 0, 17)[0] == pytest.approx(seen.cdf(17), rel=1e-4)
    # The standard error is about 0.0016.
    assert ch.WashoutLaw.fit(runs, method=method).birth == pytest.approx(0.3, abs=LIMIT * 0.0016)
