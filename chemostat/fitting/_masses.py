"""Fitting a strain's laws to a sample of its cells' masses."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance, non_negative
from .._parameters import Parameters
from ..analysis._frozen import refuse_metabolism
from ..culture import Strain
from ..errors import AccuracyWarning
from ._comparison import Evidence
from ._fit_result import Band, Fit, FittedSeries, summarise
from ._least_squares import Descent, Point, first_point
from ._masses_intruders import on_intruders
from ._masses_likelihood import expected, log_likelihood, residuals
from ._masses_notes import on_goodness, on_ridges
from ._masses_sample import Sample, read_sample
from ._masses_shapes import Shape, Shapes
from ._observations import Series
from ._problem import Part, Predict, Problem
from ._solution import Solution
from ._space import Bounds, Space, guesses_in, space_of

_ACCURACY = 1e-11  # of the shares, from one trial to the next on one mesh
_LEVELS = np.linspace(0.1, 0.9, 9)  # of the quantiles that lead from a far guess
_TETHER = 0.2  # the cost of an e-fold in a parameter, against one in a quantile


def fit_masses(
    strain: Strain,
    masses: ArrayLike,
    parameters: Sequence[str] | Mapping[str, float],
    *,
    substrate: float,
    bounds: Bounds | None = None,
    counts: ArrayLike | None = None,
    detection_limit: float = 0.0,
    upper_limit: float = math.inf,
    dilution: float | None = None,
) -> Fit:
    """Fit a strain's division and kernel to the masses of cells in balanced growth.

    It maximises their likelihood under the `stable_distribution`. The result's ``model`` is the
    fitted strain. It prints with a test of the fit, and with what the masses cannot determine.

    Parameters
    ----------
    strain : Strain
        It holds the first guesses, and the values that are known.
    masses : array_like
        One for each cell, in the strain's unit. With ``counts``, the edges of the bins.
    parameters, bounds
        As in `fit`, for the strain's laws.
    substrate : float
        The concentration at which the cells grew.
    counts : array_like, optional
        The number of cells in each bin, as from ``numpy.histogram``. Nothing is assumed of cells
        beyond the outer edges, which may be 0 and inf.
    detection_limit, upper_limit : float
        Only the cells between these masses are fitted, to that part of the distribution. Others
        are left out, as is a bin that a limit cuts.
    dilution : float, optional
        The vessel's rate, which is needed only if ``withdrawal`` depends on mass.

    Warns
    -----
    AccuracyWarning
        If some masses lie beyond the fitted law's reach, or the law does not describe the sample.
    """
    substrate, dilution = non_negative("substrate", substrate), _checked(strain, dilution)
    sample, known = read_sample(masses, counts, detection_limit, upper_limit), Parameters(strain)
    space = space_of(known, guesses_in(parameters), bounds or {})
    if len(space.names) > len(sample.telling_groups) + 1:
        raise ValueError(
            f"{sample} cannot determine {len(space.names)} parameters; fit fewer of them"
        )
    shapes = Shapes(known, substrate, dilution, sample)
    # The slopes of these roots give Fisher's information.
    fisher = _problem(space, partial(_roots, sample, shapes), 2 * np.sqrt(sample.counts))
    _need_reach(sample, known.changed(space.named(space.first)))
    start = _approached(sample, shapes, space)
    misfit = partial(_misfit, sample, shapes)
    problem = _problem(space, misfit, np.zeros(len(sample.telling_groups) + 1))
    point = Descent(problem, space.box()).run(_point(problem, start, space.unit))
    at_best = _point(fisher, point.values, point.unit)
    where = point.values, point.unit, at_best.predicted, space.box()
    linear = fisher.linear(*where, central=True, fineness=np.ones(len(space.names)))
    errors = Solution(fisher, replace(at_best, linear=linear, converged=point.converged))
    ridges = fisher.inverse(linear, at_best.scatter).whole()[1]

    values, determined = space.named(point.values), len(space.names) - ridges.shape[1]
    shape = shapes.at(values)
    test, doubts = on_goodness(sample, shape.shares, determined)
    moves = np.linalg.svd(linear.slopes, full_matrices=False)[0][:, :determined]
    doubts = [*on_intruders(sample, shape, moves), *doubts, *_on_search(point, shape, shapes)]
    if doubts:
        warnings.warn(" ".join(doubts), AccuracyWarning, stacklevel=2)
    scale = np.hypot(point.values, point.unit)
    notes = on_ridges(space.names, ridges, point.values / scale)
    edges, series = _histogram(sample, shape)
    return summarise(
        errors.estimate(),
        known.changed(values),
        "\n".join([f"Fit by maximum likelihood to {sample}.", test, *doubts, *notes]),
        "mass",
        series=(series,),
        _evidence=Evidence(log_likelihood(sample, shape.shares), determined, sample.digest, None),
        _likelihood=Solution(problem, point),
        _bands=partial(_bands, errors, shapes),
        _edges=edges,
    )


def _checked(strain: Strain, dilution: float | None) -> float:
    """Return the dilution rate."""
    instance("strain", strain, Strain, "culture.strains[0]")
    refuse_metabolism(
        strain, "fit_masses", "put ConstantSpecificGrowth(mu) in its place, with the measured rate"
    )
    if strain.division is None or strain.kernel is None or strain.m_max is None:
        raise ValueError(
            f"fit_masses needs division, kernel and m_max for {strain.name!r}; give first guesses, "
            "such as Strain(..., PowerDivision(1.0, 4e-13, 10), BetaKernel(40), m_max=1.2e-12)"
        )
    if dilution is None and callable(strain.withdrawal):
        raise ValueError(
            f"for {strain.name!r} withdrawal depends on mass, so the vessel shapes the sample; "
            "give its rate as dilution=, or 0 for a batch"
        )
    return 0.0 if dilution is None else non_negative("dilution", dilution)


def _need_reach(sample: Sample, strain: Strain) -> None:
    assert strain.m_max is not None
    if (beyond := (sample.edges[:-1] >= strain.m_max) & (sample.counts > 0)).any():
        raise ValueError(
            f"the sample has {sample.span(beyond)}, above m_max = {strain.m_max:g}; check their "
            "units, raise m_max, or leave out doublets with upper_limit"
        )


def _problem(space: Space, predict: Predict, aims: Array) -> Problem:
    """Least squares with weights of 1."""
    series = Series("masses", np.arange(len(aims), dtype=float), aims, np.ones(len(aims)))
    return Problem(space, [Part([series], predict, space.names)], _ACCURACY)


def _point(problem: Problem, values: Array, unit: Array) -> Point:
    """A failure here is the user's to see."""
    predicted = problem.parts[0].predict(problem.given(0, values))
    return replace(first_point(problem, predicted), values=values, unit=unit)


def _roots(sample: Sample, shapes: Shapes, values: dict[str, float]) -> Array:
    return 2 * np.sqrt(expected(sample, shapes.at(values).shares))


def _misfit(sample: Sample, shapes: Shapes, values: dict[str, float]) -> Array:
    return residuals(sample, shapes.at(values).shares)


def _approached(sample: Sample, shapes: Shapes, space: Space) -> Array:
    """The first guess, moved if its cells miss the sample's, since the likelihood is flat there.

    The tether keeps parameters that quantiles hardly feel from running off.
    """
    aims = np.log(sample.quantiles(_LEVELS))

    def predict(values: dict[str, float]) -> Array:
        places = np.arcsinh(np.array([*values.values()]) / space.unit)
        return np.append(np.log(shapes.at(values).quantiles(_LEVELS)), _TETHER * places)

    first = predict(space.named(space.first))
    if np.abs(first[: len(aims)] - aims).max() < np.ptp(aims) / 3:
        return space.first
    problem = _problem(space, predict, np.append(aims, first[len(aims) :]))
    return Descent(problem, space.box(), tolerance=1.0).run(first_point(problem, first)).values


def _on_search(point: Point, shape: Shape, shapes: Shapes) -> list[str]:
    notes = []
    if point.blocked:
        notes.append(f"The search was held back by values at which {shapes.failure}.")
    if shape.error > 10 * shapes.tolerance:
        notes.append(
            f"The fitted distribution may be off by {shape.error:.1g} on the finest mesh, which "
            "this sample can feel; bound the parameters away from so sharp a law."
        )
    return notes


def _histogram(sample: Sample, shape: Shape) -> tuple[Array, FittedSeries]:
    """The edges of bins that are fit to be shown, and the densities in them."""
    places = sample.shown
    edges, counts = sample.edges[places], np.add.reduceat(np.append(sample.counts, 0), places)[:-1]
    units = sample.size * np.diff(edges)
    means = sample.size * shape.between(edges)
    observed, fitted, scatter = counts / units, means / units, np.sqrt(np.maximum(means, 1)) / units
    x, left = (edges[1:] + edges[:-1]) / 2, observed - fitted
    return edges, FittedSeries(
        None, "density", "density", "normal", x, observed, None, fitted, left, scatter
    )


def _density(shapes: Shapes, x: Array, values: dict[str, float]) -> Array:
    return shapes.at(values).density(x)


def _bands(errors: Solution, shapes: Shapes, x: Array, _: None, level: float) -> dict[str, Band]:
    fitted, low, high = errors.band(
        0, partial(_density, shapes, x), x, level, np.zeros(len(x), bool)
    )
    return {"density": Band(fitted, np.maximum(low, 0), high)}
