"""Steady states where growth depends on the substrate alone, so that one scan finds them all."""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._checks import Array
from .._numerics.medium import Medium
from ..culture import Culture, Strain
from ._spectrum import Mode, Operator, Spectrum, scan_levels, spectra_of
from ._stability import decays
from ._states import Row, row_of
from ._vessel import Supply

Curve = Callable[[float], float]


class Chemostat:
    """A culture's strains at its feed, with what has been worked out about them."""

    def __init__(self, culture: Culture, purpose: str, s_max: float = 0.0) -> None:
        self._supply = Supply(culture, purpose)
        self.feed = float(self._supply.feeds[0])
        self.spectra = spectra_of(culture, max(self.feed, s_max) or 1.0)
        self._culture = culture
        self._strains = {strain.name: strain for strain in culture.strains}
        self._scan = cache(self._scan_afresh)
        self._medium = Medium(culture)

    def rows(self, dilutions: Array) -> list[Row]:
        return [row for dilution in dilutions.tolist() for row in self._rows_at(dilution)]

    def _rows_at(self, dilution: float) -> list[Row]:
        for name, spectrum in self.spectra.items():
            need_loss(self._strains[name], spectrum, dilution)
        found = [
            self._living(name, s, dilution)
            for name in self.spectra
            for s in self.break_evens(name, dilution)
        ]
        stable = not any(self._can_invade(name, self.feed, dilution) for name in self.spectra)
        levels = self._supply.levels(dilution).tolist()
        washout = row_of(self._culture, dilution, levels, {}, stable)
        return [*sorted(found, key=lambda row: row.state.substrate), washout]

    def break_evens(self, name: str, dilution: float) -> list[float]:
        spectrum = self.spectra[name]
        levels, rates = self._rough_rates(name, dilution)
        # The coarse mesh cannot be trusted with a sign this near 0.
        for i in np.flatnonzero(np.abs(rates) < 2e-3 * dilution):
            if levels[i] > 0:
                rates[i] = spectrum.resolved(levels[i], dilution).mode(levels[i], dilution).rate
        roots = [
            _root(spectrum, dilution, levels[i], levels[i + 1])
            for i in np.flatnonzero((rates[:-1] > 0) != (rates[1:] > 0))
        ]
        return [s for s in roots if 0 < s < self.feed]

    def critical_dilution(self) -> float:
        return max(self._critical(name) for name in self.spectra)

    def _rough_rates(self, name: str, dilution: float) -> tuple[Array, Array]:
        if self._strains[name].withdrawal is None:  # then dilution only lowers every rate
            levels, rates = self._scan(name, 0.0)
            return levels, rates - dilution
        levels, rates = self._scan(name, dilution)
        return levels, rates.copy()

    def _scan_afresh(self, name: str, dilution: float) -> tuple[Array, Array]:
        """Λ at enough levels that it is monotone between them."""
        spectrum = self.spectra[name]
        levels = scan_levels(spectrum, self.feed)
        rates = np.array([spectrum.rough_rate(s, dilution) for s in levels])

        def signed_rate(sign: float, s: float) -> float:
            return sign * spectrum.rough_rate(s, dilution)

        rises = np.diff(rates)
        rises[np.abs(rises) < 1e-9 * spectrum.rate_scale] = 0
        for i in np.flatnonzero(rises[:-1] * rises[1:] < 0):
            s = _peak(partial(signed_rate, np.sign(rises[i])), *levels[[i, i + 2]])
            levels, rates = np.append(levels, s), np.append(rates, spectrum.rough_rate(s, dilution))
        levels, order = np.unique(levels, return_index=True)
        return levels, rates[order]

    def _highest_rate(self, name: str, dilution: float) -> float:
        levels, rates = self._rough_rates(name, dilution)
        best = len(rates) - 1 - int(np.argmax(rates[::-1]))
        if levels[best] == 0:
            return float(rates[best])
        operator = self.spectra[name].resolved(levels[best], dilution)

        def rate(s: float) -> float:
            return operator.mode(s, dilution).rate

        around = levels[[max(best - 1, 0), min(best + 1, len(levels) - 1)]]
        return max(rate(levels[best]), rate(_peak(rate, *around)))

    def _critical(self, name: str) -> float:
        from scipy.optimize import brentq

        unhindered = self._highest_rate(name, 0.0)
        if unhindered <= 0 or self._strains[name].withdrawal is None:
            return max(unhindered, 0.0)
        for low, high in itertools.pairwise([0, *(unhindered * 4.0 ** np.arange(0.25, 11))]):
            if self._rough_rates(name, high)[1].max() < -0.01 * unhindered:
                return float(
                    brentq(lambda d: self._highest_rate(name, d), low / 4, high, xtol=1e-9 * high)
                )
        return math.inf

    def _can_invade(self, name: str, s: float, dilution: float) -> bool:
        spectrum = self.spectra[name]
        rate = spectrum.rough_rate(s, dilution)
        if abs(rate) < 0.01 * dilution and s > 0:
            rate = spectrum.resolved(s, dilution).mode(s, dilution).rate
        return rate > 1e-8 * dilution

    def _living(self, name: str, s: float, dilution: float) -> Row:
        operator = self.spectra[name].resolved(s, dilution)
        mode = operator.mode(s, dilution)
        place = list(self.spectra).index(name)
        yields, upkeep = self._medium.yields[place], self._medium.upkeep[place]
        made = yields * mode.growth + upkeep
        if not made[0]:
            raise ValueError(
                f"{name!r} takes up no substrate, so it has no living steady state but may grow "
                "without bound; give it a finite biomass_yield"
            )
        biomass = dilution * (self.feed - s) / -float(made[0])
        # Nothing depends on the solutes, so they cannot unsettle it.
        stable = _is_stable(
            operator, mode, s, dilution, biomass * yields[0], biomass * upkeep[0]
        ) and not any(
            self._can_invade(other, s, dilution) for other in self.spectra if other != name
        )
        levels = [s, *self._supply.levels(dilution, biomass * made)[1:].tolist()]
        return row_of(self._culture, dilution, levels, {name: (biomass, mode)}, stable)


def need_loss(strain: Strain, spectrum: Spectrum, dilution: float) -> None:
    if strain.maintenance and abs(spectrum.rough_rate(0.0, dilution)) < 1e-12 * dilution:
        raise ValueError(
            f"{strain.name!r} has a maintenance but no net loss at substrate 0, so any biomass "
            "that starves is steady; give it a death or a withdrawal above 0, or simulate it"
        )


def _peak(curve: Curve, low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    options = {"xatol": 1e-6 * (high - low)}
    return float(minimize_scalar(lambda s: -curve(s), bounds=(low, high), options=options).x)


def _root(spectrum: Spectrum, dilution: float, low: float, high: float) -> float:
    from scipy.optimize import brentq

    def solve(rate: Curve) -> float:
        ends = rate(low), rate(high)
        if ends[0] * ends[1] > 0:  # the root is at an end, to within this mesh's error
            return low if abs(ends[0]) < abs(ends[1]) else high
        return float(brentq(rate, low, high, xtol=1e-300, rtol=1e-11))

    guess = solve(lambda s: spectrum.rough_rate(s, dilution))
    operator = spectrum.resolved(guess or high, dilution)
    return solve(
        lambda s: operator.mode(s, dilution).rate if s else spectrum.rough_rate(s, dilution)
    )


def _is_stable(
    operator: Operator, mode: Mode, s: float, dilution: float, per_growth: float, upkeep: float
) -> bool:
    """The whole biomass changes S at ``per_growth`` times its growth rate, plus ``upkeep``."""
    matrix, growth, slopes, growth_slope = operator.linearised(s, dilution, mode)
    corner = per_growth * growth_slope - dilution
    top = per_growth * growth + upkeep * operator.mass
    return decays(np.block([[corner, top], [slopes[:, None], matrix]]), dilution, len(slopes) > 1)
