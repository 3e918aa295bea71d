import re

import numpy as np
import pytest
import zoo
from checks import curve_error, reference, relative_error
from scipy import stats

import chemostat as ch

SCENARIOS = [
    name for name in ch.paper.NAMES if name not in ("convergence-small", "convergence-medium")
]
GRID = np.linspace(0, 10, 11)


@pytest.mark.parametrize("name", SCENARIOS)
def test_curves_meet_the_reference(name):
    truth = reference("ide-curves", scenario=name)
    assert curve_error(ch.IDE(ch.paper.culture(name)).simulate(truth["time"]), truth) < 1e-6


@pytest.mark.parametrize("name", ["convergence-large", "oscillations"])
def test_densities_meet_the_reference(name):
    truth = reference("ide-densities", scenario=name)
    run = ch.IDE(ch.paper.culture(name)).simulate([80], snapshots=[1, 3, 80])
    for time in (1, 3, 80):
        rows = truth["time"] == time
        density = run.snapshots[time].density(truth["mass"][rows])
        assert relative_error(density, truth["density"][rows]) < 1e-3


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_other_tolerances_are_met(rtol):
    truth = reference("ide-curves", scenario="transient-small-cells")
    run = ch.IDE(ch.paper.culture("transient-small-cells"), rtol).simulate(truth["time"])
    assert curve_error(run, truth) < rtol


def test_upwind_converges_at_first_order():
    truth = {
        k: v[:11] for k, v in reference("ide-curves", scenario="transient-large-cells").items()
    }
    culture = ch.paper.culture("transient-large-cells")
    errors = [
        curve_error(ch.IDE(culture, scheme=ch.Upwind(cells, 5 / cells)).simulate(GRID), truth)
        for cells in (125, 250, 500)
    ]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([1, 1], abs=0.1)


def test_upwind_is_appendix_a():
    culture, cells, dt = zoo.culture(), 50, 0.05
    strain, dx = culture.strains[0], zoo.M_MAX / 50
    x = dx * np.arange(1, cells + 1)
    run = ch.IDE(culture, scheme=ch.Upwind(cells, dt)).simulate([0, 2], snapshots=[0, 2])
    p, s = run.snapshots[0].density(x), 6.0
    for _ in range(40):
        rho, rate = strain.growth(s, x), strain.division(s, x)
        rho_slope = zoo.MONOD.mu(s) * (np.log(zoo.M_MAX / x) - 1)
        born = 2 * dx * strain.kernel.pdf(x[:, None] / x) @ (rate / x * p)
        s += dt * (0.2 * (10 - s) - dx * rho @ p / culture.reactor.volume)
        p = p + dt * (-rho * np.diff(p, prepend=0) / dx - (rho_slope + rate + 0.2) * p + born)
    assert run.substrate[-1] == pytest.approx(s, rel=1e-9)
    assert relative_error(run.snapshots[2].density(x), p) < 1e-7


def test_upwind_names_the_largest_stable_step():
    culture = ch.paper.culture("convergence-large")
    with pytest.raises(ch.SimulationError, match="Courant") as caught:
        ch.IDE(culture, scheme=ch.Upwind(500, 0.0125)).simulate([1])
    stable = float(re.search(r"there is ([\d.e-]+\d)", str(caught.value))[1])
    assert stable == pytest.approx(0.0125 / 1.15, rel=0.01)


def test_upwind_checks_the_limit_at_every_step():
    starved = ch.IDE(zoo.culture(substrate=0.1, count=2000), scheme=ch.Upwind(100, 0.12))
    with pytest.raises(ch.SimulationError, match="Courant") as caught:
        starved.simulate(GRID / 2)
    assert len(caught.value.partial.times) > 1


@pytest.mark.parametrize("name", ["exponential", "very steep", "unbounded division"])
def test_exponential_growth_gives_the_ode(name):
    culture = zoo.culture(name)
    structured, classic = (model(culture).simulate(GRID * 3) for model in (ch.IDE, ch.ODE))
    assert curve_error(structured, classic, ("substrate", "biomass")) < 1e-6


def unlimited(growth, division, kernel, masses, m_max=60.0):
    strain = ch.Strain(growth, division, kernel, m_max=m_max, biomass_yield=np.inf)
    return ch.Culture(ch.Reactor(1, 0, 0), ch.Inoculum(strain, 1000, masses), 1.0)


def test_exponential_density_is_stable():
    laws = ch.ConstantSpecificGrowth(1), ch.PowerDivision(1, 1, 1), zoo.Uniform()
    run = ch.IDE(unlimited(*laws, stats.expon())).simulate([0, 1, 3], snapshots=[3])
    x = np.linspace(0.01, 10, 200)
    assert run.count == pytest.approx(1000 * np.exp([0, 1, 3]), rel=1e-6)
    assert relative_error(run.snapshots[3].density(x), 1000 * np.exp(3 - x)) < 1e-4


def test_linear_growth_with_halving_has_the_known_moments():
    laws = (
        ch.LinearGrowth(ch.ConstantSpecificGrowth(1), 1.5),
        ch.ConstantDivision(2),
        ch.HalvingKernel(),
    )
    run = ch.IDE(unlimited(*laws, stats.uniform(0.5, 1))).simulate([0, 10], snapshots=[10])
    x = np.linspace(0, 15, 30001)
    weights = run.snapshots[10].density(x)
    assert run.count[-1] == pytest.approx(1000 * np.exp(20), rel=1e-6)
    assert run.biomass[-1] / run.count[-1] == pytest.approx(0.75, rel=1e-6)
    assert np.average((x - 0.75) ** 2, weights=weights) == pytest.approx(0.75**2 / 3, rel=1e-4)


def test_pure_fragmentation_has_the_known_density():
    laws = ch.ConstantSpecificGrowth(0), ch.PowerDivision(1, 1, 1), zoo.Uniform()
    run = ch.IDE(unlimited(*laws, stats.expon())).simulate([0, 9], snapshots=[9])
    x = np.linspace(0.001, 3, 300)
    assert run.count[-1] == pytest.approx(10_000, rel=1e-6)
    assert relative_error(run.snapshots[9].density(x), 1000 * 100 * np.exp(-10 * x)) < 1e-4


@pytest.mark.parametrize("name", ["one mass", "uniform masses", "measured masses", "halving"])
def test_rough_densities_are_never_negative_and_hold_every_cell(name):
    run = ch.IDE(zoo.culture(name)).simulate([0, 0.5, 5], snapshots=[0, 0.5, 5])
    x = np.linspace(0, zoo.M_MAX, 400_001)
    for time, count in zip(run.times, run.count, strict=True):
        density = run.snapshots[time].density(x)
        assert density.min() >= 0
        assert density.mean() * zoo.M_MAX == pytest.approx(count, rel=1e-3)


def test_one_mass_follows_its_own_path_until_it_can_divide():
    strain = zoo.culture(biomass_yield=np.inf, masses=0.2, substrate=10)
    times = np.linspace(0, 0.6, 4)
    mass = zoo.M_MAX * 0.1 ** np.exp(-times * 10 / 14)
    run = ch.IDE(strain).simulate(times)
    assert run.biomass == pytest.approx(4 * mass * np.exp(-0.2 * times), rel=1e-6)


def test_a_tolerance_out_of_reach_is_reported():
    narrow = stats.uniform(1, 1e-5)
    culture = zoo.culture("hidden jump", masses=narrow, biomass_yield=np.inf, substrate=10)
    with pytest.warns(ch.AccuracyWarning, match="may be off by"):
        ch.IDE(culture).simulate(np.linspace(0, 0.15, 31))
