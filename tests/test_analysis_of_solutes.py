"""Steady states and the other analyses, with solutes, maintenance, products and metabolisms."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import yeast
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import chemostat as ch

LAWS = ch.PowerDivision(20.0, 0.4, 4), ch.BetaKernel(7.0)
MASSES = stats.beta(3, 4, 0.1, 0.4)


class Rates(ch.Metabolism):
    """One that a function spells out."""

    def __init__(self, function):
        self.function = function

    def rates(self, **levels):
        return self.function(**levels)


def monod(mu_max=1.0, k_s=2.0, biomass_yield=0.5, **more):
    def rates(substrate, **_):
        mu = mu_max * substrate / (k_s + substrate)
        return dict(growth=mu, substrate=-mu / biomass_yield, **more)

    return Rates(rates)


def vessel(*strains, dilution=0.2, feed=10.0, solutes=(), masses=None):
    inocula = [ch.Inoculum(each, masses=masses, biomass=0.1) for each in strains]
    return ch.Culture(ch.Reactor(2.0, dilution, feed), inocula, feed, solutes=solutes)


def values(state):
    return [state.substrate, *state.solutes.values(), *(s.biomass for s in state.strains.values())]


def slopes(culture):
    """The ODE of a culture whose strains all have a metabolism, in the order of `values`."""
    names, dilution = ["substrate", *(s.name for s in culture.solutes)], culture.reactor.dilution
    rows = [(s.feed, s.transfer, s.saturation) for s in culture.solutes]
    feed, transfer, saturation = np.array([(culture.reactor.feed, 0, 0), *rows]).T

    def slope(_, y):
        levels, biomasses = np.split(y, [len(names)])
        change, net = dilution * (feed - levels) + transfer * (saturation - levels), []
        seen = dict(zip(names, np.maximum(levels, 0), strict=True))
        if not isinstance(culture.strains[0].growth, yeast.Yeast):
            seen["biomass"] = biomasses.sum()
        for strain, biomass in zip(culture.strains, biomasses, strict=True):
            rates = strain.growth.rates(**seen)
            change += biomass * np.array([rates.get(name, 0) for name in names])
            net.append(rates["growth"] - rates.get("death", 0) - dilution)
        return np.append(change, biomasses * net)

    return slope


def run(culture, start, duration, floor=1e-14):
    options = dict(method="LSODA", rtol=1e-9, atol=floor)
    return solve_ivp(slopes(culture), (0, duration), start, **options).y


# Maintenance and products


@pytest.mark.parametrize("growth", [ch.Monod(1.0, 2.0), ch.Gompertz(ch.Monod(1.0, 2.0), 1.0)])
def test_the_lines_of_pirt_and_of_luedeking_and_piret(growth):
    laws = LAWS if isinstance(growth, ch.Gompertz) else ()
    products = [ch.Product("acid", per_growth=0.3, per_biomass=0.05)]
    strain = ch.Strain(growth, *laws, biomass_yield=0.5, maintenance=0.04, products=products)
    acid = ch.Solute("acid", feed=1.0, transfer=0.1, saturation=4.0)
    diagram = ch.operating_diagram(vessel(strain, solutes=[acid]), [0.01, 0.1, 0.4])
    d, s, x, p = diagram.dilution, diagram.substrate, diagram.biomass, diagram.solutes["acid"]
    assert list(x > 0) == list(diagram.stable) == [True, False] * 3
    assert_allclose((10 - s[::2]) / x[::2], 1 / 0.5 + 0.04 / d[::2], rtol=1e-7)
    assert_allclose(d * (p - 1) + 0.1 * (p - 4), (0.3 * d + 0.05) * x, rtol=1e-7, atol=1e-14)


def test_maintenance_alone_bounds_a_strain_whose_growth_is_free():
    strain = ch.Strain(ch.Monod(1.0, 2.0), biomass_yield=math.inf, maintenance=0.1)
    state = ch.steady_states(vessel(strain))[0]
    assert state.stable and state.biomass == pytest.approx(0.2 * 9.5 / 0.1)


@pytest.mark.parametrize("others", [[], [ch.Strain(monod(), name="other")]])
def test_starving_cells_that_are_never_lost_have_no_one_state(others):
    strain = ch.Strain(ch.Monod(1.0, 2.0), maintenance=0.1, withdrawal=0.0)
    with pytest.raises(ValueError, match="any biomass that starves is steady"):
        ch.steady_states(vessel(strain, *others))


# Closed forms


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_contois(unit):
    culture = vessel(ch.Strain(ch.Contois(0.8 / unit, 3.0, 0.5)), feed=10 * unit)
    diagram = ch.operating_diagram(culture)
    assert diagram.critical_dilution == pytest.approx(0.8 / unit, rel=1e-9)
    living = diagram.biomass > 0
    d = diagram.dilution[living] * unit
    assert len(d) == 47 and diagram.stable[living].all()
    assert_allclose(diagram.substrate[living], unit * 15 * d / (0.8 + 0.5 * d), rtol=1e-9)
    assert list(diagram.stable[~living]) == [False] * 47 + [True] * 3


def test_a_fold_gives_two_states_and_the_critical_dilution():
    def haldane(substrate, **_):
        mu = substrate / (1 + substrate + substrate**2 / 2)
        return dict(growth=mu, substrate=-mu)

    culture = vessel(ch.Strain(Rates(haldane)), dilution=0.3)
    states = ch.steady_states(culture)
    assert_allclose([s.substrate for s in states], [*sorted(np.roots([0.15, -0.7, 0.3])), 10])
    assert [s.stable for s in states] == [True, False, True]
    assert ch.critical_dilution(culture) == pytest.approx(math.sqrt(2) - 1, rel=1e-9)


@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_yield_that_rises_with_the_substrate_starts_an_oscillation(on_mesh):
    def rates(substrate, **_):
        mu = 0.3 * substrate / (1.75 + substrate)
        return dict(growth=mu, substrate=-mu / (0.01 + 0.03 * substrate))

    # Hopf's point is where the trace, −D − X d(μ / Y)/dS, is 0.
    s = 1.75 * 0.14 / 0.16
    log_slope = 1 / s - 1 / (1.75 + s) - 0.03 / (0.01 + 0.03 * s)
    threshold = s - 1 / log_slope
    strain = ch.Strain(Rates(rates))
    if on_mesh:  # a loss that is a function might depend on mass
        strain = ch.Strain(Rates(rates), *LAWS, m_max=2.0, withdrawal=np.ones_like)
    for share in (0.999, 1.001):
        culture = vessel(strain, dilution=0.14, feed=share * threshold)
        assert [state.stable for state in ch.steady_states(culture)] == [share < 1, False]


@pytest.mark.parametrize("n", [0.3, 1.0, 3.0])
def test_a_product_may_all_but_stop_growth(n):
    strain = ch.Strain(ch.Levenspiel(1.0, 1.0, 0.5, "acid", 2.0, p_max=5.0, n=n))
    diagram = ch.operating_diagram(vessel(strain, solutes=[ch.Solute("acid")]))
    living = diagram.biomass > 0
    d, s, p = diagram.dilution[living], diagram.substrate[living], diagram.solutes["acid"][living]
    assert len(d) == 47 and diagram.stable[living].all()
    assert_allclose([10 - s, 5 - 5 * (d * (1 + s) / s) ** (1 / n)], [p, p], rtol=1e-7)


def scavenger(acid, **_):
    mu = 0.5 * acid / (0.3 + acid)
    return dict(growth=mu, acid=-mu / 0.4)


def cross_feeders(dilution=0.2):
    products = [ch.Product("acid", per_growth=0.6)]
    producer = ch.Strain(ch.Monod(1.0, 2.0), biomass_yield=0.5, name="maker", products=products)
    strains = producer, ch.Strain(Rates(scavenger), name="user")
    return vessel(*strains, dilution=dilution, solutes=[ch.Solute("acid")], masses=1e-3)


def test_one_strain_lives_on_the_product_of_another():
    states = {state.strain: state for state in ch.steady_states(cross_feeders())}
    assert {name: state.stable for name, state in states.items()} == {
        "maker + user": True,
        "maker": False,
        None: False,
    }
    both = pickle.loads(pickle.dumps(states["maker + user"]))
    assert_allclose(values(both), [0.5, 0.2, 4.75, 0.4 * (2.85 - 0.2)], rtol=1e-9)
    assert_allclose(values(states["maker"]), [0.5, 2.85, 4.75, 0], rtol=1e-9)
    assert_allclose([both.biomass, both.count], [5.81, 5.81 * 2 / 1e-3], rtol=1e-9)
    user = both.strains["user"]
    assert (user.strain, user.count) == ("user", pytest.approx(1.06 * 2 / 1e-3))
    assert user.solutes == both.solutes and user.strains["maker"].biomass == 0
    assert both in {states["maker + user"]}


def test_strains_that_need_each_other_are_found_although_neither_can_start():
    def partner(needs, makes):
        def rates(substrate, **levels):
            mu = substrate / (1 + substrate) * levels[needs] / (0.5 + levels[needs])
            return {"growth": mu, "substrate": -mu, makes: 0.5 * mu, needs: -0.1 * mu}

        return ch.Strain(Rates(rates), name=f"needs {needs}")

    solutes = [ch.Solute("a"), ch.Solute("b")]
    culture = vessel(partner("a", "b"), partner("b", "a"), solutes=solutes)
    states = ch.steady_states(culture)
    assert [state.stable for state in states] == [True, False, True]
    for state in states[:2]:
        s, a, b, x, y = values(state)
        expected = [0.2, a, 0.4 * x, x, 10 - s]
        assert_allclose([s / (1 + s) * a / (0.5 + a), b, a, y, 2 * x], expected, rtol=1e-8)
    s = np.linspace(0, 10, 10**6)
    highest = (s / (1 + s) * (10 - s) / (12.5 - s)).max()
    assert ch.critical_dilution(culture) == pytest.approx(highest, rel=1e-8)


def test_twins_are_listed_apart():
    twins = [ch.Strain(ch.Contois(0.8, 3.0, 0.5), name=name) for name in "ab"]
    assert [state.strain for state in ch.steady_states(vessel(*twins))] == ["a", "b", None]


def test_cells_may_make_more_substrate_than_is_fed():
    def digester(starch, **_):
        mu = starch / (1 + starch)
        return dict(growth=mu, starch=-10 * mu, substrate=8 * mu)

    eater = ch.Strain(ch.Monod(0.25, 10.0), name="eater")
    starch = [ch.Solute("starch", feed=100.25)]
    culture = vessel(ch.Strain(Rates(digester)), eater, feed=0.0, solutes=starch)
    both, alone, _ = ch.steady_states(culture)
    assert_allclose([values(both), values(alone)], [[40, 0.25, 10, 40], [80, 0.25, 10, 0]])
    assert both.stable and not alone.stable


def test_the_critical_dilution_counts_every_loss():
    def critical(**losses):
        return ch.critical_dilution(vessel(ch.Strain(monod(death=0.1), **losses)))

    assert critical(death=0.2, withdrawal=0.01) == pytest.approx((10 / 12 - 0.3) / 0.01, rel=1e-9)
    assert (critical(death=0.8), critical(withdrawal=0.0)) == (0, math.inf)


# Yeast


@pytest.fixture(scope="module")
def yeast_diagram():
    return ch.operating_diagram(yeast.culture())


def test_yeast_makes_ethanol_only_past_its_bottleneck(yeast_diagram):
    diagram, living = yeast_diagram, yeast_diagram.biomass > 0
    d, ethanol = diagram.dilution[living], diagram.solutes["ethanol"][living]
    assert len(d) == 47 and diagram.stable[living].all()
    assert (ethanol[d < 0.29] == 0).all() and (ethanol[d > 0.3] > 0).all()
    assert_allclose(
        diagram.solutes["oxygen"][~living], 0.007 * 400 / (400 + diagram.dilution[~living])
    )

    def net(d):
        return yeast.Yeast().rates(10, 0, 0.007 * 400 / (400 + d))["growth"] - d

    assert diagram.critical_dilution == pytest.approx(brentq(net, 0.1, 1), rel=1e-9)


@pytest.mark.parametrize("dilution", [0.05, 0.29, 0.3, 0.4])
def test_yeast_settles_where_it_is_said_to(dilution):
    culture = yeast.culture(dilution)
    state, _ = ch.steady_states(culture)
    end = run(culture, [10, 0, 0.007, 0.1], 3000)[:, -1]
    assert_allclose(values(state), end, rtol=1e-6, atol=1e-12)
    law = ch.Strain(
        ch.ConstantSpecificGrowth(dilution),
        *(getattr(culture.strains[0], name) for name in ("division", "kernel")),
        m_max=8e-11,
    )
    mass = ch.stable_distribution(law, 1.0).mean_mass
    assert state.count == pytest.approx(state.biomass / mass, rel=1e-6)


def test_the_diagram_shows_each_solute(yeast_diagram):
    panels = ch.plot_operating_diagram(
        yeast_diagram, concentration_unit="g/l", figure=Figure()
    ).axes
    assert [panel.get_ylabel() for panel in panels[3:]] == ["ethanol (g/l)", "oxygen (g/l)"]
    drawn = panels[3].lines[0].get_ydata()
    assert_allclose(drawn, yeast_diagram.solutes["ethanol"][yeast_diagram.biomass > 0])


# Masses


class Sensing(ch.DivisionRate):
    def __call__(self, s, x):
        return LAWS[0](s, x) * (0.5 + s / (1 + s))


SHAPES = {
    "Gompertz": (lambda law: ch.Gompertz(law, 1.0), {}),
    "exponential": (lambda law: law, dict(m_max=2.0)),
    "sieved": (lambda law: ch.Logistic(law, 1.0), dict(withdrawal=lambda x: 1.2 - x)),
    "mortal": (lambda law: ch.Gompertz(law, 1.0), dict(death=lambda s, x: 0.1 * x)),
    "sensing": (lambda law: ch.Gompertz(law, 1.0), dict(division=Sensing())),
}


def twins(shape, death=0.03, mu_max=1.0):
    """The same cells, by a metabolism and by the plain laws."""
    grow, given = SHAPES[shape]
    options = dict(division=LAWS[0], kernel=LAWS[1]) | given
    own = options.get("death", lambda s, x: 0 * x)
    plain = options | dict(death=lambda s, x: own(s, x) + death, biomass_yield=0.5)
    return (
        ch.Strain(grow(monod(mu_max, death=death)), **options),
        ch.Strain(grow(ch.Monod(mu_max, 2.0)), **plain),
    )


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


def lagging(substrate, time, **_):
    mu = substrate / (2 + substrate) * (time > 5)
    return dict(growth=mu, substrate=-mu)


PLAIN = ch.Strain(ch.Monod(1.0, 2.0))
STEADY = [ch.steady_states, ch.critical_dilution, ch.operating_diagram]


@pytest.mark.parametrize("analyse", [*STEADY, lambda culture: ch.invasion(culture, PLAIN)])
def test_what_changes_in_time_is_refused(analyse):
    with pytest.raises(ValueError, match="rates of 'cells' depends on time"):
        analyse(vessel(ch.Strain(Rates(lagging))))
    for name in ("feed", "transfer"):
        drug = ch.Solute("drug", **{name: ch.Schedule([0, 1], [0, 1])})
        with pytest.raises(ValueError, match=f"constant {name} of 'drug', not a Schedule"):
            analyse(vessel(PLAIN, solutes=[drug]))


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
