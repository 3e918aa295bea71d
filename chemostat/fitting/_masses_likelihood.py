"""The likelihood of a sample of masses, as a sum of squares."""

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ._masses_sample import Sample
from ._masses_shapes import FAINTEST

_STRAY = 1e-4  # a mass is a stray if the chance of any so far out is less than this


def faintest(sample: Sample) -> float:
    """The share of a tail that holds only strays."""
    return max(_STRAY / sample.size, FAINTEST)


def expected(sample: Sample, shares: Array) -> Array:
    """The count in each bin, over a faint background that keeps a stray's pull finite."""
    background = faintest(sample)
    return sample.size * ((1 - background) * shares + background / len(shares))


def log_likelihood(sample: Sample, shares: Array) -> float:
    """That of single masses is of their densities, so it depends on their unit."""
    held = sample.counts > 0
    chances = expected(sample, shares)[held] / sample.size
    widths = 1.0 if sample.is_binned else np.diff(sample.edges)[held]
    return float(sample.counts[held] @ np.log(chances / widths))


def residuals(sample: Sample, shares: Array) -> Array:
    """Their squares add up to -2 log L, and a constant.

    Least squares would misjudge the curvature of bins that are nearly empty. So each group of bins
    has a residual, and the last one holds all that the places within the groups add.
    """
    means, groups = expected(sample, shares), sample.telling_groups
    between = group_deviances(sample, means, groups)
    within = _deviances(sample.counts, means).sum() - between.sum()
    signs = np.sign(np.add.reduceat(means - sample.counts, groups))
    # The constant keeps the root smooth where each group is one bin.
    return np.append(signs * np.sqrt(between), np.sqrt(within + 100))


def group_deviances(sample: Sample, means: Array, groups: NDArray[np.intp]) -> Array:
    return _deviances(np.add.reduceat(sample.counts, groups), np.add.reduceat(means, groups))


def _deviances(counts: Array, means: Array) -> Array:
    from scipy.special import xlog1py

    excess = counts - means
    return np.maximum(2 * (xlog1py(counts, excess / means) - excess), 0)
