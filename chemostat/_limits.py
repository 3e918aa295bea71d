"""Refusals of work that could never end or fit. docs/models.md lists the limits."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .culture import Culture

MOST_RUNS = 10**8
MOST_VALUES = 10**10
MOST_THREADS = 10**4
MOST_STARTS = 10**6
MOST_STEPS = 10**8
MOST_EVENTS = 10**12


def check_runs(runs: int, grid: Sequence[int] = ()) -> None:
    """``grid`` is the shape of a sweep."""
    if runs * math.prod(grid) > MOST_RUNS:
        raise ValueError(
            f"{_study(runs, grid)} is past the limit of {MOST_RUNS:.0e} runs in all; ask for "
            "fewer, or split the study"
        )


def check_study(runs: int, grid: Sequence[int], times: int, culture: "Culture") -> None:
    check_runs(runs, grid)
    values = runs * math.prod(grid) * times * (1 + len(culture.solutes) + 2 * len(culture.strains))
    if values > MOST_VALUES:
        raise ValueError(
            f"{_study(runs, grid)} at {times} times would take {8e-9 * values:.0f} GB, past the "
            f"limit of {8e-9 * MOST_VALUES:.0f}; ask for fewer times, or split the study"
        )


def _study(runs: int, grid: Sequence[int]) -> str:
    points = " x ".join(f"{size:.10g}" for size in grid)
    return f"runs = {runs:.10g}" + (f" on a grid of {points}" if grid else "")


class Pace(NamedTuple):
    """Something that makes a run stop every ``step`` of time."""

    cause: str
    step: float
    cure: str
    # A long run may be meant to be interrupted, so some paces count over one generation only.
    generation_rate: float = 0.0
    most: int = MOST_STEPS

    @property
    def longest_span(self) -> float:
        span = self.step * self.most
        return math.inf if span * self.generation_rate >= 1 else span

    def check(self, span: float) -> None:
        if span > self.longest_span:
            raise ValueError(
                f"{self.cause} would take {span / self.step:.2g} steps in a time of {span:g}, past "
                f"the limit of {self.most:.0e}; {self.cure}"
            )
