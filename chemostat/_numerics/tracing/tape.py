"""What the symbols of one trace share: their graph, the path taken, and any failure."""

import math
from collections.abc import Sequence
from types import FrameType
from typing import NoReturn

from ..graph import Graph, Op
from .frames import is_traced, stack
from .patches import Patches

MOST_NODES = 20_000
_MOST_STEPS = 60_000  # over all paths
_MOST_DEPTH = 100

_UNKNOWN, _REAL, _NOT_NEGATIVE, _POSITIVE = range(4)
_Range = tuple[float, float, bool]  # the least, the most, and whether NaN is possible


class UntraceableError(Exception):
    """Its message says why, as a clause that can follow "because"."""


class Stop(BaseException):
    """Ends a call of the law. The tape says why, since the law may swallow this."""


class Tape:
    def __init__(self, patches: Patches, point: Sequence[float]) -> None:
        self.graph, self.patches, self.point = Graph(), patches, point
        self.open, self.again, self.failure, self.steps = True, False, "", 0
        self._signs: list[int] = []
        self.start((), None)

    def start(self, answers: Sequence[bool], base: FrameType | None) -> None:
        """The law, called from ``base``, gets these answers, and then True."""
        self.path: dict[int, bool] = {}  # the answer to each condition that could go either way
        self._answers, self._base = answers, base
        self._ranges: dict[tuple[int, ...], _Range] = {}

    def apply(self, op: Op, *operands: int) -> int:
        self._step()
        return self.graph.apply(op, *operands)

    def decide(self, condition: int) -> bool:
        self._step()
        if self.graph.nodes[condition].op == Op.CONSTANT:
            return condition != self.graph.zero
        if condition in self.path:
            return self.path[condition]
        subject, ranges = self._outcomes(condition)
        if len(ranges) == 1:
            return next(iter(ranges))
        if self.patches.cover_choices(self.frames()[:1]):
            self._retry()
        if (depth := len(self.path)) == _MOST_DEPTH:
            self.refuse(f"it makes more than {_MOST_DEPTH} decisions in a row")
        answer = self.path[condition] = depth >= len(self._answers) or self._answers[depth]
        if ranges:
            self._ranges[subject] = ranges[answer]
        return answer

    def need_number(self, kind: str) -> NoReturn:
        """Something wants a true float or int. It may be a function that can be stood in for."""
        frames = self.frames()
        if self.patches.cover_math(frames) or self.patches.cover_type(frames[:1], kind):
            self._retry()
        self.refuse(f"it passes a variable to something that needs a plain {kind}")

    def refuse(self, why: str) -> NoReturn:
        if not self.failure and not self.again:
            where = [f" ({f.f_code.co_filename}, line {f.f_lineno})" for f in self.frames()[:1]]
            self.failure = why + "".join(where)
        raise Stop

    def frames(self) -> list[FrameType]:
        """Those of the law, from the innermost."""
        return [frame for frame in stack(self._base) if is_traced(frame)]

    def may_be_nan(self, node: int) -> bool:
        """For inputs that are not negative, and short of overflow."""
        for op, operands, value in self.graph.nodes[len(self._signs) : node + 1]:
            self._signs.append(_sign(op, [self._signs[each] for each in operands], value))
        return self._signs[node] == _UNKNOWN

    def _retry(self) -> NoReturn:
        self.again = True
        raise Stop

    def _step(self) -> None:
        self.steps += 1
        if self.steps > _MOST_STEPS or len(self.graph.nodes) > MOST_NODES:
            self.refuse("it takes too many steps")

    def _outcomes(self, condition: int) -> tuple[tuple[int, ...], dict[bool, _Range]]:
        """What is compared, a node or a difference of two, and its range for each possible answer.

        So n thresholds on one variable make n + 1 paths, and not 2ⁿ.
        """
        op, operands, _ = self.graph.nodes[condition]
        if op not in (Op.LESS, Op.AT_MOST):
            return (), {}
        nodes = self.graph.nodes
        subject = tuple(sorted(each for each in operands if nodes[each].op != Op.CONSTANT))
        limit = sum(nodes[each].value for each in operands if each not in subject)
        if not math.isfinite(limit):
            return (), {}
        whole = -math.inf, math.inf, any(map(self.may_be_nan, subject))
        low, high, nan = self._ranges.get(subject, whole)
        is_below = subject[0] == operands[0]  # when the condition holds
        if is_below == (op == Op.LESS):
            limit = math.nextafter(limit, -math.inf)
        below, above = (low, min(high, limit)), (max(low, math.nextafter(limit, math.inf)), high)
        yes, no = (below, above) if is_below else (above, below)
        ranges = {True: (*yes, False), False: (*no, nan)}
        return subject, {key: r for key, r in ranges.items() if r[0] <= r[1] or r[2]}


def _sign(op: Op, signs: list[int], value: float) -> int:
    least = min(signs, default=_UNKNOWN)
    match op:
        case Op.CONSTANT:
            return _REAL + (value >= 0) + (value > 0) if math.isfinite(value) else _UNKNOWN
        case Op.INPUT | Op.LESS | Op.AT_MOST:
            return _NOT_NEGATIVE
        case Op.ADD:
            return max(signs) if least >= _NOT_NEGATIVE else least
        case Op.MULTIPLY:
            return least
        case Op.SELECT:
            return min(signs[1:])
        case Op.DIVIDE if signs[1] == _POSITIVE:
            return least
        case Op.SUBTRACT | Op.FLOOR | Op.TANH | Op.SIN | Op.COS | Op.ARCTAN | Op.ERF:
            return min(least, _REAL)
    return _UNKNOWN
