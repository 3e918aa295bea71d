"""Inputs that vary smoothly, fed-batch, transfers, and cells that move."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import odeint

import chemostat as ch

from .laboratory import TIMES, culture, curves, settled
from .measure import Row, best, per_event, timed
from .peer_ode import RoadRunner


def _operated(base: ch.Culture, **changes: Any) -> ch.Culture:
    return replace(base, reactor=replace(base.reactor, **changes))


def _wave(time: float) -> float:
    return 0.3 + 0.1 * math.sin(2 * math.pi * time / 24)


def _feeding(time: float) -> float:
    return 2e-4 * math.exp(0.15 * time)


def smooth_inputs() -> Iterator[Row]:
    ramp = ch.Schedule([0, 48], [0.2, 0.4], linear=True)
    for kind in (ch.ODE, ch.IDE):
        runs = (partial(kind(culture(each)).simulate, TIMES) for each in (0.3, ramp, _wave))
        constant, *others = best(*map(timed, runs))
        for name, seconds in zip(("a ramp", "a daily wave"), others, strict=True):
            yield Row(f"E. coli {kind.__name__}, {name}", seconds / constant, "× constant", 3)
    for kind in (ch.BDP, ch.IBM):
        for k_s in (2, 1e-4):
            for cells, hours in [(300, 300), (20_000, 24)]:
                cultures = settled(k_s, cells), _operated(settled(k_s, cells), dilution=_wave)
                costs = (per_event(kind(each), 2 + hours, after=2) for each in cultures)
                constant, waving = best(*costs, rounds=4)
                name = f"{kind.__name__} event under that wave, k_s = {k_s:g}, {cells:,} cells"
                yield Row(name, waving / constant, "× constant", 1.5)


def fed_batch() -> Iterator[Row]:
    def slope(state: np.ndarray, time: float) -> list[float]:
        s, biomass, volume = state
        made, thinning = 0.9 * s / (1e-4 + s) * biomass, _feeding(time) / volume
        return [thinning * (500 - s) - made / 0.45, made - thinning * biomass, _feeding(time)]

    truth = odeint(slope, [5, 0.01, 1], TIMES, rtol=1e-13, atol=1e-19, mxstep=10**6)[1:, :2]
    peer = RoadRunner(
        "made := 0.9 * S / (1e-4 + S) * X; F := 2e-4 * exp(0.15 * time); S = 5; X = 0.01; V = 1\n"
        "D = 0; V' = F; S' = F / V * (500 - S) - made / 0.45; X' = made - F / V * X",
        k_s=1e-4,
    )
    fed = _operated(culture(0.0), feed=500.0, inflow=_feeding)
    ours, theirs = partial(curves, ch.ODE(fed), TIMES[1:]), partial(peer.simulate, TIMES, [0.0])
    peer.match_error(theirs, ours(), truth)

    def first_run() -> float:
        return timed(partial(curves, ch.ODE(fed), TIMES[1:]))()

    first, later, other = best(first_run, timed(ours), timed(theirs))
    yield Row("A fed-batch ODE, its first run", first / other, "× libRoadRunner", 1)
    yield Row("A fed-batch ODE, later runs", later / other, "× libRoadRunner", 1)


def liquids() -> Iterator[Row]:
    def moving(cells: int) -> Any:
        simulation = ch.IBM(settled(2, cells)).start(1)
        simulation.advance(0.1)

        def work() -> None:
            for _ in range(100):
                simulation.pour(simulation.draw(simulation.volume * 1000 / cells))
                simulation.advance(simulation.time + 1e-9)

        return timed(work)

    few, many = best(moving(10**4), moving(10**6))
    yield Row("Drawing and pouring 1,000 cells of a million", many / few, "× of 10,000", 2)
    for kind in (ch.ODE, ch.IDE, ch.BDP, ch.IBM):

        def passages(count: int, kind: Any = kind) -> Any:
            actions = ch.Transfer(12 * np.arange(1, count), keep=0.01)
            batch = _operated(settled(0.02, 5000), dilution=0.0, actions=actions)
            return timed(partial(kind(batch).simulate, [12.0 * count], rng=1))

        hundred, thousand = best(passages(100), passages(1000), rounds=1 if kind is ch.IDE else 3)
        yield Row(f"{kind.__name__}, 1,000 transfers", thousand / hundred, "× 100 transfers", 10)
