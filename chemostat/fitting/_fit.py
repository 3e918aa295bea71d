"""Fitting a deterministic model to an ensemble or to measurements."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from .._checks import Array, whole
from .._limits import MOST_STARTS
from .._progress import reporter
from .._runs.spread import threads_for
from .._seeds import as_seed
from ..models import Model
from ..results._series import title_of
from ._fit_result import Fit
from ._naming import laid_out
from ._outcome import outcome
from ._problem import Problem
from ._search import Search
from ._signal import Signal
from ._space import Bounds
from ._study import Experiments, emphasis_of, experiments_of, in_experiment, set_noise

_Noise = Literal["normal", "log"]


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
    That is None if the first guess has not yet been simulated.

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
        How many threads run the model, or None for one on each core. They do not change the
        result, and can help only where a run takes far longer than making its model.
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
    result = None
    try:
        experiments = experiments_of(model, data, observe or {}, variables, strain, surviving)
        set_noise(experiments, noise)
        space, parts, notes = laid_out(experiments, parameters, each, bounds)
        times = np.concatenate([series.x for part in parts for series in part.series])
        accuracy = max(made.accuracy for made in experiments.values())
        problem = Problem(
            space, parts, accuracy, emphasis_of(times, window, window_weight), threads
        )
        search = Search(problem, _first_predictions(problem, experiments))
        result = partial(outcome, problem, experiments, search, notes, starts, window is not None)
        with bar as report:
            search.run(starts, seed, report)
    except KeyboardInterrupt as interrupt:
        found = vars(interrupt)["partial"] = result(interrupted=True) if result else None
        if found:
            interrupt.add_note(f"The best values so far, whose Fit is its partial: {found.values}")
        raise
    _check_logarithms(problem, experiments, search.best.predicted)
    return result(interrupted=False)


def _first_predictions(problem: Problem, experiments: Experiments) -> Array:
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


def _check_logarithms(problem: Problem, experiments: Experiments, predicted: Array) -> None:
    for row in np.flatnonzero(problem.noise.vanished(predicted))[:1]:
        number = problem.noise.edges.searchsorted(row, "right") - 1
        series, place = problem.noise.series[number], row - problem.noise.edges[number]
        with in_experiment([*experiments][problem.edges.searchsorted(row, "right") - 1]):
            raise ValueError(
                f"noise='log' needs a model above 0, but at its best {title_of(series.name)} is "
                f"{predicted[row]:.3g} at time {series.x[place]:g}, where the data have "
                f"{series.y[place]:g}; give that column a Signal with a blank or the noise "
                "'normal', or try other first guesses"
            )
