"""What a running simulation's vessel holds and receives, apart from its contents."""

import math
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._limits import Pace
from .._numerics.pieces import Conditions, Piece, PieceStore, first_zero
from ..culture import Culture
from ..culture._actions import Action
from ..culture._reactor import INPUTS
from ..culture._sampling import highest_levels, highest_substrate, typical_rate
from ..errors import SimulationError
from ..inputs import _Source
from ..results._series import in_group, key_of
from ._inputs import Input

_SPARE = 1e-6  # of a stretch: how far past its end the core may trust it
_AS_GOOD_AS_DRY = 1e-9  # of the volume at the last change

_END = operator.attrgetter("end")
_DUE = Piece.constant(0, 0)  # it ends at once, so that its input gives the first true one
_HELD = Input("", 0.0, PieceStore(0.0, {}))  # the source of a value that is never renewed


class Inputs(NamedTuple):
    """The vessel's volume and its inputs at one time, from `Simulation.inputs_at`."""

    volume: float
    dilution: float
    feed: float
    inflow: float
    outflow: float
    feeds: Mapping[str, float]  # of each solute
    transfers: Mapping[str, float]


def sources_of(culture: Culture) -> dict[str, _Source]:
    """Every input, in the core's order, by the key of its series."""
    sources = {name: getattr(culture.reactor, name) for name in INPUTS}
    for solute in culture.solutes:
        sources[key_of("feeds", solute.name)] = solute.feed
        sources[key_of("transfers", solute.name)] = solute.transfer
    return sources


def _label(key: str) -> str:
    return key.replace("s.", " of ", 1)


def new_store(culture: Culture) -> PieceStore:
    sources = sources_of(culture)
    if not any(map(callable, sources.values())):
        return PieceStore(0.0, {})
    rate, (_, *levels) = typical_rate(culture), highest_levels(culture)
    usual = [rate, highest_substrate(culture), *[rate * culture.reactor.volume] * 2]
    usual += [size for level in levels for size in (level, rate)]
    return PieceStore(rate, dict(zip(map(_label, sources), usual, strict=True)))


class Operation:
    """The volume is known at the last change, and follows from the pieces until the next."""

    def __init__(self, culture: Culture, store: PieceStore) -> None:
        reactor, sources = culture.reactor, sources_of(culture)
        self._places = {key: place for place, key in enumerate(sources)}
        self._inputs, self._pieces = [_HELD] * len(sources), [_DUE] * len(sources)
        for place, (key, source) in enumerate(sources.items()):
            if isinstance(source, float):
                self._pieces[place] = Piece.constant(source)
            else:
                self._inputs[place] = Input(_label(key), source, store)
        self.first_volume = self._volume = reactor.volume
        self._since = 0.0
        timed = [(time, each) for each in reactor.actions for time in each.times]
        self.actions: list[tuple[float, Action]] = sorted(timed, key=lambda pair: pair[0])[::-1]
        self._conditions: Conditions | None = None
        self._barrier, self._fills = math.inf, False
        self._note_flows()

    @property
    def paces(self) -> list[Pace]:
        return [pace for each in self._inputs if each.is_feedback for pace in each.paces]

    @property
    def next_change(self) -> float:
        action = self.actions[-1][0] if self.actions else math.inf
        return min(action, *map(_END, self._pieces))

    def volume(self, time: Any) -> Any:
        if not self._fills:
            return self._volume
        inflow, outflow = self._pieces[2:4]
        change = inflow.integral(self._since, time) - outflow.integral(self._since, time)
        return self._volume + change

    def value(self, name: str, time: Any) -> Any:
        return self.volume(time) if name == "volume" else self._pieces[self._places[name]].at(time)

    def values(self, time: Any) -> list[Any]:
        """The volume, and then each of `sources_of`."""
        return [self.volume(time), *[each.at(time) for each in self._pieces]]

    def inputs_at(self, time: float) -> Inputs:
        volume, *values = map(float, self.values(time))
        named = dict(zip(self._places, values, strict=True))
        dilution, feed, inflow, outflow = values[:4]
        groups = in_group("feeds", named), in_group("transfers", named)
        return Inputs(volume, dilution, feed, inflow, outflow, *groups)

    def set_volume(self, time: float, volume: float) -> None:
        self._volume, self._since, self._conditions = volume, time, None

    def hold(self, time: float, name: str, value: float) -> None:
        self._inputs[self._places[name]] = _HELD
        self._change(time, self._places[name], Piece.constant(value))

    def update(self, time: float, simulation: Any, *, feedback: bool) -> None:
        """Renew the inputs that are due: those with a Feedback, or the others."""
        for place, piece in enumerate(self._pieces):
            if piece.end <= time and (source := self._inputs[place]).is_feedback == feedback:
                piece = source.next_piece(time, simulation)
                if source is self._inputs[place]:  # a law may replace an input, with `set`
                    self._change(time, place, piece)

    def _change(self, time: float, place: int, piece: Piece) -> None:
        old = self._pieces[place]
        if piece.coefficients != old.coefficients or piece.varies:
            self.set_volume(time, self.volume(time))
        self._pieces[place] = piece
        if place > 1:
            self._note_flows()
        if self._inputs[place].is_undefined:
            self._conditions = None

    def _note_flows(self) -> None:
        inflow, outflow = self._pieces[2:4]
        self._fills = inflow.varies or inflow.coefficients != outflow.coefficients

    def conditions(self) -> Conditions:
        """From the last change to the next. It is the same object until then."""
        if self._conditions is None:
            time, end, pace = self._since, math.inf, 0.0
            for each in self._pieces:
                if each.pace:
                    end, pace = min(end, each.end), max(pace, each.pace)
            self._barrier = self._dry_time(*self._pieces[2:4]) if self._fills else math.inf
            end = min(math.nextafter(end + _SPARE * (end - time), math.inf), self._barrier)
            for source, piece in zip(self._inputs, self._pieces, strict=True):
                if source.is_undefined:
                    self._barrier = min(self._barrier, math.nextafter(piece.origin, math.inf))
            varies, pieces = self._fills or pace > 0, tuple(self._pieces)
            self._conditions = Conditions(
                time, self._volume, self.first_volume, pieces, varies, end, pace
            )
        return self._conditions

    @property
    def barrier(self) -> float:
        """The first time that cannot be reached, unless something changes before it."""
        self.conditions()
        return self._barrier

    def refuse(self) -> None:
        """Say why the barrier cannot be reached."""
        for source, piece in zip(self._inputs, self._pieces, strict=True):
            if source.is_undefined:
                source.refuse(piece.origin)
        raise SimulationError(
            f"at time {self._barrier:.6g} the vessel runs dry; lower the outflow, or stop sooner"
        )

    def _dry_time(self, inflow: Piece, outflow: Piece) -> float:
        time, usable = self._since, self._volume * (1 - _AS_GOOD_AS_DRY)
        if not (inflow.varies or outflow.varies):
            loss = outflow.at(time) - inflow.at(time)
            return time + usable / loss if loss > 0 else math.inf
        end = min(inflow.end, outflow.end)
        if outflow.integral(time, end) < usable:
            return math.inf
        return first_zero(lambda t: self.volume(t) - (self._volume - usable), time, end)
