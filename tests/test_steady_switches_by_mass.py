"""Steady states of strains that have masses and change, and the analyses that follow."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from cultures import log_uniform
from linked import (
    FEED,
    AsMetabolism,
    D,
    Starving,
    biomasses,
    check_against_run,
    laws,
    level,
    named,
    outline,
    vessel,
)
from scipy import optimize, stats

import chemostat as ch


def graded(name, growth, mass=4e-4, m_max=2e-3, rate=1.0, **more):
    division = ch.PowerDivision(rate, mass, 6)
    return ch.Strain(growth, division, ch.BetaKernel(7), m_max=m_max, name=name, **more)


def with_masses(kind, law):
    wild = graded("wild", ch.Logistic(law(1.0, 2.0), 2e-3))
    if kind == "mutants":
        larger = graded("other", ch.Logistic(law(0.9, 2.0), 3e-3), 9e-4, 3e-3, death=0.02)
        switches = [ch.Switch("wild", "other", per_division=1e-9)]
    else:
        larger = graded("other", ch.ConstantSpecificGrowth(0.0), rate=0.0, withdrawal=0.7)
        switches = [
            ch.Switch("wild", "other", rate=lambda s, x: 500 * x / (1 + s), per_division=0.1),
            ch.Switch("other", "wild", rate=0.3),
        ]
    return vessel([wild, larger], *switches, masses=stats.beta(5, 5, 2e-4, 3e-4))


@pytest.mark.parametrize("kind", ["mutants", "persisters"])
def test_both_searches_agree_on_strains_with_masses(kind):
    one, other = (ch.steady_states(with_masses(kind, law)) for law in (ch.Monod, AsMetabolism))
    assert [(s.strain, s.stable) for s in one] == [(s.strain, s.stable) for s in other]
    assert (one[0].strain, one[0].stable) == ("wild + other", True)
    for name, part in one[0].strains.items():
        twin = other[0].strains[name]
        np.testing.assert_allclose([part.biomass, part.count], [twin.biomass, twin.count], 1e-6)


@pytest.mark.parametrize("kind", ["mutants", "persisters"])
def test_the_ide_ends_at_the_stable_state(kind):
    check_against_run(ch.IDE(with_masses(kind, ch.Monod), rtol=1e-6), 600, 1e-5)


def random_with_masses(seed):
    rng = np.random.default_rng([seed, 15])
    law, n = [ch.Monod, ch.Monod, AsMetabolism][seed % 3], rng.integers(2, 4)
    strains = []
    for i in range(n):
        growth, mass = law(rng.uniform(0.5, 1.2), rng.uniform(0.5, 3)), rng.uniform(2e-4, 6e-4)
        growth = [growth, ch.Logistic(growth, 3e-3), ch.Gompertz(growth, 3e-3)][rng.integers(3)]
        strain = graded(str(i), growth, mass, 3e-3, death=[None, 0.03][rng.integers(2)])
        if rng.random() < 0.3:
            strain = replace(strain, division=ch.StepDivision(8.0, mass), kernel=ch.BetaKernel(30))
        if i and rng.random() < 0.25:
            strain = graded(str(i), ch.ConstantSpecificGrowth(0.0), m_max=3e-3, rate=0.0)
        strains.append(strain)
    pairs = [(str(rng.integers(i)), str(i)) for i in range(1, n)]
    switches = []
    for pair in pairs + [pair[::-1] for pair in pairs if rng.random() < 0.5]:
        size = log_uniform(rng, 1e-9 if rng.random() < 0.3 else 1e-3, 0.2)
        ways = [size, Starving(size, 1.0), ch.PowerDivision(size, 4e-4, 2)]
        how = [*({"rate": each} for each in ways), {"per_division": size}]
        switches.append(ch.Switch(*pair, **how[rng.integers(4)]))
    return vessel(strains, *switches, masses=stats.beta(5, 5, 2e-4, 3e-4))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(30))
def test_random_cultures_with_masses_end_at_their_stable_state(seed):
    check_against_run(ch.IDE(random_with_masses(seed), rtol=1e-6), 1e5, 1e-4)


@laws
def test_a_mutant_with_masses_is_fed_at_the_mass_of_birth(law):
    """Novick and Szilard's p D, times the mean mass at birth over the mean mass."""
    wild, mutant = graded("wild", law(1.0, 2.0)), graded("mutant", law(0.8, 2.0), 6e-4, 3e-3)
    switch = ch.Switch("wild", "mutant", per_division=1e-9)
    state = ch.steady_states(vessel([wild, mutant], switch, masses=3e-4))[0]
    x = np.linspace(0, 2e-3, 20001)
    density = ch.stable_distribution(graded("wild", ch.Monod(1.0, 2.0)), level(D)).density(x)
    dividing = density * wild.division(level(D), x)
    ratio = np.average(x, weights=dividing) / 2 / np.average(x, weights=density)
    np.testing.assert_allclose(biomasses(state)[1] / state.biomass, 1e-9 * ratio / 0.2, rtol=1e-5)


def test_neutral_strains_with_masses_are_told_apart():
    strains = [graded(name, ch.Logistic(ch.Monod(1.0, 2.0), 2e-3)) for name in "ab"]
    there, back = ch.Switch("a", "b", per_division=1e-8), ch.Switch("b", "a", per_division=3e-8)
    assert outline(vessel(strains, there, masses=3e-4)) == [("b", True), (None, False)]
    state, _ = ch.steady_states(vessel(strains, there, back, masses=3e-4))
    np.testing.assert_allclose(biomasses(state) / state.biomass, [0.75, 0.25], rtol=1e-4)
    assert state.stable


@laws
def test_a_switch_that_follows_the_substrate_can_give_two_stable_states(law):
    def in_plenty(s, x):
        return 2 * s**8 / (0.5**8 + s**8) + 0 * x

    back = ch.Switch("b", "c", rate=0.3), ch.Switch("c", "a", rate=0.3)
    strains = named(law, a=1, b=0, c=0)
    culture = vessel(strains, ch.Switch("a", "b", rate=in_plenty), *back, dilution=0.05)
    low, _, high, _ = states = ch.steady_states(culture)
    assert [state.stable for state in states] == [True, False, True, False]
    for start, biomass, state in [(0.1, 9, low), (FEED, 0.1, high)]:
        inocula = (ch.Inoculum(strains[0], biomass=biomass), *culture.inocula[1:])
        run = ch.ODE(replace(culture, substrate=start, inocula=inocula)).simulate([3000])
        assert run.substrate[-1] == pytest.approx(state.substrate, rel=1e-5)


@laws
@pytest.mark.parametrize("has_masses", [False, True])
def test_switches_can_make_a_state_oscillate(law, has_masses):
    """With exponential growth and rates that ignore mass, the biomasses obey the same ODE."""

    def in_famine(s, x):
        return 2.4 / (1 + (s / 0.23) ** 8) + 0 * x

    def slopes(state, back):
        s, a, b, c = state
        mu, rate = s / (2 + s), in_famine(s, 0)
        flows = np.array([rate * a, back * b, back * c])
        net = np.array([mu * a, 0, mu * c / 3]) - 0.1 * state[1:] + np.roll(flows, 1) - flows
        return np.array([0.1 * (FEED - s) - mu * (a + c / 3 / 0.05), *net])

    def rightmost(back):
        root = optimize.fsolve(slopes, [0.3, 2, 0.7, 0.6], (back,), xtol=1e-12)
        rows = [slopes(root + 1e-40j * way, back).imag * 1e40 for way in np.eye(4)]
        return max(np.linalg.eigvals(rows), key=np.real)

    onset = optimize.brentq(lambda back: rightmost(back).real, 0.02, 0.5)
    assert abs(rightmost(onset).imag) > 0.1
    strains = [
        graded("a", law(1.0, 2.0)),
        graded("b", ch.ConstantSpecificGrowth(0.0), rate=0.0),
        graded("c", ch.Monod(1 / 3, 2.0), biomass_yield=0.05),
    ]
    if not has_masses:
        strains = [replace(each, division=None, kernel=None, m_max=None) for each in strains]
    for back, stable in [(0.999 * onset, True), (1.001 * onset, False)]:
        switches = [ch.Switch(*pair, rate=back) for pair in ("bc", "ca")]
        switches.append(ch.Switch("a", "b", rate=in_famine))
        culture = vessel(strains, *switches, dilution=0.1, masses=3e-4)
        assert outline(culture)[0] == ("a + b + c", stable)


@pytest.mark.parametrize("name", ["linear", "not separable", "halving", "kernel by mass"])
def test_switches_between_equal_strains_leave_the_totals_alone(name):
    one = zoo.culture(name, **zoo.LOSSES)
    twin = ch.Inoculum(replace(one.strains[0], name="twin"), count=0)
    there = ch.Switch("cells", "twin", rate=lambda s, x: 0.1 * x * s / (1 + s), per_division=0.01)
    switches = there, ch.Switch("twin", "cells", rate=0.03)
    two = replace(one, inocula=(*one.inocula, twin), switches=switches)
    expected, found = (
        [(s.substrate, s.biomass, s.count, s.stable) for s in ch.steady_states(each)]
        for each in (one, two)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_the_operating_diagram_follows_a_change_of_winner():
    gleaner = ch.Strain(ch.Monod(0.5, 0.2), name="gleaner")
    strains = [gleaner, *named(ch.Monod, racer=1)]
    culture = vessel(strains, ch.Switch("gleaner", "racer", per_division=1e-6))
    diagram = ch.operating_diagram(culture, [0.2, 0.47])
    assert diagram.strain[diagram.stable].tolist() == ["gleaner + racer", "racer"]
    assert diagram.critical_dilution == pytest.approx(FEED / (2 + FEED))


def test_a_switch_needs_masses_on_both_sides_and_room_for_them():
    wild, switch = graded("a", ch.Monod(1.0, 2.0)), ch.Switch("a", "b", rate=0.1)
    with pytest.raises(ValueError, match="the Switch from 'a' to 'b'"):
        ch.steady_states(vessel([wild, *named(ch.Monod, b=1)], switch, masses=3e-4))
    with pytest.raises(ValueError, match=r"m_max.* 0\.001.* 0\.002"):
        ch.steady_states(vessel([wild, replace(wild, name="b", m_max=1e-3)], switch, masses=3e-4))


def test_the_calls_that_cannot_follow_a_switch_name_it():
    culture = with_masses("mutants", ch.Monod)
    plain = vessel(named(ch.Monod, wild=0.1, other=0.1), *culture.switches, masses=0.1)
    runs = ch.BDP(replace(plain, switches=())).ensemble([200], 20, rng=1)
    for call in (
        lambda: ch.reduce(culture),
        lambda: ch.invasion(culture, culture.strains[1]),
        lambda: ch.washout_probability(culture, 10),
        lambda: ch.washout_probability(culture, 10, strain="other"),
        lambda: ch.WashoutLaw.fit(replace(runs, culture=plain)),
    ):
        with pytest.raises(ValueError, match="has the Switch from 'wild' to 'other'; "):
            call()


def test_switches_among_the_residents_count():
    switches = ch.Switch("a", "b", rate=0.1), ch.Switch("b", "a", rate=0.2)
    residents = vessel(named(ch.Monod, a=1, b=0), *switches, masses=1e-6)
    newcomer, mu = named(ch.Monod, c=1)[0], D * 1.25
    assert ch.invasion(residents, newcomer).rate == pytest.approx(mu - D)
    late = ch.Inoculum(newcomer, 3, 1e-9, time=300)
    culture = replace(residents, inocula=(*residents.inocula, late))
    risk = ch.washout_probability(culture, np.inf, strain="c")
    assert risk == pytest.approx((D / mu) ** 3, abs=1e-4)
    late = ch.Inoculum(graded("c", ch.Monod(1.0, 2.0)), 3, 3e-4)
    assert ch.reduce(replace(residents, inocula=(*residents.inocula, late))).switches == switches
