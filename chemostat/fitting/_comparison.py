"""Which of several fits the data support."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ._text import table

if TYPE_CHECKING:
    from ._fit_result import Fit


class Evidence(NamedTuple):
    """Two likelihoods can be compared if their ``data`` and their ``noise`` are equal."""

    log_likelihood: float
    parameters: int  # with those of the noise
    data: Hashable
    noise: Hashable


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits ranked by AIC, from `compare_fits`. It prints as a table.

    Attributes
    ----------
    aic : dict
        By the names that were given, from the best to the worst.
    delta : dict
        How far each is above the best. Up to about 2, the data do not tell them apart.
    weights : dict
        Akaike's weights, which sum to 1.
    best : str
    """

    aic: dict[str, float]
    delta: dict[str, float]
    weights: dict[str, float]
    best: str

    def __repr__(self) -> str:
        rows = [
            [str(name), f"{aic:.2f}", f"{self.delta[name]:.2f}", f"{self.weights[name]:.3f}"]
            for name, aic in self.aic.items()
        ]
        return "\n".join(table([["fit", "AIC", "ΔAIC", "weight"], *rows]))


def compare_fits(fits: Mapping[str, "Fit"]) -> Comparison:
    """Rank fits by Akaike's information criterion.

    Parameters
    ----------
    fits : mapping
        From a name to a `Fit`. All must have converged, on the same data and with the same noise.
    """
    if not isinstance(fits, Mapping) or not all(hasattr(f, "_evidence") for f in fits.values()):
        raise TypeError("fits must map names to fits, as in {'monod': first, 'haldane': second}")
    if len(fits) < 2:
        raise ValueError(f"fits must have at least 2 to compare, not {len(fits)}")
    scores, first = {}, None
    for name, fit in fits.items():
        if not fit.converged:
            raise ValueError(f"{name!r} did not converge; fit it from other first guesses")
        if fit._evidence is None or fit.aic is None:
            raise ValueError(f"{name!r} has no AIC; fit to measurements, and with no window")
        other, evidence = first = first or (name, fit._evidence)
        if fit._evidence.data != evidence.data:
            raise ValueError(
                f"{other!r} and {name!r} are fits to different data, so their AICs cannot be "
                "compared; fit both to the same values"
            )
        if fit._evidence.noise != evidence.noise:
            raise ValueError(
                f"{other!r} and {name!r} take the noise to be different, so their AICs are not "
                "compared; give both the same noise and error bars, and a column with only a few "
                "values error bars of its own"
            )
        scores[name] = fit.aic
    aic = dict(sorted(scores.items(), key=lambda pair: pair[1]))
    delta = {name: value - min(aic.values()) for name, value in aic.items()}
    odds = {name: math.exp(-value / 2) for name, value in delta.items()}
    weights = {name: value / sum(odds.values()) for name, value in odds.items()}
    return Comparison(aic, delta, weights, next(iter(aic)))
