"""Fitting a deterministic model to an ensemble or to measurements."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array, instance, positive
from ..models import Model
from ..models._trials import Trials
from ..results import Ensemble, Trajectory
from ..results._series import key_of, title_of
from ._fit_result import Fit, Series, summarise
from ._headers import VARIABLES
from ._least_squares import Bounds, Problem
from ._observations import curve, from_table
from ._units import time_factor


def fit(
    model: Model,
    data: Any,
    parameters: Sequence[str] | Mapping[str, float],
    *,
    bounds: Bounds | None = None,
    variables: Sequence[str] | None = None,
    strain: str | None = None,
    surviving: bool = False,
    window: tuple[float, float] | None = None,
    window_weight: float | None = None,
) -> Fit:
    """Fit some of a model's parameters by weighted least squares.

    Parameters
    ----------
    model : Model
        A deterministic one. Its culture holds the first guesses.
    data : Ensemble, Trajectory, DataFrame or dict
        An ensemble's mean is weighted by the inverse of its variance, as in the paper.
        A table has ``time`` and any of ``substrate``, ``biomass``, ``count`` and the culture's
        solutes, with NaN for gaps, and may have error bars such as ``biomass_error``. A variable
        without them is weighted by its own scatter about the fit. Times are converted to the
        culture's unit, where both state one.
    parameters : sequence of str, or mapping
        Paths, or unique endings of them. A mapping gives other first guesses.
    bounds : mapping, optional
        (low, high) for any of them, with None for the default. That is from 0 up, unless the
        first guess is negative, and up to 1 for a switch's ``per_division``.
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
    """
    instance("model", model, Model, "chemostat.ODE(culture)")
    if getattr(model, "_is_stochastic", False):
        raise ValueError(
            f"fit needs a deterministic model, such as the ODE or IDE, not {type(model).__name__}"
        )
    if surviving and not isinstance(data, Ensemble):
        raise ValueError("surviving=True applies only to an Ensemble")
    if strain is not None:
        model.culture._strain(strain)
    series, scatter, notes = _observations(model, data, variables, strain, surviving)
    times = np.unique(np.concatenate([each.x for each in series]))
    trials = Trials(model)

    def predict(values: dict[str, float]) -> Array:
        run = trials.simulate(values, times)
        return np.concatenate(
            [curve(run, each.name)[times.searchsorted(each.x)] for each in series]
        )

    sizes = np.concatenate([np.full(len(each.y), np.abs(each.y).max()) for each in series])
    problem = Problem(trials.parameters, parameters, bounds, predict, sizes)
    observed = np.concatenate([each.y for each in series])
    emphasis = _emphasis(np.concatenate([each.x for each in series]), window, window_weight)
    if scatter is not None:
        weights = emphasis / np.concatenate([np.asarray(each.error) for each in series])
        problem.solve(observed, weights)
        covariance, freedom = problem.covariance(scatter * weights), len(scatter) - 1.0
        method = f"Fit to the mean of {len(scatter)} runs, weighted by their variance"
    else:
        freedom, method = _fit_measurements(problem, series, observed, emphasis)
        covariance = problem.covariance(None if window is None else _diagonal(emphasis))
    if covariance[1].any() and scatter is None:
        notes += _on_error_bars(series)
    method = " ".join([f"{method}.", *notes]) if notes else method
    fitted = trials.model(problem.values)
    curves = partial(_curves, fitted, [each.name for each in series])
    return summarise(problem, covariance, freedom, fitted, method, "time", series, curves)


def _on_error_bars(series: list[Series]) -> list[str]:
    return [
        f"The error bar of {title_of(each.name)} at time {each.x[each.error.argmin()]:g} is only "
        f"{each.error.min():.2g}, so that the other values count for nothing."
        for each in series
        if each.error is not None and each.error.min() < 1e-5 * np.median(each.error)
    ]


def _curves(model: Model, names: list[str], times: Array) -> dict[str, Array]:
    run = model.simulate(times)
    return {name: curve(run, name) for name in names}


def _diagonal(values: Array) -> Any:
    from scipy.sparse import diags_array

    return diags_array(values)


def _observations(
    model: Model, data: Any, variables: Sequence[str] | None, strain: str | None, surviving: bool
) -> tuple[list[Series], Array | None, list[str]]:
    """The series, each run's part in the error of an ensemble's mean, and notes on units."""
    solutes = {each.name: key_of("solutes", each.name) for each in model.culture.solutes}
    wanted = None if variables is None else _keys(variables, solutes)
    scatter, units = None, model.culture.units
    if isinstance(data, Ensemble | Trajectory):
        factor, notes = time_factor(data.units.time if units.time else None, units.time)
        data = data.strains.get(strain or "", data)
        names = wanted or [*VARIABLES[:2], *(solutes[n] for n in solutes if n in data.solutes)]
        if isinstance(data, Ensemble):
            series, scatter = _of_ensemble(data, names, surviving)
        else:
            series = [Series(name, data.times, curve(data, name), None) for name in names]
        series = [each._replace(x=factor * each.x) for each in series]
    else:
        series, notes = from_table(data, model.culture)
        if missing := set(wanted or ()) - {each.name for each in series}:
            raise ValueError(f"data has no values of {', '.join(map(title_of, missing))}")
        series = [each for each in series if wanted is None or each.name in wanted]
    if not series:
        raise ValueError("data has no values to fit, or its runs do not vary; fit one run instead")
    if strain is not None:
        series = [
            s._replace(name=f"{strain}.{s.name}") if s.name in VARIABLES[1:] else s for s in series
        ]
    return series, scatter, notes


def _keys(variables: Sequence[str], solutes: Mapping[str, str]) -> list[str]:
    names = [variables] if isinstance(variables, str) else variables
    for name in names:
        if name not in solutes and name.rpartition(".")[2] not in VARIABLES:
            known = ", ".join([*VARIABLES, *solutes])
            raise ValueError(f"variables has {name!r}; choose from {known}")
    return [solutes.get(name, name) for name in names]


def _of_ensemble(
    runs: Ensemble, names: Sequence[str], surviving: bool
) -> tuple[list[Series], Array]:
    used = np.isinf(runs.washout_time) | (not surviving)
    count = int(used.sum())
    if count < 2:
        raise ValueError(f"a variance needs at least 2 runs, but there are {count} to use")
    series, deviations = [], []
    for name in names:
        values = curve(runs, name)[used]
        mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        # Where all runs agree, as at the start or after washout, a weight would be infinite.
        varied = spread > 1e-7 * np.abs(mean) + 1e-12 * np.abs(mean).max()
        if varied.any():
            series.append(Series(name, runs.times[varied], mean[varied], spread[varied]))
        deviations.append((values - mean)[:, varied])
    return series, np.hstack(deviations) / math.sqrt(count * (count - 1))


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


def _fit_measurements(
    problem: Problem, series: list[Series], observed: Array, emphasis: Array
) -> tuple[float, str]:
    """Solve, with each unknown scatter estimated in turn. Return the degrees of freedom."""
    member = np.repeat(np.arange(len(series)), [len(each.x) for each in series])
    sizes = np.array([np.abs(each.y).max() or 1.0 for each in series])
    unknown = np.array([each.error is None for each in series])
    given = np.concatenate([np.ones(len(s.x)) if s.error is None else s.error for s in series])
    scatter, freedom = np.where(unknown, 0.05 * sizes, 1), math.inf
    for _ in range(12):
        problem.solve(observed, emphasis / (given * scatter[member]))
        squares = np.bincount(member, ((problem.predicted - observed) / given) ** 2)
        spare = np.bincount(member, 1 - problem.leverages())
        if not unknown.any():
            break
        # A variable with few values could be fitted exactly, so it borrows the others' scatter.
        few = spare < 2.5
        freedom = float(spare[unknown].sum() if few[unknown].all() else spare[unknown & ~few].min())
        pooled = (squares / sizes**2)[unknown].sum() / max(spare[unknown].sum(), 1e-9) * sizes**2
        variance = np.where(few, pooled, squares / np.maximum(spare, 1e-9))
        earlier, scatter = scatter, np.where(unknown, np.sqrt(variance) + 1e-8 * sizes, 1)
        if np.abs(scatter / earlier - 1).max() < 1e-2:
            break
    notes = [
        f"{title_of(each.name)}: {len(each.x)} values, "
        + (
            f"scatter {scatter[i]:.3g}"
            if unknown[i]
            else f"χ² = {squares[i]:.4g} with their error bars"
        )
        for i, each in enumerate(series)
    ]
    return (0.0 if freedom < 0.5 else freedom), f"Fit to {'; '.join(notes)}"
