"""The dilution rate and the substrate that a few cells meet, but do not change."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._distributions import is_distribution
from ..culture import Culture
from ..culture._reactor import special_parts
from ..inputs import Feedback, Schedule, _Source
from ..models import IDE, ODE, Hybrid, Model

_SETTLED = 1e-6


class Stretch(NamedTuple):
    """A time with constant inputs. The last one never ends, and its substrate is constant."""

    start: float
    end: float
    dilution: float
    substrate: float | Callable[[float], float]


def stretches(culture: Culture, residents: list[str], horizon: float, rate: float) -> list[Stretch]:
    """The vessel with only these strains, which are taken as deterministic.

    ``rate`` is a typical one of theirs. What follows ``horizon`` is of no interest.
    """
    reactor = culture.reactor
    for part in special_parts(reactor).values():
        raise ValueError(f"washout_probability does not handle {part}; simulate an ensemble")
    for name in ("dilution", "feed"):
        if isinstance(getattr(reactor, name), Feedback):
            raise ValueError(
                f"{name} must not be a Feedback, which depends on the run; simulate it"
            )
    if is_distribution(culture.substrate):
        raise ValueError(
            "substrate must be a number, not a distribution; simulate it, or give its mean"
        )
    schedules = [each for each in (reactor.dilution, reactor.feed) if isinstance(each, Schedule)]
    changes = {0.0, *(each.time for each in culture.inocula)}.union(
        *(each.times for each in schedules)
    )
    stops = [*sorted(time for time in changes if time <= horizon), math.inf]
    if residents:
        inocula = [each for each in culture.inocula if each.strain.name in residents]
        return _with_residents(replace(culture, inocula=tuple(inocula)), stops, horizon, rate)
    found, s = [], culture.substrate
    for start, end in itertools.pairwise(stops):
        dilution, feed = _value(reactor.dilution, start), _value(reactor.feed, start)
        if dilution == 0 or s == feed:
            found.append(Stretch(start, end, dilution, s))
            continue
        relaxing = partial(_relax, start, s, dilution, feed)
        gap = abs(s - feed) / (_SETTLED * (feed or _SETTLED * s))
        settled = min(start + max(math.log(gap), 1) / dilution, end)
        found.append(Stretch(start, settled, dilution, relaxing))
        s = relaxing(end)
        if settled < end:
            found.append(Stretch(settled, end, dilution, feed))
    return found


def _value(source: _Source, time: float) -> float:
    if isinstance(source, Schedule):
        return source.values[int(np.searchsorted(source.times, time, side="right")) - 1]
    assert isinstance(source, float)
    return source


def _relax(start: float, s: float, dilution: float, feed: float, time: float) -> float:
    return feed + (s - feed) * math.exp(-dilution * (time - start))


def _deterministic(culture: Culture) -> Model:
    structured = [strain._is_structured for strain in culture.strains]
    return (
        IDE(culture) if all(structured) else Hybrid(culture, 0) if any(structured) else ODE(culture)
    )


def _with_residents(
    culture: Culture, stops: list[float], horizon: float, rate: float
) -> list[Stretch]:
    from scipy.interpolate import PchipInterpolator

    simulation = _deterministic(culture).start()
    found = []
    for start, end in itertools.pairwise(stops):
        dilution = simulation.dilution
        step = 0.05 / (max(rate, dilution) or 1.0)
        times, states = [start], [(simulation.substrate, simulation.biomass)]
        while times[-1] < min(end, horizon + step):
            # Short at first, for a fast start after the change.
            times.append(min(times[-1] + min(step, 0.2 * (times[-1] - start) + 1e-3 * step), end))
            simulation.advance(times[-1])
            states.append((simulation.substrate, simulation.biomass))
            if end == math.inf and len(times) % 200 == 0:
                s, biomass = np.array(states[-200:]).T
                if (
                    np.ptp(s) <= _SETTLED * s[-1] + 1e-15 * states[0][0]
                    and biomass[-1] < 1.001 * biomass[0] + 1e-300
                ):
                    break
                if len(times) > 200_000:
                    raise ValueError("the other strains never settle, so ask for earlier times")
        curve = PchipInterpolator(times, [s for s, _ in states])
        found.append(Stretch(start, times[-1], dilution, curve))
        if times[-1] < end:
            return [*found, Stretch(times[-1], math.inf, dilution, simulation.substrate)]
    return found
