"""Other kinetics, against the built-in laws of `transient-large-cells`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

import chemostat as ch

from .engines import HOURS
from .measure import Row, base_culture, best, per_event, timed

_JUMP = "a jump that moves"


class MyGrowth(ch.GrowthRate):
    def __call__(self, s: float, x: float) -> float:
        return s / (10 + s) * x * math.log(1e-3 / x)


class MyDivision(ch.DivisionRate):
    def __call__(self, s: float, x: float) -> float:
        return math.log(1 + 1000 * (x - 4e-4)) / math.log(1.6) if x > 4e-4 else 0


class MyKernel(ch.DivisionKernel):
    def pdf(self, alpha: float) -> float:
        return (alpha * (1 - alpha)) ** 6


class NotSeparable(ch.GrowthRate):
    def __call__(self, s: float, x: float) -> float:
        return s / (5 + 1e4 * x + s) * x * math.log(1e-3 / x)


@dataclass
class Written(ch.DivisionRate):
    formula: Callable[[Any, Any], Any]

    def __call__(self, s: Any, x: Any) -> Any:
        return self.formula(s, x)


class Widening(ch.DivisionKernel):
    def pdf(self, alpha: Any, x: Any) -> Any:
        return (alpha * (1 - alpha)) ** (40 / (0.5 + x / 8e-13))


def _e_coli(k_s: float, **changes: Any) -> ch.Culture:
    """About 20,000 cells, near their steady state."""
    laws: dict[str, Any] = {
        "division": ch.PowerDivision(1, 3.9e-13, 10),
        "kernel": ch.BetaKernel(40),
    }
    strain = ch.Strain(ch.Monod(0.9, k_s), **laws | changes, m_max=1.2e-12, biomass_yield=0.45)
    inoculum = ch.Inoculum(strain, 20_000, stats.beta(3, 4, 1.5e-13, 3.3e-13))
    return ch.Culture(ch.Reactor(1.3e-8 / (5 - k_s / 2), 0.3, 5.0), inoculum, k_s / 2)


def _solve(culture: ch.Culture) -> None:
    ch.IDE(replace(culture, substrate=5.0)).simulate(np.arange(49))


def _published_laws(k_s: float) -> Iterator[Row]:
    mu, masses = ch.Monod(0.9, k_s).mu, stats.norm(5e-13, 1e-13)
    formulas: dict[str, Callable[[Any, Any], Any]] = {
        "a Hill function of exponent 20 that moves fivefold": lambda s, x: (
            10 / (1 + (1.6e-13 * (1 + 4 * s / (k_s + s)) / x) ** 20)
        ),
        "a logistic switch 2% wide that moves with μ": lambda s, x: (
            10 * special.expit((x / (3e-13 * np.exp(mu(s))) - 1) / 0.02)
        ),
        _JUMP: lambda s, x: 10 * (x > 3e-13 + 1e-13 * s),
        "a Gaussian division mass, by hand": lambda s, x: mu(s) * x * masses.pdf(x) / masses.sf(x),
    }
    changes: dict[str, dict[str, Any]] = {
        **{name: {"division": Written(formula)} for name, formula in formulas.items()},
        "the same as SizerDivision": {"division": ch.SizerDivision(masses)},
        "a uniform division mass": {"division": ch.SizerDivision(stats.uniform(4e-13, 2e-13))},
        "a kernel that depends on mass": {"kernel": Widening()},
    }
    cultures = [_e_coli(k_s), *(_e_coli(k_s, **each) for each in changes.values())]
    base, *costs = best(*(per_event(ch.IBM(each), 30, after=10) for each in cultures), rounds=3)
    for name, cost in zip(changes, costs, strict=True):
        yield Row(f"IBM event, k_s = {k_s:g}, {name}", cost / base, "× PowerDivision", at_most=3)
    usual, *others = best(*(timed(partial(ch.IBM, each)) for each in cultures), rounds=2)
    yield Row("Making the slowest of these", max(others) / usual, "× PowerDivision")
    smooth = {name: each for name, each in zip(changes, cultures[1:], strict=True) if name != _JUMP}
    runs = (partial(_solve, each) for each in (cultures[0], *smooth.values()))
    base, *costs = best(*map(timed, runs), rounds=2)
    for name, cost in zip(smooth, costs, strict=True):
        yield Row(f"IDE with set-up, k_s = {k_s:g}, {name}", cost / base, "× PowerDivision")


def kinetics() -> Iterator[Row]:
    steep = base_culture(
        growth=ch.Monod(0.5, 6.0), division=ch.PowerDivision(1.0, 6e-4, 12), m_max=2.4e-3
    )
    cases = {
        "the same laws as Python subclasses": (
            base_culture(growth=MyGrowth(), division=MyDivision(), kernel=MyKernel()),
            1.2,
        ),
        "Haldane, logistic growth and a step": (
            base_culture(
                growth=ch.Logistic(ch.Haldane(1.5, 8.0, 20.0), 1e-3),
                division=ch.StepDivision(2.0, 6e-4),
            ),
            3,
        ),
        "exponential growth, λ = (x/x0)^12": (steep, 3),
        "growth that is not separable": (base_culture(growth=NotSeparable()), 5),
    }
    base, *costs = best(
        per_event(ch.IBM(base_culture()), 80),
        *(per_event(ch.IBM(culture), 80) for culture, _ in cases.values()),
        rounds=4,
    )
    for (name, (_, target)), cost in zip(cases.items(), costs, strict=True):
        yield Row(f"IBM event, {name}", cost / base, "× built-in", at_most=target)

    usual, large = best(
        *(
            per_event(ch.IBM(base_culture(n, growth=NotSeparable())), 4, runs=runs)
            for n, runs in [(2e4, 20), (1e6, 1)]
        ),
        rounds=3,
    )
    yield Row("The last, with a million cells", large / usual, "× at 20,000", at_most=1.2)
    base_ide, steep_ide = best(
        timed(lambda: ch.IDE(base_culture()).simulate(HOURS)),
        timed(lambda: ch.IDE(steep).simulate(HOURS)),
    )
    yield Row("IDE, λ = (x/x0)^12", steep_ide / base_ide, "× built-in", at_most=10)
    for k_s in (2, 1e-4):
        yield from _published_laws(k_s)
