"""What an analysis needs to know of a reactor."""

from dataclasses import replace

from ..culture import Culture, Inoculum, Reactor, Strain, Transfer
from ..culture._reactor import special_parts
from ..inputs import Feedback, Schedule, _Source
from ..kinetics import ConstantSpecificGrowth
from ..models import ODE, Model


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
    value = getattr(culture.reactor, name)
    if not isinstance(value, float):
        raise ValueError(
            f"{purpose} needs a constant {name}, not {kind_of(value)}; give a number, or "
            "simulate the culture"
        )
    return value


def without_cells(reactor: Reactor, substrate: float, rate: float, horizon: float) -> Model:
    """Its functions of time are watched as closely as for cells that grow at ``rate``.

    However slow that is, they are watched closely enough for a run up to ``horizon``.
    """
    growth = ConstantSpecificGrowth(max(rate, 50 / horizon) if horizon else rate)
    nothing = Inoculum(Strain(growth), count=0)
    return ODE(Culture(reactor, nothing, substrate))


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
