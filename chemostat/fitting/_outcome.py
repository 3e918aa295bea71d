"""From a search over experiments to a `Fit`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from ..results._series import title_of
from ._fit_result import Band, Deferred, Fit, summarise
from ._observations import Series
from ._problem import Problem
from ._search import Search
from ._solution import Solution
from ._study import Experiments


def outcome(
    problem: Problem,
    experiments: Experiments,
    search: Search,
    notes: list[str],
    starts: int,
    has_window: bool,
    *,
    interrupted: bool,
) -> Fit:
    point, noise = search.best, problem.noise
    if interrupted:
        point = replace(point, converged=False)
    runs = [len(made.deviations) for made in experiments.values() if made.deviations is not None]
    is_likelihood, deviations = not (runs or has_window), []
    for made, rows in zip(experiments.values(), problem.rows, strict=False):
        if not is_likelihood:
            own, weights = made.deviations, problem.emphasis[rows]
            deviations.append(weights if own is None else own * weights / noise.bars[rows])
    solution = Solution(problem, point, deviations, min(runs, default=math.inf) - 1)
    estimate = solution.estimate()
    notes = [*dict.fromkeys(note for made in experiments.values() for note in made.notes), *notes]
    if len(runs) == len(experiments):
        counts = " and ".join(map(str, dict.fromkeys(runs)))
        method = f"Fit to the mean of {counts} runs, weighted by their variance"
    else:
        method = f"Fit to {noise.described(point.residuals, point.scatter)}"
        notes += _on_error_bars(noise.series) if estimate.on_ridge.any() else []
    if None not in experiments:
        method = f"Joint fit of {len(experiments)} experiments{method.removeprefix('Fit')}"
    notes += solution.notes()
    if interrupted:
        notes.append("It was interrupted, so these are only the best values so far.")
    given = {key: problem.given(part, point.values) for part, key in enumerate(experiments)}
    models = partial(_models, experiments, given)
    is_likelihood &= not interrupted
    found = summarise(
        estimate,
        # Only a built-in model is safe from later changes to its laws.
        Deferred(models) if all(made.is_built_in for made in experiments.values()) else models(),
        " ".join([f"{method}.", *notes]) if notes else method,
        "time",
        series=solution.series([*experiments]),
        starts=starts,
        reached=search.reached,
        _evidence=solution.evidence() if is_likelihood else None,
        _likelihood=solution if is_likelihood else None,
        _bands=partial(_bands, solution, experiments),
    )
    return found if point.linear else replace(found, undetermined=())


def _on_error_bars(series: list[Series]) -> list[str]:
    return [
        f"The error bar of {title_of(each.name)} at time {each.x[each.error.argmin()]:g} is only "
        f"{each.error.min():.2g}, so that the other values count for nothing."
        for each in series
        if each.error is not None and each.error.min() < 1e-5 * np.median(each.error)
    ]


def _models(experiments: Experiments, given: dict[Any, dict[str, float]]) -> Any:
    models = {key: made.model(given[key]) for key, made in experiments.items()}
    return models.get(None, models)


def _bands(
    solution: Solution, experiments: Experiments, times: Array, key: Any, level: float
) -> dict[str, Band]:
    made = experiments[key]
    logs = np.repeat([series.log for series in made.series], len(times))
    band = solution.band([*experiments].index(key), partial(made.curves, times), times, level, logs)
    rows = np.reshape(band, (3, -1, len(times))).swapaxes(0, 1)
    return {title_of(s.name): Band(*own) for s, own in zip(made.series, rows, strict=True)}
