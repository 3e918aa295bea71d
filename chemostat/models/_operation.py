"""What a running simulation's vessel holds and receives, apart from its contents."""

import math
from typing import Any, NamedTuple

from .._checks import Array
from .._limits import Pace
from .._numerics.pieces import Conditions, Piece, PieceStore, first_zero
from ..culture import Culture, Reactor
from ..culture._actions import Action
from ..culture._reactor import INPUTS
from ..culture._sampling import typical_rate
from ..errors import SimulationError
from ._inputs import Input

SERIES = ("volume", *INPUTS)
_SPARE = 1e-6  # of a stretch: how far past its end the core may trust it
_AS_GOOD_AS_DRY = 1e-9  # of the volume at the last change


class Inputs(NamedTuple):
    """The vessel's volume and its inputs at one time, from `Simulation.inputs_at`."""

    volume: float
    dilution: float
    feed: float
    inflow: float
    outflow: float


def new_store(culture: Culture) -> PieceStore:
    has_function = any(callable(getattr(culture.reactor, name)) for name in INPUTS)
    return PieceStore(typical_rate(culture) if has_function else 0.0)


class Operation:
    """The volume is known at the last change, and follows from the pieces until the next."""

    def __init__(self, reactor: Reactor, store: PieceStore) -> None:
        self._store = store
        self._inputs = {name: Input(name, getattr(reactor, name), store) for name in INPUTS}
        self.first_volume = self._volume = reactor.volume
        self._since = 0.0
        timed = [(time, each) for each in reactor.actions for time in each.times]
        self.actions: list[tuple[float, Action]] = sorted(timed, key=lambda pair: pair[0])[::-1]
        self._conditions: Conditions | None = None
        self._barrier = math.inf

    @property
    def paces(self) -> list[Pace]:
        return [pace for each in self._inputs.values() for pace in each.paces]

    @property
    def next_change(self) -> float:
        action = self.actions[-1][0] if self.actions else math.inf
        return min(action, *[each.piece.end for each in self._inputs.values()])

    def value(self, name: str, time: Any) -> Any:
        if name != "volume":
            return self._inputs[name].piece.at(time)
        inflow, outflow = self._inputs["inflow"].piece, self._inputs["outflow"].piece
        if inflow.coefficients == outflow.coefficients and not inflow.varies:
            return self._volume
        return self._volume + (
            inflow.integral(self._since, time) - outflow.integral(self._since, time)
        )

    def fill(self, times: Array, series: Array) -> None:
        """Write a row for each of SERIES."""
        for row, name in zip(series, SERIES, strict=True):
            row[:] = self.value(name, times)

    def set_volume(self, time: float, volume: float) -> None:
        self._volume, self._since, self._conditions = volume, time, None

    def hold(self, time: float, name: str, value: float) -> None:
        self.set_volume(time, self.value("volume", time))
        self._inputs[name] = Input(name, value, self._store)

    def update(self, time: float, simulation: Any, *, feedback: bool) -> None:
        """Renew the inputs that are due: those with a Feedback, or the others."""
        for name in INPUTS:  # a law may replace another input, with `set`
            source = self._inputs[name]
            if source.piece.end <= time and bool(source.paces) == feedback:
                self.set_volume(time, self.value("volume", time))
                source.piece = source.next_piece(time, simulation)
                self._conditions = None

    def conditions(self) -> Conditions:
        """From the last change to the next. It is the same object until then."""
        if self._conditions is None:
            time, pieces = self._since, tuple([each.piece for each in self._inputs.values()])
            end = min([each.end for each in pieces if each.varies], default=math.inf)
            varies = end < math.inf or pieces[2].coefficients != pieces[3].coefficients
            self._barrier = self._dry_time(pieces[2], pieces[3]) if varies else math.inf
            end = min(math.nextafter(end + _SPARE * (end - time), math.inf), self._barrier)
            if any(each.is_undefined for each in self._inputs.values()):
                self._barrier = math.nextafter(time, math.inf)
            pace = max([each.pace for each in pieces])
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
        for each in self._inputs.values():
            if each.is_undefined:
                each.refuse(self._since)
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
        return first_zero(lambda t: self.value("volume", t) - (self._volume - usable), time, end)
