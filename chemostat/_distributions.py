"""One face for SciPy's two families of distributions, and for the laws of initial masses."""

import copyreg
import math
import sys
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from ._checks import Array, is_number, positive, vector

_LARGEST_CUT = 1e-6


def is_distribution(value: object) -> bool:
    return hasattr(value, "cdf") and (hasattr(value, "rvs") or hasattr(value, "sample"))


def fields_repr(part: Any) -> str:
    """A dataclass's repr, with SciPy's frozen distributions as they were called."""
    shown = (f"{each.name}={_repr(getattr(part, each.name))}" for each in fields(part))
    return f"{type(part).__name__}({', '.join(shown)})"


def _repr(value: Any) -> str:
    if not (is_distribution(value) and hasattr(value, "dist")):
        return repr(value)
    arguments = [*map(str, value.args), *(f"{name}={each}" for name, each in value.kwds.items())]
    return f"{value.dist.name}({', '.join(arguments)})"


def mend_copies_of_normal() -> None:
    """A copy or a pickle of `scipy.stats.Normal` would come back as the standard normal.

    Its ``__new__`` picks that class when given no arguments. One may lie anywhere in a culture,
    even inside a user's law, so the cure is registered for the class.
    """
    if normal := getattr(sys.modules.get("scipy.stats"), "Normal", None):
        copyreg.pickle(normal, _without_new)


def _without_new(law: Any) -> Any:
    return law.__reduce_ex__(1)  # the oldest protocols call only `object.__new__`


class Distribution:
    """A SciPy distribution on [0, top], once tails that hold next to nothing are cut."""

    _least = math.ulp(0.0)  # for one from the pickle of an earlier release

    def __init__(
        self, name: str, law: Any, top: float = math.inf, *, allow_zero: bool = True
    ) -> None:
        self.law, self.top = law, top
        self._least = 0.0 if allow_zero else math.ulp(0.0)
        try:
            ends = np.asarray([law.cdf(self._least - math.ulp(0.0)), law.cdf(top)], dtype=float)
        except TypeError:
            raise ValueError(
                f"{name} must be a distribution with its parameters given, "
                f"such as scipy.stats.beta(6, 6, 5e-4, 2.5e-4), not {law!r}"
            ) from None
        if ends.shape != (2,) or np.isnan(ends).any():
            raise ValueError(
                f"{name} must be one distribution with valid parameters, but its cdf gives {ends}"
            )
        self._below, self._kept = float(ends[0]), float(ends[1] - ends[0])
        if 1 - self._kept >= _LARGEST_CUT:
            allowed = "[0, " if allow_zero else "(0, "
            allowed += "inf)" if top == math.inf else f"m_max = {top}]"
            raise ValueError(
                f"{name} must lie in {allowed}, but {1 - self._kept:.3g} of the distribution "
                "is outside; truncate it, or check its units"
            )

    def cdf(self, x: Array) -> Array:
        return np.clip((np.asarray(self.law.cdf(x)) - self._below) / self._kept, 0, 1)

    def quantile(self, q: Array) -> Array:
        inverse = self.law.ppf if hasattr(self.law, "ppf") else self.law.icdf
        return np.clip(np.asarray(inverse(self._below + self._kept * q), dtype=float), 0, self.top)

    @cached_property
    def mean(self) -> float:
        if self._kept == 1:
            return float(self.law.mean())
        from scipy.integrate import quad

        def quantile(q: float) -> float:
            return float(self.quantile(np.asarray(q)))

        tails = 10.0 ** -np.arange(1, 8)
        return quad(quantile, 0, 1, points=[*tails, *(1 - tails)], epsabs=0, limit=500)[0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the whole distribution, tails included."""
        if hasattr(self.law, "rvs"):
            return np.array(self.law.rvs(size=count, random_state=rng), dtype=float)
        return np.array(self.law.sample(count, rng=rng), dtype=float)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        values = self.draw(count, rng)
        while (outside := np.flatnonzero((values < self._least) | (values > self.top))).size:
            values[outside] = self.draw(outside.size, rng)
        return values


class PointMasses:
    """One mass, or a measured sample of equally likely ones."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.values.flags.writeable = False
        self.mean = float(values.mean())

    def quantile(self, q: Array) -> Array:
        return np.asarray(np.quantile(self.values, q))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.values, count)


def mass_law(masses: Any, m_max: float | None) -> Distribution | PointMasses:
    top = math.inf if m_max is None else m_max
    if is_distribution(masses):
        law = Distribution("masses", masses, top, allow_zero=False)
        if not hasattr(masses, "pdf") or np.isinf(masses.pdf(law.quantile(np.array(0.4321)))):
            raise ValueError(
                f"masses must be a continuous distribution, not {masses!r}; "
                "give a discrete one as an array of masses"
            )
        if not math.isfinite(law.mean):
            raise ValueError("masses must have a finite mean; truncate the distribution")
        return law
    values = vector("masses", [positive("masses", masses)] if is_number(masses) else masses)
    bad = values[~((values > 0) & (values <= top) & np.isfinite(values))]
    if bad.size:
        raise ValueError(
            f"masses must lie in (0, m_max = {top}], not at {bad[0]}; check their units"
        )
    return PointMasses(values)
