"""The search for steady states with solutes: masses, random cultures, and kinks."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from settling import (
    LAWS,
    MASSES,
    PLAIN,
    SHAPES,
    Rates,
    lagging,
    monod,
    run,
    slopes,
    twins,
    values,
    vessel,
)

import chemostat as ch


@pytest.mark.parametrize("shape", SHAPES)
def test_a_metabolism_that_spells_out_monod_has_its_states(shape):
    found, expected = (
        ch.operating_diagram(vessel(strain, masses=MASSES), [0.2]) for strain in twins(shape)
    )
    for name in ("substrate", "biomass", "count", "productivity", "stable", "critical_dilution"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6, err_msg=name)


def test_the_ide_settles_where_strains_with_masses_are_said_to_coexist():
    def crowded(acid, biomass, **_):
        mu = acid / (0.3 + acid + 0.1 * biomass)
        return dict(growth=mu, acid=-2 * mu, death=0.01 * biomass)

    parts = dict(maintenance=0.05, products=[ch.Product("acid", 0.6, 0.05)])
    maker = ch.Strain(ch.Gompertz(ch.Monod(1.0, 2.0), 1.0), *LAWS, name="maker", **parts)
    user = ch.Strain(ch.Logistic(Rates(crowded), 1.0), *LAWS, name="user")
    culture = vessel(maker, user, solutes=[ch.Solute("acid", transfer=0.05)], masses=MASSES)
    (state,) = (each for each in ch.steady_states(culture) if each.stable)
    end = ch.IDE(culture).simulate([600])
    assert state.strain == "maker + user"
    assert_allclose(values(state), np.ravel(values(end)), rtol=1e-6)
    assert_allclose(state.strains["user"].count, end.strains["user"].count, rtol=1e-6)


def test_every_exchange_scales_with_mass_as_growth_does():
    strain = ch.Strain(ch.Gompertz(monod(acid=0.07), 1.0), *LAWS)
    state, _ = ch.steady_states(vessel(strain, solutes=[ch.Solute("acid")]))
    mu = state.substrate / (2 + state.substrate)
    assert abs(0.2 / mu - 1) > 0.1
    assert state.solutes["acid"] == pytest.approx(0.07 / mu * state.biomass, rel=1e-7)


# Random cultures


def random_culture(seed):
    """Up to three strains on two substrates and an inhibiting product, in any units."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=None):
        return 10 ** rng.uniform(math.log10(low), math.log10(high), size)

    rate, cells, *units = between(1e-6, 1e6, 5)

    def strain(name):
        k, k_i, k_p, k_c = (
            between(1e-4, 1, 3),
            between(0.1, 100),
            between(0.1, 10),
            between(1e-3, 1),
        )
        top, y, kind = rate * between(0.5, 2), between(0.3, 3, 3), rng.integers(5)
        death = rate * rng.choice([0, 0.02])

        def rates(substrate, gas, acid, biomass, **_):
            s, g, p = substrate / units[0], gas / units[1], acid / units[2]
            first = s / (k[0] + s + s * s / k_i + (kind == 0) * k_c * biomass / cells)
            second, third = g / (k[1] + g), p / (k[2] + p)
            mu = top * (min(first, second) if kind == 1 else first * second) / (1 + p / k_p)
            more = top * third * second * (kind >= 3) / 2
            mu = mu * (kind != 4)
            made = -mu * y[0], -(mu + more) * y[1], 0.3 * mu * y[2] - more * y[2]
            named = zip(("substrate", "gas", "acid"), made, units, strict=True)
            return dict(growth=mu + more, death=death) | {n: q * u / cells for n, q, u in named}

        return ch.Strain(Rates(rates), name=name)

    gas = ch.Solute(
        "gas", transfer=rate * between(0.1, 1000), saturation=units[1] * between(0.01, 1)
    )
    strains = [strain(name) for name in "abc"[: rng.integers(1, 4)]]
    culture = vessel(
        *strains,
        dilution=rate * between(0.02, 0.8),
        feed=units[0],
        solutes=[gas, ch.Solute("acid")],
    )
    return culture, np.array([*units, *[cells] * len(strains)])


def check_random_culture(seed):
    culture, units = random_culture(seed)
    states, duration = ch.steady_states(culture), 3000 / culture.reactor.dilution
    rng = np.random.default_rng(seed)
    for state in states:
        y = np.array(values(state))
        assert (np.abs(slopes(culture)(0, y)) < 1e-7 * culture.reactor.dilution * units).all()
        start = y * rng.uniform(1 - 1e-5, 1 + 1e-5, len(y)) + 1e-9 * units
        end = run(culture, start, duration, 1e-15 * units)[:, -1]
        assert np.allclose(end / units, y / units, rtol=1e-4, atol=1e-8) == state.stable
    for _ in range(3):
        end = run(culture, units * 0.01 ** rng.random(len(units)), duration, 1e-15 * units)[:, -1]
        ends = [values(state) / units for state in states if state.stable]
        assert any(np.allclose(end / units, each, rtol=1e-4, atol=1e-8) for each in ends)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_culture_settles_on_its_stable_states_and_leaves_the_others(seed):
    check_random_culture(seed)


def test_a_saddle_of_three_strains_is_found_whatever_the_inoculum():
    culture, units = random_culture(120)
    culture = replace(culture, reactor=replace(culture.reactor, dilution=775.475))
    (state,) = (each for each in ch.steady_states(culture) if each.strain == "a + b + c")
    assert not state.stable
    assert (np.abs(slopes(culture)(0, np.array(values(state)))) < 1e-7 * 775 * units).all()


# What cannot be found


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (lambda **_: dict(growth=0.5), "without bound"),
        (lambda **_: dict(growth=0.5, substrate=-1.0), "takes up substrate when there is none"),
        (
            lambda substrate, **_: (
                dict(growth=0.5, substrate=-1.0) if substrate > 1 else dict(growth=0)
            ),
            "jump",
        ),
    ],
)
def test_a_culture_that_cannot_settle_gives_a_warning(rates, cause):
    with pytest.warns(ch.AccuracyWarning, match=cause):
        (washout,) = ch.steady_states(vessel(ch.Strain(Rates(rates))))
    assert not washout.stable


def test_a_rate_that_is_wrong_in_a_state_is_an_error():
    with pytest.raises(ch.KineticsError, match="returned death = -0"):
        ch.steady_states(vessel(ch.Strain(monod(death=-0.1))))


STEADY = [ch.steady_states, ch.critical_dilution, ch.operating_diagram]


@pytest.mark.parametrize("analyse", [*STEADY, lambda culture: ch.invasion(culture, PLAIN)])
def test_what_changes_in_time_is_refused(analyse):
    with pytest.raises(ValueError, match="rates of 'cells' depends on time"):
        analyse(vessel(ch.Strain(Rates(lagging))))
    for name in ("feed", "transfer"):
        drug = ch.Solute("drug", **{name: ch.Schedule([0, 1], [0, 1])})
        with pytest.raises(ValueError, match=f"constant {name} of 'drug', not a Schedule"):
            analyse(vessel(PLAIN, solutes=[drug]))


def living(culture):
    return [state for state in ch.steady_states(culture) if state.biomass > 0]


def balanced_medium(k_solute=0.01, excess=0.0, masses=None):
    """At D = 0.3, both substrates limit growth at once."""
    s, n = 0.1 * 3 / 7, k_solute * 3 / 7
    feed = n + (10 - s) / 10 + excess
    strain = ch.Strain(ch.Liebig(1, 0.1, 0.5, "n", k_solute, 5), *(LAWS if masses else ()))
    return vessel(strain, dilution=0.3, solutes=[ch.Solute("n", feed, feed)], masses=masses)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("k_solute", [1e-4, 0.01, 1.0])
@pytest.mark.parametrize("excess", [0, 1e-12, -1e-12, 1e-10, -1e-10, 1e-8, -1e-8])
def test_a_state_on_or_beside_the_kink_of_two_substrates_is_found(k_solute, excess):
    (state,) = living(balanced_medium(k_solute, excess))
    assert state.stable
    assert state.biomass == pytest.approx((10 - 0.3 / 7) / 2 + 5 * min(excess, 0), rel=1e-10)


@pytest.mark.filterwarnings("error")
def test_a_balanced_medium_keeps_every_state_on_the_kink():
    culture, dilutions = balanced_medium(), np.array([0.1, 0.3, 0.9])
    assert ch.critical_dilution(culture) == pytest.approx(10 / 10.1, rel=1e-8)
    diagram = ch.operating_diagram(culture, dilutions)
    assert diagram.stable.tolist() == [True, False] * 3
    assert_allclose(diagram.biomass[::2], (10 - 0.1 * dilutions / (1 - dilutions)) / 2, rtol=1e-9)
    mutant = ch.Strain(ch.Liebig(1.5, 0.1, 0.5, "n", 0.01, 5), name="mutant")
    assert ch.invasion(culture, mutant).rate == pytest.approx(0.15)


@pytest.mark.filterwarnings("error")
def test_cells_with_masses_settle_on_a_kink_too():
    (state,) = living(balanced_medium(masses=MASSES))
    assert state.stable
    assert state.biomass == pytest.approx((10 - 0.3 / 7) / 2)


@pytest.mark.filterwarnings("error")
def test_three_substrates_may_limit_at_once():
    def rates(substrate, a, b, **_):
        mu = min(level / (1 + level) for level in (substrate, a, b))
        return dict(growth=mu, substrate=-2 * mu, a=-2 * mu, b=-2 * mu)

    culture = vessel(ch.Strain(Rates(rates)), solutes=[ch.Solute(name, 10, 10) for name in "ab"])
    (state,) = living(culture)
    assert state.stable
    assert_allclose(values(state), [0.25, 0.25, 0.25, 4.875], rtol=1e-9)


def overflow(dilution, decay):
    def rates(substrate, p, **_):
        mu = substrate / (1 + substrate)
        return dict(growth=mu, substrate=-2 * mu, p=max(0, mu - 0.5) - decay * p)

    return vessel(ch.Strain(Rates(rates)), dilution=dilution, solutes=[ch.Solute("p")])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("decay", [0.0, 0.1])
def test_the_onset_of_overflow_is_one_state(decay):
    dilutions = 0.5 + np.array([-1e-9, -1e-12, 0, 1e-12, 1e-10, 1e-8])
    for dilution in dilutions:
        (state,) = living(overflow(dilution, decay))
        p = 4.5 * max(dilution - 0.5, 0) / (0.5 + 4.5 * decay)
        assert state.stable
        assert state.solutes["p"] == pytest.approx(p, abs=2e-11)
    culture = overflow(0.5, decay)
    assert ch.operating_diagram(culture, dilutions).stable.tolist() == [True, False] * 6
    assert ch.invasion(culture, ch.Strain(monod(1.5, 1.0), name="new")).rate == pytest.approx(0.25)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fall", [0.1, 3.0])
def test_a_state_on_a_peak_of_growth_is_unstable_from_one_side(fall):
    def rates(substrate, **_):
        mu = max(0, min(substrate / 2, 0.5 - fall * (substrate - 1)))
        return dict(growth=mu, substrate=-2 * mu)

    peak, washout = ch.steady_states(vessel(ch.Strain(Rates(rates)), dilution=0.5))
    assert_allclose(values(peak), [1, 4.5], rtol=1e-9)
    assert (peak.stable, washout.stable) == (False, True)
