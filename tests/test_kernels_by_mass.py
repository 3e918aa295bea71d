"""Kernels that depend on the mother's mass."""

import math
from dataclasses import replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, curve_error, frequency_distance, mean_distance, standard_errors
from scipy import optimize, stats

import chemostat as ch

# Cells divide at a mass in [1, 1.4], and every daughter is lighter than that. So the mass at
# division has this law whatever the mass at birth was.
MOTHERS = stats.beta(3, 3, 1.0, 0.4)


class Drifting(ch.DivisionKernel):
    """Two peaks that part as the mother grows. It is neither symmetric nor normalised."""

    def pdf(self, alpha, x):
        return math.e**x * np.exp(-(((alpha - 0.5 + 0.3 * (x - 0.9)) / 0.015) ** 2))


class Spreading(ch.DivisionKernel):
    """Jumps that move. It is 0 for light cells, which never divide."""

    def pdf(self, alpha, x):
        return 1.0 if abs(alpha - 0.5) < 0.4 * (x - 0.9) else 0.0


class Switching(ch.DivisionKernel):
    """A jump at one mass, in shape and in size."""

    def pdf(self, alpha, x):
        return np.where(x < 1.17, (alpha * (1 - alpha)) ** 150, np.exp(-2e3 * (alpha - 0.38) ** 2))


def smaller_share(kernel, x):
    """Its law at each mass, by SciPy."""
    if isinstance(kernel, Spreading):
        return lambda q: 0.5 - 0.4 * (x - 0.9) * (1 - q)
    centre, width = (0.38, 4e3**-0.5)
    if isinstance(kernel, Drifting):
        centre, width = 0.5 - 0.3 * (x - 0.9), 0.015 / math.sqrt(2)

    def quantile(q):
        # Of a normal law folded at one half, by Newton's method.
        law, share = stats.norm(centre, width), stats.norm.ppf(q, centre, width).clip(max=0.5)
        for _ in range(8):
            excess = law.cdf(share) + law.sf(1 - share) - q
            share = share - excess / (law.pdf(share) + law.pdf(1 - share))
        if isinstance(kernel, Switching):
            return np.where(x < 1.17, stats.beta.ppf(q / 2, 151, 151), share)
        return share

    return quantile


def mean_over_divisions(kernel, function):
    """Of function(mass, smaller share), by Gauss's rule on the kernel's own pdf."""
    t, w = np.polynomial.legendre.leggauss(120)
    t, total = (1 + t) / 2, 0.0
    for low, high in [(1.0, 1.17), (1.17, 1.4)]:
        x = low + (high - low) * t[:, None]
        reach = 0.4 * (x - 0.9) if isinstance(kernel, Spreading) else 0.3
        alpha, pdf = 0.5 - reach * t, np.vectorize(kernel.pdf)
        q = (pdf(alpha, x) + pdf(1 - alpha, x)) * w
        means = (q * function(x, alpha)).sum(axis=1) / q.sum(axis=1)
        total += (high - low) / 2 * (w * MOTHERS.pdf(x[:, 0])) @ means
    return total


def culture(kernel, **changes):
    return zoo.culture(**{"kernel": kernel, "division": ch.SizerDivision(MOTHERS), **changes})


KERNELS = [Drifting(), Spreading(), Switching()]
every_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=lambda each: type(each).__name__)


@every_kernel
def test_the_log_has_the_right_shares_at_each_mass(kernel):
    events = ch.IBM(culture(kernel, count=20_000)).simulate([8], rng=1, events=True).events
    events = events[events["kind"] == "division"]
    x, first = events["mass"], events["first_mass"] / events["mass"]
    assert frequency_distance(first < 0.5, 0.5) < LIMIT
    for q in (0.02, 0.3, 0.6, 0.9):
        below = np.minimum(first, 1 - first) < smaller_share(kernel, x)(q)
        for part in np.array_split(np.argsort(x), 5):
            assert frequency_distance(below[part], q) < LIMIT


@every_kernel
def test_the_ibm_mean_meets_the_ide(kernel):
    rich = culture(kernel, count=3000, masses=stats.beta(4, 4, 0.4, 0.55))
    runs = ch.IBM(rich).ensemble([1, 3, 8], 48, rng=1, workers=1)
    assert mean_distance(runs, ch.IDE(rich, 1e-4).simulate([1, 3, 8])) < LIMIT


@every_kernel
def test_the_growth_rate_solves_lotkas_equation(kernel):
    growth = ch.LinearGrowth(ch.ConstantSpecificGrowth(1.0), 1.0)
    strain = culture(kernel, growth=growth, m_max=2.0).strains[0]

    def excess(r):
        return (
            mean_over_divisions(kernel, lambda x, a: np.exp(-r * a * x) + np.exp(r * (a * x - x)))
            - 1
        )

    rate = optimize.brentq(excess, 1, 1.3, xtol=1e-10)
    assert ch.stable_distribution(strain, 1.0).rate == pytest.approx(rate, rel=1e-6)


def test_the_ide_in_time_meets_the_renewal_equation():
    """Cells grow at speed 1, so the rate of divisions b solves a Volterra equation."""
    kernel, step, first = Drifting(), 0.002, stats.beta(6, 6, 0.4, 0.5)
    t = np.arange(0, 3.0001, step)
    # u(t) is the rate at which cells, traced back to mass 0, would have started at time t.
    starts = np.arange(-1.0, 3.0001, step)
    x = np.arange(1.0, 1.4001, step)[:, None]
    y = np.arange(0.2, 1.0, step)
    births = (kernel.pdf(y / x, x) + kernel.pdf(1 - y / x, x)) * (y < x)
    births *= 2 * MOTHERS.pdf(x) * step / births.sum(axis=1, keepdims=True)
    u, b = first.pdf(-starts), np.zeros_like(t)
    for i in range(len(t)):
        mothers = np.interp(t[i] - x[:, 0], starts, u, left=0)
        b[i] = mothers @ MOTHERS.pdf(x[:, 0]) * step
        u[np.rint((t[i] - y + 1) / step).astype(int)] += mothers @ births
    counts = 1 + step * (np.cumsum(b) - b / 2)[500::500]
    options = {"growth": ch.LinearGrowth(ch.ConstantSpecificGrowth(1.0), 1.0), "m_max": 2.0}
    batch = culture(kernel, count=1, dilution=0, masses=first, biomass_yield=math.inf, **options)
    assert ch.IDE(batch).simulate([1, 2, 3]).count == pytest.approx(counts, rel=2e-5)


@pytest.mark.long
@every_kernel
def test_the_chance_to_establish_has_the_closed_form(kernel):
    """With exponential growth it is c x^r below the masses of division, for r = D / μ."""
    resident = zoo.unstructured()
    growth = ch.ConstantSpecificGrowth(0.5)
    mutant = replace(culture(kernel, growth=growth, m_max=2.0).strains[0], name="mutant")
    r = 0.2 / 0.5
    gain = mean_over_divisions(kernel, lambda x, a: a**r + (1 - a) ** r) - 1
    c = gain / mean_over_divisions(kernel, lambda x, a: (x * a * (1 - a)) ** r)
    x = np.array([0.5, 0.9])
    assert ch.invasion(resident, mutant).probability(x) == pytest.approx(c * x**r, rel=1e-4)


def test_upwind_and_the_hybrid_follow_it():
    by_mass = zoo.culture("kernel by mass")
    limit = ch.IDE(by_mass).simulate([2, 6])
    errors = [
        curve_error(ch.IDE(by_mass, scheme=ch.Upwind(n, 2 / n)).simulate([2, 6]), limit)
        for n in (200, 400)
    ]
    assert errors[1] / errors[0] == pytest.approx(0.5, abs=0.05)
    assert curve_error(ch.Hybrid(by_mass, 0).simulate([2, 6], rng=1), limit) < 1e-5


def test_a_mass_that_has_no_say_changes_nothing():
    class Idle(ch.DivisionKernel):
        def pdf(self, alpha, x):
            return (1 + x) * (alpha * (1 - alpha)) ** 6

    idle, plain = (ch.IDE(zoo.culture(**each)).simulate([5]) for each in ({"kernel": Idle()}, {}))
    assert curve_error(idle, plain) < 1e-8
    few = {"count": 2, "biomass_yield": math.inf}
    risks = [ch.washout_probability(zoo.culture(**few, **k), 9) for k in ({"kernel": Idle()}, {})]
    assert risks[0] == pytest.approx(risks[1], rel=1e-6)


def test_a_second_argument_with_a_default_is_no_mass():
    class Adjustable(ch.DivisionKernel):
        def pdf(self, alpha, power=6):
            return (alpha * (1 - alpha)) ** power

    own, plain = (ch.IDE(zoo.culture(**k)).simulate([5]) for k in ({"kernel": Adjustable()}, {}))
    assert curve_error(own, plain) < 1e-8


def test_a_mass_with_a_default_is_not_ignored():
    class Optional(ch.DivisionKernel):
        def pdf(self, alpha, mother_mass=1.0):
            return zoo.Widening().pdf(alpha, mother_mass)

    own, plain = (
        ch.IDE(zoo.culture(kernel=each)).simulate([5]) for each in (Optional(), zoo.Widening())
    )
    assert curve_error(own, plain) < 1e-12


@pytest.mark.parametrize("moves", [0, 0.02])
def test_it_is_not_called_below_a_threshold_of_division(moves):
    class Rooted(ch.DivisionKernel):
        def pdf(self, alpha, x):
            return (alpha * (1 - alpha)) ** (3 + 9 * math.sqrt(x - 1.1))

    class Threshold(ch.DivisionRate):
        def __call__(self, s, x):
            return 20.0 * (x > 1.1 + moves * (s - 4) ** 2)

    rooted = zoo.culture(kernel=Rooted(), division=Threshold())
    events = ch.IBM(rooted).simulate([8], rng=1, events=True).events
    events = events[events["kind"] == "division"]
    shape = 4 + 9 * np.sqrt(events["mass"] - 1.1)
    squares = (events["first_mass"] / events["mass"] - 0.5) ** 2
    assert standard_errors(squares * (8 * shape + 4), 1) < LIMIT


def test_declared_features_are_found():
    class Narrow(ch.DivisionKernel):
        breakpoints, mass_breakpoints = (0.2, 0.20001), (1.2, 1.20001)

        def pdf(self, alpha, x):
            return np.where((x > 1.2) & (x < 1.20001), (alpha > 0.2) & (alpha < 0.20001), alpha)

    class Gate(ch.DivisionRate):
        breakpoints = Narrow.mass_breakpoints

        def __call__(self, s, x):
            return 1e5 * ((x > 1.2) & (x < 1.20001))

    gated = zoo.culture(kernel=Narrow(), division=Gate(), masses=1.1, count=200, dilution=0)
    events = ch.IBM(gated).simulate([1], rng=1, events=True).events
    assert len(events) > 100
    shares = np.minimum(events["first_mass"], events["second_mass"]) / events["mass"]
    assert shares == pytest.approx(0.200005, abs=5.01e-6)


@pytest.mark.parametrize(
    ("pdf", "message"),
    [
        (lambda a, x: a * (x < 1.3), r"Mine.pdf is 0 at every alpha that was tried for x = 1\.3"),
        (lambda a, x: a - x / 4, r"Mine at alpha = .*, x = .* returned -"),
        (lambda a, *, x=1: a * x, "Mine.pdf takes x only by keyword"),
        (lambda a, x: x / a, r"Mine at alpha = .* too steep"),
        (lambda a, x: 2 + np.sin(1e9 * a * x), "cannot tabulate Mine at alpha"),
    ],
)
@pytest.mark.parametrize("structured", [ch.IBM, ch.IDE])
def test_faulty_kernels_are_named(structured, pdf, message):
    kernel = type("Mine", (ch.DivisionKernel,), {"pdf": staticmethod(pdf)})()
    with pytest.raises(ch.KineticsError, match=message):
        structured(zoo.culture(kernel=kernel))


def test_the_plot_and_the_report_show_it():
    strain = culture(Spreading()).strains[0]
    lines = ch.plot_kinetics(strain, [1, 5]).axes[2].lines
    masses = [float(line.get_label().removeprefix("x = ")) for line in lines]
    assert masses == pytest.approx(MOTHERS.ppf([0.05, 0.5, 0.95]), abs=0.02)
    peaks = [line.get_ydata().max() for line in lines]
    assert peaks == pytest.approx(1 / (0.8 * (np.array(masses) - 0.9)), rel=0.03)
    failing = {name for name, holds in ch.check_kinetics(strain).items() if not holds}
    assert failing == {"kernel_ignores_mass", "kernel_is_a_density", "kernel_is_smooth"}
