"""The risk of losing a culture, without simulation."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance, vector
from .._numerics.initial import InitialMasses
from .._numerics.laws import tabulate_strain
from ..culture import Culture, Inoculum, Strain
from ..culture._sampling import highest_substrate
from ..errors import AccuracyWarning
from ._backward import (
    Branching,
    Conditions,
    Integrator,
    StructuredBranching,
    UnstructuredBranching,
    evaluation,
)
from ._environment import Environment, Stretch
from ._frozen import refuse_metabolism
from ._many_times import TOLERANCE, by_interpolation
from ._outlook import Outlook
from ._spectrum import OnMesh, Spectrum, Structured, spectrum_of
from ._vessel import refuse_switches

_FOREVER = 1e8  # in units of the strain's own time


def washout_probability(culture: Culture, times: ArrayLike, *, strain: str | None = None) -> Array:
    """The probability that no cell is left by each time, to 1e-4, from the backward equation.

    The cells' own uptake is neglected. Where that is not valid there is an `AccuracyWarning`.

    Parameters
    ----------
    culture : Culture
        Its reactor may have any actions, and any inputs but a `Feedback`. No strain may have a
        `Metabolism`, and no `Switch` may touch a strain that is asked about.
    times : float or array_like
        At ``inf``, the probability that the cells fail to establish. That needs inputs that end
        up constant.
    strain : str, optional
        Ask about this strain alone. The others then set the substrate, as if deterministic.
    """
    instance("culture", culture, Culture, "chemostat.paper.culture('washout-risk')")
    for kind in culture.strains:
        refuse_metabolism(kind, "washout_probability", "simulate an ensemble, or use invasion")
    given = vector("times", np.ravel(times))
    if not (given >= 0).all():
        raise ValueError(f"times must be at least 0, not {given[~(given >= 0)][0]}")
    wanted, places = np.unique(given, return_inverse=True)
    asked = culture.strains if strain is None else [culture._strain(strain)]
    refuse_switches(
        culture,
        {each.name for each in asked},
        "washout_probability needs cells that keep their strain",
        "simulate an ensemble, and use its own washout_probability",
    )
    lines, environment = _lines_and_environment(culture, asked, wanted[-1])
    probability = np.ones(len(wanted))
    for each in lines:
        probability *= each.washout(environment, wanted)
    return probability[places].reshape(np.shape(times))[()]


def _lines_and_environment(
    culture: Culture, asked: Sequence[Strain], horizon: float
) -> tuple[list["_Lines"], list[Stretch]]:
    residents = [each for each in culture.strains if each not in asked]
    s_max = highest_substrate(culture)
    lines = [_Lines(culture, each, s_max) for each in asked]
    everyone = [*lines, *(_Lines(culture, each, s_max) for each in residents)]
    rate = max(each.spectrum.rate_scale for each in everyone)
    environment = Environment(culture, [each.name for each in residents], horizon, rate)
    while True:
        stretches = environment.stretches([each.spectrum for each in lines], s_max)
        if environment.highest_substrate <= s_max * (1 + 1e-7):
            return lines, stretches
        s_max = 1.01 * environment.highest_substrate  # a function has raised the feed
        lines = [_Lines(culture, each, s_max) for each in asked]


class _Lines:
    """The independent lines of descent from one strain's inocula."""

    def __init__(self, culture: Culture, strain: Strain, s_max: float) -> None:
        self._strain = strain
        self._inocula = [each for each in culture._inocula_of(strain) if not each._is_empty]
        mean_mass = culture._mean_mass(strain)
        if mean_mass is None:
            raise ValueError(
                f"cells of {strain.name!r} cannot be counted; give Inoculum(..., masses=...)"
            )
        self._mean_mass = mean_mass
        self.spectrum: Spectrum
        if strain._is_structured:
            laws = tabulate_strain(strain, mean_mass, s_max)
            self._masses = {
                each: InitialMasses(each._law, laws.m_max) for each in self._inocula if each._law
            }
            spreads = [each.spread for each in self._masses.values()]
            self.spectrum = Structured(laws, strain.name, spreads)
        else:
            self.spectrum = spectrum_of(strain, s_max, mean_mass)

    def washout(self, environment: list[Stretch], times: Array) -> Array:
        probability = np.zeros(len(times))
        if not self._inocula:
            return probability + 1
        possible = times > max(each.time for each in self._inocula)
        if possible.any():
            first = min(each.time for each in self._inocula)
            environment = [each for each in environment if each.start >= first]
            cells = sum(count for each in environment for _, count in self._added(each))
            outlook = Outlook(self.spectrum, environment, times[-1], cells)
            # An error in one cell's chance counts once for each cell that there is at the time.
            hazards = partial(self._hazards, environment, 1e-3 / outlook.most_cells)
            starts = np.array([each.start for each in environment])
            probability[possible] = by_interpolation(hazards, times[possible], starts)
            self._warn_of_uptake(outlook)
        return np.maximum.accumulate(probability)

    def _added(self, stretch: Stretch) -> list[tuple[Inoculum, int]]:
        """The inocula at its start, with their counts."""
        due = [each for each in self._inocula if each.time == stretch.start]
        return [(each, round(each._count(stretch.volume))) for each in due]

    def _hazards(self, environment: list[Stretch], floor: float, times: Array) -> Array:
        spectrum = self.spectrum
        if not isinstance(spectrum, Structured):
            branching = UnstructuredBranching(spectrum)
            return self._solve(branching, environment, times, lambda _, v: v, 1e-7, floor)[0]
        found = []

        def compare(*meshes: OnMesh) -> tuple[float, Array]:
            (coarse, _), (fine, v) = (
                self._solve(
                    StructuredBranching(mesh, shares),
                    environment,
                    times,
                    self._chances(mesh),
                    tolerance,
                    floor,
                )
                for mesh, shares, tolerance in zip(meshes, (8, 16), (2e-6, 1e-6), strict=True)
            )
            found.append(fine)
            return float(np.abs(np.exp(-coarse) - np.exp(-fine)).max()), v

        spectrum.converge(compare, TOLERANCE, "the washout probability")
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
        floor: float,
    ) -> tuple[Array, Array]:
        """−log P at each time, and v at the first inoculation."""
        last = environment[-1]
        rate = (
            max(self.spectrum.rate_scale, *(each.at(each.start)[1] for each in environment)) or 1.0
        )
        integrator = Integrator(branching, rate, tolerance, floor)
        # Once nothing changes, v depends only on the time left, so one column serves for all.
        v: Array = np.empty((len(branching.certain), 0))
        column, elapsed = branching.certain[:, None], 0.0
        for left in np.minimum(times[times >= last.start] - last.start, _FOREVER / rate):
            column = integrator.back(column, left - elapsed, last.at(last.start))
            v, elapsed = np.column_stack([v, column]), left
        hazards = np.zeros(len(times))
        integrator = Integrator(branching, rate, tolerance, floor)
        for stretch in environment[::-1]:
            now = stretch.start if stretch is last else stretch.end
            ends = times[(times >= stretch.start) & (times < now)]
            for stop in [*ends[::-1], None]:
                target = stretch.start if stop is None else stop
                if v.shape[1] and now > target:
                    v = integrator.back(v, now - target, _backward(stretch, now))
                now = target
                if stop is not None:
                    v = np.column_stack([branching.certain, v])
            for inoculum, count in self._added(stretch) if v.shape[1] else ():
                alive = np.clip(chances(inoculum, v), 0, 1 - 1e-16)
                hazards -= count * np.log1p(-alive).mean(axis=0)
            if stretch is not environment[0]:
                v = v * stretch.kept
        return hazards, v

    def _warn_of_uptake(self, outlook: Outlook) -> None:
        strain, mass = self._strain, self._mean_mass
        shift = outlook.shift(mass / strain.biomass_yield, mass * strain.maintenance)
        if shift > 0.05:
            warnings.warn(
                f"the washout probability of {self._strain.name!r} neglects its uptake, which here "
                f"would change its net growth rate by {shift:.0%}. It holds for cells that "
                "are few next to what the vessel can feed; simulate an ensemble instead",
                AccuracyWarning,
                stacklevel=4,
            )


def _backward(stretch: Stretch, now: float) -> Conditions | Callable[[float], Conditions]:
    return stretch.at(now) if stretch.is_steady else lambda elapsed: stretch.at(now - elapsed)
