"""Steady states, and the dilution rate past which there is none with cells."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import eigvals

from .._checks import Array, instance, non_negative_vector
from ..culture import Culture, Units
from ..culture._units import NO_UNITS, with_unit
from ._spectrum import Mode, Operator, Spectrum, scan_levels, spectra_of
from ._vessel import constant_input

Curve = Callable[[float], float]


@dataclass(frozen=True)
class SteadyState:
    """A state in which nothing changes.

    Attributes
    ----------
    substrate, biomass : float
    count : float or None
        None if the culture gives no masses.
    stable : bool
        Whether small disturbances die out, oscillations and the other strains included.
    strain : str or None
        The strain that lives there, or None for washout.
    strains : mapping
        For each strain's name, this state with its own cells only.
    units : Units
    """

    substrate: float
    biomass: float
    count: float | None
    stable: bool
    strain: str | None
    _names: tuple[str, ...]
    units: Units = field(default=NO_UNITS, compare=False)

    @property
    def strains(self) -> Mapping[str, "SteadyState"]:
        nothing = None if self.count is None else 0.0
        absent = replace(self, biomass=0.0, count=nothing, strain=None)
        return {name: self if name == self.strain else absent for name in self._names}

    def __repr__(self) -> str:
        fields = ("substrate", "biomass", "count", "stable", "strain")
        return f"SteadyState({', '.join(f'{name}={getattr(self, name)!r}' for name in fields)})"


@dataclass(frozen=True, eq=False)
class OperatingDiagram:
    """Steady states against the dilution rate. Each array has an entry for each state.

    Attributes
    ----------
    dilution, substrate, biomass : ndarray
    count : ndarray or None
    productivity : ndarray
        Biomass harvested for each unit of volume and time: D times the biomass, weighted by
        any ``withdrawal``.
    stable : ndarray of bool
    strain : ndarray of str
        Empty for washout.
    critical_dilution : float
    units : Units
    """

    dilution: Array
    substrate: Array
    biomass: Array
    count: Array | None
    productivity: Array
    stable: NDArray[np.bool_]
    strain: NDArray[np.str_]
    critical_dilution: float
    units: Units = NO_UNITS

    def __repr__(self) -> str:
        critical = with_unit(self.critical_dilution, self.units, "dilution")
        return f"<OperatingDiagram of {len(self.dilution)} states, critical dilution {critical}>"


def steady_states(culture: Culture) -> list[SteadyState]:
    """All steady states by rising substrate, washout last.

    One strain lives in each. Strains that break even at the same substrate are listed apart,
    and any mixture of them is steady too.
    """
    chemostat = Chemostat(culture, "steady_states")
    return [
        state for state, _ in chemostat.states(constant_input(culture, "dilution", "steady_states"))
    ]


def critical_dilution(culture: Culture) -> float:
    """The largest dilution rate with a living steady state: 0 if there is none, or inf."""
    return Chemostat(culture, "critical_dilution").critical_dilution()


def operating_diagram(culture: Culture, dilutions: ArrayLike | None = None) -> OperatingDiagram:
    """The steady states and their productivity over a range of dilution rates.

    Parameters
    ----------
    culture : Culture
        Its own dilution rate is ignored.
    dilutions : array_like, optional
        By default, 50 from near 0 to a little past the critical one.
    """
    chemostat = Chemostat(culture, "operating_diagram")
    critical = chemostat.critical_dilution()
    if dilutions is None:
        if not 0 < critical < math.inf:
            raise ValueError(f"the critical dilution rate is {critical}, so give dilutions")
        # Crowded below the critical rate, where the biomass falls steeply.
        shares = np.append(
            0.02 + 0.9799 * np.sin(np.linspace(0, np.pi / 2, 47)), [1.0001, 1.05, 1.1]
        )
        dilutions = critical * shares
    rows = [
        (dilution, state, harvest)
        for dilution in non_negative_vector("dilutions", dilutions).tolist()
        for state, harvest in chemostat.states(dilution)
    ]
    states = [state for _, state, _ in rows]
    counts = [state.count for state in states]
    return OperatingDiagram(
        dilution=np.array([row[0] for row in rows]),
        substrate=np.array([state.substrate for state in states]),
        biomass=np.array([state.biomass for state in states]),
        count=None if None in counts else np.array(counts),
        productivity=np.array([row[2] for row in rows]),
        stable=np.array([state.stable for state in states]),
        strain=np.array([state.strain or "" for state in states]),
        critical_dilution=critical,
        units=culture.units,
    )


class Chemostat:
    """A culture's strains at its feed, with what has been worked out about them."""

    def __init__(self, culture: Culture, purpose: str, s_max: float = 0.0) -> None:
        instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
        self.feed = constant_input(culture, "feed", purpose)
        self.spectra = spectra_of(culture, max(self.feed, s_max) or 1.0)
        self._culture = culture
        self._strains = {strain.name: strain for strain in culture.strains}
        self._scan = cache(self._scan_afresh)

    def states(self, dilution: float) -> list[tuple[SteadyState, float]]:
        """Each with its productivity."""
        if dilution == 0:
            raise ValueError(
                "dilution = 0 is a batch culture, which has no steady state of its own"
            )
        found = [
            self._living(name, s, dilution)
            for name in self.spectra
            for s in self.break_evens(name, dilution)
        ]
        unknown = any(
            mass is None and not strain._is_structured
            for strain, mass in zip(self._culture.strains, self._culture._mean_masses, strict=True)
        )
        stable = not any(self._can_invade(name, self.feed, dilution) for name in self.spectra)
        count, units = None if unknown else 0.0, self._culture.units
        washout = SteadyState(self.feed, 0.0, count, stable, None, tuple(self.spectra), units)
        return [*sorted(found, key=lambda each: each[0].substrate), (washout, 0.0)]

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

    def _living(self, name: str, s: float, dilution: float) -> tuple[SteadyState, float]:
        operator = self.spectra[name].resolved(s, dilution)
        mode = operator.mode(s, dilution)
        biomass_yield = self._strains[name].biomass_yield
        if biomass_yield == math.inf:
            raise ValueError(
                f"{name!r} takes up no substrate, so it has no living steady state but may grow "
                "without bound; give it a finite biomass_yield"
            )
        demand = dilution * (self.feed - s) / mode.growth
        biomass = demand * biomass_yield
        count = mode.mean_mass and biomass * self._culture.reactor.volume / mode.mean_mass
        stable = _is_stable(operator, mode, s, dilution, demand) and not any(
            self._can_invade(other, s, dilution) for other in self.spectra if other != name
        )
        state = SteadyState(
            s, biomass, count, stable, name, tuple(self.spectra), self._culture.units
        )
        return state, dilution * mode.withdrawal * biomass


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


def _is_stable(operator: Operator, mode: Mode, s: float, dilution: float, demand: float) -> bool:
    """``demand`` is the biomass, in units of the substrate that it took."""
    matrix, growth, slopes, growth_slope = operator.linearised(s, dilution, mode)
    corner = -dilution - demand * growth_slope
    jacobian = np.block([[corner, -demand * growth], [slopes[:, None], matrix]])
    # Exponential growth with exact halving has neutral oscillations, which rounding blurs.
    slack = 1e-6 * dilution if len(slopes) > 1 else 0.0
    values = eigvals(jacobian)
    return bool((values.real < np.where(values.imag == 0, 0, slack)).all())
