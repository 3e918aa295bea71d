"""How often a cell divides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import non_negative, positive


class DivisionRate(ABC):
    """The rate λ(s, x) at which a cell of mass x divides at substrate concentration s.

    A subclass writes ``__call__``, for arrays or for scalars only. It may have
    ``breakpoints`` (masses) and ``substrate_breakpoints`` to declare features too narrow
    to find by sampling.
    """

    @abstractmethod
    def __call__(self, s: Any, x: Any) -> Any:
        """Return λ, per time: finite and not negative."""


@dataclass(eq=False)
class _MassOnly(DivisionRate):
    rate: float

    def __post_init__(self) -> None:
        self.rate = non_negative("rate", self.rate)

    def __call__(self, s: Any, x: Any) -> Any:
        return self.rate * self._shape(np.broadcast_arrays(s, x)[1])

    @abstractmethod
    def _shape(self, x: Any) -> Any: ...


class ConstantDivision(_MassOnly):
    """λ = rate, per time, for every cell."""

    def _shape(self, x: Any) -> Any:
        return np.ones(x.shape)


@dataclass(eq=False)
class StepDivision(_MassOnly):
    """λ = rate, per time, from the mass m_div up, and 0 below it."""

    m_div: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.m_div = non_negative("m_div", self.m_div)

    def _shape(self, x: Any) -> Any:
        return x >= self.m_div


@dataclass(eq=False)
class PowerDivision(_MassOnly):
    """λ = rate (x / mass) ** exponent, with rate per time."""

    mass: float
    exponent: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mass = positive("mass", self.mass)
        self.exponent = non_negative("exponent", self.exponent)

    def _shape(self, x: Any) -> Any:
        return (x / self.mass) ** self.exponent


@dataclass(eq=False)
class LogDivision(_MassOnly):
    """The paper's law: λ rises as log(1 + curvature (x − m_div)), from 0 to rate.

    Parameters
    ----------
    rate : float
        The rate at ``m_max`` (the paper's λ bar), per time.
    m_div : float
        The mass below which no cell divides.
    m_max : float
        The largest mass.
    curvature : float
        The paper's p_λ, per mass.
    """

    m_div: float
    m_max: float
    curvature: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.m_div = non_negative("m_div", self.m_div)
        self.m_max = positive("m_max", self.m_max)
        self.curvature = positive("curvature", self.curvature)
        if self.m_div >= self.m_max:
            raise ValueError(f"m_div must be below m_max = {self.m_max}, not {self.m_div}")

    def _shape(self, x: Any) -> Any:
        rise = np.log1p(self.curvature * np.maximum(x - self.m_div, 0))
        return rise / np.log1p(self.curvature * (self.m_max - self.m_div))
