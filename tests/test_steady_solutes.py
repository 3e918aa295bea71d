"""Steady states with solutes, maintenance, products and metabolisms."""

import math
import pickle

import numpy as np
import pytest
import yeast
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from settling import (
    LAWS,
    Rates,
    cross_feeders,
    monod,
    run,
    values,
    vessel,
)

import chemostat as ch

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
