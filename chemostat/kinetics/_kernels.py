"""How a dividing cell shares its mass."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import positive


class DivisionKernel(ABC):
    """The law q of the share α of its mother's mass that a daughter gets.

    A subclass writes ``pdf``, for arrays or for scalars only. A division makes both
    α x and (1 − α) x, so the models use (q(α) + q(1 − α)) / 2, normalised: ``pdf`` need be
    neither symmetric nor of integral 1. Optional ``breakpoints`` (values of α) declare
    features too narrow to find by sampling.

    If it is written as ``pdf(alpha, x)``, the kernel depends on the mother's mass x, and is
    normalised at each mass. ``mass_breakpoints`` then declare narrow features in x.
    """

    @abstractmethod
    def pdf(self, alpha: Any) -> Any:
        """Return q at 0 < alpha < 1: finite and not negative."""


@dataclass(eq=False)
class BetaKernel(DivisionKernel):
    """The symmetric beta law, with the paper's p_β: 1 is uniform, and more is narrower."""

    p: float

    def __post_init__(self) -> None:
        self.p = positive("p", self.p)

    def pdf(self, alpha: Any) -> Any:
        alpha = np.asarray(alpha, dtype=float)
        inside = (alpha >= 0) & (alpha <= 1)
        alpha = np.where(inside, alpha, 0.5)
        # Relative to the peak, which neither overflows nor underflows at large p.
        peak = 2 * math.exp(math.lgamma(self.p + 0.5) - math.lgamma(self.p)) / math.sqrt(math.pi)
        with np.errstate(divide="ignore"):
            return inside * peak * (4 * alpha * (1 - alpha)) ** (self.p - 1)


@dataclass(eq=False)
class HalvingKernel(DivisionKernel):
    """Division into equal halves. The models treat this point mass exactly."""

    def pdf(self, alpha: Any) -> Any:
        """Return infinity at one half, and 0 elsewhere."""
        return np.where(np.equal(alpha, 0.5), np.inf, 0.0)[()]
