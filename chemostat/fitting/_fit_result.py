"""What a fit gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Array
from ._least_squares import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Series(NamedTuple):
    """The data of one variable."""

    name: str
    x: Array
    y: Array
    error: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Fitted parameters and how well they are known. It prints as a table.

    Attributes
    ----------
    values, stderr : dict
        By the names that were given. A standard error is inf on an exact ridge.
    correlation : ndarray
        In the order of ``values``.
    model : Model or SpecificGrowthRate
        Made with the fitted values.
    at_bound : tuple of str
        The parameters that ended on a bound. Their standard errors do not apply.
    undetermined : tuple of str
        Those that the data do not determine: their 95% interval is wider than from 0 to
        twice the value, or they move in step (correlation over 0.999) with such a one.
    converged : bool
    method : str
        How the residuals were formed and weighted.
    """

    values: dict[str, float]
    stderr: dict[str, float]
    correlation: Array
    model: Any
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    converged: bool
    method: str
    _freedom: float
    _x_name: str
    _data: list[Series]
    _curves: Callable[[Array], dict[str, Array]]

    def interval(self, name: str, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval, from the standard error and Student's t."""
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, not at {confidence}")
        half = _quantile(self._freedom, confidence) * self.stderr[name]
        return self.values[name] - half, self.values[name] + half

    def plot(self, **options: Any) -> "Figure":
        """Draw the fit against its data. It takes the options of `plot_fit`."""
        from ..plotting import plot_fit

        return plot_fit(self, **options)

    def __repr__(self) -> str:
        rows = [["parameter", "value", "std. error", "95% interval", ""]]
        for name, value in self.values.items():
            notes = ["at a bound"] * (name in self.at_bound)
            notes += ["not determined by the data"] * (name in self.undetermined)
            interval = "{:.4g} to {:.4g}".format(*self.interval(name))
            rows.append(
                [name, f"{value:.6g}", f"{self.stderr[name]:.4g}", interval, "; ".join(notes)]
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self.method, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        names = list(self.values)
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            lines.append(f"correlation of {names[i]} and {names[j]}: {self.correlation[i, j]:.4f}")
        if not self.converged:
            lines.append("The search did not converge: try other first guesses, or bounds.")
        return "\n".join(lines)


def _quantile(freedom: float, confidence: float) -> float:
    from scipy.stats import t

    return float(t.ppf((1 + confidence) / 2, freedom)) if freedom > 0 else np.inf


def summarise(
    problem: Problem,
    covariance: tuple[Array, Any],
    freedom: float,
    model: Any,
    method: str,
    *shown: Any,
) -> Fit:
    """``shown`` is what a plot needs: the name of its x, the data, and the model's curves."""
    matrix, on_ridge = covariance
    spread = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(spread + 1e-300, spread + 1e-300).clip(1e-300)
    np.fill_diagonal(correlation, 1)
    stderr = np.where(on_ridge | (freedom <= 0), np.inf, spread)
    names, values = np.array(problem.names), np.array(list(problem.values.values()))
    vague = _quantile(freedom, 0.95) * stderr >= np.abs(values)
    # Along a curved ridge, the tangent says nothing of how far a partner can move.
    vague |= (np.abs(correlation[vague]) > 0.999).any(axis=0)
    return Fit(
        problem.values,
        dict(zip(problem.names, stderr.tolist(), strict=True)),
        correlation,
        model,
        tuple(names[problem.at_bound].tolist()),
        tuple(names[vague].tolist()),
        problem.converged,
        method,
        freedom,
        *shown,
    )
