"""SizerDivision: a distribution of the mass at division."""

import math
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, curve_error, frequency_distance
from scipy import integrate, optimize, stats

import chemostat as ch
from chemostat._numerics.laws import tabulate_strain
from chemostat._numerics.plans import plan_population
from chemostat._parameters import Parameters
from chemostat.io._scenario import read_scenario

UNIT = 5e-13
LAWS = {
    "normal": stats.norm(UNIT, 0.04 * UNIT),
    "narrow": stats.norm(UNIT, 0.005 * UNIT),  # its sf is 0 over most of the range
    "lognormal": stats.lognorm(0.04, scale=UNIT),
    "gamma": stats.gamma(600, scale=UNIT / 600),
    "uniform": stats.uniform(0.8 * UNIT, 0.4 * UNIT),
    "beta": stats.beta(2, 3, 0.8 * UNIT, 0.45 * UNIT),
    "triangle": stats.triang(0.3, 0.8 * UNIT, 0.4 * UNIT),
    "truncated": stats.truncnorm(-1.5, 2, UNIT, 0.1 * UNIT),
    "measured": stats.rv_histogram(
        ([1, 0, 3, 4, 2], UNIT * np.linspace(0.8, 1.2, 6)), density=True
    ),
    "weibull": stats.weibull_min(3, 0.8 * UNIT, 0.2 * UNIT),
}
if hasattr(stats, "Normal"):
    LAWS["Normal"] = stats.Normal(mu=UNIT, sigma=0.04 * UNIT)
    LAWS["Uniform"] = stats.Uniform(a=0.8 * UNIT, b=1.2 * UNIT)
every_law = pytest.mark.parametrize("masses", LAWS.values(), ids=LAWS)


def quantile(masses, q):
    return masses.ppf(q) if hasattr(masses, "ppf") else masses.icdf(q)


def culture(masses, count=20_000, **changes):
    strain = zoo.ecoli(**{"k_s": 2.0, "division": ch.SizerDivision(masses), **changes})
    return ch.Culture(ch.Reactor(count * 3e-13, 0, 5), ch.Inoculum(strain, count, 0.6 * UNIT), 5)


@every_law
def test_cells_divide_at_masses_of_that_distribution(masses):
    run = ch.IBM(culture(masses)).simulate([3], rng=1, events=True)
    mothers = run.events["mass"][np.isin(run.events["cell"], run.founders["cell"])]
    assert len(mothers) == 20_000
    for q in (0.01, 0.2, 0.5, 0.8, 0.99):
        assert frequency_distance(mothers < quantile(masses, q), q) < LIMIT
    assert mothers.max() < 1.002 * masses.support()[1]


@every_law
def test_the_growth_rate_solves_lotkas_equation(masses):
    """At a constant speed of growth, 2 E exp(-Λ x / 2) = 1 for the mass x at division."""
    growth = ch.LinearGrowth(ch.ConstantSpecificGrowth(1.0), UNIT)
    strain = culture(masses, growth=growth, kernel=ch.HalvingKernel()).strains[0]

    def mean_of_exp(rate):
        x = np.linspace(0.5, 1.7, 48_001)
        rest = 1 - masses.cdf(x * UNIT)
        return math.exp(rate / 2) + integrate.simpson(rate * np.exp(rate * x) * rest, x=x)

    rate = optimize.brentq(lambda r: 2 * mean_of_exp(-r / 2) - 1, 1, 2)
    assert ch.stable_distribution(strain, 1.0).rate == pytest.approx(rate, rel=1e-6)


def test_the_arguments_of_its_distribution_are_parameters():
    whole = culture(stats.gamma(100, scale=UNIT / 100))
    for root in (whole, whole.strains[0]):
        known = Parameters(root)
        assert known.path("a") == "cells.division.masses.a"
        changed = known.changed({"a": 25, "division.masses.scale": UNIT / 20})
        masses = getattr(changed, "strains", [changed])[0].division.masses
        assert (masses.mean() / UNIT, masses.std() / UNIT) == pytest.approx((1.25, 0.25))


@pytest.mark.skipif("Normal" not in LAWS, reason="this SciPy has no Normal")
def test_so_are_those_of_scipys_newer_distributions():
    strain = Parameters(culture(LAWS["Normal"]).strains[0]).changed({"sigma": 0.1 * UNIT})
    masses = strain.division.masses
    assert (masses.mean() / UNIT, masses.standard_deviation() / UNIT) == pytest.approx((1, 0.1))


def test_it_is_the_hazard_as_written_by_hand():
    masses, growth = stats.norm(1.3, 0.15), zoo.ScalarGompertz()

    class ByHand(ch.DivisionRate):
        def __call__(self, s, x):
            z = (x - 1.3) / 0.15 / math.sqrt(2)
            return growth(s, x) * math.exp(-z * z) / math.erfc(z) * math.sqrt(2 / math.pi) / 0.15

    built_in, by_hand = (
        ch.IDE(zoo.culture(growth=growth, m_max=2.0, division=law)).simulate([1, 5, 20])
        for law in (ch.SizerDivision(masses), ByHand())
    )
    assert curve_error(built_in, by_hand) < 1e-6


@pytest.mark.parametrize("spread", [0.1, 0.2], ids=["infinite", "noisy"])
def test_a_hazard_that_is_lost_to_rounding_gets_the_cure(spread):
    masses = stats.norm(UNIT, spread * UNIT)

    class ByHand(ch.DivisionRate):
        def __call__(self, s, x):
            return s * x * masses.pdf(x) / (1 - masses.cdf(x))

    with pytest.raises(ch.KineticsError, match=r"ByHand at .* 1 - cdf, write sf"):
        ch.IBM(culture(masses, division=ByHand()))


def test_the_lattice_reaches_as_far_as_a_wide_distribution():
    masses = stats.norm(UNIT, 0.2 * UNIT)
    for m_max, chance in [(2.4 * UNIT, 1e-7), (2 * UNIT, 1e-5)]:
        laws = tabulate_strain(culture(masses, m_max=m_max).strains[0], 3e-13, 5.0)
        assert masses.sf(plan_population(laws, 1.0).lattice.heaviest * m_max) < chance


def test_a_metabolism_is_refused_only_where_cells_divide():
    fed = culture(LAWS["normal"], growth=ch.Contois(0.9, 1.0, 0.45), biomass_yield=1.0)
    ch.ODE(fed).simulate([1])
    for use in (ch.IBM, ch.IDE, ch.Hybrid):
        with pytest.raises(ValueError, match="SizerDivision cannot follow the Metabolism Contois"):
            use(fed)
    with pytest.raises(ValueError, match="SizerDivision cannot follow the Metabolism Contois"):
        ch.steady_states(replace(fed, reactor=ch.Reactor(1.0, 0.3, 5.0)))


@pytest.mark.parametrize(
    ("masses", "message"),
    [
        (5e-13, "continuous SciPy distribution.* not 5e-13"),
        (stats.poisson(3), "continuous"),
        (stats.norm(1, -1), "valid parameters"),
        (stats.norm([1, 2], 0.1), "one continuous distribution"),
        (stats.beta, "valid parameters"),
        (stats.norm(1, 1), "0.159 of the distribution is below 0"),
        (stats.gamma(0.5, 1, 0.1), "infinite at 1; use"),
        (stats.dweibull(0.9, 2, 0.1), "infinite at 2; use"),
    ],
)
def test_other_masses_are_refused(masses, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ch.SizerDivision(masses)


def test_a_scenario_file_names_the_law(tmp_path):
    path = tmp_path / "sizer.toml"
    path.write_text("""
        substrate = 5.0
        reactor = { volume = 6e-9, dilution = 0.0, feed = 5.0 }
        run = { until = 0.5 }
        [[strains]]
        m_max = 1.2e-12
        biomass_yield = 0.45
        growth = { law = "Monod", mu_max = 0.9, k_s = 2.0 }
        kernel = { law = "BetaKernel", p = 40 }
        inocula = [{ count = 20000, masses = 3e-13 }]
        [strains.division]
        law = "SizerDivision"
        masses = { distribution = "lognorm", s = 0.04, scale = 5e-13 }
    """)
    cultures = read_scenario(path, {}).culture, culture(LAWS["lognormal"])
    read, written = (ch.IDE(each, 1e-3).simulate([1]).count for each in cultures)
    assert read == pytest.approx(written, rel=1e-9)
    assert read > 30_000


def test_a_saved_result_keeps_the_law(tmp_path):
    run = ch.IDE(culture(LAWS["lognormal"]), 1e-3).simulate([0.5])
    run.save(tmp_path / "run.nc")
    again = ch.IDE(ch.load(tmp_path / "run.nc").culture, 1e-3).simulate([0.5])
    assert again.count == pytest.approx(run.count, rel=1e-12)
