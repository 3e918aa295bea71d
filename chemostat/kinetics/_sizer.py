"""Division at a mass that is drawn from a distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._distributions import fields_repr, is_distribution
from ._division import DivisionRate

_LEAST_SURVIVAL = 1e-30  # of a tail without end
_OVERSHOOT = 1e-8  # past a largest mass: the mean over all cells, relative to the median
_NEGATIVE = 1e-2  # the most of a distribution that may lie below 0


@dataclass(eq=False, repr=False)
class SizerDivision(DivisionRate):
    """Cells divide at a mass with a given distribution, however fast they grow.

    λ(s, x) = ρ(s, x) f(x) / (1 − F(x)), where ρ is the strain's own growth, which may not be a
    `Metabolism`. A cell's mass at division follows the distribution, given that it is more than
    the cell's mass at birth.

    Parameters
    ----------
    masses : SciPy distribution
        Continuous, such as ``scipy.stats.norm(6e-4, 6e-5)``, with a finite density at its least
        mass. A saved result keeps the frozen distributions of ``scipy.stats``, like that one.
        The hazard f / (1 − F) is held constant from where 1 − F is 1e-30. If there is a largest
        mass it is held from just before that, and cells pass it by under 1e-8 on average.
    """

    masses: Any

    __repr__ = fields_repr

    def __post_init__(self) -> None:
        Hazard(self.masses)

    def __call__(self, s: Any, x: Any) -> Any:
        raise ValueError(
            "SizerDivision follows its strain's growth, so it is no law of s and x alone; give it "
            "to a Strain as its division"
        )


class Hazard:
    """f / (1 − F), per mass."""

    def __init__(self, masses: Any) -> None:
        example = "such as scipy.stats.norm(6e-4, 6e-5)"
        if not is_distribution(masses) or not hasattr(masses, "logpdf"):
            raise TypeError(
                f"masses must be a continuous SciPy distribution, {example}, not {masses!r}; "
                "for one mass, use StepDivision with a high rate"
            )
        frozen = hasattr(masses, "isf")
        self._log_density = masses.logpdf
        self._log_survival: Callable[[Any], Any] = masses.logsf if frozen else masses.logccdf
        above = masses.isf if frozen else masses.iccdf
        try:
            least, top = (float(np.asarray(each).item()) for each in masses.support())
            median = float(above(0.5))
        except (TypeError, ValueError):
            median = np.nan
        if np.isnan(median) or not np.isfinite(self._log_density(above(0.4321))):
            raise ValueError(
                f"masses must be one continuous distribution with valid parameters, {example}"
            )
        if (negative := float(masses.cdf(0.0))) > _NEGATIVE:
            raise ValueError(
                f"masses must be positive, but {negative:.3g} of the distribution is below 0; "
                "truncate it, or check its parameters"
            )
        with np.errstate(all="ignore"):
            for place in (each for each in (least, median) if each > 0):
                near, nearer = self._exact(place * np.array([1 + 1e-10, 1 + 1e-13]))
                if nearer > 1.01 * near:  # the IBM would propose divisions there without end
                    raise ValueError(
                        f"the density of masses is infinite at {place:.9g}; use one that is finite "
                        "there, as a gamma, Weibull or beta law is with shapes of at least 1"
                    )
            if np.isfinite(top):
                x = top - (top - median) * 2.0 ** np.arange(0, -40, -0.125)
                rest = np.exp(self._log_survival(x)) / self._exact(x) < _OVERSHOOT * median
            else:
                x = median + (float(above(0.25)) - median) * 2.0 ** np.arange(0, 60, 0.125)
                rest = self._log_survival(x) < np.log(_LEAST_SURVIVAL)
            known = np.isfinite(self._exact(x)) & (self._exact(x) > 0)
        # Some of SciPy's tails give out before that.
        self._held = float(x[known][np.argmax(rest[known]) if rest[known].any() else -1])
        self.landmarks = [each for each in (least, median, self._held) if each > 0]

    def _exact(self, x: Array) -> Array:
        return np.asarray(np.exp(self._log_density(x) - self._log_survival(x)))

    def __call__(self, x: Any) -> Array:
        # A table asks for the same masses at many substrates, and SciPy is slow.
        distinct, where = np.unique(np.minimum(x, self._held), return_inverse=True)
        return self._exact(distinct)[where].reshape(np.shape(x))
