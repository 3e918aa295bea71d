"""Steady states where growth depends on the substrate alone, so that one scan finds them all."""

import itertools
import math
import warnings
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from .._checks import Array
from .._numerics.medium import Medium
from ..culture import Culture, Strain
from ..culture._parts import mean_masses
from ..errors import AccuracyWarning
from ._clan import Clan, balances
from ._descent import Group
from ._exchange import At
from ._kin import Kin
from ._spectrum import Mode, Spectrum, Structured, scan_levels, shrinking, spectrum_of
from ._stability import is_kin_stable, is_strain_stable
from ._states import Row, row_of
from ._vessel import Supply

_ROUGH = 1e-3  # the relative error of a root on the first mesh, as a rule
_NEUTRAL = 1e-6  # relative to D: the net rate of shrinking cells may tend to exactly 0

Curve = Callable[[float], float]
Grower = Spectrum | Clan


class Chemostat:
    """A culture's strains at its feed, with what has been worked out about them.

    A state is led by one group that breaks even: a strain, or a clan of strains that switch into
    each other. All that it leads to live there too.
    """

    def __init__(self, culture: Culture, purpose: str, s_max: float = 0.0) -> None:
        self._supply = Supply(culture, purpose)
        self.feed = float(self._supply.feeds[0])
        self._s_max = max(self.feed, s_max) or 1.0
        self._culture, self._purpose = culture, purpose
        self._kin = Kin(culture, mean_masses(culture), self._s_max)
        self.spectrum, self._clan = cache(self._spectrum), cache(partial(Clan, self._kin))
        self._leaders = sorted({clan for each in self._kin.descents for clan in each.clans})
        self._scan = cache(self._scan_afresh)
        self._medium = Medium(culture)

    def _spectrum(self, place: int) -> Spectrum:
        """Of a strain on its own."""
        mass = mean_masses(self._culture)[place]
        return spectrum_of(self._culture.strains[place], self._s_max, mass)

    def _grower(self, group: Group) -> Grower:
        return self._clan(group) if group[0] in self._kin.laws else self.spectrum(group[0])

    def rows(self, dilutions: Array) -> list[Row]:
        # Low rates tend to need the finest mesh, and a mesh is never made coarser again.
        found = {each: self._rows_at(each) for each in np.unique(dilutions)[::-1].tolist()}
        return [row for dilution in dilutions.tolist() for row in found[dilution]]

    def _rows_at(self, dilution: float) -> list[Row]:
        for group in self._leaders:
            for place in group:
                need_loss(self._culture.strains[place], self._grower(group), dilution)
            if message := self.runaway(group, dilution):
                warnings.warn(message, AccuracyWarning, stacklevel=6)
        found = [
            row
            for group in self._leaders
            for s in self.break_evens(group, dilution)
            if (row := self._living(group, s, dilution))
        ]
        stable = not self._is_invaded((), self.feed, dilution)
        levels = self._supply.levels(dilution).tolist()
        washout = row_of(self._culture, dilution, levels, {}, stable)
        return [*sorted(found, key=lambda row: row.state.substrate), washout]

    def break_evens(self, group: Group, dilution: float) -> list[float]:
        grower = self._grower(group)
        levels, rates = self._rough_rates(group, dilution)
        # The coarse mesh cannot be trusted with a sign this near 0.
        for i in np.flatnonzero(np.abs(rates) < 2e-3 * dilution):
            if levels[i] > 0:
                rates[i] = grower.resolved_rate(levels[i], dilution).rate(levels[i], dilution)
        gains = rates > (-_NEUTRAL * dilution if self.runaway(group, dilution) else 0)
        roots = [
            _root(grower, dilution, levels[i], levels[i + 1])
            for i in np.flatnonzero(gains[:-1] != gains[1:])
        ]
        return [s for s in roots if 0 < s < self.feed]

    def runaway(self, group: Group, dilution: float) -> str:
        """A message, if a strain outlasts any shortage of substrate by ever smaller cells."""
        if not self.feed:
            return ""
        levels, rates = self._rough_rates(group, dilution)
        if rates[1] < -0.01 * dilution:
            return ""
        name = self._grower(group).shrinker(levels[1], dilution, -_NEUTRAL * dilution)
        return name and shrinking(name, "the substrate runs out with no steady state, as")

    def critical_dilution(self) -> float:
        """Just below it, none that the leader feeds can outgrow it."""
        return max(map(self._critical, self._leaders))

    def _is_evenly_withdrawn(self, group: Group) -> bool:
        """Then dilution only lowers every rate."""
        return all(self._culture.strains[place].withdrawal is None for place in group)

    def _rough_rates(self, group: Group, dilution: float) -> tuple[Array, Array]:
        if self._is_evenly_withdrawn(group):
            levels, rates = self._scan(group, 0.0)
            return levels, rates - dilution
        levels, rates = self._scan(group, dilution)
        return levels, rates.copy()

    def _scan_afresh(self, group: Group, dilution: float) -> tuple[Array, Array]:
        """Λ at enough levels that it is monotone between them."""
        grower = self._grower(group)
        levels = scan_levels(grower.tables, self.feed)
        rates = np.array([grower.rough_rate(s, dilution) for s in levels])

        def signed_rate(sign: float, s: float) -> float:
            return sign * grower.rough_rate(s, dilution)

        rises = np.diff(rates)
        rises[np.abs(rises) < 1e-9 * (grower.rate_scale or np.abs(rates).max())] = 0
        for i in np.flatnonzero(rises[:-1] * rises[1:] < 0):
            s = _peak(partial(signed_rate, np.sign(rises[i])), *levels[[i, i + 2]])
            levels, rates = np.append(levels, s), np.append(rates, grower.rough_rate(s, dilution))
        levels, order = np.unique(levels, return_index=True)
        return levels, rates[order]

    def _highest_rate(self, group: Group, dilution: float) -> float:
        levels, rates = self._rough_rates(group, dilution)
        best = len(rates) - 1 - int(np.argmax(rates[::-1]))
        if levels[best] == 0:
            return float(rates[best])
        operator = self._grower(group).resolved_rate(levels[best], dilution)

        def rate(s: float) -> float:
            return operator.rate(s, dilution)

        around = levels[[max(best - 1, 0), min(best + 1, len(levels) - 1)]]
        return max(rate(levels[best]), rate(_peak(rate, *around)))

    def _critical(self, group: Group) -> float:
        from scipy.optimize import brentq

        unhindered = self._highest_rate(group, 0.0)
        if unhindered <= 0 or self._is_evenly_withdrawn(group):
            return max(unhindered, 0.0)
        for low, high in itertools.pairwise([0, *(unhindered * 4.0 ** np.arange(0.25, 11))]):
            if self._rough_rates(group, high)[1].max() < -0.01 * unhindered:
                return float(
                    brentq(lambda d: self._highest_rate(group, d), low / 4, high, xtol=1e-9 * high)
                )
        return math.inf

    def _is_invaded(self, living: Group, s: float, dilution: float) -> bool:
        absent = (clan for clan in self._kin.descent_at(s).clans if clan[0] not in living)
        return any(_can_invade(self._grower(clan), s, dilution) for clan in absent)

    def _living(self, leader: Group, s: float, dilution: float) -> Row | None:
        if leader[0] in self._kin.laws:
            return self._living_kin(leader, s, dilution)
        (place,) = leader
        spectrum = self.spectrum(place)
        operator = spectrum.resolved(s, dilution)
        mode = operator.mode(s, dilution)
        coarse = spectrum.coarse if isinstance(spectrum, Structured) else None

        def is_stable(biomass: float) -> bool:
            return is_strain_stable(
                operator, coarse, s, dilution, biomass * self._uptakes[:, place]
            )

        return self._row(leader, {place: (1.0, mode)}, s, dilution, is_stable)

    def _living_kin(self, leader: Group, s: float, dilution: float) -> Row | None:
        kin, clan, at = self._kin, self._clan(leader), At(s, dilution)
        if abs(clan.rate_near(0.0, at)) > 1e-5 * clan.scale(at):
            if any(leader in kin.descent_at(s * side).clans for side in (1 - 1e-6, 1 + 1e-6)):
                warnings.warn(
                    f"{self._purpose} leaves out a state of {kin.names[leader[0]]!r} at D = "
                    f"{dilution:g} that lies on a jump in the rates, at substrate {s:g}; make "
                    "that jump a smooth step, such as a Hill function",
                    AccuracyWarning,
                    stacklevel=7,
                )
            return None
        descent = kin.descent_at(s)
        if leader not in descent.clans:  # it is a clan only at other levels
            return None
        group = descent.below(leader)
        fed = [self._clan(each) for each in descent.within(group) if each != leader]
        if not (found := balances(clan, fed, at)):
            return None
        coarse, fine = found
        shares = {i: (fine.share(i), fine.exchange.mode(i, u, at)) for i, u in fine.modes.items()}
        return self._row(
            group, shares, s, dilution, lambda y: is_kin_stable(coarse, at, y * self._uptakes)
        )

    @cached_property
    def _uptakes(self) -> Array:
        """By strain, what is made of substrate for each unit of growth, and of biomass."""
        return np.array([self._medium.yields[:, 0], self._medium.upkeep[:, 0]])

    def _row(
        self,
        group: Group,
        shares: dict[int, tuple[float, Mode]],
        s: float,
        dilution: float,
        is_stable: Callable[[float], bool],
    ) -> Row:
        """``shares`` are of the biomass. ``is_stable`` takes the whole of that."""
        names, yields, upkeep = self._kin.names, self._medium.yields, self._medium.upkeep
        made = np.sum(
            [share * (yields[i] * mode.growth + upkeep[i]) for i, (share, mode) in shares.items()],
            axis=0,
        )
        if not made[0]:
            raise ValueError(
                f"{names[group[0]]!r} takes up no substrate, so it has no living steady state but "
                "may grow without bound; give it a finite biomass_yield"
            )
        biomass = dilution * (self.feed - s) / -float(made[0])
        # Nothing depends on the solutes, so they cannot unsettle it.
        stable = not self._is_invaded(group, s, dilution) and is_stable(biomass)
        levels = [s, *self._supply.levels(dilution, biomass * made)[1:].tolist()]
        living = {names[i]: (biomass * share, mode) for i, (share, mode) in shares.items()}
        return row_of(self._culture, dilution, levels, living, stable)


def _can_invade(grower: Grower, s: float, dilution: float) -> bool:
    rate = grower.rough_rate(s, dilution)
    if abs(rate) < 0.01 * dilution and s > 0:
        rate = grower.resolved_rate(s, dilution).rate(s, dilution)
    return rate > 1e-8 * dilution


def need_loss(strain: Strain, spectrum: Grower, dilution: float) -> None:
    if strain.maintenance and abs(spectrum.rough_rate(0.0, dilution)) < 1e-12 * dilution:
        raise ValueError(
            f"{strain.name!r} has a maintenance but no net loss at substrate 0, so any biomass "
            "that starves is steady; give it a death or a withdrawal above 0, or simulate it"
        )


def _peak(curve: Curve, low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    options = {"xatol": 1e-6 * (high - low)}
    return float(minimize_scalar(lambda s: -curve(s), bounds=(low, high), options=options).x)


def _root(spectrum: Grower, dilution: float, low: float, high: float) -> float:
    from scipy.optimize import brentq

    def solve(rate: Curve, *brackets: tuple[float, float]) -> float:
        for bracket in brackets:
            first, last = map(rate, bracket)
            if first * last <= 0:
                return float(brentq(rate, *bracket, xtol=1e-300, rtol=1e-11))
        return low if abs(first) < abs(last) else high  # it is there, to within this mesh's error

    guess = solve(lambda s: spectrum.rough_rate(s, dilution), (low, high))
    operator = spectrum.resolved(guess or high, dilution)

    def rate(s: float) -> float:
        return operator.rate(s, dilution) if s else spectrum.rough_rate(s, dilution)

    beyond = guess * (1 + math.copysign(_ROUGH, rate(guess) * spectrum.rough_rate(low, dilution)))
    return solve(rate, (guess, min(max(beyond, low), high)), (low, high))
