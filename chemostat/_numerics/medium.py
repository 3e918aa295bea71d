"""A culture's substances, and what its strains do to them.

A level is the concentration of the substrate or of a solute. A point is all levels, then the
biomass, then the time. Tables cannot follow so many variables. So a strain with a metabolism is
tabulated at a constant μ, its pace, and a program gives the factor on that.
"""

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
from .program import Program, compile_program, constant_program
from .refit import TrialShelf
from .shelf import Shelf

_PROBES = 160
_SCANNED = 30  # e-folds, in which the pace of a metabolism that reads the time is looked for
_AT_REST = 1e-2  # the pace of cells that never grow, as a share of their fastest rate
_LIKE = 100  # the factor on what is put in, within which a survey still holds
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
    small : ndarray
        For each level, one below which no metabolism differs much from what it is at 0.
    made : ndarray
        About the most that the cells can make of each.
    shelf : Shelf
        For the tables of its plan.
    """

    def __init__(self, culture: Culture, s_max: float | None = None) -> None:
        # Later, wider tables must meet the laws as they are now, and results must record them.
        self._take(with_frozen_strains(culture), s_max)
        self.shelf = Shelf()
        self.paces: dict[int, float] = {}
        self._most: dict[int, Array] = {}  # the largest size of each rate that has been seen
        self.usual = np.append(np.where(self._given > 0, self._given, self.s_max), self.s_max)
        self.made = np.zeros(len(self.names))
        self._times, self._first_turn = np.zeros(1), math.inf
        if self.reacts:
            self._survey()
        self.small = np.append(math.inf, 1e-5 * self.usual[1:-1])  # the tables have their say on S
        for place in self.metabolisms:
            self._scan_levels(place)

    def _take(self, culture: Culture, s_max: float | None) -> None:
        self.culture, self._graph = culture, Graph()
        self.names = ("substrate", *(each.name for each in culture.solutes))
        self._given = np.array(highest_levels(culture))
        self._given[0] = self.s_max = s_max or float(self._given[0]) or 1.0
        self.metabolisms = {
            place: Rates(metabolism, self.names[1:], self._graph)
            for place, strain in enumerate(culture.strains)
            if (metabolism := metabolism_of(strain.growth))
        }
        maintains = any(each.maintenance for each in culture.strains)
        self.reacts = bool(culture.solutes or self.metabolisms or maintains)

    def _copy(self) -> "Medium":
        """Without what has been worked out on demand."""
        other = object.__new__(Medium)
        vars(other).update(item for item in vars(self).items() if item[0] not in _ON_DEMAND)
        return other

    def varied(self, culture: Culture) -> "Medium":
        """That of a culture which differs only in numbers, and whose laws will not change.

        It keeps this one's scales, which leave the solvers a wide margin.
        """
        other = self._copy()
        other._take(culture, None)
        given = zip(self._given.tolist(), other._given.tolist(), strict=True)
        if other.reacts != self.reacts or (
            self.reacts and any(max(pair) > _LIKE * min(pair) for pair in given)
        ):
            other = Medium(culture)
        else:
            for place, rates in other.metabolisms.items():
                rates.trace_as(self.metabolisms[place], other._first_point(self._inoculated))
        other.shelf = TrialShelf(self.shelf)
        return other

    def reaching(self, s_max: float, point: Sequence[float] | None = None) -> "Medium":
        """One that also holds up to this substrate, and for the growth at this point."""
        wider = self._copy()
        wider.shelf = Shelf()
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
        if not self.paces:
            return self.culture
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
    def program(self) -> Program:
        """For each strain: the factor on its growth, its death, and its uptakes for each growth."""
        constants = np.zeros((len(self.yields), EXCHANGES + len(self.names)))
        constants[:, GROWTH], constants[:, EXCHANGES:] = 1, -self.yields
        if not self.metabolisms:
            return constant_program(constants, len(self.names) + 2)
        rows: list[Rates | Array] = [*constants]
        factors = np.ones_like(constants)
        for place, pace in self.paces.items():
            rows[place] = self.metabolisms[place]
            factors[place, GROWTH], factors[place, EXCHANGES:] = 1 / pace, -1 / pace
        sizes = [*np.minimum(self.small, self.usual[:-1]), 1e-9 * self.usual[-1]]
        time = 1 / (self.rate or 1.0)
        return compile_program(self._graph.copy(), rows, factors, [*sizes, time])

    @cached_property
    def widths(self) -> Array:
        """For each place in a point: a step moves it by a share of itself plus this, at most."""
        usual = np.append(
            np.minimum(1e2 * self.small, 1e-2 * self.usual[:-1]), 1e-3 * self.usual[-1]
        )
        widths = np.full(len(usual) + 1, math.inf)
        read = sorted(self.program.reads)
        widths[read] = np.append(usual, 0.1 * self._first_turn)[read]
        return widths

    def probes(self, count: int = _PROBES) -> Array:
        """Points all over the range that the culture is likely to cross."""
        rng = np.random.default_rng(0)  # a fixed design, so that a model is the same each time
        shape = count, len(self.usual)
        shares = np.where(rng.random(shape) < 0.5, rng.random(shape), 1e-6 ** rng.random(shape))
        shares[:, :-1] *= rng.random(shape)[:, :-1] > 0.1
        shares[:, -1] = np.maximum(shares[:, -1], 1e-3)
        return np.column_stack([shares * self.usual, rng.choice(self._times, count)])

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
        self._inoculated = inoculated = sum(each._biomass(volume) for each in self.culture.inocula)
        for place, rates in self.metabolisms.items():
            check_shape(self.culture.strains[place], self.s_max)
            rates.start_tracing(self._first_point(inoculated))
        self._scan_time(inoculated)
        rate = (typical_rate(self.culture) if self.upkeep.any() else 0.0) or 1.0
        for _ in range(2):  # the second time, products have about their own sizes
            points = self.probes()
            found = {place: rates.on(points) for place, rates in self.metabolisms.items()}
            found = {place: rows[np.isfinite(rows).all(axis=1)] for place, rows in found.items()}
            self._most.clear()
            for place, rows in found.items():
                self._note_pace(place, rows)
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

    def _scan_levels(self, strain: int) -> None:
        """Along each, far more finely than the probes, which may miss a peak."""
        rates, shares = self.metabolisms[strain], np.append(0, np.geomspace(1e-15, 1, 300))
        bases = np.column_stack([np.outer([1, 0.1], self.usual), [0, np.median(self._times)]])
        places = sorted(rates.reads & {*range(len(self.names))})
        points = np.tile(bases[:, None], (len(places), 1, len(shares), 1))
        for place, scans in zip(places, points, strict=True):
            scans[..., place] = shares * self.usual[place]
        if places:
            found = rates.on(points.reshape(-1, points.shape[-1]))
            self._note_pace(strain, found)
            for place, rows in zip(
                np.repeat(places, 2), np.split(found, 2 * len(places)), strict=True
            ):
                level = _first_change(rows, shares * self.usual[place])
                self.small[place] = min(self.small[place], 1e-3 * level)

    def _scan_time(self, biomass: float) -> None:
        """Find when the rates first turn, and the times at which they do the most."""
        timed = [each for each in self.metabolisms.values() if len(self.usual) in each.reads]
        if not timed:
            return
        times = np.append(0, np.geomspace(1e-6, 1e9, 2000))
        bases = self.usual * np.array([[1.0], [0.03]])
        points = np.column_stack([np.tile(bases, (len(times), 1)), np.repeat(times, len(bases))])
        per_time = np.append([1, 1], biomass / self.usual[:-1])
        rates = np.hstack([each.on(points) * per_time for each in timed]).reshape(len(times), -1)
        rates = np.abs(np.nan_to_num(rates, posinf=0, neginf=0))
        done = np.cumsum(rates.max(axis=1) * np.diff(times, prepend=0))
        self._times = np.interp(np.linspace(0, min(done[-1], _SCANNED), 64), done, times)
        # Each rate's turn counts against its size so far, or a thousand times later.
        sizes = np.maximum.accumulate(rates)[
            np.minimum(np.arange(len(times)) + 400, len(times) - 1)
        ]
        turned = times[(np.abs(rates - rates[0]) > 1e-2 * sizes).any(axis=1)]
        self._first_turn = float(turned.min(initial=times[-1]))

    def _note_pace(self, place: int, rows: Array) -> None:
        """From these rates too. Cells that never grow still exchange, so it is above 0."""
        sizes = np.abs(rows[np.isfinite(rows).all(axis=1)])
        is_ratio = len(self.names) in self.metabolisms[place].reads  # which may have no bound
        most = _high(sizes) if is_ratio else sizes.max(axis=0, initial=0)
        most = self._most[place] = np.maximum(most, self._most.get(place, 0))
        self.paces[place] = float(most[GROWTH])
        if not most[GROWTH]:
            turnover = most[EXCHANGES:] * self._inoculated / self.usual[:-1]
            rates = _AT_REST * float(max(most[DEATH], *turnover)), typical_rate(self.culture)
            self.paces[place] = min((each for each in rates if each), default=1.0)

    def _most_biomass(self, place: int, rows: Array | None) -> float:
        """About what the strain can make of all that is put in. ``rows`` are its rates."""
        rows = np.append([1, 0], self.yields[place])[None] if rows is None else rows
        rows, most = rows[rows[:, GROWTH] > 0], 0.0
        for given, made in zip(self._given, rows[:, EXCHANGES:].T, strict=True):
            if (used := made < 0).any():
                most = max(most, given * float(np.median(rows[used, GROWTH] / -made[used])))
        return most


_ON_DEMAND = {name for name, each in vars(Medium).items() if isinstance(each, cached_property)}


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
