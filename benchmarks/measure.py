"""Timing on a noisy machine: the things compared take turns, and each keeps its best time."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import chemostat as ch

Cost = Callable[[], float]  # returns seconds


class Row(NamedTuple):
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def of_target(self) -> float | None:
        """Above 1 is a miss."""
        if self.at_least:
            return self.at_least / self.value
        return self.value / self.at_most if self.at_most else None


def best(*costs: Cost, rounds: int = 7) -> list[float]:
    taken = [[cost() for cost in costs] for _ in range(rounds)]
    return [min(times) for times in zip(*taken, strict=True)]


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> Cost:
    def cost() -> float:
        start = clock()
        work()
        return clock() - start

    return cost


def per_event(model: ch.Model, until: float, *, after: float = 0.0, runs: int = 1) -> Cost:
    """Seconds for each division or withdrawal between two times."""

    def cost() -> float:
        seconds = events = 0.0
        for seed in range(runs):
            simulation: Any = model.start(seed)
            simulation.advance(after)
            start, before = time.process_time(), simulation._solver.engine.events
            simulation.advance(until)
            seconds += time.process_time() - start
            events += simulation._solver.engine.events - before
        return seconds / events

    return cost


def base_culture(cells: float = 20_000, **changes: Any) -> ch.Culture:
    """`transient-large-cells` with this many cells at first, and with changes to its strain."""
    culture = ch.paper.culture("transient-large-cells")
    inoculum = culture.inocula[0]
    return ch.Culture(
        replace(culture.reactor, volume=3 * cells / 20_000),
        replace(inoculum, strain=replace(inoculum.strain, **changes), count=int(cells)),
        culture.substrate,
    )


def in_fresh_process(code: str) -> list[float]:
    """The numbers that it prints. It may call peak(), for its largest resident size so far."""
    prelude = (
        "import numpy as np, chemostat as ch\n"
        "from benchmarks.measure import base_culture\n"
        "def peak():\n"
        "    return 1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])\n"
    )
    done = subprocess.run([sys.executable, "-c", prelude + code], capture_output=True, check=True)
    return [float(word) for word in done.stdout.splitlines()[-1].split()]
