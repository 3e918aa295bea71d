"""How fast a cell gains mass."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import instance, non_negative, positive


class GrowthRate(ABC):
    """The speed ρ(s, x) at which a cell of mass x grows at substrate concentration s.

    A subclass writes ``__call__``, for arrays or for scalars only. It may have
    ``breakpoints`` (masses) and ``substrate_breakpoints`` to declare features too narrow
    to find by sampling, and an ``m_max`` that a `Strain` takes as its default.
    """

    @abstractmethod
    def __call__(self, s: Any, x: Any) -> Any:
        """Return ρ, in mass per time: finite and not negative."""


class SpecificGrowthRate(GrowthRate):
    """Exponential growth, ρ(s, x) = μ(s) x: all that the ODE and the BDP need.

    A subclass writes ``mu``. Its ``breakpoints``, if any, are substrate concentrations.
    """

    @abstractmethod
    def mu(self, s: Any) -> Any:
        """Return μ, per time, at substrate concentration s."""

    def __call__(self, s: Any, x: Any) -> Any:
        return self.mu(s) * x


class Metabolism(GrowthRate):
    """Exponential growth, with all that the cells take and give, from all that the vessel holds.

    A subclass writes ``rates``, in ordinary Python on numbers. Its arguments are picked by name
    from ``substrate``, the culture's solutes, ``biomass`` (that of all strains) and ``time``.
    ``**levels`` takes them all.
    """

    @abstractmethod
    def rates(self, *arguments: Any, **levels: Any) -> Mapping[str, Any]:
        """Return ``growth`` (μ), and any of ``death``, ``substrate`` and the solutes, by name.

        Each is per biomass and per time, and is negative for uptake. What is left out is 0.
        """

    @property
    def _solutes(self) -> tuple[str, ...]:
        """Those that it needs, beyond the names of its arguments."""
        return ()

    def __call__(self, s: Any, x: Any) -> Any:
        raise ValueError(
            f"{type(self).__name__} is a Metabolism, so it is no law of s and x alone; call its "
            "rates, or give it to a model, as a strain's growth or as the `specific` of a shape"
        )


def metabolism_of(growth: GrowthRate) -> Metabolism | None:
    """The law itself, or the one that it gives a shape to."""
    found = growth if isinstance(growth, Metabolism) else getattr(growth, "specific", None)
    return found if isinstance(found, Metabolism) else None


@dataclass(eq=False)
class _Saturating(SpecificGrowthRate):
    mu_max: float
    k_s: float

    def __post_init__(self) -> None:
        self.mu_max = non_negative("mu_max", self.mu_max)
        self.k_s = positive("k_s", self.k_s)


class Monod(_Saturating):
    """μ(s) = mu_max s / (k_s + s).

    Parameters
    ----------
    mu_max : float
        The rate at saturation (μmax), per time.
    k_s : float
        The concentration that gives half of it (Ks).
    """

    def mu(self, s: Any) -> Any:
        return self.mu_max * np.divide(s, np.add(self.k_s, s))


@dataclass(eq=False)
class Haldane(_Saturating):
    """μ(s) = mu_max s / (k_s + s + s² / k_i): Monod's law, inhibited by the substrate.

    Parameters
    ----------
    mu_max, k_s : float
        As in `Monod`.
    k_i : float
        The inhibition constant, a concentration.
    """

    k_i: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.k_i = positive("k_i", self.k_i, allow_inf=True)

    def mu(self, s: Any) -> Any:
        s = np.asarray(s)
        return self.mu_max * s / (self.k_s + s + s * (s / self.k_i))


@dataclass(eq=False)
class Moser(_Saturating):
    """μ(s) = mu_max sⁿ / (k_s + sⁿ).

    Parameters
    ----------
    mu_max : float
        The rate at saturation, per time.
    k_s : float
        In concentration to the power n: half saturation is at ``k_s ** (1 / n)``.
    n : float
        The exponent.
    """

    n: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.n = positive("n", self.n)

    def mu(self, s: Any) -> Any:
        power = np.float_power(s, self.n)
        return self.mu_max * power / (self.k_s + power)


class Tessier(_Saturating):
    """μ(s) = mu_max (1 − exp(−s / k_s)).

    Parameters
    ----------
    mu_max : float
        The rate at saturation, per time.
    k_s : float
        The concentration that gives 63% of it.
    """

    def mu(self, s: Any) -> Any:
        return -self.mu_max * np.expm1(np.divide(s, -self.k_s))


@dataclass(eq=False)
class ConstantSpecificGrowth(SpecificGrowthRate):
    """μ(s) = rate, per time, whatever the substrate."""

    rate: float

    def __post_init__(self) -> None:
        self.rate = non_negative("rate", self.rate)

    def mu(self, s: Any) -> Any:
        return self.rate * np.ones(np.shape(s))


@dataclass(eq=False)
class _Separable(GrowthRate):
    specific: SpecificGrowthRate | Metabolism

    def __post_init__(self) -> None:
        if not isinstance(self.specific, Metabolism):
            instance("specific", self.specific, SpecificGrowthRate, "Monod(1.0, 10.0)")

    def _mu(self, s: Any) -> Any:
        law = self.specific
        return law(s, 1.0) if isinstance(law, Metabolism) else law.mu(s)


@dataclass(eq=False)
class _Bounded(_Separable):
    m_max: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.m_max = positive("m_max", self.m_max)


class Gompertz(_Bounded):
    """ρ(s, x) = μ(s) x log(m_max / x), the paper's law.

    Parameters
    ----------
    specific : SpecificGrowthRate or Metabolism
        Gives μ. A metabolism's exchanges scale with mass as its growth does.
    m_max : float
        The mass at which growth stops.
    """

    def __call__(self, s: Any, x: Any) -> Any:
        x = np.asarray(x)
        # x log x tends to 0 with x.
        return self._mu(s) * x * np.log(self.m_max / np.where(x == 0, self.m_max, x))


class Logistic(_Bounded):
    """ρ(s, x) = μ(s) x (1 − x / m_max), with the parameters of `Gompertz`."""

    def __call__(self, s: Any, x: Any) -> Any:
        return self._mu(s) * np.asarray(x) * (1 - np.divide(x, self.m_max))


@dataclass(eq=False)
class LinearGrowth(_Separable):
    """ρ(s, x) = μ(s) mass: every cell gains mass at the same speed.

    Parameters
    ----------
    specific : SpecificGrowthRate or Metabolism
        Gives μ. A metabolism's exchanges scale with mass as its growth does.
    mass : float
        The mass of a cell whose relative growth rate is μ(s).
    """

    mass: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mass = non_negative("mass", self.mass)

    def __call__(self, s: Any, x: Any) -> Any:
        return self._mu(s) * self.mass * np.ones(np.shape(x))
