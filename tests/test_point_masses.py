"""The IDE where a mesh cannot hold the cells: one mass, measured ones, and exact halving."""

import numpy as np
import pytest
import zoo
from checks import relative_error
from scipy import stats
from scipy.integrate import solve_ivp

import chemostat as ch

LAW = stats.beta(3, 4, 0.4, 0.5)


def unlimited(division, kernel, masses):
    """Growth at the rate 1, and dilution at 0.5."""
    growth = ch.ConstantSpecificGrowth(1)
    strain = ch.Strain(growth, division, kernel, m_max=4, biomass_yield=np.inf)
    return ch.Culture(ch.Reactor(1, 0.5, 1), ch.Inoculum(strain, 1000, masses), 1)


@pytest.mark.parametrize("count", [1, 40, 5000])
@pytest.mark.parametrize("kernel", [ch.BetaKernel(200), ch.HalvingKernel()])
def test_the_first_divisions_of_a_sharp_strain(count, kernel):
    masses, times = np.random.default_rng(1).uniform(0.8, 0.9, count), np.linspace(0, 0.28, 15)
    run = ch.IDE(unlimited(ch.PowerDivision(1, 1, 30), kernel, masses)).simulate(times)
    # No daughter is heavy enough to divide yet.
    undivided = np.exp(-(masses[:, None] ** 30) * np.expm1(30 * times) / 30).mean(axis=0)
    assert run.count == pytest.approx(1000 * np.exp(-0.5 * times) * (2 - undivided), rel=1e-6)


@pytest.mark.parametrize("count", [1, 30])
def test_the_first_divisions_at_a_step(count):
    masses, times = np.random.default_rng(2).uniform(0.8, 0.99, count), np.linspace(0, 0.3, 16)
    run = ch.IDE(unlimited(ch.StepDivision(20, 1), ch.BetaKernel(200), masses)).simulate(times)
    undivided = np.exp(-20 * np.maximum(times + np.log(masses[:, None]), 0)).mean(axis=0)
    assert run.count == pytest.approx(1000 * np.exp(-0.5 * times) * (2 - undivided), rel=1e-6)


def generations(exponent, masses, times, most=16):
    """[mass, generation, time]: the cells from one of each mass, which halve and never leave."""
    first = masses[:, None] / 2.0 ** np.arange(most)
    at_first = first**exponent

    def slope(time, shares):
        flux = np.minimum(at_first * np.exp(exponent * time), 300) * shares.reshape(first.shape)
        change = -flux
        change[:, 1:] += flux[:, :-1]
        return change.ravel()

    start = np.eye(1, most).repeat(len(masses), axis=0).ravel()
    shares = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-13).y
    return shares.reshape(*first.shape, -1) * 2.0 ** np.arange(most)[:, None]


@pytest.mark.parametrize("exponent", [4, 30])
@pytest.mark.parametrize("masses", [0.7, LAW], ids=["one", "smooth"])
def test_halving_keeps_exponential_cells_in_step(exponent, masses):
    times = np.linspace(0, 6, 25)
    culture = unlimited(ch.PowerDivision(1, 1, exponent), ch.HalvingKernel(), masses)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x = 0.65 + 0.25 * nodes
    x, weights = (x, 0.25 * weights * LAW.pdf(x)) if masses is LAW else (np.array([masses]), [1])
    truth = 1000 * np.exp(-0.5 * times) * (weights @ generations(exponent, x, times).sum(axis=1))
    assert ch.IDE(culture).simulate(times).count == pytest.approx(truth, rel=1e-6)


def test_the_density_of_cells_that_stay_in_step():
    culture = unlimited(ch.PowerDivision(1, 1, 10), ch.HalvingKernel(), LAW)
    snapshot = ch.IDE(culture).simulate([3], snapshots=[3]).snapshots[3]
    x, truth = np.linspace(0.3, 1.5, 41), 0
    for generation in range(3, 8):
        first = x * 2**generation * np.exp(-3)
        cells = generations(10, first, np.array([3.0]))[:, generation, 0]
        truth += 1000 * np.exp(-1.5) * cells * LAW.pdf(first) * first / x
    assert relative_error(snapshot.density(x), truth) < 1e-3


@pytest.mark.parametrize("kernel", [ch.BetaKernel(7), ch.HalvingKernel()])
def test_a_point_mass_must_not_outgrow_m_max(kernel):
    culture = unlimited(ch.ConstantDivision(0.1), kernel, 1.0)
    with pytest.raises(ch.SimulationError, match="past m_max") as caught:
        ch.IDE(culture).simulate([1.38, 1.39, 3])
    assert list(caught.value.partial.times) == [1.38]


@pytest.mark.parametrize("name", ["not separable", "size set by substrate", "jump in mass"])
def test_a_point_mass_is_the_limit_of_narrow_laws(name):
    """By Gauss's rule, a uniform law is a few point masses, until they meet a jump apart."""
    options = {"biomass_yield": np.inf, **zoo.LOSSES}
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = [0.5, 2, 5]
    smooth = ch.IDE(zoo.culture(name, masses=stats.uniform(0.85, 0.2), **options), 1e-5)
    points = [ch.IDE(zoo.culture(name, masses=0.95 + 0.1 * x, **options), 1e-5) for x in nodes]
    mean = weights / 2 @ [each.simulate(times).count for each in points]
    assert mean == pytest.approx(smooth.simulate(times).count, rel=2e-5)
