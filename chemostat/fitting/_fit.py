"""Fitting a deterministic model to an ensemble or to measurements."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._checks import Array, instance, nearest, positive, whole
from .._limits import MOST_STARTS
from .._progress import reporter
from .._runs.spread import threads_for
from .._seeds import as_seed
from ..models import Model
from ..results._series import title_of
from ._experiment import Experiment
from ._fit_result import Band, Deferred, Fit, summarise
from ._naming import laid_out
from ._observations import Series
from ._problem import Problem
from ._search import Search
from ._signal import Signal
from ._solution import Solution
from ._space import Bounds

_Noise = Literal["normal", "log"]
_Experiments = dict[Any, Experiment]  # a lone one has the key None


def fit(
    model: Model | Mapping[Any, Model],
    data: Any,
    parameters: Sequence[str] | Mapping[str, float],
    *,
    bounds: Bounds | None = None,
    variables: Sequence[str] | None = None,
    strain: str | None = None,
    surviving: bool = False,
    window: tuple[float, float] | None = None,
    window_weight: float | None = None,
    each: Sequence[str] | Mapping[str, float] = (),
    observe: Mapping[str, Signal] | None = None,
    noise: _Noise | Mapping[str, _Noise] = "normal",
    starts: int = 1,
    rng: Any = None,
    workers: int | None = 1,
    progress: bool | Callable[[int, int], object] | None = None,
) -> Fit:
    """Fit some of a model's parameters by weighted least squares, to one experiment or several.

    The search steps back from values at which the model fails. Ctrl-C raises
    ``KeyboardInterrupt``, which shows the best values so far, and has their `Fit` as ``partial``.

    Parameters
    ----------
    model : Model or dict
        A deterministic one. Its culture holds the first guesses. A dict of them, with a dict of
        data that has the same keys, gives one joint fit.
    data : Ensemble, Trajectory, DataFrame or dict
        An ensemble's mean is weighted by the inverse of its variance, as in the paper.
        A table has ``time`` and any of ``substrate``, ``biomass``, ``count``, the culture's
        solutes, the model's own curves and the columns in ``observe``, with NaN for gaps. It may
        have error bars such as ``biomass_error``. A column without them is weighted by its own
        scatter about the fit, which is one for all experiments. Times are converted to the
        culture's unit, where both state one.
    parameters : sequence of str, or mapping
        Paths, or unique endings of them. A mapping gives other first guesses. In a joint fit they
        are shared by all models that have them, and the first of those holds the guess.
    bounds : mapping, optional
        (low, high) for any of them, with None for the default. That is from 0 up, unless the
        first guess is negative, and up to 1 for a switch's ``per_division``. Those of a name
        in ``each`` hold for all experiments, and ``key:name`` gives one its own.
    variables : sequence of str, optional
        By default all that a table has, and of a run or an ensemble the substrate, the biomass
        and the solutes that the model has too.
    strain : str, optional
        The data's biomass and count are this strain's. A table may instead have columns
        such as ``mutant.biomass``.
    surviving : bool
        Use only the runs of an ensemble that have not washed out.
    window : (float, float), optional
        Times that get more weight, in the culture's unit.
    window_weight : float, default 100
        The factor on their squared residuals.
    each : sequence of str, or mapping
        Further parameters of a joint fit, with a value for each experiment, named ``key:name``.
        A mapping as ``parameters`` may give first guesses by those names too.
    observe : mapping, optional
        A `Signal` for each column that is not itself a variable, by the column's name.
    noise : {"normal", "log"}, or a mapping by column
        With ``"log"`` errors are in proportion to the values, and residuals are of logarithms.
        An error bar then counts as a share of its value. A column left out is ``"normal"``.
    starts : int
        How many searches to make. The first is from the first guesses. The others are spread
        within the bounds, or where there is none, within a factor of 30 of the guess.
    rng : int, SeedSequence, Generator or None
        The source of randomness for those.
    workers : int or None
        How many threads run the model, or None for one on each core. They help with a slow
        model such as the IDE, and do not change the result.
    progress : bool or callable, optional
        True shows a bar on standard error. A callable gets (done, total) after each step, where
        each start counts for 100, and the share done of the present one is an estimate.
    """
    starts, seed = (
        whole("starts", starts, least=1),
        as_seed(0 if starts == 1 and rng is None else rng),
    )
    if starts > MOST_STARTS:
        raise ValueError(f"starts = {starts} is past the limit of {MOST_STARTS}; ask for fewer")
    threads, bar = threads_for(workers, math.inf), reporter(progress, "fit", "%")
    experiments = _experiments(model, data, observe or {}, variables, strain, surviving)
    if len(each) and None in experiments:
        raise ValueError(
            "each applies to a joint fit, of dicts of models and of data; with one experiment, "
            "put those names in parameters"
        )
    _set_noise(experiments, noise)
    space, parts, notes = laid_out(experiments, parameters, each, bounds)
    times = np.concatenate([series.x for part in parts for series in part.series])
    emphasis = _emphasis(times, window, window_weight)
    accuracy = max(made.accuracy for made in experiments.values())
    problem = Problem(space, parts, accuracy, emphasis, threads)
    search = Search(problem, _first_predictions(problem, experiments))
    result = partial(_result, problem, experiments, search, notes, starts, window is not None)
    try:
        with bar as report:
            search.run(starts, seed, report)
    except KeyboardInterrupt as interrupt:
        found = interrupt.partial = result(interrupted=True)  # type: ignore[attr-defined]
        interrupt.add_note(f"The best values so far, whose Fit is its partial: {found.values}")
        raise
    _check_logarithms(problem, experiments, search.best.predicted)
    return result(interrupted=False)


@contextmanager
def _naming(key: Any) -> Iterator[None]:
    """Says in which experiment an error arose."""
    try:
        yield
    except Exception as error:
        if key is not None and type(error) in (ValueError, TypeError) and len(error.args) == 1:
            error.args = (f"in {key!r}: {error}",)
        raise


def _experiments(
    model: Any,
    data: Any,
    observe: Mapping[str, Signal],
    variables: Sequence[str] | None,
    strain: str | None,
    surviving: bool,
) -> _Experiments:
    instance("observe", observe, Mapping, "{'OD600': Signal('biomass')}")
    for column, signal in observe.items():
        instance("a key of observe", column, str, "'OD600'")
        instance(f"observe[{column!r}]", signal, Signal, "Signal('biomass', scale=2.5)")
    variables = [variables] if isinstance(variables, str) else variables
    experiments = {}
    for key, (own, table) in _paired(model, data).items():
        with _naming(key):
            experiments[key] = Experiment(own, table, observe, variables, strain, surviving)
    every = experiments.values()
    for name in observe if variables is None else variables:
        known = dict.fromkeys([*(key for made in every for key in made.keys), *observe])
        if name not in known:
            raise ValueError(f"variables has {name!r}; choose from {', '.join(known)}")
        # An ensemble's runs may all agree on one of several variables.
        if not any(made.has(name) or made.deviations is not None for made in every):
            raise ValueError(f"data has no values of {name}")
    for key, made in experiments.items():
        if not made.series:
            with _naming(key):
                raise ValueError("data has none of the variables; leave it out, or name more")
    return experiments


def _paired(model: Any, data: Any) -> dict[Any, tuple[Any, Any]]:
    if not isinstance(model, Mapping):
        tables = data.values() if isinstance(data, Mapping) else ()
        if tables and all(isinstance(t, Mapping) or hasattr(t, "columns") for t in tables):
            raise ValueError(
                "data has several experiments, so model must be a dict with the same keys, such "
                "as dict.fromkeys(data, model)"
            )
        return {None: (model, data)}
    instance("with a dict of models, data", data, Mapping, "{'low': first, 'high': second}")
    if not model or model.keys() != data.keys():
        raise ValueError(
            f"model and data need the same keys, and at least one, not {[*model]} and {[*data]}"
        )
    if None in model or len({*map(str, model)}) < len(model):
        raise ValueError(f"the keys {[*model]} cannot name experiments; use distinct strings")
    return {key: (model[key], data[key]) for key in model}


def _set_noise(experiments: _Experiments, noise: Any) -> None:
    by_column = noise if isinstance(noise, Mapping) else {}
    for kind in by_column.values() if isinstance(noise, Mapping) else [noise]:
        if not isinstance(kind, str) or kind not in ("normal", "log"):
            raise ValueError(f"noise must be 'normal', 'log' or a dict of them, not {kind!r}")
    for name in by_column:
        if not any(made.has(name) for made in experiments.values()):
            fitted = {title_of(s.name): 0 for made in experiments.values() for s in made.series}
            raise ValueError(f"noise has {name!r}, which is not fitted; {nearest(name, fitted)}")
    for key, made in experiments.items():
        logs = {made.column(name) for name, kind in by_column.items() if kind == "log"}
        made.series = [s._replace(log=noise == "log" or s.name in logs) for s in made.series]
        with _naming(key):
            for series in (series for series in made.series if series.log):
                if made.deviations is not None:
                    raise ValueError("noise='log' does not apply to an Ensemble; leave it out")
                if (low := series.y <= 0).any():
                    name = title_of(series.name)
                    raise ValueError(
                        f"noise='log' needs values above 0, but {name} is {series.y[low][0]:g} at "
                        f"time {series.x[low][0]:g}; make that a gap (NaN), fit the readings with "
                        f"their blank still in, or give {name} the noise 'normal'"
                    )


def _emphasis(times: Array, window: tuple[float, float] | None, weight: float | None) -> Array:
    if window is None:
        if weight is not None:
            raise ValueError(f"window_weight = {weight} needs a window")
        return np.ones(len(times))
    inside = (times >= window[0]) & (times <= window[1])
    if not inside.any():
        raise ValueError(f"window = {window} holds none of the data's times")
    return np.where(
        inside, math.sqrt(positive("window_weight", 100 if weight is None else weight)), 1
    )


def _first_predictions(problem: Problem, experiments: _Experiments) -> Array:
    """A fault at the first guess is the user's to see."""
    found = []
    for part, (key, made) in enumerate(experiments.items()):
        try:
            found.append(made.predict(problem.given(part, problem.space.first)))
            if not np.isfinite(found[-1]).all():
                raise ValueError("the model's curves are not finite at the first guess; mend it")
        except Exception as error:
            if key is not None:
                error.add_note(f"It arose in the experiment {key!r}.")
            raise
    return np.concatenate(found)


def _check_logarithms(problem: Problem, experiments: _Experiments, predicted: Array) -> None:
    for row in np.flatnonzero(problem.noise.vanished(predicted))[:1]:
        number = problem.noise.edges.searchsorted(row, "right") - 1
        series, place = problem.noise.series[number], row - problem.noise.edges[number]
        with _naming([*experiments][problem.edges.searchsorted(row, "right") - 1]):
            raise ValueError(
                f"noise='log' needs a model above 0, but at its best {title_of(series.name)} is "
                f"{predicted[row]:.3g} at time {series.x[place]:g}, where the data have "
                f"{series.y[place]:g}; give that column a Signal with a blank or the noise "
                "'normal', or try other first guesses"
            )


def _result(
    problem: Problem,
    experiments: _Experiments,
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
        [s._replace(name=_shown(key, s)) for key, made in experiments.items() for s in made.series],
        partial(_curves, experiments, given),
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


def _models(experiments: _Experiments, given: dict[Any, dict[str, float]]) -> Any:
    models = {key: made.model(given[key]) for key, made in experiments.items()}
    return models.get(None, models)


def _shown(key: Any, series: Series) -> str:
    return series.name if key is None else f"{key}:{title_of(series.name)}"


def _curves(
    experiments: _Experiments, given: dict[Any, dict[str, float]], times: Array
) -> dict[str, Array]:
    return {
        _shown(key, series): values
        for key, made in experiments.items()
        for series, values in zip(
            made.series, made.curves(times, given[key]).reshape(-1, len(times)), strict=True
        )
    }


def _bands(
    solution: Solution, experiments: _Experiments, times: Array, key: Any, level: float
) -> dict[str, Band]:
    made = experiments[key]
    logs = np.repeat([series.log for series in made.series], len(times))
    band = solution.band([*experiments].index(key), partial(made.curves, times), times, level, logs)
    rows = np.reshape(band, (3, -1, len(times))).swapaxes(0, 1)
    return {title_of(s.name): Band(*own) for s, own in zip(made.series, rows, strict=True)}
