"""Cultures in grams and litres: stiff, and with a history."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import twins
import zoo
from checks import LIMIT, curve_error, frequency_distance, mean_distance
from scipy import stats
from scipy.integrate import solve_ivp

import chemostat as ch

# A pump that runs half the time, so that the substrate piles up and runs out in turn.
PUMP = ch.Schedule(np.arange(80) * 0.05, np.arange(80) % 2 * 1.2)


def settled(cells, k_s=1e-4, dilution=0.3, **changes):
    """About so many cells of E. coli, near their steady state at D = 0.3."""
    volume = cells * zoo.ECOLI_MASSES.mean() / (0.45 * (5 - k_s / 2))
    inoculum = ch.Inoculum(zoo.ecoli(k_s=k_s, **changes), cells, zoo.ECOLI_MASSES)
    return ch.Culture(ch.Reactor(volume, dilution, 5), inoculum, k_s / 2)


def with_rival(culture, count, masses=zoo.ECOLI_MASSES, **changes):
    strain = replace(culture.strains[0], **{"growth": ch.Monod(1.2, 1e-4), **changes}, name="rival")
    return replace(culture, inocula=[*culture.inocula, ch.Inoculum(strain, count, masses)])


@pytest.mark.parametrize("kind", [ch.ODE, ch.IDE, ch.Hybrid])
def test_cells_grow_when_they_enter_a_quiet_vessel(kind):
    ramp = ch.Schedule(np.linspace(0, 1.5, 16), np.linspace(0.05, 0.2, 16))
    cells = ch.Inoculum(zoo.ecoli(0.92), biomass=0.01, masses=zoo.ECOLI_MASSES, time=2)
    run = kind(ch.Culture(ch.Reactor(1, ramp, 5), cells, 5)).simulate([10], rng=1)
    # The substrate is used up by then, and S + biomass / yield is diluted like a tracer.
    assert run.biomass[0] == pytest.approx(2.25 + 0.01 * np.exp(-1.6) - 0.45 * 1e-4 / 3.6, rel=1e-6)


def test_a_strain_keeps_growing_when_it_becomes_a_density_among_settled_residents():
    inocula = [
        ch.Inoculum(zoo.ecoli(k_s=2), biomass=0.01, masses=zoo.ECOLI_MASSES),
        ch.Inoculum(zoo.ecoli(1.0, 2, name="fitter"), 500, zoo.ECOLI_MASSES, time=300),
    ]
    culture = ch.Culture(ch.Reactor(1e-3, 0.3, 5), inocula, 5)
    counts = ch.Hybrid(culture).ensemble([450], 4, rng=1).strains["fitter"].count
    # By branching, the logarithm of each has a standard deviation of 0.14.
    assert np.abs(np.log(counts / 76_000)).max() < 4.5 * 0.14


def test_the_sde_keeps_cells_that_starve():
    cells = ch.Inoculum(ch.Strain(ch.Monod(0.5, 0.05), biomass_yield=0.5), 1000, 1e-3)
    runs = ch.SDE(ch.Culture(ch.Reactor(1, 0, 0), cells, 10)).ensemble([60], 100, rng=1)
    # The 5,000 births have a variance of as much.
    assert np.abs(runs.count - 6000).max() < 4.5 * np.sqrt(5000)


@pytest.mark.parametrize("stochastic", [ch.BDP, ch.SDE, ch.IBM, ch.Hybrid])
def test_a_discrete_law_for_the_substrate_keeps_its_zeros(stochastic):
    def first(law):
        culture = zoo.for_model(stochastic, count=5, substrate=law)
        return stochastic(culture).ensemble([0], 400, rng=1, workers=1).substrate[:, 0]

    assert frequency_distance(first(stats.poisson(1)) == 0, np.exp(-1)) < LIMIT
    assert not first(stats.poisson(0)).any()


@pytest.mark.parametrize("kind", [ch.ODE, ch.BDP, ch.SDE, ch.Hybrid])
def test_a_later_inoculum_of_other_cells_brings_its_own_count_and_biomass(kind):
    strain = ch.Strain(ch.ConstantSpecificGrowth(0))
    inocula = [ch.Inoculum(strain, 100, 1.0), ch.Inoculum(strain, biomass=90, masses=3.0, time=1)]
    run = kind(ch.Culture(ch.Reactor(1, 0, 0), inocula, 0)).simulate([0, 2])
    assert run.count == pytest.approx([100, 130])
    assert run.biomass == pytest.approx([100, 190])


@pytest.mark.parametrize("k_s", [1e-4, 0.02])
@pytest.mark.parametrize(
    ("cells", "until", "changes"),
    [(8, 3, {}), (300, 0.3, {}), (300, 0.2, {"growth": "Gompertz"}), (40, 0.6, {"growth": "kink"})],
)
def test_a_stiff_substrate_between_events_is_that_of_every_cell(k_s, cells, until, changes):
    class Kinked(ch.GrowthRate):
        def __call__(self, s, x):
            return 0.9 * s / (k_s * (0.5 + x / 6e-13) + s) * np.minimum(x, 3.3e-13)

    laws = {"Gompertz": ch.Gompertz(ch.Monod(0.7, k_s), 1.2e-12), "kink": Kinked()}
    culture = settled(cells, k_s, **{key: laws[name] for key, name in changes.items()})
    run = ch.IBM(culture).simulate([until], rng=1, events=True, snapshots=[until])
    substrate, masses = twins.replay(run, "LSODA")
    assert len(run.events) > 5
    assert run.substrate[-1] == pytest.approx(substrate, rel=1e-6)
    assert np.sort(run.snapshots[until].masses) == pytest.approx(masses, rel=1e-6, abs=0)


@pytest.mark.parametrize("k_s", [1e-4, 0.02, 2])
@pytest.mark.parametrize("cells", [5, 300, 30_000])
@pytest.mark.parametrize("rivals", [0, 1])
def test_the_bdp_follows_the_transient_after_a_change(k_s, cells, rivals):
    culture = settled(cells, k_s, withdrawal=0)
    culture = with_rival(culture, rivals, growth=ch.Monod(0.9, k_s)) if rivals else culture
    times = np.geomspace(1e-4, 0.3, 8) / cells
    biomass = (cells + rivals) * zoo.ECOLI_MASSES.mean() / culture.reactor.volume

    def slope(_, s):
        return 0.3 * (5 - s) - 2 * s / (k_s + s) * biomass

    start = 0.503 * k_s
    truth = solve_ivp(slope, (0, times[-1]), [start], "Radau", times, rtol=1e-11, atol=0).y[0]
    runs = ch.BDP(replace(culture, substrate=start)).ensemble(times, 5, rng=1)
    quiet = runs.count[:, -1] == cells + rivals
    assert quiet.any()
    assert np.abs(runs.substrate[quiet] / truth - 1).max() < 2e-7


@pytest.mark.parametrize("kind", [ch.IDE, ch.Hybrid])
def test_looking_and_pickling_never_change_a_pumped_run(kind):
    culture = with_rival(settled(10**6, dilution=PUMP), 900, 3e-13)
    model, times = kind(culture), np.linspace(0, 1.5, 67)
    simulation = model.start(1)
    for time in times:
        simulation.advance(time)
        simulation = pickle.loads(pickle.dumps(simulation)) if 0.7 < time < 0.8 else simulation
    run = model.simulate([1.5], rng=1)
    tolerance = 1e-6 if kind is ch.IDE else 0
    assert simulation.state.count == pytest.approx(
        [part.count[0] for part in run.strains.values()], rel=tolerance, abs=0
    )


@pytest.mark.parametrize("growth", [ch.Monod(0.9, 1e-4), ch.Gompertz(ch.Monod(0.7, 1e-4), 1.2e-12)])
def test_a_pumped_density_keeps_its_tolerance_between_the_changes(growth):
    culture, times = settled(10**12, dilution=PUMP, growth=growth), np.linspace(0, 2, 158)
    default, tight = (ch.IDE(culture, rtol).simulate(times) for rtol in (None, 5e-8))
    assert curve_error(default, tight) < 1e-6


def test_individuals_beside_a_pumped_density_have_the_mean_of_the_ide():
    gompertz = ch.Gompertz(ch.Monod(1.0, 2e-4), 1.2e-12)
    culture = with_rival(settled(3000, dilution=PUMP), 600, growth=gompertz)
    runs = ch.Hybrid(culture, 1500).ensemble([0.38, 1.08], 24, rng=1, workers=1)
    assert set(runs[0].regimes["regime"]) == {"individuals", "density"}
    for name, limit in ch.IDE(culture, 1e-4).simulate([0.38, 1.08]).strains.items():
        assert mean_distance(runs.strains[name], limit, ["biomass", "count"]) < LIMIT


def test_a_few_individuals_leave_the_residents_as_the_ide_has_them():
    residents = settled(10**12, dilution=PUMP, growth=ch.Gompertz(ch.Monod(0.7, 1e-4), 1.2e-12))
    times = np.linspace(0, 1.5, 23)
    run = ch.Hybrid(with_rival(residents, 50)).simulate(times, rng=1)
    assert curve_error(run.strains["cells"], ch.IDE(residents).simulate(times)) < 2e-6


@pytest.mark.parametrize(
    "laws",
    [
        zoo.SHARP,
        {"division": ch.StepDivision(20, 3.9e-13), "kernel": ch.BetaKernel(50)},
        {**zoo.SHARP, "kernel": ch.HalvingKernel()},
    ],
    ids=["sharp", "step", "halving"],
)
def test_a_sharp_invader_of_one_mass_grows_at_its_rate_through_the_switch(laws):
    culture = with_rival(settled(10**12, **laws), 40, 3e-13, growth=ch.Monod(1.8, 1e-4))
    rival = ch.Hybrid(culture).simulate([0, 14, 24], rng=1).strains["rival"]
    assert list(rival.regimes["regime"]) == ["individuals", "density"]
    # It grows twice as fast as it is diluted.
    assert rival.biomass[2] / rival.biomass[1] == pytest.approx(np.exp(3), rel=1e-4)
