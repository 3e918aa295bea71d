"""Signs of debris and doublets in a sample of masses. A few can move a fit by many errors."""

import numpy as np

from .._checks import Array
from ._masses_likelihood import expected, faintest
from ._masses_sample import Sample
from ._masses_shapes import Shape

_PLAIN = 13.8  # a gain in deviance from one more share, which chance gives once in 10,000


def on_intruders(sample: Sample, shape: Shape, slopes: Array) -> list[str]:
    """``slopes`` has orthonormal columns: the ways in which the fit can move the counts' roots."""
    means, notes = expected(sample, shape.shares), []
    tails = np.cumsum(shape.shares), np.cumsum(shape.shares[::-1])[::-1]
    kinds = [
        ("light", "debris", "detection_limit", _debris(sample, shape)),
        ("heavy", "doublets", "upper_limit", _doublets(sample, shape)),
    ]
    for tail, (side, kind, cure, spread) in zip(tails, kinds, strict=True):
        strays = (tail < faintest(sample)) & (sample.counts > 0)
        found = [sample.span(strays)] if strays.any() else []
        if (count := _admixed(sample.counts, means, slopes, spread)) > 1.5 * sample.counts @ strays:
            found.append(f"about {count} in all, which may have moved the fit far")
        if found:
            notes.append(
                f"Some cells are too {side} for the fitted law: {'; '.join(found)}. Leave out "
                f"{kind} with {cure}, or try a law with a longer tail."
            )
    return notes


def _debris(sample: Sample, shape: Shape) -> Array:
    """Any mass below the median is as likely as another."""
    return np.diff(np.minimum(sample.edges, shape.quantiles(np.array([0.5]))))


def _doublets(sample: Sample, shape: Shape) -> Array:
    """The sum of two cells' masses."""
    grid = np.linspace(0, shape.below.edges[-1], 1025)
    single = shape.between(grid)
    sums = grid[1] * (np.arange(2 * len(single)) + 0.5)
    return np.diff(
        np.interp(sample.edges, sums, np.append(0, np.convolve(single, single).cumsum()))
    )


def _admixed(counts: Array, means: Array, slopes: Array, spread: Array) -> int:
    """How many masses are of this other kind, or 0 if there are not plainly any.

    The fit has widened to take them in, so it must be free to narrow again. For that its
    logarithm is taken to be linear in the parameters, which needs no more trials.
    """
    from scipy.optimize import minimize

    if not spread.sum() > 0:
        return 0
    scores = np.column_stack([slopes / np.sqrt(means)[:, None], 0 * means + means.sum() ** -0.5])

    def deviance(point: Array, other: Array) -> tuple[float, Array]:
        own, added = means * np.exp(np.clip(scores @ point[1:], -50, 50)), np.exp(point[0]) * other
        total = own + added
        pull = 2 * (1 - counts / total)
        value = 2 * (total - means - counts * np.log(total / means)).sum()
        return float(value), np.append(pull @ added, (pull * own) @ scores)

    start = np.eye(1 + scores.shape[1])[0]
    ends = [(-10.0, np.log(counts.sum())), *[(-np.inf, np.inf)] * scores.shape[1]]
    pure, mixed = (
        minimize(deviance, start, (other,), "L-BFGS-B", jac=True, bounds=ends)
        for other in (0 * spread, spread / spread.sum())
    )
    return max(round(np.exp(mixed.x[0])), 1) if pure.fun - mixed.fun > _PLAIN else 0
