"""The substrate and the losses that a few cells meet, but do not change."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._distributions import is_distribution
from .._numerics.piecewise import ORDER
from .._numerics.tabulate import CHECKS, FIT, NODES
from ..culture import Culture, Draw, Pour, Reactor, Transfer
from ..culture._actions import Action
from ..culture._reactor import INPUTS
from ..inputs import Feedback, Schedule
from ..models import IDE, ODE, Hybrid, Model, Simulation
from ._spectrum import Spectrum
from ._vessel import last_value, without_cells

_SETTLED = 1e-6
_TOLERANCE = 2e-6  # of a rate on a stretch: relative, or in its integral
_POWERS = np.arange(ORDER)
_POINTS = np.concatenate([NODES, CHECKS])
_THROUGH_NODES = _POINTS[:, None] ** _POWERS @ FIT


class Stretch(NamedTuple):
    """A time in which the cells' rates are smooth. The last one is steady, and never ends."""

    start: float
    end: float
    polynomials: Array  # of S and of D + outflow / V, in a variable that runs from 0 to 1
    volume: float  # at the start, after any actions
    kept: float  # the share of cells that those actions leave

    @property
    def is_steady(self) -> bool:
        return not self.polynomials[:, 1:].any()

    def at(self, time: float) -> tuple[float, float]:
        """The substrate, and the rate at which liquid leaves."""
        share = (time - self.start) / (self.end - self.start)
        s, dilution = (self.polynomials @ share**_POWERS).tolist()
        return max(s, 0.0), max(dilution, 0.0)


class Environment:
    """The vessel with only the residents, taken as deterministic, up to the time ``horizon``.

    ``rate`` is a typical one of the cells'.
    """

    def __init__(self, culture: Culture, residents: list[str], horizon: float, rate: float) -> None:
        reactor = culture.reactor
        _need_known_history(culture)
        if horizon == math.inf:
            _need_constant_end(reactor, bool(residents))
        empty = without_cells(reactor, culture.substrate, rate, horizon)
        self._model = _deterministic(culture, residents) if residents else empty
        self._actions = _actions_by_time(reactor)
        stops = _stops(culture, empty, horizon)
        self._limit: float | None = None  # of the substrate, where that is known exactly
        if horizon == math.inf or (horizon > stops[-1] and _is_constant_from(reactor, stops[-1])):
            simulation = self._model.start()
            simulation.advance(stops[-1])
            if residents:
                _settle(simulation, horizon, rate)
            else:
                self._limit = _relax(simulation, horizon)
            horizon = simulation.time
        self._edges = np.union1d(stops, [horizon])
        self.highest_substrate = 0.0

    def stretches(self, spectra: Sequence[Spectrum], s_max: float) -> list[Stretch]:
        """Halve the times between stops until polynomials give these strains' rates."""

        def rates(states: Array) -> Array:
            s = np.clip(states[:, 0], 0, s_max)
            factors = [
                table(s) * (each.rate_scale / (table.peaks.max(initial=0) or 1.0))
                for each in spectra
                for table in each.tables
            ]
            return np.concatenate([states[:, 1, :, None], *factors], axis=-1).swapaxes(1, 2)

        # The end is a stretch of no length, so that the first run of the model serves it too.
        left, right = self._edges, np.append(self._edges[1:], self._edges[-1])
        found: list[Stretch] = []
        while len(left):
            states, volumes = self._sample(left, right)
            middle = (left + right) / 2
            fits = _fits(states, rates, right - left) | (middle == left) | (middle == right)
            found += map(self._stretch, left[fits], right[fits], states[fits], volumes[fits])
            left, right = (
                np.append(left[~fits], middle[~fits]),
                np.append(middle[~fits], right[~fits]),
            )
        return sorted(found, key=lambda each: each.start)

    def _sample(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The two quantities as [stretch, quantity, point], and the volumes at the starts."""
        times = left[:, None] + (right - left)[:, None] * _POINTS
        times = np.minimum(times, np.nextafter(right, left)[:, None])  # before the next action
        grid = np.unique(times)
        run = self._model.simulate(grid)
        assert run.dilution is not None and run.outflow is not None and run.volume is not None
        self.highest_substrate = max(self.highest_substrate, float(run.substrate.max()))
        volumes = run.volume[grid.searchsorted(left)]
        states = np.array([run.substrate, run.dilution + run.outflow / run.volume])
        return states[:, grid.searchsorted(times)].swapaxes(0, 1), volumes

    def _stretch(self, start: float, end: float, states: Array, volume: float) -> Stretch:
        first = states[:, :1]
        polynomials = (states[:, :ORDER] - first) @ FIT.T
        polynomials[np.ptp(states, axis=1) <= 1e-10 * first[:, 0]] = 0
        polynomials[:, :1] += first
        if end == start and self._limit is not None:
            polynomials[0, 0] = self._limit
        kept = _kept(self._actions.get(start, []), volume)
        return Stretch(
            float(start), float(end) if end > start else math.inf, polynomials, float(volume), kept
        )


def _fits(states: Array, rates: Callable[[Array], Array], widths: Array) -> Array:
    """The rates must be smooth too, or a step could pass the moment when the substrate runs out."""
    true = rates(states)
    errors = np.maximum(
        np.abs(rates(states[..., :ORDER] @ _THROUGH_NODES.T) - true),
        np.abs(true[..., :ORDER] @ _THROUGH_NODES.T - true),
    ).max(axis=-1)
    sizes = np.abs(true).max(axis=-1)
    return ((errors - _TOLERANCE * sizes) * widths[:, None] <= _TOLERANCE).all(axis=1)


def _need_known_history(culture: Culture) -> None:
    for name in INPUTS:
        if isinstance(getattr(culture.reactor, name), Feedback):
            raise ValueError(
                f"{name} must not be a Feedback, which depends on the run; simulate it"
            )
    if is_distribution(culture.substrate):
        raise ValueError(
            "substrate must be a number, not a distribution; simulate it, or give its mean"
        )


def _need_constant_end(reactor: Reactor, has_residents: bool) -> None:
    for name in INPUTS:
        if callable(getattr(reactor, name)):
            raise ValueError(
                f"times has inf, which needs inputs that end up constant, but {name} is a "
                "function of time; ask for finite times, or give a Schedule"
            )
    inflow, outflow = _last_flows(reactor)
    if inflow != outflow and (outflow or has_residents):
        raise ValueError(
            f"times has inf, which needs a vessel that settles, but the last inflow is {inflow:g} "
            f"and the last outflow {outflow:g}; ask for finite times, or make them equal"
        )


def _last_flows(reactor: Reactor) -> tuple[float, float]:
    return last_value(reactor.inflow, math.nan), last_value(reactor.outflow, math.nan)


def _is_constant_from(reactor: Reactor, time: float) -> bool:
    for source in (getattr(reactor, name) for name in INPUTS):
        if callable(source) or (isinstance(source, Schedule) and source.times[-1] > time):
            return False
    inflow, outflow = _last_flows(reactor)
    return inflow == outflow


def _deterministic(culture: Culture, residents: list[str]) -> Model:
    inocula = tuple(each for each in culture.inocula if each.strain.name in residents)
    culture = replace(culture, inocula=inocula)
    structured = [strain._is_structured for strain in culture.strains]
    return (
        IDE(culture) if all(structured) else Hybrid(culture, 0) if any(structured) else ODE(culture)
    )


def _stops(culture: Culture, empty: Model, horizon: float) -> list[float]:
    """The times at which anything may jump or bend."""
    reactor = culture.reactor
    sources = [getattr(reactor, name) for name in INPUTS]
    stops = {0.0, *(each.time for each in culture.inocula)}.union(
        *(
            each.times
            for each in [*sources, *reactor.actions]
            if isinstance(each, Schedule | Action)
        )
    )
    if any(map(callable, sources)):
        simulation = empty.start()  # it stops wherever a function begins a new piece
        while simulation._next_stop < horizon:
            simulation.advance(simulation._next_stop)
            stops.add(simulation.time)
    return sorted(time for time in stops if time <= horizon)


def _relax(simulation: Simulation, horizon: float) -> float | None:
    """Advance a vessel without cells. Return the feed, if it comes to hold that by ``horizon``."""
    start, feed = simulation.time, simulation.feed
    exchange = simulation.dilution + simulation.inflow / simulation.volume
    near = _SETTLED * (feed or _SETTLED * simulation.substrate)
    while exchange and simulation.time < horizon:
        if abs(simulation.substrate - feed) <= near:
            return feed
        simulation.advance(min(2 * simulation.time - start + 1 / exchange, horizon))
    return None


def _settle(simulation: Simulation, horizon: float, rate: float) -> None:
    """Advance the residents until the substrate stays as it is, or to ``horizon``."""
    exchange = simulation.dilution + simulation.inflow / simulation.volume
    window, first = 10 / (max(rate, exchange) or 1.0), simulation.substrate
    for _ in range(1000):
        before, levels = simulation.state.biomass, [simulation.substrate]
        for time in simulation.time + window * np.arange(1, 21) / 20:
            simulation.advance(min(time, horizon))
            levels.append(simulation.substrate)
        if simulation.time == horizon or (
            np.ptp(levels) <= _SETTLED * levels[-1] + 1e-15 * first
            and (simulation.state.biomass < 1.001 * before + 1e-300).all()
        ):
            return
    raise ValueError("the other strains never settle, so ask for earlier times")


def _actions_by_time(reactor: Reactor) -> dict[float, list[Action]]:
    found: dict[float, list[Action]] = {}
    for action in reactor.actions:
        for time in action.times:
            found.setdefault(time, []).append(action)
    return found


def _kept(actions: list[Action], volume: float) -> float:
    """The share of cells that these actions leave, if ``volume`` is that after them all."""
    kept = 1.0
    for action in reversed(actions):
        if isinstance(action, Transfer):
            kept *= action.keep
        elif isinstance(action, Pour):
            volume = max(volume - action.volume, 0.0)
        elif isinstance(action, Draw) and action.volume:
            kept *= volume / (volume + action.volume)
            volume += action.volume
    return float(kept)
