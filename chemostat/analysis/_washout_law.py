"""The paper's law for the washout time of a linear birth-death process."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, xlog1py

from .._checks import Array, instance, non_negative, positive, store, whole
from ..results import Ensemble
from ._vessel import constant_input, refuse_switches


@dataclass(frozen=True)
class WashoutLaw:
    """When the last of ``count`` cells is lost, if they divide and leave at constant rates.

    Parameters
    ----------
    count : int
        N0.
    birth : float
        The paper's λ tilde. If it is above ``dilution``, washout may never come.
    dilution : float
        D.
    """

    count: int
    birth: float
    dilution: float

    def __post_init__(self) -> None:
        store(
            self,
            count=whole("count", self.count, least=1),
            birth=non_negative("birth", self.birth),
            dilution=positive("dilution", self.dilution),
        )

    def cdf(self, time: ArrayLike) -> Array:
        """The probability of washout by each time."""
        return np.exp(xlog1py(self.count, -self._one_line(time)[0]))

    def pdf(self, time: ArrayLike) -> Array:
        """The density of the washout time."""
        return np.exp(self._log_pdf(time))

    def _log_pdf(self, time: ArrayLike) -> Array:
        alive, log_density = self._one_line(time)
        return np.log(self.count) + log_density + xlog1py(self.count - 1, -alive)

    def _one_line(self, time: ArrayLike) -> tuple[Array, Array]:
        """The chance that a line lives, and the log of the density of its end."""
        time = np.asarray(time, dtype=float)
        if not (time >= 0).all():
            raise ValueError("time must be at least 0")
        time = np.minimum(time, 1e200 / self.dilution)
        # In this form nothing overflows, and equal rates need no special case.
        decay = -abs(self.birth - self.dilution) * time
        spread = 1 + min(self.birth, self.dilution) * time * exprel(decay)
        if self.birth > self.dilution:
            alive = 1 - self.dilution * time * exprel(decay) / spread
        else:
            alive = np.exp(decay) / spread
        return alive, np.log(self.dilution) + decay - 2 * np.log(spread)

    @classmethod
    def fit(
        cls, runs: Ensemble, *, method: Literal["density", "likelihood"] = "density"
    ) -> "WashoutLaw":
        """Fit ``birth`` to an ensemble's washout times. The rest comes from its culture.

        Parameters
        ----------
        runs : Ensemble
        method : {"density", "likelihood"}
            The paper's least squares on the smoothed density, or maximum likelihood.
            Both count the runs that are still alive as censored.
        """
        from scipy.optimize import minimize_scalar

        instance("runs", runs, Ensemble, "model.ensemble(times, 1000)")
        if method not in ("density", "likelihood"):
            raise ValueError(f"method must be 'density' or 'likelihood', not {method!r}")
        if (culture := runs.culture) is None:
            raise ValueError("these runs were loaded without their culture, which gives N0 and D")
        dilution = constant_input(culture, "dilution", "the washout law")
        need = "the washout law needs cells that keep their strain"
        refuse_switches(culture, runs.strains, need, "use the whole ensemble's washout_times")
        seen = runs.washout_times()
        inocula = [each for each in culture.inocula if each.strain.name in runs.strains]
        if any(each.time for each in inocula):
            raise ValueError("the washout law needs every inoculum to be at time 0")
        count = sum(round(each._count(culture.reactor.volume)) for each in inocula)
        lost = seen.times[~seen.censored]
        if len(lost) < 2:
            raise ValueError(
                f"a fit needs at least 2 runs that washed out, not {len(lost)}; run longer"
            )
        grid = np.linspace(0, min(seen.horizon, 1.5 * lost.max()), 400)
        density = seen.density(grid) if method == "density" else None

        def misfit(birth: float) -> float:
            law = cls(count, birth, dilution)
            if density is not None:
                return float(((law.pdf(grid) - density) ** 2).sum())
            alive = max(1 - float(law.cdf(seen.horizon)), 1e-300)
            return float(-law._log_pdf(lost).sum() - seen.censored.sum() * np.log(alive))

        # The misfit is flat far from the answer, so look along the whole range first.
        near = np.geomspace(1e-4, 1, 200)
        trials = dilution * np.concatenate([1 - near[::-1], 1 + near, np.geomspace(2.1, 100, 50)])
        best = int(np.argmin([misfit(birth) for birth in trials]))
        bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
        found = minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-9 * dilution})
        return cls(count, float(found.x), dilution)
