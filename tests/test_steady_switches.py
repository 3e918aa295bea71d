"""Steady states of strains that change, against closed forms, SciPy and long runs."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import zoo
from cultures import log_uniform
from scipy import optimize, stats

import chemostat as ch

D, FEED = 0.2, 10.0


@dataclass
class AsMetabolism(ch.Metabolism):
    """Monod's law, by the other search."""

    mu_max: float
    k_s: float
    biomass_yield: float = 1.0

    def rates(self, substrate):
        mu = self.mu_max * substrate / (self.k_s + substrate)
        return {"growth": mu, "substrate": -mu / self.biomass_yield}


@dataclass
class Scavenger(ch.Metabolism):
    mu_max: float = 0.5

    def rates(self, acetate):
        mu = self.mu_max * acetate / (0.3 + acetate)
        return {"growth": mu, "acetate": -mu / 0.4}


@dataclass
class Starving:
    rate: float
    level: float

    def __call__(self, s, x):
        return self.rate / (1 + (s / self.level) ** 2) + 0 * x


laws = pytest.mark.parametrize("law", [ch.Monod, AsMetabolism])


def vessel(strains, *switches, dilution=D, masses=None, **more):
    first, *others = strains
    inocula = [ch.Inoculum(first, biomass=1.0, masses=masses)]
    inocula += [ch.Inoculum(each, count=0) for each in others]
    return ch.Culture(ch.Reactor(1.0, dilution, FEED), inocula, FEED, switches=switches, **more)


def named(law, **speeds):
    return [ch.Strain(law(speed, 2.0), name=name) for name, speed in speeds.items()]


def level(mu, mu_max=1.0):
    return 2.0 * mu / (mu_max - mu)


def biomasses(state):
    return np.array([each.biomass for each in state.strains.values()])


def outline(culture):
    return [(state.strain, state.stable) for state in ch.steady_states(culture)]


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


def check_against_run(model, until, rtol):
    (state,) = [each for each in ch.steady_states(model.culture) if each.stable]
    run = model.simulate([until])
    np.testing.assert_allclose(run.substrate[-1], state.substrate, rtol=rtol)
    for name, part in run.strains.items():
        if (own := state.strains[name]).strain:
            np.testing.assert_allclose(part.biomass[-1], own.biomass, rtol=rtol)
            np.testing.assert_allclose(part.count[-1], own.count, rtol=rtol)
        else:
            assert part.biomass[-1] < rtol * state.biomass


def test_the_ode_ends_at_the_stable_state():
    switches = (
        ch.Switch("wild", "asleep", rate=Starving(0.1, 1.0)),
        ch.Switch("asleep", "wild", rate=0.05),
        ch.Switch("wild", "mutant", per_division=1e-9),
    )
    culture = vessel(named(ch.Monod, wild=1, asleep=0, mutant=0.5), *switches, masses=1e-6)
    check_against_run(ch.ODE(culture, rtol=1e-9), 600, 1e-6)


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
