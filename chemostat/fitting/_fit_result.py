"""What a fit gives."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, nearest, non_negative_vector
from .._progress import reporter
from ..results._series import title_of
from ._arrow import Mask
from ._comparison import Evidence
from ._observations import Series
from ._profile import Likelihood, Profile, profile
from ._text import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORRELATIONS = 10  # the most that a joint fit prints


@dataclass(frozen=True, eq=False, repr=False)
class FittedSeries:
    """One column of one experiment, beside the fit. All its arrays have one length.

    Attributes
    ----------
    experiment : key or None
        Its key in a joint fit.
    name : str
        The column, such as ``"biomass"``, ``"ethanol"`` or ``"OD600"``.
    variable : str
        What it measures, which differs from ``name`` for a `Signal`.
    noise : {"normal", "log"}
    x : ndarray
        The times, in order and in the culture's unit. For a growth law, the substrate. For
        masses, the middles of a histogram's bins.
    observed, fitted : ndarray
    error : ndarray or None
        The error bars, as they were given.
    residuals : ndarray
        Observed less fitted, or under ``"log"`` the same of their natural logarithms.
    scatter : ndarray
        The standard deviation of each residual's noise: estimated, or from the error bars.
    """

    experiment: Any
    name: str
    variable: str
    noise: str
    x: Array
    observed: Array
    error: Array | None
    fitted: Array
    residuals: Array
    scatter: Array
    _: KW_ONLY
    _quantity: str | None = None  # for an axis's title and unit, unless it is a signal

    def __repr__(self) -> str:
        owner = "" if self.experiment is None else f" in {self.experiment!r}"
        return f"<FittedSeries of {self.name}{owner} with {len(self.x)} values>"


def fitted_series(experiment: Any, data: Series, *found: Array) -> FittedSeries:
    names = title_of(data.name), title_of(data.variable or data.name)
    noise = "log" if data.log else "normal"
    return FittedSeries(
        experiment,
        *names,
        noise,
        data.x,
        data.y,
        data.error,
        *found,
        _quantity=None if names[0] != names[1] else data.name,
    )


class Band(NamedTuple):
    """A fitted curve, with the confidence interval of each of its points.

    Attributes
    ----------
    fitted, low, high : ndarray
    """

    fitted: Array
    low: Array
    high: Array


class Deferred(NamedTuple):
    """A fitted model that is made when it is first used, since its tables cost several trials."""

    make: Callable[[], Any]


class _Model:
    """The field of a `Fit`, which may be given a `Deferred`."""

    def __get__(self, fit: "Fit | None", owner: type) -> Any:
        if fit is None:
            raise AttributeError("model")  # which tells the dataclass that it has no default
        if isinstance(kept := vars(fit)["model"], Deferred):
            vars(fit)["model"] = kept.make()
        return vars(fit)["model"]

    def __set__(self, fit: "Fit", model: Any) -> None:
        vars(fit)["model"] = model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Fitted parameters and how well they are known. It prints as a table.

    Attributes
    ----------
    values, stderr : dict
        By the names that were given, and by ``key:name`` for those in ``each``. A standard error
        is inf on an exact ridge.
    correlation : ndarray
        In the order of ``values``.
    model : Model, dict, SpecificGrowthRate or Strain
        Made with the fitted values. A joint fit has one for each experiment, by its key.
    at_bound : tuple of str
        The parameters that ended on a bound. Their standard errors do not apply.
    undetermined : tuple of str
        Those that the data do not determine: their 95% interval is wider than from 0 to
        twice the value, or they move in step (correlation over 0.999) with such a one.
    converged : bool
    method : str
        How the residuals were formed and weighted.
    series : tuple of FittedSeries
        The data and the residuals, by experiment and then by column.
    starts, reached : int
        How many searches were made, and how many of them ended at this optimum.
    """

    values: dict[str, float]
    stderr: dict[str, float]
    correlation: Array
    if TYPE_CHECKING:
        model: Any
    else:
        model: Any = _Model()
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    converged: bool
    method: str
    _freedom: float
    _x_name: str
    _data: object = None  # these two only keep the released signature
    _curves: object = None
    _: KW_ONLY
    series: tuple[FittedSeries, ...] = ()
    starts: int = 1
    reached: int = 1
    _evidence: Evidence | None = None
    _likelihood: Likelihood | None = None
    _bands: Callable[[Array, Any, float], dict[str, Band]] | None = None
    _edges: Array | None = None  # of the bins of `series`, in a fit to masses

    @property
    def log_likelihood(self) -> float | None:
        """The log of the data's density at the fit, or None with an ensemble or a ``window``.

        Unknown scatters take the values that make it greatest. Under ``noise="log"`` too it is
        the density of the measurements, not of their logarithms.
        """
        return None if self._evidence is None else self._evidence.log_likelihood

    @property
    def aic(self) -> float | None:
        """2 k − 2 `log_likelihood`, where k counts the estimated scatters. See `compare_fits`."""
        if self._evidence is None:
            return None
        return 2 * self._evidence.parameters - 2 * self._evidence.log_likelihood

    def interval(self, name: str, confidence: float = 0.95) -> tuple[float, float]:
        """A confidence interval, from the standard error and Student's t."""
        _check_share("confidence", confidence)
        half = quantile(self._freedom, confidence) * self.stderr[name]
        return self.values[name] - half, self.values[name] + half

    def profile(
        self,
        name: str,
        level: float = 0.95,
        *,
        progress: bool | Callable[[int, int], object] | None = None,
    ) -> Profile:
        """The profile likelihood. Its interval holds where the model is far from linear, too.

        Parameters
        ----------
        name : str
            One of ``values``.
        level : float
            The confidence.
        progress : bool or callable, optional
            As in `fit`, whose ``workers`` it uses.
        """
        if name not in self.values:
            raise ValueError(f"{name!r} was not fitted; {nearest(str(name), self.values)}")
        _check_share("level", level)
        if self._likelihood is None:
            raise ValueError(
                "a profile needs a likelihood, which a fit lacks if it is to an ensemble, has a "
                "window or was interrupted; use interval, or fit again"
            )
        errors, own = np.array([*self.stderr.values()]), self.stderr[name]
        ratios = np.where(np.isfinite(errors), errors, 0) / (own or np.inf)
        slopes = ratios * self.correlation[[*self.values].index(name)]
        leaning = dict(zip(self.values, slopes.tolist(), strict=True))
        with reporter(progress, f"profile of {name}", "%") as report:
            return profile(self._likelihood, self.values, name, level, own, leaning, report)

    def predict(self, x: ArrayLike, experiment: Any = None, level: float = 0.95) -> dict[str, Band]:
        """The fitted curves, each with a band, by the names in ``series``.

        A band is the uncertainty of the curve, from the model linearised at the optimum. It
        leaves out the noise of a new measurement, and is infinite where a ridge moves the curve.

        Parameters
        ----------
        x : array_like
            Times, in the culture's unit and in any order. For a growth law, the substrate.
            For a fit to masses, masses.
        experiment : key, optional
            Which one, in a joint fit.
        level : float
            The confidence.
        """
        _check_share("level", level)
        keys = self._keys()
        if experiment not in keys:
            cure = "leave it out" if keys == [None] else f"choose from {', '.join(map(repr, keys))}"
            raise ValueError(f"this fit has no experiment {experiment!r}; {cure}")
        if self._bands is None:
            raise ValueError("this fit has no curves with bands; use its model")
        distinct, places = np.unique(non_negative_vector("x", x), return_inverse=True)
        bands = self._bands(distinct, experiment, level)
        return {name: Band(*(each[places] for each in band)) for name, band in bands.items()}

    def plot(self, **options: Any) -> "Figure":
        """Draw the fit against its data. It takes the options of `plot_fit`."""
        from ..plotting import plot_fit

        return plot_fit(self, **options)

    def __repr__(self) -> str:
        rows = [["parameter", "value", "std. error", "95% interval", ""]]
        for name, value in self.values.items():
            interval = "{:.4g} to {:.4g}".format(*self.interval(name))
            rows.append(
                [name, f"{value:.6g}", f"{self.stderr[name]:.4g}", interval, self._remark(name)]
            )
        return "\n".join([self.method, *table(rows), *self._correlations(), *self._outcome()])

    def _remark(self, name: str) -> str:
        notes = ["at a bound"] * (name in self.at_bound)
        return "; ".join(notes + ["not determined by the data"] * (name in self.undetermined))

    def _outcome(self) -> list[str]:
        lines = []
        if self.starts > 1:
            lines.append(f"{self.reached} of {self.starts} starts reached this optimum.")
        if not self.converged:
            lines.append("The search did not converge: try other first guesses, or bounds.")
        return lines

    def _keys(self) -> list[Any]:
        return [*dict.fromkeys(each.experiment for each in self.series)] or [None]

    def _correlations(self) -> list[str]:
        if not self.converged and np.isinf([*self.stderr.values()]).all():
            return []  # nothing is known of them
        names, pairs = list(self.values), np.array(np.triu_indices(len(self.values), 1))
        more = pairs.shape[1] - _CORRELATIONS if self._keys() != [None] else 0
        if more > 0:
            pairs = pairs[:, np.argsort(-np.abs(self.correlation[*pairs]))[:_CORRELATIONS]]
        return [
            f"correlation of {names[i]} and {names[j]}: {self.correlation[i, j]:.4f}"
            for i, j in pairs.T
        ] + [f"The other {more} correlations are weaker."] * (more > 0)


def _check_share(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not at {value}")


def quantile(freedom: float, confidence: float) -> float:
    """Student's t for an interval with two ends."""
    from scipy.special import ndtri, stdtrit

    share = (1 + confidence) / 2
    if freedom <= 0:
        return np.inf
    return float(stdtrit(freedom, share) if freedom < 1e10 else ndtri(share))


class Estimate(NamedTuple):
    """What any method of fitting finds. Arrays are in the order of ``values``."""

    values: dict[str, float]
    covariance: Array  # vast along a ridge
    on_ridge: Mask
    at_bound: Mask
    freedom: float  # of Student's t
    converged: bool
    sizes: Array | float = 0.0  # a parameter that is known this closely is determined, even at 0


def summarise(estimate: Estimate, model: Any, method: str, x_name: str, **more: Any) -> Fit:
    """``x_name`` is for a plot's axis, and ``more`` goes to `Fit`."""
    matrix, freedom = estimate.covariance, estimate.freedom
    spread = np.sqrt(np.maximum(matrix.diagonal(), 0))
    correlation = matrix / np.outer(spread + 1e-300, spread + 1e-300).clip(1e-300)
    np.fill_diagonal(correlation, 1)
    stderr = np.where(estimate.on_ridge | (freedom <= 0), np.inf, spread)
    names, values = np.array([*estimate.values]), np.array([*estimate.values.values()])
    vague = quantile(freedom, 0.95) * stderr >= np.maximum(np.abs(values), estimate.sizes)
    # Along a curved ridge, the tangent says nothing of how far a partner can move.
    vague |= (np.abs(correlation[vague]) > 0.999).any(axis=0)
    return Fit(
        estimate.values,
        dict(zip(estimate.values, stderr.tolist(), strict=True)),
        correlation,
        model,
        tuple(names[estimate.at_bound].tolist()),
        tuple(names[vague].tolist()),
        estimate.converged,
        method,
        freedom,
        x_name,
        **more,
    )
