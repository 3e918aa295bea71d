"""Invasion, reduction and washout, with solutes, maintenance and metabolisms."""

import math
from dataclasses import replace

import pytest
import yeast
from numpy.testing import assert_allclose
from settling import (
    LAWS,
    MASSES,
    PLAIN,
    Rates,
    cross_feeders,
    lagging,
    scavenger,
    twins,
    values,
    vessel,
)

import chemostat as ch

# Invasion


def test_a_mutant_invades_on_the_residents_product():
    culture = cross_feeders()
    found = ch.invasion(culture, culture.strains[1])
    mu = scavenger(2.85)["growth"]
    assert_allclose([found.rate, found.probability()], [mu - 0.2, 1 - 0.2 / mu], rtol=1e-9)
    with pytest.raises(ValueError, match="depends on time"):
        ch.invasion(culture, ch.Strain(Rates(lagging)))
    with pytest.raises(ValueError, match="'oxygen', which is no solute"):
        ch.invasion(culture, ch.Strain(ch.DoubleMonod(1.0, 1.0, 1.0, "oxygen", 1.0, 1.0)))


def test_a_mutant_feels_the_residents_biomass():
    resident, mutant = (ch.Strain(ch.Contois(0.8, k, 0.5), name=f"{k}") for k in (3.0, 1.0))
    assert ch.invasion(vessel(resident), mutant).rate == pytest.approx(0.8 / 2 - 0.2)


@pytest.mark.parametrize(("shape", "mu_max"), [("Gompertz", 2), ("mortal", 2), ("Gompertz", 0)])
def test_a_mutant_with_masses_fares_as_the_plain_law_does(shape, mu_max):
    found, expected = (ch.invasion(vessel(PLAIN), each) for each in twins(shape, mu_max=mu_max))
    assert found.rate == pytest.approx(expected.rate, rel=1e-6) and (found.rate > 0) == (mu_max > 0)
    assert_allclose(found.probability([0.1, 0.5]), expected.probability([0.1, 0.5]), atol=1e-4)


# The other analyses


def test_a_reduction_keeps_maintenance_and_products():
    parts = dict(maintenance=0.04, products=[ch.Product("acid", 0.3, 0.05)])
    strain = ch.Strain(ch.Gompertz(ch.Monod(1.0, 2.0), 1.0), *LAWS, **parts)
    culture = vessel(strain, solutes=[ch.Solute("acid")], masses=MASSES)
    found, expected = (ch.steady_states(each)[0] for each in (ch.reduce(culture), culture))
    assert_allclose([*values(found), found.count], [*values(expected), expected.count], rtol=1e-6)


def test_a_reduction_keeps_a_metabolism_whose_masses_only_set_the_count():
    culture = yeast.culture()
    reduced = ch.reduce(culture)
    assert reduced.strains[0].division is None and reduced.solutes == culture.solutes
    found, expected = (ch.steady_states(each)[0] for each in (reduced, culture))
    assert_allclose([*values(found), found.count], [*values(expected), expected.count], rtol=1e-9)
    batch = ch.reduce(yeast.culture(dilution=0.0))
    assert 1 < batch.inocula[0].masses / reduced.inocula[0].masses < 1.2  # it grows faster


def test_a_reduction_takes_what_changes_in_time():
    pour = ch.Pour(1.0, 2.0, solutes={"drug": 1.0})
    strain = ch.Strain(Rates(lagging), *LAWS, m_max=2.0)
    culture = ch.Culture(
        ch.Reactor(2.0, 0.2, 10.0, actions=[pour]),
        ch.Inoculum(strain, count=8, masses=0.25, time=2.0),
        10.0,
        solutes=[ch.Solute("drug", feed=lambda t: 1.0 + t)],
    )
    reduced = ch.reduce(culture)
    assert reduced.inocula[0].biomass == pytest.approx(0.5) and reduced.solutes == culture.solutes


@pytest.mark.parametrize(
    "analyse",
    [
        lambda strain: ch.reduce(vessel(strain)),
        lambda strain: ch.washout_probability(vessel(strain, masses=0.3), 1.0),
        lambda strain: ch.washout_probability(
            vessel(strain, replace(PLAIN, name="rare"), masses=0.3), 1.0, strain="rare"
        ),
        lambda strain: ch.stable_distribution(strain, 1.0),
        lambda strain: ch.fit_growth_rate(strain.growth.specific, [1, 2], [0.1, 0.2]),
        ch.check_kinetics,
        ch.plot_kinetics,
    ],
)
def test_the_others_refuse_a_metabolism_by_name(analyse):
    with pytest.raises(ValueError, match="the Metabolism Contois"):
        analyse(ch.Strain(ch.Gompertz(ch.Contois(1.0, 1.0, 0.5), 1.0), *LAWS))


def test_the_risk_of_washout_warns_of_a_maintenance_that_matters():
    def risk(maintenance):
        strain = replace(PLAIN, maintenance=maintenance, products=[ch.Product("acid", 1.0)])
        reactor = ch.Reactor(1.0, 0.5, 10.0, actions=[ch.Pour(1.0, 0.1, solutes={"acid": 1.0})])
        cells = ch.Inoculum(strain, count=2, masses=1e-6)
        culture = ch.Culture(reactor, cells, 10.0, solutes=[ch.Solute("acid")])
        return ch.washout_probability(culture, math.inf)

    assert risk(0.1) == pytest.approx(0.6**2, abs=1e-4)
    with pytest.warns(ch.AccuracyWarning, match="neglects its uptake"):
        risk(1e6)


def test_the_risk_of_washout_follows_the_residents_maintenance():
    def risk(maintenance):
        resident = replace(PLAIN, maintenance=maintenance, name="resident")
        cells = [ch.Inoculum(resident, masses=1e-9, biomass=1.0), ch.Inoculum(PLAIN, 1, 1e-9)]
        culture = ch.Culture(ch.Reactor(1.0, 0.2, 10.0), cells, 10.0)
        return ch.washout_probability(culture, 30.0, strain="cells")

    # A line of equal fitness is the safer, the further the residents grow.
    assert risk(0.5) > risk(0.0) + 0.1


def test_maintenance_is_no_part_of_the_papers_model():
    assert ch.check_kinetics(PLAIN).all_hold
    assert not ch.check_kinetics(replace(PLAIN, maintenance=0.1))["yield_is_constant"]
