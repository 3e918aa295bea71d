"""python -m benchmarks.plots FOLDER: the three measured figures of the docs."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import chemostat as ch

from .engines import HOURS
from .kinetics import NotSeparable
from .measure import base_culture, best, per_event, timed
from .yardsticks import rebop_event

STYLES = [("#0072B2", "o-"), ("#D55E00", "s--"), ("#009E73", "^:")]


def cost_per_event(panel: Any) -> None:
    sizes = [100, 500, 2000, 20_000, 100_000, 10**6, 10**7]
    cases = {
        "IBM, growth not separable": (ch.IBM, {"growth": NotSeparable()}),
        "IBM": (ch.IBM, {}),
        "BDP": (ch.BDP, {"growth": ch.Monod(0.4, 4.0)}),
    }
    for (label, (model, changes)), (colour, line) in zip(cases.items(), STYLES, strict=True):
        ratios = []
        for cells in sizes:
            until, runs = np.clip(4e6 / cells, 1.5, 80), max(4000 // cells, 1)
            cost = per_event(model(base_culture(cells, **changes)), until, runs=runs)
            r, event = best(rebop_event, cost, rounds=3)
            ratios.append(event / r)
        panel.loglog(sizes, ratios, line, color=colour, label=label)
    panel.set(xlabel="Cells at the start", ylabel="Cost of an event (R)")
    panel.set_yticks(ticks := [1, 2, 5, 10, 20, 50, 100], ticks)


def ide_error(panel: Any) -> None:
    culture = base_culture()
    truth = ch.IDE(culture, rtol=1e-10).simulate(HOURS)
    cases = {
        "default scheme, rtol 1e-2 to 1e-8": [{"rtol": 10.0**-power} for power in range(2, 9)],
        "Upwind, 125 to 1,000 cells": [
            {"scheme": ch.Upwind(cells, 4 / cells)} for cells in (125, 250, 500, 1000)
        ],
    }
    for (label, settings), (colour, line) in zip(cases.items(), STYLES, strict=False):
        points = [_time_and_error(culture, options, truth) for options in settings]
        panel.loglog(*zip(*points, strict=True), line, color=colour, label=label)
    panel.set(xlabel="CPU time, with set-up (s)", ylabel="Largest relative error of a curve")


def _time_and_error(culture: ch.Culture, options: Any, truth: Any) -> tuple[float, float]:
    runs: list[Any] = []
    cost = timed(lambda: runs.append(ch.IDE(culture, **options).simulate(HOURS)))
    seconds = best(cost, rounds=3)[0]
    curves = [(getattr(runs[0], n), getattr(truth, n)) for n in ("substrate", "biomass", "count")]
    return seconds, max(np.abs(ours - true).max() / true.max() for ours, true in curves)


def hybrid_error(panel: Any) -> None:
    culture, times = ch.paper.culture("washout-certain"), np.arange(20.0, 91)
    exact = ch.IBM(culture).ensemble([150], 8000, rng=1).washout_time
    thresholds, runs = [2, 4, 10, 30, 100, 1000], 2000

    def distance(washouts: Any) -> float:
        ours, true = ((each[:, None] <= times).mean(axis=0) for each in (washouts, exact))
        return np.abs(ours - true).max()

    errors = [
        distance(ch.Hybrid(culture, each).ensemble([150], runs, rng=2, workers=1).washout_time)
        for each in thresholds
    ]
    noise = 1.36 * np.sqrt(1 / runs + 1 / len(exact))  # Kolmogorov and Smirnov's 95% point
    panel.semilogx(thresholds, errors, STYLES[0][1], color=STYLES[0][0], label="Hybrid against IBM")
    panel.axhspan(0, noise, color="0.85", label="sampling error (95%)")
    panel.set(xlabel="Threshold (cells)", ylabel="Largest error in P(washed out by t)", ylim=0)


def main(folder: str, *names: str) -> None:
    for draw in (cost_per_event, ide_error, hybrid_error):
        if draw.__name__ in names or not names:
            figure = Figure((6.5, 4), layout="constrained")
            draw(panel := figure.subplots())
            panel.legend(frameon=False)
            figure.savefig(Path(folder) / f"{draw.__name__.replace('_', '-')}.png", dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
