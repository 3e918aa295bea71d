"""The risk of losing a culture, without simulation."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance, vector
from .._numerics.initial import InitialMasses
from .._numerics.laws import tabulate_strain
from ..culture import Culture, Inoculum, Strain
from ..culture._sampling import highest_substrate
from ..errors import AccuracyWarning
from ._backward import Branching, Integrator, StructuredBranching, UnstructuredBranching, evaluation
from ._environment import Stretch, stretches
from ._spectrum import OnMesh, Spectrum, Structured, spectrum_of

_TOLERANCE = 1e-4  # between a mesh and its halves
_FOREVER = 1e8  # in units of the strain's own time
_DIRECT_TIMES = 33


def washout_probability(culture: Culture, times: ArrayLike, *, strain: str | None = None) -> Array:
    """The probability that no cell is left by each time, to 1e-4, from the backward equation.

    The cells' own uptake is neglected. Where that is not valid there is an `AccuracyWarning`.

    Parameters
    ----------
    culture : Culture
    times : float or array_like
        At ``inf``, the probability that the cells fail to establish.
    strain : str, optional
        Ask about this strain alone. The others then set the substrate, as if deterministic.
    """
    instance("culture", culture, Culture, "chemostat.paper.culture('washout-risk')")
    given = vector("times", np.ravel(times))
    if not (given >= 0).all():
        raise ValueError(f"times must be at least 0, not {given[~(given >= 0)][0]}")
    wanted, places = np.unique(given, return_inverse=True)
    asked = culture.strains if strain is None else [culture._strain(strain)]
    residents = [each for each in culture.strains if each not in asked]
    s_max = highest_substrate(culture)
    lines = [_Lines(culture, each, s_max) for each in asked]
    rate = max(
        each.rate for each in [*lines, *(_Lines(culture, other, s_max) for other in residents)]
    )
    environment = stretches(culture, [each.name for each in residents], wanted[-1], rate)
    probability = np.ones(len(wanted))
    for each in lines:
        probability *= each.washout(environment, wanted)
        each.warn_of_uptake(environment, wanted[-1])
    return probability[places].reshape(np.shape(times))[()]


class _Lines:
    """The independent lines of descent from one strain's inocula."""

    def __init__(self, culture: Culture, strain: Strain, s_max: float) -> None:
        self._strain, self._volume = strain, culture.reactor.volume
        self._inocula = [each for each in culture._inocula_of(strain) if not each._is_empty]
        mean_mass = culture._mean_mass(strain)
        if mean_mass is None:
            raise ValueError(
                f"cells of {strain.name!r} cannot be counted; give Inoculum(..., masses=...)"
            )
        self._mean_mass = mean_mass
        self._counts = {each: round(each._count(self._volume)) for each in self._inocula}
        self._spectrum: Spectrum
        if strain._is_structured:
            laws = tabulate_strain(strain, mean_mass, s_max)
            self._masses = {
                each: InitialMasses(each._law, laws.m_max) for each in self._inocula if each._law
            }
            spreads = [each.spread for each in self._masses.values()]
            self._spectrum = Structured(laws, strain.name, spreads)
        else:
            self._spectrum = spectrum_of(strain, s_max, mean_mass)
        self.rate = self._spectrum.rate_scale

    def washout(self, environment: list[Stretch], times: Array) -> Array:
        probability = np.zeros(len(times))
        if not self._inocula:
            return probability + 1
        possible = times > max(each.time for each in self._inocula)
        if possible.any():
            probability[possible] = self._by_interpolation(environment, times[possible])
        return np.maximum.accumulate(probability)

    def _by_interpolation(self, environment: list[Stretch], times: Array) -> Array:
        """Solve for some of many times, and more of them until a spline gives the rest."""
        from scipy.interpolate import CubicSpline

        known = np.full(len(times), np.nan)  # the log of the hazard, −log P
        finite = int(np.isfinite(times).sum())
        fresh = np.union1d(
            np.linspace(0, max(finite - 1, 0), _DIRECT_TIMES).astype(int), [len(times) - 1]
        )
        guess = None
        while len(fresh):
            known[fresh] = np.log(np.clip(self._hazards(environment, times[fresh]), 1e-12, 1e4))
            done = np.flatnonzero(~np.isnan(known[:finite]))
            middles = (done[:-1] + done[1:]) // 2
            unsure = np.diff(done) > 1
            if guess is not None:
                missed = fresh[
                    np.abs(_chance(guess[fresh]) - _chance(known[fresh])) > _TOLERANCE / 2
                ]
                unsure &= np.isin(done[:-1], missed) | np.isin(done[1:], missed)
            fresh = middles[unsure]
            guess = known.copy()
            if len(done) > 1:
                guess[:finite] = CubicSpline(times[done], known[done])(times[:finite])
        assert guess is not None
        return np.where(guess < np.log(2e-12), 1.0, _chance(guess))

    def _hazards(self, environment: list[Stretch], times: Array) -> Array:
        spectrum = self._spectrum
        if not isinstance(spectrum, Structured):
            branching = UnstructuredBranching(spectrum)
            return self._solve(branching, environment, times, lambda _, v: v, 1e-7)[0]
        found = []

        def compare(*meshes: OnMesh) -> tuple[float, Array]:
            (coarse, _), (fine, v) = (
                self._solve(
                    StructuredBranching(mesh, shares),
                    environment,
                    times,
                    self._chances(mesh),
                    tolerance,
                )
                for mesh, shares, tolerance in zip(meshes, (8, 16), (2e-6, 1e-6), strict=True)
            )
            found.append(fine)
            return float(np.abs(np.exp(-coarse) - np.exp(-fine)).max()), v

        spectrum.converge(compare, _TOLERANCE, "the washout probability")
        return found[-1]

    def _chances(self, mesh: OnMesh) -> Callable[[Inoculum, Array], Array]:
        """The chance of survival for each measured cell, or for one drawn at random."""

        def chances(inoculum: Inoculum, v: Array) -> Array:
            masses = self._masses[inoculum]
            if inoculum._is_literal and masses.points is not None:
                return evaluation(mesh.edges, masses.points) @ v
            return masses.modes(mesh.edges).reshape(1, -1) @ v

        return chances

    def _solve(
        self,
        branching: Branching,
        environment: list[Stretch],
        times: Array,
        chances: Callable[[Inoculum, Array], Array],
        tolerance: float,
    ) -> tuple[Array, Array]:
        """−log P at each time, and v at the first inoculation."""
        last = environment[-1]
        rate = max(self.rate, *(each.dilution for each in environment)) or 1.0
        floor = 1e-3 / max(sum(self._counts.values()), 1)
        integrator = Integrator(branching, rate, tolerance, floor)
        # Once nothing changes, v depends only on the time left, so one column serves for all.
        v: Array = np.empty((len(branching.certain), 0))
        column, elapsed = branching.certain[:, None], 0.0
        for left in np.minimum(times[times >= last.start] - last.start, _FOREVER / rate):
            column = integrator.back(column, left - elapsed, last.dilution, last.substrate)
            v, elapsed = np.column_stack([v, column]), left
        hazards = np.zeros(len(times))
        integrator = Integrator(branching, rate, tolerance, floor)
        for stretch in environment[::-1]:
            now = stretch.start if stretch is last else stretch.end
            ends = times[(times >= stretch.start) & (times < now)]
            for stop in [*ends[::-1], None]:
                target = stretch.start if stop is None else stop
                if v.shape[1] and now > target:
                    v = integrator.back(v, now - target, stretch.dilution, _backward(stretch, now))
                now = target
                if stop is not None:
                    v = np.column_stack([branching.certain, v])
            for inoculum in self._inocula:
                if inoculum.time == stretch.start:
                    alive = np.clip(chances(inoculum, v), 0, 1 - 1e-16)
                    hazards -= self._counts[inoculum] * np.log1p(-alive).mean(axis=0)
            if stretch.start <= min(each.time for each in self._inocula):
                break
        return hazards, v

    def warn_of_uptake(self, environment: list[Stretch], horizon: float) -> None:
        """Compare the change that uptake makes in Λ with Λ, while the outcome is still open."""
        start = min((each.time for each in self._inocula), default=math.inf)
        shifts = [
            self._shift(s, stretch.dilution, horizon - start)
            for stretch in environment
            if start <= stretch.start < horizon
            for s in [
                stretch.substrate(stretch.start)
                if callable(stretch.substrate)
                else stretch.substrate
            ]
        ]
        if max(shifts, default=0) > 0.05:
            warnings.warn(
                f"the washout probability of {self._strain.name!r} neglects its uptake, which here "
                f"would change its net growth rate by {max(shifts):.0%}. It holds for cells that "
                "are few next to what the vessel can feed; simulate an ensemble instead",
                AccuracyWarning,
                stacklevel=3,
            )

    def _shift(self, s: float, dilution: float, duration: float) -> float:
        spectrum = self._spectrum
        rate = spectrum.rough_rate(s, dilution)
        birth = max(spectrum.rough_rate(s, 0.0), 0.0)
        if birth == 0:
            return 0.0
        pace = abs(rate) + 1 / duration + 1e-9 * birth
        # A line's fate is open until it has about this many cells.
        cells = max(sum(self._counts.values()), birth / pace)
        demand = cells * self._mean_mass / (self._strain.biomass_yield * self._volume)
        fall = demand * birth / max(dilution, pace)
        return abs(spectrum.rough_rate(max(s - fall, 0), dilution) - rate) / pace


def _chance(log_hazard: Array) -> Array:
    return np.exp(-np.exp(np.minimum(log_hazard, 10)))


def _backward(stretch: Stretch, now: float) -> Any:
    substrate = stretch.substrate
    return (lambda elapsed: substrate(now - elapsed)) if callable(substrate) else substrate
