"""One model over a grid of parameters."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, increasing_times, instance, vector, whole
from .._limits import check_study
from .._parameters import Parameters, rebuilt
from .._runs.spread import Spread
from .._seeds import as_seed, child_seed
from ..results import Sweep, Trajectory
from ._model import Model, culture_of_results, run_once

_KEPT_MODELS = 64


def sweep(
    model: Model,
    grid: Mapping[str, ArrayLike],
    times: ArrayLike,
    runs: int | None = None,
    *,
    rng: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | Callable[[int, int], object] | None = None,
) -> Sweep:
    """Run a model at every combination of some parameters' values.

    Parameters
    ----------
    model : Model
        It is made again at each point, with the same options.
    grid : mapping
        The values of each parameter, by its path or a unique ending of it.
    times : array_like
        As in `Model.simulate`.
    runs : int, optional
        At each point. By default one, and the result then has no axis of runs.
    rng, workers, executor, progress
        As in `Model.ensemble`. Each run at each point has its own stream.
    """
    return run_sweep(model, grid, times, runs, rng, Spread(workers, executor, progress))


def run_sweep(
    model: Model,
    grid: Mapping[str, ArrayLike],
    times: ArrayLike,
    runs: int | None,
    rng: Any,
    spread: Spread,
) -> Sweep:
    instance("model", model, Model, "chemostat.IDE(culture)")
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(f"grid must be like {{'reactor.dilution': [0.1, 0.2]}}, not {grid!r}")
    axes = {name: vector(name, values) for name, values in grid.items()}
    times = increasing_times("times", times)
    runs = None if runs is None else whole("runs", runs, least=1)
    check_study(runs or 1, [*map(len, axes.values())], len(times), model.culture)
    parameters = Parameters(culture_of_results(model))
    parameters.paths(axes)
    for name, values in axes.items():
        if len(np.unique(values)) < len(values):
            raise ValueError(f"the values of {name} repeat: {values.tolist()}")
        for value in values.tolist():  # so that a bad one is found before any run
            parameters.changed({**{n: float(v[0]) for n, v in axes.items()}, name: value})
    seed = as_seed(rng)
    job = _Job(model, axes, times, runs or 1, seed)
    replicates = spread.run(job, math.prod(map(len, axes.values())) * (runs or 1))
    flat = replicates.ensemble(times, culture_of_results(model), type(model).__name__, seed)
    return Sweep(axes, runs, flat)


class _Job:
    """Runs come in the order of their points, so few models are alive at a time."""

    def __init__(
        self,
        model: Model,
        axes: dict[str, Array],
        times: Array,
        runs: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self._model, self._axes, self._times, self._runs, self._seed = (
            model,
            axes,
            times,
            runs,
            seed,
        )
        self._models: dict[int, Model] = {}

    def __call__(self, number: int, cancel: threading.Event | None) -> Trajectory:
        point, run = divmod(number, self._runs)
        model = self._models.get(point)
        if model is None:
            place = np.unravel_index(point, [len(axis) for axis in self._axes.values()])
            values = {
                n: float(axis[i]) for (n, axis), i in zip(self._axes.items(), place, strict=True)
            }
            culture = Parameters(culture_of_results(self._model)).changed(values)
            model = self._models[point] = rebuilt(self._model, {"culture": culture})
            self._models.pop(point - _KEPT_MODELS, None)
        seed = child_seed(child_seed(self._seed, point), run)
        return run_once(model, self._times, seed, cancel)
