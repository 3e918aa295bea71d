"""Other kinetics, against the built-in laws of `transient-large-cells`."""

import math
from collections.abc import Iterator

import chemostat as ch

from .engines import HOURS
from .measure import Row, base_culture, best, per_event, timed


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
        "growth that is not separable": (base_culture(growth=NotSeparable()), 15),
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
