"""What an analysis needs to know of a reactor."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from .._checks import Array
from ..culture import Culture, Inoculum, Pour, Reactor, Strain, Transfer
from ..culture._reactor import special_parts
from ..culture._switch import label
from ..inputs import Feedback, Schedule, _Source
from ..kinetics import ConstantSpecificGrowth
from ..models import ODE, Model


def refuse_switches(culture: Culture, strains: Container[str], need: str, cure: str) -> None:
    """Those that lead into these strains, or out of them."""
    for switch in culture.switches:
        if switch.source in strains or switch.target in strains:
            raise ValueError(f"{need}, but the culture has {label(switch)}; {cure}")


def kind_of(source: _Source) -> str:
    if isinstance(source, Schedule) and source.linear:
        return "a linear Schedule"
    return "a function of time" if callable(source) else f"a {type(source).__name__}"


def last_value(source: _Source, unknown: float) -> float:
    if isinstance(source, Schedule):
        return source.values[-1]
    return source if isinstance(source, float) else unknown


def constant_input(culture: Culture, name: str, purpose: str) -> float:
    """Its value, in a vessel that only its dilution and its feed act on."""
    parts = special_parts(culture.reactor)
    if part := parts.get("flows") or parts.get("liquids"):
        raise ValueError(
            f"{purpose} needs a vessel with only a dilution and a feed, but this one has {part}; "
            "leave that out, or simulate the culture"
        )
    return _constant(getattr(culture.reactor, name), name, purpose)


def _constant(value: _Source, name: str, purpose: str) -> float:
    if not isinstance(value, float):
        raise ValueError(
            f"{purpose} needs a constant {name}, not {kind_of(value)}; give a number, or "
            "simulate the culture"
        )
    return value


class Supply:
    """What the vessel does to the substrate and to each solute, in that order.

    A dilution rate is a number, or a column of them.
    """

    def __init__(self, culture: Culture, purpose: str) -> None:
        rows = [(constant_input(culture, "feed", purpose), 0.0, 0.0)] + [
            (
                _constant(each.feed, f"feed of {each.name!r}", purpose),
                _constant(each.transfer, f"transfer of {each.name!r}", purpose),
                each.saturation,
            )
            for each in culture.solutes
        ]
        self.feeds, self._transfers, self._saturations = np.array(rows).T

    def gain(self, dilution: Array | float) -> Array:
        return np.asarray(dilution * self.feeds + self._transfers * self._saturations)

    def turnover(self, dilution: Array | float) -> Array:
        return np.asarray(dilution + self._transfers)

    def levels(self, dilution: Array | float, made: Array | float = 0.0) -> Array:
        """Those at which all balances, if cells make this much in unit time."""
        transferred = self._transfers * (self._saturations - self.feeds)
        levels = self.feeds + (transferred + made) / self.turnover(dilution)
        return np.asarray(np.maximum(levels, 0))


def without_cells(reactor: Reactor, substrate: float, rate: float, horizon: float) -> Model:
    """Its functions of time are watched as closely as for cells that grow at ``rate``.

    However slow that is, they are watched closely enough for a run up to ``horizon``.
    """
    growth = ConstantSpecificGrowth(max(rate, 50 / horizon) if horizon else rate)
    nothing = Inoculum(Strain(growth), count=0)
    actions = [replace(a, solutes=None) if isinstance(a, Pour) else a for a in reactor.actions]
    return ODE(Culture(replace(reactor, actions=actions), nothing, substrate))


def volume_at(reactor: Reactor, time: float, rate: float, purpose: str) -> float:
    """After any actions at that time."""
    flows = ("inflow", "outflow") if time else ()
    actions = [a for a in reactor.actions if a.times[0] <= time and not isinstance(a, Transfer)]
    if not actions and all(getattr(reactor, name) == 0 for name in flows):
        return reactor.volume
    for name in flows:
        if isinstance(getattr(reactor, name), Feedback):
            raise ValueError(
                f"{purpose} needs the volume at time {time:g}, which a Feedback as {name} leaves "
                "unknown; give that inoculum as a biomass"
            )
    kept = {name: getattr(reactor, name) for name in flows}
    bare = replace(Reactor(reactor.volume, actions=actions), **kept)
    simulation = without_cells(bare, 0.0, rate, time).start()
    simulation.advance(time)
    return simulation.volume
