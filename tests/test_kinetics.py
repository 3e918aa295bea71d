import math

import numpy as np
import pytest
import zoo
from checks import curve_error
from scipy import stats

import chemostat as ch
from chemostat._numerics.laws import division_of, tabulate_strain


def division(function, **attributes):
    members = {"__call__": lambda self, s, x: function(s, x), **attributes}
    return type("MyDivision", (ch.DivisionRate,), members)()


def kernel(function, **attributes):
    return type(
        "MyKernel", (ch.DivisionKernel,), {"pdf": lambda self, a: function(a), **attributes}
    )()


def tables(**changes):
    return tabulate_strain(zoo.culture(**changes).strains[0], 1.0, 10.0)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (ch.Monod(2, 3).mu(1), 0.5),
        (ch.Haldane(2, 3, 4).mu(2), 2 / 3),
        (ch.Moser(2, 3, 2).mu(3), 1.5),
        (ch.Tessier(2, 3).mu(3), 2 * (1 - 1 / math.e)),
        (ch.ConstantSpecificGrowth(2)(0, 3), 6),
        (ch.Gompertz(ch.Monod(2, 3), 4)(1, 2), math.log(2)),
        (ch.Gompertz(ch.Monod(2, 3), 4)(1, 0), 0),
        (ch.Logistic(ch.Monod(2, 3), 4)(1, 2), 0.5),
        (ch.LinearGrowth(ch.Monod(2, 3), 4)(1, 9), 2),
        (ch.LogDivision(2, 1, 4, 5)(0, [0.5, 2, 4]), [0, 2 * math.log(6) / math.log(16), 2]),
        (ch.StepDivision(2, 1)(0, [0.5, 1]), [0, 2]),
        (ch.PowerDivision(2, 3, 2)(0, 6), 8),
        (ch.ConstantDivision(2)([0, 1], 5), [2, 2]),
        (ch.BetaKernel(7).pdf([0.3, 1.5]), [stats.beta(7, 7).pdf(0.3), 0]),
        (ch.BetaKernel(1e4).pdf(0.501), stats.beta(1e4, 1e4).pdf(0.501)),
    ],
)
def test_built_in_formulas(value, expected):
    assert value == pytest.approx(expected)


@pytest.mark.parametrize("name", zoo.CHANGES)
def test_tables_meet_the_laws_at_random_points(name):
    strain = zoo.culture(name).strains[0]
    laws, rng = tabulate_strain(strain, 1.0, 10.0), np.random.default_rng(1)
    s, x = 10 * rng.random(20), rng.random(200)
    for table, law, unit in [
        (laws.growth, strain.growth, strain.m_max),
        (laws.division, division_of(strain), 1),
    ]:
        truth = np.vectorize(law, otypes=[float])(s[:, None], x * strain.m_max)
        assert table.grid(s, x) * unit == pytest.approx(truth, rel=1e-8, abs=1e-8)


def in_place(s, x):
    x -= 0.8
    return np.maximum(x, 0)


def arrays_only(s, x):
    rate = x - 0.8
    rate[x < 0.8] = 0
    return rate


@pytest.mark.parametrize(
    "function",
    [
        lambda s, x: max(x - 0.8, 0),
        lambda s, x: (x - 0.8) * np.all(x > 0.8),
        lambda s, x: np.max(np.append(x - 0.8, 0)),
        lambda s, x: np.where(x > 0.8, np.sqrt(x - 0.8) ** 2, 0),
        in_place,
        arrays_only,
    ],
)
def test_any_way_of_writing_a_law_gives_the_same_table(function):
    table = tables(division=division(function)).division
    assert table.grid([1.0], [0.1, 0.5, 0.9])[0] == pytest.approx([0, 0.2, 1.0])
    assert table.by_mass.breaks == pytest.approx([0.4])


def test_laws_are_only_called_inside_the_open_range(model):
    seen = []

    class Watched(ch.SpecificGrowthRate):
        def mu(self, s):
            seen.append(np.min(s))
            return 0.5 / (1 + 4 / s)

    class WatchedDivision(ch.DivisionRate):
        def __call__(self, s, x):
            seen.extend([np.min(x), 4 - np.max(x)])
            return x**12

    share = kernel(lambda a: math.exp(math.log(a) + math.log(1 - a)))
    culture = zoo.culture(growth=Watched(), division=WatchedDivision(), kernel=share, m_max=4.0)
    assert model(culture).simulate([1], rng=1).biomass[0] > 0
    assert min(seen) > 0


def test_a_subclass_of_a_built_in_law_is_honoured(model):
    class Halved(ch.Monod):
        def mu(self, s):
            return super().mu(s) / 2

    runs = [
        model(zoo.culture("exponential", growth=law)).simulate([3], rng=1)
        for law in (Halved(1.2, 4.0), ch.Monod(0.6, 4.0))
    ]
    assert curve_error(*runs) < 1e-9


def test_a_subclass_of_halving_is_honoured():
    class Spread(ch.HalvingKernel):
        def pdf(self, alpha):
            return 1.0

    assert tables(kernel=Spread()).share(0.1) == pytest.approx(2)


def test_an_override_that_the_ode_would_ignore_is_refused():
    class Odd(ch.Monod):
        def __call__(self, s, x):
            return self.mu(s) * np.sqrt(x)

    with pytest.raises(ValueError, match="Odd overrides __call__"):
        ch.ODE(zoo.unstructured(Odd(1, 1)))


def test_a_changed_parameter_reaches_the_next_model_only(model):
    law = ch.Monod(0.6, 4.0)
    culture = zoo.culture("exponential", growth=law)
    before = model(culture)
    law.mu_max = 0.0

    def biomass(made):
        simulation = made.start(1)
        simulation.set(dilution=0, feed=50)  # needs new tables
        simulation.advance(2)
        return simulation.biomass

    assert biomass(before) > 6
    assert biomass(model(culture)) < 4.1


def test_declared_breakpoints_reveal_a_narrow_feature():
    def spike(s, x):
        return np.where((x > 1.23456) & (x < 1.23457), 4e4, 0.0)

    culture = zoo.culture(
        division=division(spike, breakpoints=[1.23456, 1.23457]),
        growth=ch.LinearGrowth(ch.ConstantSpecificGrowth(1), 0.4),
        masses=stats.beta(6, 6, 0.7, 0.5),
        dilution=0,
        biomass_yield=np.inf,
        kernel=ch.BetaKernel(100),
        m_max=4.0,
    )
    # By then each founder has crossed the spike, whose hazard is 1, and hardly any daughter has.
    expected = 2000 * (2 - np.exp(-1))
    assert ch.IDE(culture, 1e-4).simulate([1.2]).count[0] == pytest.approx(expected, rel=2e-3)
    assert ch.IBM(culture).simulate([1.2], rng=1).count[0] == pytest.approx(expected, abs=4.5 * 22)


def test_a_narrow_peak_of_a_kernel_is_kept():
    def peaks(a):
        return stats.norm.pdf(a, 0.5, 0.05) + stats.norm.pdf(a, 0.1234, 2e-4)

    assert tables(kernel=kernel(peaks)).share.antiderivative()(0.2) == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("structured", [ch.IDE, ch.IBM])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"division": division(lambda s, x: x - 1)}, r"MyDivision at s = .*, x = .* returned -"),
        ({"division": division(lambda s, x: np.log(x - 1) ** 2)}, "MyDivision at .* returned nan"),
        ({"division": division(lambda s, x: math.inf if s > 9 else 1)}, "s = 9.* returned inf"),
        ({"division": division(lambda s, x: None)}, "MyDivision at .* returned None"),
        ({"division": division(lambda s, x: 1j)}, "one real number"),
        ({"division": division(lambda s, x: 2 + np.sin(1e9 * x))}, "cannot tabulate MyDivision at"),
        ({"division": division(lambda s, x: x, breakpoints=["a"])}, "MyDivision.breakpoints"),
        ({"kernel": kernel(lambda a: 0)}, "MyKernel.* no mass"),
        ({"kernel": kernel(lambda a: a - 0.5)}, "MyKernel at alpha = .* returned -"),
        ({"kernel": kernel(lambda a: 1 / a)}, "too steep to integrate"),
        ({"m_max": 3.0}, "Gompertz at .* returned -"),
    ],
)
def test_faulty_laws_are_named(structured, changes, message):
    with pytest.raises(ValueError, match=message):
        structured(zoo.culture(**changes))


def test_the_users_own_exception_passes_through(model):
    class Broken(ch.SpecificGrowthRate):
        def mu(self, s):
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        model(zoo.culture("exponential", growth=Broken()))


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({}, set()),
        ({"growth": zoo.SLOW}, {"growth_stops_at_m_max"}),
        ({"growth": ch.Gompertz(ch.ConstantSpecificGrowth(1), 2)}, {"growth_needs_substrate"}),
        ({"growth": ch.Gompertz(ch.Moser(1, 1, 0.5), 2)}, {"growth_is_lipschitz"}),
        ({"m_max": 3.0}, {"growth_is_bounded"}),
        ({"division": zoo.Hazard()}, {"division_is_bounded"}),
        ({"division": zoo.HiddenJump()}, set()),
        ({"kernel": zoo.Uniform()}, {"kernel_vanishes_at_ends"}),
        ({"kernel": ch.HalvingKernel()}, {"kernel_is_smooth"}),
        (
            {"kernel": zoo.Lopsided()},
            {"kernel_is_a_density", "kernel_is_symmetric", "kernel_is_smooth"},
        ),
    ],
)
def test_check_kinetics_finds_what_fails(changes, failing):
    report = ch.check_kinetics(zoo.culture(**changes).strains[0])
    assert {name for name, holds in report.items() if not holds} == failing
    assert report.all_hold == (not failing)
    assert str(report).count("FAILS") == len(failing)
