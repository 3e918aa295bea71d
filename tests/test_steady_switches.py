"""Steady states of strains that change, against closed forms, SciPy and long runs."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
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
from scipy import optimize

import chemostat as ch


@dataclass
class Scavenger(ch.Metabolism):
    mu_max: float = 0.5

    def rates(self, acetate):
        mu = self.mu_max * acetate / (0.3 + acetate)
        return {"growth": mu, "acetate": -mu / 0.4}


@laws
@pytest.mark.parametrize("chance", [0.05, 1e-9, 1e-30])
def test_mutation_and_selection_balance(law, chance):
    switch = ch.Switch("wild", "mutant", per_division=chance)
    both, alone, washout = ch.steady_states(vessel(named(law, wild=1, mutant=0.8), switch))
    assert [(s.strain, s.stable) for s in (both, alone, washout)] == [
        ("wild + mutant", True),
        ("mutant", False),
        (None, False),
    ]
    s, share = level(D / (1 - chance)), chance / 0.2
    np.testing.assert_allclose([both.substrate, alone.substrate], [s, level(D, 0.8)], rtol=1e-8)
    expected = (FEED - s) * np.array([1 - share, share])
    np.testing.assert_allclose(biomasses(both), expected, rtol=1e-8)


@laws
@pytest.mark.parametrize(("speed", "chance"), [(1.1, 1e-9), (1.0, 1e-9), (0.8, 0.21)])
def test_a_target_that_keeps_up_takes_over(law, speed, chance):
    switch = ch.Switch("wild", "mutant", per_division=chance)
    culture = vessel(named(law, wild=1, mutant=speed), switch)
    assert outline(culture) == [("mutant", True), (None, False)]


@laws
def test_neutral_strains_settle_at_the_ratio_of_their_chances(law):
    there, back = ch.Switch("a", "b", per_division=1e-9), ch.Switch("b", "a", per_division=3e-9)
    state, _ = ch.steady_states(vessel(named(law, a=1, b=1), there, back))
    np.testing.assert_allclose(biomasses(state), (FEED - level(D)) * np.array([0.75, 0.25]), 1e-5)
    assert state.stable


def test_shares_that_rounding_decides_get_a_warning():
    there, back = ch.Switch("a", "b", rate=1e-14), ch.Switch("b", "a", rate=3e-14)
    with pytest.warns(ch.AccuracyWarning, match="shares of 'a' \\+ 'b' hang on a difference"):
        ch.steady_states(vessel(named(ch.Monod, a=1, b=1), there, back))


@laws
@pytest.mark.parametrize(("asleep", "awake"), [(0.05, 0.3), (1e-9, 1e-3), (300.0, 900.0)])
def test_persisters_that_do_not_grow(law, asleep, awake):
    switches = ch.Switch("a", "b", rate=asleep), ch.Switch("b", "a", rate=awake)
    culture = vessel(named(law, a=1, b=0), *switches)
    state, washout = ch.steady_states(culture)
    ratio = asleep / (awake + D)
    s = level(D * (1 + ratio))
    assert (state.stable, washout.stable) == (True, False)
    np.testing.assert_allclose(state.substrate, s, rtol=1e-8)
    np.testing.assert_allclose(biomasses(state), np.array([1, ratio]) * (FEED - s) / (1 + ratio))
    fastest = np.linalg.eigvals([[FEED / (2 + FEED) - asleep, awake], [asleep, -awake]]).max()
    np.testing.assert_allclose(ch.critical_dilution(culture), fastest, rtol=1e-7)


@pytest.mark.parametrize(("law", "length"), [(ch.Monod, 20), (AsMetabolism, 5)])
@pytest.mark.parametrize("reverts", [False, True])
def test_every_link_of_a_chain_is_accurate(law, length, reverts):
    names = [f"m{i}" for i in range(length)]
    strains = named(law, **{name: 0.9**i for i, name in enumerate(names)})
    pairs = [(names[i], names[i + 1]) for i in range(length - 1)]
    pairs += [pair[::-1] for pair in pairs] * reverts
    states = ch.steady_states(vessel(strains, *(ch.Switch(*p, per_division=1e-9) for p in pairs)))
    speeds = 0.9 ** np.arange(length)
    ratios = np.append(1, 1e-9 * speeds[:-1] / (1 - speeds[1:]))
    expected = (FEED - level(D)) * np.cumprod(ratios)
    np.testing.assert_allclose(biomasses(states[0]), expected, rtol=1e-6)
    assert [state.stable for state in states] == [True] + [False] * (len(states) - 1)
    assert len(states) == 1 + (1 if reverts else np.count_nonzero(speeds * FEED / 12 > D))


@laws
def test_a_switch_that_is_off_at_the_steady_level_feeds_nothing(law):
    def in_famine(s, x):
        return np.maximum(0.1 - s, 0) + 0 * x

    switches = ch.Switch("a", "b", rate=in_famine), ch.Switch("b", "a", rate=0.01)
    culture = vessel(named(law, a=1, b=1.5), *switches)
    assert outline(culture) == [("a + b", True), ("a", False), (None, False)]
    assert ch.steady_states(culture)[1].substrate == pytest.approx(level(D))


def test_a_state_on_a_jump_of_the_rate_is_not_passed_off_as_steady():
    switch = ch.Switch("a", "b", rate=lambda s, x: 0.5 * (s < 1) + 0 * x)
    with pytest.warns(ch.AccuracyWarning, match="lies on a jump in the rates, at substrate 1;"):
        assert outline(vessel(named(ch.Monod, a=1, b=0), switch)) == [(None, False)]


@pytest.mark.parametrize("back", [[], [ch.Switch("user", "maker", per_division=1e-9)]])
def test_a_rare_mutant_that_lives_on_a_product_becomes_common(back):
    made = [ch.Product("acetate", per_growth=0.6)]
    maker = ch.Strain(ch.Monod(1.0, 2.0), biomass_yield=0.5, products=made, name="maker")
    switches = [ch.Switch("maker", "user", per_division=1e-9), *back]
    for speed in (0.5, 0.15):
        strains = maker, ch.Strain(Scavenger(speed), name="user")
        state, _ = ch.steady_states(vessel(strains, *switches, solutes=[ch.Solute("acetate")]))
        makers = 0.5 * (FEED - 0.5)
        common = 0.4 * (0.6 * makers - 0.2)
        rare = 1e-9 * D * makers / (D - speed * 2.85 / 3.15)
        expected = [makers, common if speed > D else rare]
        np.testing.assert_allclose(biomasses(state), expected, rtol=1e-7)
        assert state.stable


def random_culture(seed, *, metabolic=False):
    """With its equations, written out. Their state is S, a product and each biomass."""
    rng = np.random.default_rng([seed, 14])
    n = rng.integers(2, 5)
    mu_max, k_s = rng.uniform(0.4, 1.2, n), 10 ** rng.uniform(-1, 0.5, n)
    mu_max[1:] *= rng.random(n - 1) < 0.75
    k_i = np.where((rng.random(n) < 0.4) & (not metabolic), rng.uniform(1, 5, n), np.inf)
    yields, made = rng.uniform(0.2, 1, n), rng.uniform(0, 1, n)
    death, upkeep = (rng.uniform(0, 0.1, n) * (rng.random(n) < 0.5) for _ in range(2))
    withdrawal = np.where(rng.random(n) < 0.3, rng.uniform(0.2, 1.5, n), 1.0)
    strains = [
        ch.Strain(
            ch.Monod(mu_max[i], k_s[i]) if k_i[i] > 9 else ch.Haldane(mu_max[i], k_s[i], k_i[i]),
            name=str(i),
            biomass_yield=yields[i],
            death=death[i],
            withdrawal=None if withdrawal[i] == 1 else withdrawal[i],
            maintenance=upkeep[i],
            products=[ch.Product("p", made[i])],
        )
        for i in range(n)
    ]
    if metabolic:
        made[0] = upkeep[0] = 0
        growth = AsMetabolism(mu_max[0], k_s[0], yields[0])
        strains[0] = replace(strains[0], growth=growth, biomass_yield=1, maintenance=0, products=())
    switches = []
    for _ in range(rng.integers(1, 2 * n)):
        size = log_uniform(rng, 1e-9 if rng.random() < 0.3 else 1e-3, 1)
        how = [{"rate": 3 * size}, {"rate": Starving(size, 1.0)}, {"per_division": size / 8}]
        switches.append(ch.Switch(*map(str, rng.choice(n, 2, False)), **how[rng.integers(3)]))
    dilution = rng.uniform(0.05, 0.5)

    def slopes(state):
        s, product, y = state[0], state[1], state[2:]
        mu = mu_max * s / (k_s + s + s**2 / k_i)
        net = (mu - death - dilution * withdrawal) * y
        for each in switches:
            source, rate = int(each.source), each.rate
            rate = (rate(s, 0) if callable(rate) else rate) + each.per_division * mu[source]
            net[source] -= rate * y[source]
            net[int(each.target)] += rate * y[source]
        used = (mu / yields + upkeep) @ y
        return np.array([dilution * (FEED - s) - used, (made * mu) @ y - dilution * product, *net])

    return vessel(strains, *switches, dilution=dilution, solutes=[ch.Solute("p")]), slopes


def check_against_scipy(seed, metabolic):
    culture, slopes = random_culture(seed, metabolic=metabolic)
    states = ch.steady_states(culture)
    listed = np.array([[each.substrate, each.solutes["p"], *biomasses(each)] for each in states])

    def jacobian(state):
        return np.array([slopes(state + 1e-40j * way).imag * 1e40 for way in np.eye(len(state))]).T

    for state, row in zip(states, listed, strict=True):
        step = np.linalg.solve(jacobian(row), slopes(row))
        assert (np.abs(step) <= 1e-6 * row + 1e-14 * (row == 0)).all()
        assert state.stable == (np.linalg.eigvals(jacobian(row)).real.max() < 0)
    rng = np.random.default_rng(seed)
    for _ in range(60):
        start = FEED * rng.random(listed.shape[1]) ** 3
        root = optimize.root(slopes, start, jac=jacobian, tol=1e-13).x
        for _ in range(3):
            root -= np.linalg.lstsq(jacobian(root), slopes(root), rcond=None)[0]
        if np.abs(slopes(root)).max() < 1e-13 and root.min() > -1e-22:
            assert np.isclose(root, listed, rtol=1e-5, atol=1e-10).all(axis=1).any()


@pytest.mark.parametrize("metabolic", [False, True])
@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.long) for n in range(4, 100))]
)
def test_random_cultures_agree_with_scipy(seed, metabolic):
    check_against_scipy(seed, metabolic)


def test_the_ode_ends_at_the_stable_state():
    switches = (
        ch.Switch("wild", "asleep", rate=Starving(0.1, 1.0)),
        ch.Switch("asleep", "wild", rate=0.05),
        ch.Switch("wild", "mutant", per_division=1e-9),
    )
    culture = vessel(named(ch.Monod, wild=1, asleep=0, mutant=0.5), *switches, masses=1e-6)
    check_against_run(ch.ODE(culture, rtol=1e-9), 600, 1e-6)
