"""A culture's substances, and what its strains do to them.

A level is the concentration of the substrate or of a solute. A point is all levels, then the
biomass, then the time. Tables cannot follow so many variables. So a strain with a metabolism is
tabulated at a constant μ, its pace, and a program gives the factor on that.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._checks import Array
from ..culture import Culture
from ..culture._sampling import highest_levels, typical_rate, with_frozen_strains, with_strains
from ..kinetics._growth import metabolism_of
from .graph import Graph
from .metabolism import DEATH, EXCHANGES, GROWTH, Rates, check_shape, growing_at
from .program import Program, compile_program

_PROBES = 160
_ROUNDING = 1e-14  # in a rate that is a difference, relative to its usual size


class Medium:
    """It holds for substrate up to ``s_max``, and for growth up to a few times each pace.

    Attributes
    ----------
    culture : Culture
        With its laws as they were when this was made.
    names : tuple of str
        Of the levels.
    metabolisms : dict
        The `Rates` of the strains that have one, by their places.
    paces : dict
        About the fastest μ of each of those.
    usual : ndarray
        About the highest that each level gets, and then the biomass.
    made : ndarray
        About the most that the cells can make of each.
    """

    def __init__(self, culture: Culture, s_max: float | None = None) -> None:
        # Later, wider tables must meet the laws as they are now, and results must record them.
        self.culture = culture = with_frozen_strains(culture)
        self.names = ("substrate", *(each.name for each in culture.solutes))
        self._given = np.array(highest_levels(culture))
        self._given[0] = self.s_max = s_max or float(self._given[0]) or 1.0
        self._graph = Graph()
        self.metabolisms = {
            place: Rates(metabolism, self.names[1:], self._graph)
            for place, strain in enumerate(culture.strains)
            if (metabolism := metabolism_of(strain.growth))
        }
        self.paces: dict[int, float] = {}
        self.reacts = bool(culture.solutes or self.metabolisms or self.upkeep.any())
        self.usual = np.append(np.where(self._given > 0, self._given, self.s_max), self.s_max)
        self.made, self._horizon = np.zeros(len(self.names)), 0.0
        if self.reacts:
            self._survey()

    def reaching(self, s_max: float, point: Sequence[float] | None = None) -> "Medium":
        """One that also holds up to this substrate, and for the growth at this point."""
        wider = copy.copy(self)
        for name in ("tabulated", "program", "rate"):
            vars(wider).pop(name, None)
        wider.s_max = max(s_max, self.s_max)
        if point is not None:
            rates = {place: each(point)[GROWTH] for place, each in self.metabolisms.items()}
            wider.paces = {place: max(pace, 2 * rates[place]) for place, pace in self.paces.items()}
        return wider

    def check(self, point: Sequence[float]) -> None:
        """Raise what a metabolism does wrong at this point."""
        for place, rates in self.metabolisms.items():
            rates.checked(point, 1e-7 * self.paces[place])

    @cached_property
    def tabulated(self) -> Culture:
        """The culture whose laws go into tables."""
        strains = enumerate(self.culture.strains)
        return with_strains(
            self.culture,
            [growing_at(each, self.paces[i]) if i in self.paces else each for i, each in strains],
        )

    @cached_property
    def rate(self) -> float:
        """About the fastest growth, or 0."""
        return typical_rate(self.tabulated)

    @cached_property
    def yields(self) -> Array:
        """[strain, level]: what is made for each unit of biomass made, without a metabolism."""
        return self._by_strain("per_growth", [1 / s.biomass_yield for s in self.culture.strains])

    @cached_property
    def upkeep(self) -> Array:
        """[strain, level]: what each unit of biomass makes in unit time, without a metabolism."""
        return self._by_strain("per_biomass", [each.maintenance for each in self.culture.strains])

    @cached_property
    def saturation(self) -> Array:
        return np.array([0.0, *(each.saturation for each in self.culture.solutes)])

    @cached_property
    def noise(self) -> Array:
        """What rounding in a metabolism may leave of each level."""
        return _ROUNDING * self.made * bool(self.metabolisms)

    @cached_property
    def small(self) -> Array:
        """For each level, one below which no metabolism differs much from what it is at 0."""
        small = 1e-5 * self.usual[:-1]
        small[0] = math.inf  # the tables have their say too
        shares = np.append(0, np.geomspace(1e-9, 1, 19))
        bases = np.column_stack([np.outer([1, 0.1], self.usual), [0, 0.1 * self._horizon]])
        for rates in self.metabolisms.values():
            places = sorted(rates.reads & {*range(len(small))})
            points = np.tile(bases[:, None], (len(places), 1, len(shares), 1))
            for place, scans in zip(places, points, strict=True):
                scans[..., place] = shares * self.usual[place]
            found = rates.on(points.reshape(-1, points.shape[-1])) if places else np.empty(0)
            for i, rows in enumerate(np.split(found, 2 * len(places)) if places else ()):
                place = places[i // 2]
                level = _first_change(rows, shares * self.usual[place])
                small[place] = min(small[place], 1e-3 * level)
        return small

    @cached_property
    def program(self) -> Program:
        """For each strain: the factor on its growth, its death, and its uptakes for each growth."""
        rows: list[Rates | Array] = [np.append([1, 0], -row) for row in self.yields]
        factors = np.ones((len(rows), EXCHANGES + len(self.names)))
        for place, pace in self.paces.items():
            rows[place] = self.metabolisms[place]
            factors[place, GROWTH], factors[place, EXCHANGES:] = 1 / pace, -1 / pace
        sizes = [*np.minimum(self.small, self.usual[:-1]), 1e-9 * self.usual[-1]]
        time = 1 / (self.rate or 1.0) if self.metabolisms else 0.0
        return compile_program(self._graph.copy(), rows, factors, [*sizes, time])

    def probes(self, count: int = _PROBES) -> Array:
        """Points all over the range that the culture is likely to cross."""
        rng = np.random.default_rng(0)  # a fixed design, so that a model is the same each time
        shape = count, len(self.usual)
        shares = np.where(rng.random(shape) < 0.5, rng.random(shape), 1e-6 ** rng.random(shape))
        shares[:, :-1] *= rng.random(shape)[:, :-1] > 0.1
        shares[:, -1] = np.maximum(shares[:, -1], 1e-3)
        return np.column_stack([shares * self.usual, self._horizon * rng.random(count) ** 2])

    def _by_strain(self, field: str, taken: list[float]) -> Array:
        table = np.zeros((len(taken), len(self.names)))
        for place, strain in enumerate(self.culture.strains):
            table[place, 0] = 0 if place in self.metabolisms else -taken[place]
            for product in strain.products:
                table[place, self.names.index(product.name)] = getattr(product, field)
        return table

    def _survey(self) -> None:
        """Trace the metabolisms, and find the paces and the usual sizes."""
        volume = self.culture.reactor.volume
        inoculated = sum(each._biomass(volume) for each in self.culture.inocula)
        for place, rates in self.metabolisms.items():
            check_shape(self.culture.strains[place], self.s_max)
            rates.start_tracing(self._first_point(inoculated))
        self._horizon = self._first_horizon()
        rate = (typical_rate(self.culture) if self.upkeep.any() else 0.0) or 1.0
        for _ in range(2):  # the second time, products have about their own sizes
            points = self.probes()
            found = {place: rates.on(points) for place, rates in self.metabolisms.items()}
            found = {place: rows[np.isfinite(rows).all(axis=1)] for place, rows in found.items()}
            self.paces = {place: self._pace(rows, inoculated) for place, rows in found.items()}
            made = [
                self.yields[place] + self.upkeep[place] / rate
                if place not in found
                else _high(found[place][:, EXCHANGES:]) / self.paces[place]
                for place in range(len(self.culture.strains))
            ]
            most = [self._most_biomass(place, found.get(place)) for place in range(len(made))]
            self.usual[-1] = max(inoculated, *most) or self.s_max
            self.made = (max(most) or self.usual[-1]) * np.maximum(np.max(made, axis=0), 0)
            levels = np.maximum(self._given, self.made)
            self.usual[:-1] = np.where(levels > 0, levels, self.s_max)
        for rates in self.metabolisms.values():
            rates.finish_tracing(self.probes())

    def _first_point(self, biomass: float) -> list[float]:
        substrate = self.culture.substrate
        first = substrate if isinstance(substrate, float) else self.s_max
        return [first, *(each.initial for each in self.culture.solutes), biomass, 0.0]

    def _first_horizon(self) -> float:
        """Some tens of generations, counted from the end of any lag."""
        timed = [each for each in self.metabolisms.values() if len(self.usual) in each.reads]
        points = self.probes(16)
        for time in [0.0, *np.geomspace(1e-6, 1e9, 31).tolist()] if timed else ():
            points[:, -1] = time
            rates = np.nan_to_num([each.on(points)[:, :EXCHANGES] for each in timed], posinf=0)
            if rates.max() * max(time, 1e-6) > 3 or (rates.max() > 0 and time > 1e8):
                return 10 * time
        return 0.0

    def _pace(self, rows: Array, biomass: float) -> float:
        """Cells that never grow still exchange, so it is above 0."""
        growth, death = _high(rows[:, [GROWTH, DEATH]]).tolist()
        if growth or death:
            return float(growth or death)
        turnover = _high(np.abs(rows[:, EXCHANGES:])) * biomass / self.usual[:-1]
        return min(float(turnover.max()), typical_rate(self.culture) or math.inf) or 1.0

    def _most_biomass(self, place: int, rows: Array | None) -> float:
        """About what the strain can make of all that is put in. ``rows`` are its rates."""
        rows = np.append([1, 0], self.yields[place])[None] if rows is None else rows
        rows, most = rows[rows[:, GROWTH] > 0], 0.0
        for given, made in zip(self._given, rows[:, EXCHANGES:].T, strict=True):
            if (used := made < 0).any():
                most = max(most, given * float(np.median(rows[used, GROWTH] / -made[used])))
        return most


def _high(rows: Array) -> Array:
    """The largest of each column, or 0. A few values far above the rest do not count."""
    columns = (np.sort(column[column > 0]) for column in rows.T)
    return np.array([min(c[-1], 20 * c[9 * c.size // 10]) if c.size else 0.0 for c in columns])


def _first_change(rows: Array, levels: Array) -> float:
    """The least level at which a column has made a tenth of its change."""
    known = np.isfinite(rows).all(axis=1)
    rows, levels = rows[known], levels[known]
    change = np.abs(rows - rows[:1])
    most = change.max(axis=0, initial=0)
    changed = (change >= 0.1 * most) & (most > 1e-9 * np.abs(rows).max(axis=0, initial=0))
    return float(levels[changed.any(axis=1)].min(initial=math.inf))
