"""The vessel, and how it is operated."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from .._checks import positive, store
from ..inputs import Feedback, Schedule, _as_source, _Source
from ._actions import Action, Draw, Pour

INPUTS = ("dilution", "feed", "inflow", "outflow")


@dataclass(frozen=True)
class Reactor:
    """A well-mixed vessel and what flows through it.

    Each input is a number, a `Schedule`, a `Feedback` or a function of time.

    Parameters
    ----------
    volume : float
        V at time 0, in the unit that the concentrations are per.
    dilution : input
        D, per time, which exchanges liquid at constant volume. 0 is a batch culture.
    feed : input
        The substrate concentration of all that flows in (s_in). A `Solute` has its own.
    inflow, outflow : input
        Volumes per time, on top of the dilution.
    actions : sequence of Draw, Pour and Transfer
        Those at one time happen in this order, and before any inoculum. An output at that time
        is taken after them all. Stored as a tuple.
    """

    volume: float
    dilution: _Source = 0.0
    feed: _Source = 0.0
    _: KW_ONLY
    inflow: _Source = 0.0
    outflow: _Source = 0.0
    actions: Sequence[Action] = ()

    def __post_init__(self) -> None:
        actions = tuple(self.actions) if isinstance(self.actions, Iterable) else (self.actions,)
        for each in actions:
            if not isinstance(each, Action):
                raise TypeError(f"actions must hold Draw, Pour or Transfer, not {each!r}")
        store(self, volume=positive("volume", self.volume), actions=actions)
        check_first_feed(self, self.feed)
        for name in INPUTS:
            store(self, **{name: _as_source(name, getattr(self, name))})


def check_first_feed(reactor: Reactor, feed: _Source, solute: str | None = None) -> None:
    """That of the substrate, or of this solute."""
    for each in reactor.actions if isinstance(feed, Feedback) else ():
        is_stated = isinstance(each, Pour) and (
            solute in (each.solutes or ()) if solute else each.substrate is not None
        )
        if each.times[0] == 0 and not (isinstance(each, Draw) or is_stated):
            raise ValueError(
                "actions at time 0 come before a Feedback has set the feed; make them later"
            )


def varies(source: _Source) -> bool:
    """Whether an input changes smoothly, and not in steps alone."""
    return callable(source) or (isinstance(source, Schedule) and source.linear)


def special_parts(reactor: Reactor) -> dict[str, str]:
    """Beyond a dilution and a feed that change in steps: each kind, with a part of that kind."""
    parts = {}
    for name in reversed(INPUTS):
        source = getattr(reactor, name)
        if name in ("inflow", "outflow") and source != 0:
            parts["flows"] = name
        if varies(source):
            form = "a function of time" if callable(source) else "a linear Schedule"
            parts["varying"] = f"{form} as {name}"
    if reactor.actions:
        parts["liquids"] = f"the {type(reactor.actions[0]).__name__} in actions"
    return parts
