"""What a fit to masses must say: how well the law describes them, and what they leave open."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from ._masses_likelihood import expected, group_deviances
from ._masses_sample import Sample

_POOR, _REJECTED = 1e-2, 1e-4  # chances of so large a misfit
_LEAST_IN_GROUP = 5  # cells, for the deviance to follow χ²
_SLIGHT = 1e-3  # a parameter's part in a ridge that is none


def on_goodness(sample: Sample, shares: Array, determined: int) -> tuple[str, list[str]]:
    """The likelihood-ratio test over the groups, and a warning if it rejects beyond doubt."""
    from scipy.special import chdtrc

    groups = sample.groups(_LEAST_IN_GROUP)
    deviance = group_deviances(sample, expected(sample, shares), groups).sum()
    if (freedom := len(groups) - 1 - determined) < 1:
        return "There are too few cells or bins to test the fit.", []
    chance = chdtrc(freedom, deviance)
    test = f"Goodness of fit: χ² = {deviance:.1f} on {freedom} degrees of freedom, p = {chance:.2g}"
    if chance > _REJECTED:
        return test + (", which is poor." if chance < _POOR else "."), []
    return f"{test}.", [
        "The fitted law does not describe the sample, so the intervals do not hold; look at the "
        "plot. Leave out debris and doublets with detection_limit and upper_limit, give rounded "
        "masses as counts in bins, or try other laws or first guesses."
    ]


def on_ridges(names: Sequence[str], ridges: Array, gains: Array) -> list[str]:
    """``ridges`` has orthonormal columns of places; ``gains`` is each place's slope in the log."""
    parts, every = (ridges**2).sum(axis=1), np.array(names)
    inert = parts > 1 - _SLIGHT**2
    tied = (parts > _SLIGHT**2) & ~inert
    notes = [f"The masses do not depend on {_listed(every[inert])}."] if inert.any() else []
    if tied.any():
        directions, sizes, _ = np.linalg.svd(ridges[tied])
        loose = int((sizes > 0.5).sum())
        powers = _echelon(directions[:, loose:].T) * gains[tied]
        notes.append(
            f"The masses cannot tell {_listed(every[tied])} apart: near these values they fix only "
            f"{_listed([_product(every[tied], row) for row in powers])}. Take {loose} of them from "
            "another measurement, and fit the rest."
        )
    return notes


def _echelon(rows: Array) -> Array:
    """The same combinations, each led by a parameter that is in no other."""
    leaders: list[int] = []
    for column in range(rows.shape[1]):
        if np.linalg.matrix_rank(rows[:, [*leaders, column]], tol=_SLIGHT / 10) > len(leaders):
            leaders.append(column)
    return np.linalg.solve(rows[:, leaders], rows)


def _product(names: NDArray[np.str_], powers: Array) -> str:
    first, *others = np.flatnonzero(np.abs(powers) > _SLIGHT / 10)
    text = str(names[first])
    for i in others:
        power = powers[i] / powers[first]
        text += f" {'*' if power > 0 else '/'} {names[i]}^{abs(power):.3g}".removesuffix("^1")
    return text


def _listed(names: Iterable[str]) -> str:
    *first, last = map(str, names)
    return f"{', '.join(first)} and {last}" if first else last
