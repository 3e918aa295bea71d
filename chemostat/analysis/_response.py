"""How a strain in balanced growth answers to the levels around it.

A point is a row of all levels, the biomass and the time, as in `Medium`.
"""

import inspect
from collections.abc import Callable

import numpy as np

from .._checks import Array
from .._numerics.medium import Medium
from .._numerics.metabolism import DEATH, EXCHANGES, GROWTH, Rates
from .._numerics.piecewise import Piecewise
from ..culture import Strain
from ..kinetics import Metabolism, SpecificGrowthRate
from ..kinetics._growth import metabolism_of
from ._spectrum import Mode, Operator, Structured, Unstructured, scan_levels, spectrum_of

_FACTORS = np.geomspace(1e-3, 4, 19)  # on growth, which is corrected outside them too


class Response:
    """Its tables hold up to the medium's ``s_max``.

    The rates of a strain whose masses matter are interpolated, since each takes an eigenproblem.
    A correction, to its growth and to its loss, makes them exact at one point.

    Attributes
    ----------
    reads : set of int
        The places in a point on which its rates may depend.
    is_exact : bool
        Whether it needs no correction.
    """

    def __init__(self, medium: Medium, place: int, mass: float | None) -> None:
        strain = medium.tabulated.strains[place]
        self.name, self.upkeep = strain.name, medium.upkeep[place]
        self._rates, self._pace = medium.metabolisms.get(place), medium.paces.get(place, 1.0)
        self._plain = np.append([1.0, 0.0], medium.yields[place])
        self._s_max = medium.s_max
        self.reads = {0} | (self._rates.reads if self._rates else set())
        self.spectrum = spectrum_of(strain, medium.s_max, mass)
        self._lumped = self.spectrum
        if isinstance(self.spectrum, Structured) and ignores_mass(strain):
            lumped = Strain(strain.growth, death=strain.death, withdrawal=strain.withdrawal)
            self._lumped = spectrum_of(lumped, medium.s_max)
        self.is_exact = isinstance(self._lumped, Unstructured)
        self._balanced = (
            _tabulated(self._lumped, medium.s_max, bool(self._rates), callable(strain.withdrawal))
            if isinstance(self._lumped, Structured)
            else _direct(self._lumped)
        )

    def terms(self, points: Array) -> Array:
        """The factor on growth, a death rate, and what is made for a unit of tabulated growth."""
        if self._rates is None:
            return np.tile(self._plain, (len(points), 1))
        terms = self._rates.on(points)
        terms[:, GROWTH] /= self._pace
        terms[:, EXCHANGES:] /= self._pace
        return terms

    def rates(self, points: Array, dilutions: Array, corrections: Array) -> Array:
        """For each unit of biomass: growth, loss, and what is made of each level."""
        rates = self.terms(points)
        growth, death, withdrawal = self._balanced(
            np.minimum(points[:, 0], self._s_max), rates[:, GROWTH]
        )
        growth = growth + corrections[:, 0]
        rates[:, GROWTH] *= growth
        rates[:, DEATH] += death + dilutions * withdrawal + corrections[:, 1]
        rates[:, EXCHANGES:] = rates[:, EXCHANGES:] * growth[:, None] + self.upkeep
        return rates

    def correction(self, point: Array, dilution: float, mode: Mode | None = None) -> Array:
        """``mode`` is its shape, if switches keep that from the stable one."""
        s, factor = self._arguments(point)
        if self.is_exact or not (mode or self._grows(s, factor)):
            return np.zeros(2)
        mode = mode or self._lumped.resolved(s, dilution, factor).mode(s, dilution)
        growth, death, withdrawal = np.ravel(self._balanced(np.array([s]), np.array([factor])))
        loss, more = mode.growth - mode.rate, mode.growth / factor - growth if factor else 0.0
        return np.array([more, loss - death - dilution * withdrawal])

    def mode(self, point: Array, dilution: float) -> Mode:
        """Its rate leaves out a metabolism's death."""
        s, factor = self._arguments(point)
        if not self._grows(s, factor):
            raise ValueError(
                f"{self.name!r} does not grow in a steady state, so its masses there depend on its "
                "past; leave out its division and kernel, or simulate the culture"
            )
        return self.spectrum.resolved(s, dilution, factor).mode(s, dilution)

    def operator(self, point: Array, dilution: float) -> Operator:
        """With no more modes than the vessel can feel, and with growth as tabulated."""
        if isinstance(self._lumped, Unstructured):
            return self._lumped
        s, factor = self._arguments(point)
        self._lumped.resolved(s, dilution, factor)
        return self._lumped.finest

    def _arguments(self, point: Array) -> tuple[float, float]:
        return min(float(point[0]), self._s_max), float(self.terms(point[None])[0, GROWTH])

    def _grows(self, s: float, factor: float) -> bool:
        return not isinstance(self.spectrum, Structured) or (factor > 0 and self.spectrum.grows(s))


def ignores_mass(strain: Strain) -> bool:
    """Whether each gram of it grows and is lost alike, so that one equation gives its biomass."""
    calls = SpecificGrowthRate.__call__, Metabolism.__call__
    even = not callable(strain.death) and not callable(strain.withdrawal)
    return even and type(strain.growth).__call__ in calls


def reads_time(strain: Strain, rates: Rates, points: Array) -> bool:
    """A metabolism that is not traced and takes ``**levels`` is tried at these points."""
    metabolism = metabolism_of(strain.growth)
    if metabolism is None or points.shape[1] - 1 not in rates.reads:
        return False
    if rates.nodes is not None or "time" in inspect.signature(metabolism.rates).parameters:
        return True
    first, *later = (
        rates.on(np.column_stack([points[:, :-1], np.full(len(points), time)]))
        for time in [0, *np.geomspace(1e-6, 1e12, 37)]
    )
    return not all(np.array_equal(first, each, equal_nan=True) for each in later)


def need_timeless(strain: Strain, rates: Rates, points: Array, purpose: str) -> None:
    if reads_time(strain, rates, points):
        raise ValueError(
            f"{purpose} needs rates that stay the same, but {rates.label} of {strain.name!r} "
            "depends on time; leave that out, or simulate the culture"
        )


# From the substrate and the factor on growth: growth for a factor of 1, death, and withdrawal.
Balanced = Callable[[Array, Array], tuple[Array, Array, Array]]


def _direct(spectrum: Unstructured) -> Balanced:
    laws = spectrum.laws

    def column(table: Piecewise | None) -> Callable[[Array], Array]:
        if table is None or _is_flat(table):
            value = 0.0 if table is None else table(0.0)[0]
            return lambda s: np.full(len(s), value)
        return lambda s: table(s)[:, 0]

    mu, death = column(laws.mu), column(laws.death)
    return lambda s, _: (mu(s), death(s), np.full(len(s), laws.withdrawal))


def _is_flat(table: Piecewise) -> bool:
    return bool((np.ptp(table(table.samples(3)), axis=0) <= 1e-13 * table.peaks).all())


def _tabulated(spectrum: Structured, s_max: float, is_scaled: bool, is_sieved: bool) -> Balanced:
    """Where withdrawal depends on mass, each entry is for about the D at which it breaks even."""
    from scipy.interpolate import CubicSpline, PchipInterpolator, RegularGridInterpolator

    def entry(s: float, factor: float) -> tuple[float, float, float]:
        mesh, dilution = spectrum.finest.scaled(factor), 0.0
        mode = mesh.mode(s, dilution)
        for _ in range(2 * is_sieved):
            dilution = max(dilution + mode.rate / max(mode.withdrawal, 1e-3), 0)
            mode = mesh.mode(s, dilution)
        death = mode.growth - mode.rate - dilution * mode.withdrawal
        return mode.growth / factor, death, mode.withdrawal

    is_flat = all(map(_is_flat, spectrum.tables))
    levels = np.array([0, s_max]) if is_flat else scan_levels(spectrum.tables, s_max)
    logs = np.log(_FACTORS) if is_scaled else np.array([0.0, 1.0])
    table = np.zeros((len(levels), len(logs), 3))
    growing = np.flatnonzero([spectrum.grows(s) for s in levels])
    for i in growing[:1] if is_flat else growing:
        table[slice(None) if is_flat else i] = [
            entry(levels[i], factor) for factor in (_FACTORS if is_scaled else [1.0])
        ]
    for i in np.setdiff1d(np.arange(len(levels)), growing):  # losses as where growth begins
        nearest = table[growing[np.abs(growing - i).argmin()]] if growing.size else np.ones((1, 3))
        table[i, :, 1:] = nearest[:, 1:]
    # Straight lines are quick to read, and close enough on a grid that splines have filled in.
    grid = [_filled(levels, 1 if is_flat else 8), _filled(logs, 32 if is_scaled else 1)]
    table = PchipInterpolator(levels, CubicSpline(logs, table, axis=1)(grid[1]))(grid[0])
    read = RegularGridInterpolator(grid, table, bounds_error=False)

    def balanced(s: Array, factor: Array) -> tuple[Array, Array, Array]:
        log = np.clip(np.log(np.maximum(factor, _FACTORS[0])), logs[0], logs[-1])
        growth, death, withdrawal = read(np.column_stack([s, log])).T
        return growth, death, withdrawal

    return balanced


def _filled(nodes: Array, parts: int) -> Array:
    places = np.arange((len(nodes) - 1) * parts + 1) / parts
    return np.unique(np.interp(places, np.arange(len(nodes)), nodes))
