"""Several strains, losses, the hybrid model and the diffusion."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import CURVES, LIMIT, curve_error, frequency_distance, mean_distance, standard_errors
from scipy import interpolate, stats

import chemostat as ch

TIMES = [1, 3, 8]


def with_second(culture, count, *, time=0, masses=None, **changes):
    first = culture.inocula[0]
    strain = replace(first.strain, name="second", **changes)
    second = ch.Inoculum(strain, count, first.masses if masses is None else masses, time=time)
    return replace(culture, inocula=[first, second])


def invaded():
    """A trillion residents at their steady state, and one fitter mutant."""
    culture = ch.paper.culture("transient-large-cells")
    strain, state = culture.strains[0], ch.steady_states(culture)[0]
    stable, x = ch.stable_distribution(strain, state.substrate), np.linspace(0, 1, 2001)
    below = interpolate.CubicSpline(x, 1e-3 * stable.density(1e-3 * x)).antiderivative()

    class StableMasses(stats.rv_continuous):
        def _cdf(self, x):
            return below(x) / below(1)

    culture = ch.Culture(
        replace(culture.reactor, volume=3e12 / state.count),
        ch.Inoculum(strain, 10**12, StableMasses(a=0, b=1)(scale=1e-3)),
        state.substrate,
    )
    return with_second(culture, 1, masses=5e-4, growth=ch.Gompertz(ch.Monod(2.0, 10), 1e-3))


def test_the_strain_with_the_lower_break_even_wins(model):
    culture = with_second(
        zoo.culture("exponential", count=300), 300, growth=ch.Monod(0.4, 0.5), biomass_yield=0.5
    )
    run = model(culture).simulate([400], rng=1)
    winner, loser, washout = ch.steady_states(culture)
    assert [winner.strain, winner.stable, loser.stable, washout.stable] == [
        "second",
        True,
        False,
        False,
    ]
    assert winner.strains["cells"].biomass == 0
    assert run.strains["cells"].biomass[0] < 1e-9
    assert run.strains["second"].biomass[0] == pytest.approx(winner.biomass, rel=0.25)
    assert winner.biomass == pytest.approx(0.5 * 9.5)


def test_identical_strains_add_up(model):
    whole = zoo.culture("exponential", count=1000)
    parts = with_second(replace(whole, inocula=replace(whole.inocula[0], count=700)), 300)
    limit = (ch.IDE if model in (ch.IDE, ch.IBM, ch.Hybrid) else ch.ODE)(whole).simulate(TIMES)
    runs = model(parts).ensemble(TIMES, 2 if model in (ch.ODE, ch.IDE) else 60, rng=1)
    assert mean_distance(runs, limit) < LIMIT
    assert standard_errors(runs.strains["second"].biomass, 0.3 * limit.biomass) < LIMIT


@pytest.mark.parametrize("stochastic", [ch.BDP, ch.IBM])
@pytest.mark.long
def test_a_neutral_strain_takes_over_with_its_initial_share(stochastic):
    culture = with_second(zoo.culture("exponential", count=9), 3)
    # The chance that both are left falls by e every 110 h.
    runs = stochastic(culture).ensemble([2500], 300, rng=2)
    last = {name: part.washout_time for name, part in runs.strains.items()}
    assert np.isfinite(np.minimum(*last.values())).all()
    assert frequency_distance(last["second"] > last["cells"], 0.25) < LIMIT


def test_strains_of_different_kinds_and_sizes_share_the_ibm():
    tiny = ch.Strain(
        ch.Logistic(ch.Monod(0.8, 2), 0.5), ch.StepDivision(3, 0.3), zoo.Uniform(), name="tiny"
    )
    culture = zoo.culture("not separable", count=1500)
    culture = replace(
        culture,
        inocula=[*culture.inocula, ch.Inoculum(tiny, 2000, stats.beta(3, 3, 0.1, 0.2), time=0.5)],
    )
    runs, limit = ch.IBM(culture).ensemble(TIMES, 48, rng=3), ch.IDE(culture).simulate(TIMES)
    for name in runs.strains:
        assert mean_distance(runs.strains[name], limit.strains[name]) < LIMIT


@pytest.mark.parametrize("name", ["built-in", "not separable"])
def test_losses_that_depend_on_mass(name):
    culture = zoo.culture(name, **zoo.LOSSES)
    limit = ch.IDE(culture).simulate(TIMES)
    assert mean_distance(ch.IBM(culture).ensemble(TIMES, 48, rng=4), limit) < LIMIT
    assert curve_error(ch.IDE(culture, scheme=ch.Upwind(800, 0.002)).simulate(TIMES), limit) < 5e-3
    assert curve_error(ch.IDE(zoo.culture(name)).simulate(TIMES), limit) > 0.05


@pytest.mark.parametrize("kind", [ch.ODE, ch.BDP, ch.SDE, ch.IDE, ch.IBM, ch.Hybrid])
def test_losses_return_no_substrate(kind):
    idle = {"growth": ch.ConstantSpecificGrowth(0), "division": ch.ConstantDivision(0)}
    culture = zoo.culture(count=400, feed=6, death=lambda s, x: s / 60, withdrawal=0.5, **idle)
    runs = kind(culture).ensemble([3], 100 if kind not in (ch.ODE, ch.IDE) else 2, rng=5)
    assert runs.substrate == pytest.approx(6)
    assert standard_errors(runs.count, 400 * np.exp(-0.6)) < LIMIT


def test_deaths_are_logged_and_need_masses_if_they_depend_on_them():
    events = ch.IBM(zoo.culture(death=0.1)).simulate([3], rng=6, events=True).events
    assert (
        frequency_distance(events[events["kind"] != "division"]["kind"] == "death", 1 / 3) < LIMIT
    )
    with pytest.raises(ValueError, match="death depends on mass"):
        ch.ODE(zoo.unstructured(**zoo.LOSSES))


@pytest.mark.parametrize(("make", "limit"), [(zoo.culture, ch.IDE), (zoo.unstructured, ch.ODE)])
def test_hybrid_at_threshold_zero_is_deterministic(make, limit):
    culture = with_second(make(dilution=ch.Schedule([0, 2], [0.2, 0.4]), death=0.02), 1, time=1.5)
    run = ch.Hybrid(culture, threshold=0).simulate(TIMES)
    assert curve_error(run, limit(culture).simulate(TIMES)) < 1e-6
    assert list(run.regimes[run.regimes["end"] == 8]["regime"]) == ["density"] * 2


@pytest.mark.parametrize(("make", "exact"), [(zoo.culture, ch.IBM), (zoo.unstructured, ch.BDP)])
def test_hybrid_above_any_count_has_the_exact_law(make, exact):
    culture = make(count=10)
    ours, theirs = (
        ch.Hybrid(culture, 10**6).ensemble([6], 1000, rng=1),
        exact(culture).ensemble([6], 1000, rng=2),
    )
    for name in CURVES:
        assert stats.ks_2samp(getattr(ours, name)[:, 0], getattr(theirs, name)[:, 0]).pvalue > 1e-4


@pytest.mark.long
def test_hybrid_gives_the_washout_times():
    runs = ch.Hybrid(ch.paper.culture("washout-certain")).ensemble([150], 300, rng=3, workers=1)
    assert list(runs[0].regimes["regime"]) == ["density", "individuals"]
    assert frequency_distance(runs.washout_time <= 40, 0.361) < LIMIT
    assert standard_errors(runs.washout_time, 42.7) < LIMIT


@pytest.mark.parametrize("make", [zoo.culture, zoo.unstructured])
def test_a_switch_conserves_biomass_and_count(make):
    culture = make(count=60, dilution=ch.Schedule([0, 12], [0, 0.9]), substrate=30)
    model = ch.Hybrid(culture, threshold=200)
    regimes = model.simulate([20], rng=4).regimes
    assert list(regimes["regime"]) == ["individuals", "density", "individuals"]
    for time, low, high in zip(regimes["start"][1:], (200, 70), (260, 101), strict=True):
        run = model.simulate([time * (1 - 1e-12), time], rng=4)
        assert run.biomass[1] == pytest.approx(run.biomass[0], rel=1e-8)
        assert abs(run.count[1] - run.count[0]) < 1
        assert low <= run.count[1] <= high


def test_a_hybrid_batch_conserves_mass_while_both_regimes_feed():
    culture = with_second(
        zoo.culture(count=1200, dilution=0), 400, growth=zoo.MassDependentSaturation()
    )
    run = ch.Hybrid(culture).simulate(np.linspace(0, 15, 40), rng=5)
    assert run.substrate + run.biomass == pytest.approx(run.substrate[0] + run.biomass[0], rel=1e-6)


@pytest.mark.parametrize("name", ["built-in", "stiff uptake"])
def test_coupled_regimes_have_the_mean_of_the_ide(name):
    culture = with_second(zoo.culture(name, count=3000), 600)
    times, runs = ([0.5, 1.5], 12) if name == "stiff uptake" else (TIMES, 24)
    ours = ch.Hybrid(culture, 2000).ensemble(times, runs, rng=6, workers=1)
    for strain, limit in ch.IDE(culture).simulate(times).strains.items():
        assert mean_distance(ours.strains[strain], limit) < LIMIT


def test_strains_with_and_without_masses_share_a_vessel():
    culture = zoo.culture("exponential", count=300)
    plain = ch.Inoculum(ch.Strain(zoo.SLOW, name="plain"), 300, 0.925)
    runs = ch.Hybrid(replace(culture, inocula=[*culture.inocula, plain])).ensemble(
        TIMES, 30, rng=7, workers=1
    )
    limit = ch.ODE(with_second(culture, 300)).simulate(TIMES)
    assert mean_distance(runs, limit, CURVES[:2]) < LIMIT


def test_hybrid_snapshots_follow_the_regime():
    run = ch.Hybrid(with_second(zoo.culture(), 20)).simulate([1], rng=1, snapshots=[1])
    assert len(run.strains["second"].snapshots[1].masses) == run.strains["second"].count[0]
    density = run.strains["cells"].snapshots[1].density(np.linspace(0, 2, 4001))
    assert density.mean() * 2 == pytest.approx(run.strains["cells"].count[0], rel=1e-3)


@pytest.mark.long
def test_one_mutant_among_a_trillion_establishes_as_predicted():
    culture = invaded()
    predicted = ch.invasion(culture, culture.strains[1]).probability(5e-4)
    assert 1 - ch.washout_probability(culture, np.inf, strain="second") == pytest.approx(
        predicted, abs=2e-3
    )
    model = ch.Hybrid(culture)

    def establishes(seed):
        simulation = model.start(seed)
        # From 16 cells the risk is under 1e-4.
        while 0 < simulation.state.count[1] < 16:
            simulation.advance(simulation.time + 2)
        return simulation.state.count[1] > 0

    assert frequency_distance([establishes(seed) for seed in range(2000)], predicted) < LIMIT


def test_invasion_at_constant_rates():
    resident = zoo.unstructured()
    constant = replace(zoo.culture().strains[0], division=ch.ConstantDivision(0.5), name="mutant")
    for mutant in (ch.Strain(ch.Monod(1.5, 4), name="mutant"), constant):
        found = ch.invasion(resident, mutant)
        assert [found.resident.substrate, found.rate] == pytest.approx([2, 0.3])
        assert found.probability([0.2, 1.9]) == pytest.approx(0.6)
    assert ch.invasion(resident, replace(constant, death=0.31)).probability(1.0) == 0


@pytest.mark.long
def test_sde_has_the_stationary_moments_of_the_bdp():
    culture, times = zoo.unstructured(count=1000), np.arange(60.0, 1000, 30)
    exact, diffusion = (kind(culture).ensemble(times, 60, rng=8) for kind in (ch.BDP, ch.SDE))
    for name in ("substrate", "count"):
        a, b = getattr(exact, name).ravel(), getattr(diffusion, name).ravel()
        assert abs(a.mean() - b.mean()) < LIMIT * a.std() * np.sqrt(2 / a.size)
        assert abs(b.var() / a.var() - 1) < LIMIT * np.sqrt(4 / a.size)


@pytest.mark.long
def test_sde_washes_out_as_fellers_diffusion_does():
    culture = zoo.unstructured(
        ch.ConstantSpecificGrowth(0.3), count=5, dilution=0.5, biomass_yield=np.inf
    )
    runs = ch.SDE(culture).ensemble([4, 200], 4000, rng=9, workers=1)
    assert not runs.count[:, 1].any()
    assert np.array_equal(runs.count[:, 0] == 0, runs.washout_time <= 4)
    assert frequency_distance(runs.count[:, 0] == 0, np.exp(-5 * 0.5 / np.expm1(0.8))) < LIMIT


@pytest.mark.parametrize("law", [zoo.SLOW, ch.Monod(0.6, 1e-6)])
@pytest.mark.parametrize("dilution", [0.2, ch.Feedback(lambda run: 0.2 + 1e-9 * run.time, 0.002)])
def test_sde_of_a_huge_population_is_the_ode(law, dilution):
    culture = zoo.unstructured(law, count=1e16, dilution=dilution)
    assert (
        curve_error(ch.SDE(culture).simulate([1, 4], rng=1), ch.ODE(culture).simulate([1, 4]))
        < 1e-5
    )
