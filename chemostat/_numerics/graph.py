"""Arithmetic as a graph, in which each expression stands once, and its derivatives."""

import enum
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Op(enum.IntEnum):
    """In the order of _core/vessel/program.pxd. Truth is 1 or 0."""

    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    SELECT = 4  # the second if the first is not 0, and else the third
    LESS = 5
    AT_MOST = 6
    FLOOR = 7
    POWER = 8
    EXP = 9
    EXPM1 = 10
    LOG = 11
    LOG1P = 12
    SQRT = 13
    TANH = 14
    SIN = 15
    COS = 16
    ARCTAN = 17
    ERF = 18
    SIZE = 19  # an absolute value whose kink nothing watches; not for a law itself
    COPY = 20
    CALL = 21
    ADD_PRODUCT = 22  # a + b c; these three only a program has
    SUBTRACT_PRODUCT = 23  # a - b c
    DIVIDE_BY_SUM = 24  # a / (b + c)
    INPUT = 25
    CONSTANT = 26


DECISIONS = (Op.LESS, Op.AT_MOST, Op.FLOOR)  # the only operations that jump


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


_FUNCTIONS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.SELECT: np.where,
    Op.LESS: lambda a, b: 1.0 * np.less(a, b),
    Op.AT_MOST: lambda a, b: 1.0 * np.less_equal(a, b),
    Op.FLOOR: np.floor,
    Op.POWER: np.power,
    Op.EXP: np.exp,
    Op.EXPM1: np.expm1,
    Op.LOG: np.log,
    Op.LOG1P: np.log1p,
    Op.SQRT: np.sqrt,
    Op.TANH: np.tanh,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.ARCTAN: np.arctan,
    Op.ERF: _erf,
    Op.SIZE: np.abs,
}


class Node(NamedTuple):
    op: Op
    operands: tuple[int, ...] = ()
    value: float = 0.0  # a constant's, or the place of an input


class Graph:
    """A node is known by its place in ``nodes``, which comes after those of its operands."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._places: dict[Node | None, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def copy(self) -> "Graph":
        twin = Graph()
        twin.nodes, twin._places = self.nodes.copy(), self._places.copy()
        return twin

    def input(self, place: int) -> int:
        return self._place(Node(Op.INPUT, (), place))

    def constant(self, value: float) -> int:
        return self._place(Node(Op.CONSTANT, (), float(value)))

    def apply(self, op: Op, *operands: int) -> int:
        if all(self.nodes[each].op == Op.CONSTANT for each in operands):
            with np.errstate(all="ignore"):
                return self.constant(_FUNCTIONS[op](*(self.nodes[i].value for i in operands)))
        simpler = self._simplified(op, *operands)
        return self._place(Node(op, operands)) if simpler is None else simpler

    def needed_by(self, outputs: Iterable[int]) -> list[int]:
        """In an order in which they can be worked out."""
        needed = set(outputs)
        for place in range(max(needed, default=-1), -1, -1):
            if place in needed:
                needed.update(self.nodes[place].operands)
        return sorted(needed)

    def evaluate(self, outputs: Sequence[int], inputs: Sequence[Any]) -> list[Any]:
        """The inputs are numbers or arrays. An output that is a constant stays a number."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for place in self.needed_by(outputs):
                op, operands, value = self.nodes[place]
                if operands:
                    values[place] = _FUNCTIONS[op](*[values[each] for each in operands])
                else:
                    values[place] = inputs[int(value)] if op == Op.INPUT else value
        return [values[each] for each in outputs]

    def derivatives(self, outputs: Sequence[int], variable: int) -> list[int]:
        """In the input of that place, with every decision held as it is."""
        found: dict[int, int] = {}
        for place in self.needed_by(outputs):
            op, operands, value = self.nodes[place]
            slopes = [found[each] for each in operands]
            if op in DECISIONS or all(each == self.zero for each in slopes):
                found[place] = self.one if (op, value) == (Op.INPUT, variable) else self.zero
            else:
                found[place] = self._derivative(place, slopes)
        return [found[each] for each in outputs]

    def _place(self, node: Node) -> int:
        key = None if math.isnan(node.value) else node  # a NaN is not equal to itself
        place = self._places.setdefault(key, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
        return place

    def _simplified(self, op: Op, a: int, b: int = -1, c: int = -1) -> int | None:
        zero, one = self.zero, self.one
        if op == Op.SELECT and (b == c or self.nodes[a].op == Op.CONSTANT):
            return c if a == zero else b
        if op in (Op.MULTIPLY, Op.DIVIDE) and (a == zero or (b == zero and op == Op.MULTIPLY)):
            return zero
        if (op, b) in ((Op.ADD, zero), (Op.SUBTRACT, zero), (Op.MULTIPLY, one)):
            return a
        if (op, b) in ((Op.DIVIDE, one), (Op.POWER, one)):
            return a
        if op in (Op.MULTIPLY, Op.DIVIDE) and self.nodes[b].op == Op.CONSTANT:
            inner, factors, _ = self.nodes[a]
            if inner == Op.MULTIPLY and self.nodes[factors[1]] == (Op.CONSTANT, (), -1.0):
                return self.apply(op, factors[0], self.constant(-self.nodes[b].value))
        return b if (op, a) in ((Op.ADD, zero), (Op.MULTIPLY, one)) else None

    def _derivative(self, place: int, slopes: list[int]) -> int:
        op, operands, _ = self.nodes[place]
        make, a, b = self.apply, operands[0], operands[-1]
        if op in (Op.ADD, Op.SUBTRACT):
            return make(op, *slopes)
        if op == Op.SELECT:
            return make(op, a, *slopes[1:])
        if op == Op.DIVIDE:
            return make(op, make(Op.SUBTRACT, slopes[0], make(Op.MULTIPLY, place, slopes[1])), b)
        if op == Op.MULTIPLY:
            return make(Op.ADD, make(op, slopes[0], b), make(op, a, slopes[1]))
        if op == Op.POWER:
            by_base = make(Op.MULTIPLY, b, make(op, a, make(Op.SUBTRACT, b, self.one)))
            by_exponent = make(Op.MULTIPLY, slopes[1], self._times(place, make(Op.LOG, a)))
            return make(Op.ADD, self._times(slopes[0], by_base), by_exponent)
        if op == Op.SQRT:
            return self._times(slopes[0], self._own_slope(op, a, place))
        return make(Op.MULTIPLY, slopes[0], self._own_slope(op, a, place))

    def _times(self, a: int, b: int) -> int:
        """0 where a is, even if b is infinite: the root of max(x, 0) is flat below 0."""
        return self.apply(Op.SELECT, a, self.apply(Op.MULTIPLY, a, b), self.zero)

    def _own_slope(self, op: Op, x: int, y: int) -> int:
        """Of y, which is a function of x alone."""
        make, one, square = self.apply, self.one, self.apply(Op.MULTIPLY, x, x)
        match op:
            case Op.EXP | Op.EXPM1:
                return make(Op.EXP, x)
            case Op.LOG:
                return make(Op.DIVIDE, one, x)
            case Op.LOG1P | Op.ARCTAN:
                return make(Op.DIVIDE, one, make(Op.ADD, one, x if op == Op.LOG1P else square))
            case Op.SQRT:
                return make(Op.DIVIDE, self.constant(0.5), y)
            case Op.TANH:
                return make(Op.SUBTRACT, one, make(Op.MULTIPLY, y, y))
            case Op.SIN:
                return make(Op.COS, x)
            case Op.COS:
                return make(Op.SUBTRACT, self.zero, make(Op.SIN, x))
        assert op == Op.ERF
        return make(Op.DIVIDE, self.constant(2 / np.sqrt(np.pi)), make(Op.EXP, square))
