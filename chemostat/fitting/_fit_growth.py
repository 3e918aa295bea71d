"""Fitting a growth law to rates measured at steady state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance, unmasked, vector
from .._numerics.sampling import Sampler
from .._parameters import Parameters
from ..kinetics import Metabolism, SpecificGrowthRate
from ._fit_result import Band, Fit, summarise
from ._least_squares import Descent, first_point
from ._observations import Series
from ._problem import Part, Problem
from ._solution import Solution
from ._space import Bounds, guesses_in, space_of

_ACCURACY = 1e-12  # of the law's inverse
_RESIDUALS = {"rate": "the rate", "substrate": "the substrate", "log_substrate": "log substrate"}
_STAGES = {
    "rate": [],
    "log_substrate": ["log_substrate"],
    "substrate": ["log_substrate", "substrate"],
}


def fit_growth_rate(
    growth: SpecificGrowthRate,
    substrate: ArrayLike,
    rate: ArrayLike,
    *,
    residual: Literal["rate", "substrate", "log_substrate"] = "rate",
    parameters: Sequence[str] | Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
) -> Fit:
    """Fit μ(s) to pairs of substrate and growth rate. The result's ``model`` is the fitted law.

    Parameters
    ----------
    growth : SpecificGrowthRate
        The first guess.
    substrate, rate : array_like
        Pairs with a NaN or a masked value are left out.
    residual : {"rate", "substrate", "log_substrate"}
        What is taken to be in error, and so what the result's residuals are of. The choice
        changes the answer: in a chemostat the rate is set, and the substrate is measured. The
        last two invert the rising part of the law.
    parameters, bounds : optional
        As in `fit`. By default, all the law's parameters are free.
    """
    if isinstance(growth, Metabolism):
        raise ValueError(
            "fit_growth_rate needs growth that depends on the substrate alone, not the Metabolism "
            f"{type(growth).__name__}; give a law such as Monod, or use fit"
        )
    instance("growth", growth, SpecificGrowthRate, "Monod(1.0, 10.0)")
    if residual not in _RESIDUALS:
        raise ValueError(f"residual must be one of {', '.join(_RESIDUALS)}, not {residual!r}")
    s, mu = vector("substrate", unmasked(substrate)), vector("rate", unmasked(rate))
    if len(s) != len(mu):
        raise ValueError(f"substrate has {len(s)} values, but rate has {len(mu)}")
    s, mu = np.array([s, mu])[:, ~np.isnan(s + mu)]
    if not (np.isfinite(s + mu) & (s >= 0)).all() or not s.any():
        raise ValueError(
            "substrate and rate must be finite, and substrate at least 0 and not all 0"
        )
    if residual == "log_substrate" and not (s * mu > 0).all():
        raise ValueError("residual='log_substrate' needs every substrate and rate above 0")
    known = Parameters(growth)
    guesses = guesses_in(list(known) if parameters is None else parameters)
    # Each fit starts the next, whose misfit is huge where a rate is out of the law's reach.
    for kind in ["rate", *_STAGES[residual]]:
        observed = {"rate": mu, "substrate": s}.get(kind, np.maximum(s, s[s > 0].min()))
        series = Series("rate", s, observed, None, log=kind == "log_substrate")
        part = Part([series], partial(_predicted, known, kind, s, mu), [*guesses])
        problem = Problem(space_of(known, guesses, bounds or {}), [part], _ACCURACY)
        start = first_point(problem, part.predict(problem.given(0, problem.space.first)))
        point = Descent(problem, problem.space.box()).run(start)
        guesses = {**(values := problem.given(0, point.values))}
    solution, law = Solution(problem, point), known.changed(values)
    name = type(growth).__name__
    method = f"Fit of {name} to {len(s)} rates, with residuals in {_RESIDUALS[residual]}"
    (series_found,) = solution.series([None])
    return summarise(
        solution.estimate(),
        law,
        " ".join([f"{method}.", *notes]) if (notes := solution.notes()) else method,
        "substrate",
        series=(replace(series_found, observed=mu, fitted=_rates(law, s)["rate"]),),
        _evidence=solution.evidence(),
        _likelihood=solution,
        _bands=partial(_bands, solution, known),
    )


def _predicted(
    known: Parameters, kind: str, s: Array, mu: Array | None, values: dict[str, float]
) -> Array:
    law = known.changed(values)
    if kind == "rate" or mu is None:
        return _rates(law, s)["rate"]
    return np.exp(np.minimum(_log_inverse(law, mu, s.max()), 300))


def _bands(
    solution: Solution, known: Parameters, s: Array, _: None, level: float
) -> dict[str, Band]:
    rates = partial(_predicted, known, "rate", s, None)
    return {"rate": solution.band(0, rates, s, level, np.zeros(len(s), bool))}


def _rates(law: SpecificGrowthRate, s: Array) -> dict[str, Array]:
    # A law need not be defined at exactly 0.
    return {"rate": Sampler(law, law.mu, "s")(np.maximum(s, 1e-30 * s.max()))}


def _log_inverse(law: SpecificGrowthRate, rates: Array, scale: float) -> Array:
    """The log of the least substrate that gives each rate, or a penalty if none does."""
    mu = Sampler(law, law.mu, "s")
    logs = np.log(scale) + np.linspace(-30, 12, 421)
    reached = np.maximum.accumulate(mu(np.exp(logs)))
    above = np.clip(np.searchsorted(reached, rates), 1, len(logs) - 1)
    low, high = logs[above - 1], logs[above]
    for _ in range(40):
        middle = (low + high) / 2
        short = mu(np.exp(middle)) < rates
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high + 30 * np.log(np.maximum(rates / (reached[-1] + 1e-300), 1))
