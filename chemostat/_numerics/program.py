"""The strains' rates as instructions, which _core/vessel/program.pxd explains and runs."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .graph import DECISIONS, Graph, Op
from .metabolism import Rates

_NUDGE = 6e-6  # relative, for differences of second order
_TIME_WEIGHT = 1e-2  # a late time is not as uncertain as a level of that size
_FUSED = {
    (Op.ADD, Op.MULTIPLY): Op.ADD_PRODUCT,
    (Op.SUBTRACT, Op.MULTIPLY): Op.SUBTRACT_PRODUCT,
    (Op.DIVIDE, Op.ADD): Op.DIVIDE_BY_SUM,
}


@dataclass(frozen=True, eq=False)
class Program:
    code: NDArray[np.intc]  # rows of the operation, its result and three operands, as registers
    values: int  # so many rows give the rates, and the rest their derivatives and the margins
    guards: NDArray[np.intc]  # for each decision, its row and the register of its margin
    registers: Array  # as they start
    calls: tuple[Callable[[list[float]], list[float]], ...]
    reads: frozenset[int]  # places in a point


def compile_program(
    graph: Graph, rows: Sequence[Rates | Array], factors: Array, small: Sequence[float]
) -> Program:
    """Each strain has its rates, or else constants. ``small`` is for each place in a point."""
    inputs, (strains, width) = len(small), factors.shape
    outputs: dict[int, int] = {}  # the node of each register
    for strain, row in enumerate(rows):
        nodes = row.nodes if isinstance(row, Rates) else [*map(graph.constant, row.tolist())]
        for i, node in enumerate(nodes or ()):
            scaled = graph.apply(Op.MULTIPLY, node, graph.constant(factors[strain, i]))
            outputs[inputs + strain * width + i] = scaled
    writer = _Writer(graph, inputs + (1 + inputs) * factors.size)
    called = [(i, row) for i, row in enumerate(rows) if isinstance(row, Rates) and not row.nodes]
    writer.write(outputs)
    for strain, rates in called:
        writer.call(partial(_values, rates, factors[strain]), inputs + strain * width, width, 0)
    values, decisions = len(writer.code), writer.decisions()
    for variable in range(inputs):
        slopes = graph.derivatives([*outputs.values()], variable)
        shift = (1 + variable) * factors.size
        writer.write({key + shift: slope for key, slope in zip(outputs, slopes, strict=True)})
    for strain, rates in called:
        function = partial(_slopes, rates, factors[strain], rates.reads, small)
        writer.call(function, inputs + (strains + strain) * width, width, factors.size)
    margins = _margins(graph, [node for _, node in decisions], small)
    guards = [(row, writer.register(m)) for (row, _), m in zip(decisions, margins, strict=True)]
    return Program(
        np.array(writer.code, np.intc).reshape(-1, 5),
        values,
        np.array(guards, np.intc).reshape(-1, 2),
        np.array(writer.registers),
        tuple(writer.calls),
        frozenset().union(*(row.reads for row in rows if isinstance(row, Rates))),
    )


def constant_program(rates: Array, inputs: int) -> Program:
    """It has no instructions."""
    registers = np.zeros(inputs + (1 + inputs) * rates.size)
    registers[inputs : inputs + rates.size] = rates.ravel()
    code, guards = np.empty((0, 5), np.intc), np.empty((0, 2), np.intc)
    return Program(code, 0, guards, registers, (), frozenset())


class _Writer:
    def __init__(self, graph: Graph, reserved: int) -> None:
        self._graph, self.registers = graph, [0.0] * reserved
        self.code: list[list[int]] = []
        self.calls: list[Callable[[list[float]], list[float]]] = []
        self._held: dict[int, int] = {}  # the register of each node

    def write(self, outputs: dict[int, int]) -> None:
        """Have these registers hold these nodes."""
        self._work_out(outputs.values(), {node: key for key, node in outputs.items()})
        for register, node in outputs.items():
            if self._graph.nodes[node].op == Op.CONSTANT:
                self.registers[register] = self._graph.nodes[node].value
            elif self._held[node] != register:
                self.code.append([Op.COPY, register, self._held[node], 0, 0])

    def register(self, node: int) -> int:
        self._work_out([node], {})
        return self._held[node]

    def call(
        self, function: Callable[[list[float]], list[float]], first: int, width: int, stride: int
    ) -> None:
        self.code.append([Op.CALL, first, len(self.calls), width, stride])
        self.calls.append(function)

    def decisions(self) -> list[tuple[int, int]]:
        """The row and the node of each."""
        nodes = {register: node for node, register in self._held.items()}
        return [(i, nodes[row[1]]) for i, row in enumerate(self.code) if row[0] in DECISIONS]

    def _new(self, value: float = 0.0) -> int:
        self.registers.append(value)
        return len(self.registers) - 1

    def _work_out(self, wanted: Collection[int], places: dict[int, int]) -> None:
        uses = self._uses(wanted)
        steps = {node: self._step(node, uses) for node in sorted(uses)}
        fused = {each for node in uses for each in self._graph.nodes[node].operands} - {*wanted}
        fused -= {each for _, operands in steps.values() for each in operands}
        for node, (op, operands) in steps.items():
            if not operands:
                value = self._graph.nodes[node].value
                self._held[node] = int(value) if op == Op.INPUT else self._new(value)
            elif node not in fused:
                sources = [self._held[each] for each in operands]
                sources += sources[-1:] * (3 - len(sources))
                if op in DECISIONS:
                    sources[2] = self._new()
                self._held[node] = places[node] if node in places else self._new()
                self.code.append([op, self._held[node], *sources])

    def _uses(self, wanted: Collection[int]) -> Counter[int]:
        """Of each node that is needed, and not yet in a register."""
        uses, waiting = Counter[int](), [*wanted]
        while waiting:
            if (node := waiting.pop()) not in self._held:
                uses[node] += 1
                waiting += self._graph.nodes[node].operands * (uses[node] == 1)
        return uses

    def _step(self, node: int, uses: Counter[int]) -> tuple[Op, tuple[int, ...]]:
        """Two operations in one, if nothing else needs the inner: each costs a trip to memory."""
        op, operands, _ = self._graph.nodes[node]
        for a, b in [operands, operands[::-1]][: 1 + (op == Op.ADD)] if len(operands) == 2 else ():
            inner = self._graph.nodes[b]
            if uses[b] == 1 and (op, inner.op) in _FUSED and self._step(b, uses)[0] == inner.op:
                return _FUSED[op, inner.op], (a, *inner.operands)
        return op, operands


def _margins(graph: Graph, decisions: list[int], small: Sequence[float]) -> list[int]:
    """How far each comparison moves if every variable does by its own size."""
    pairs = [graph.nodes[node].operands for node in decisions]
    gaps = [graph.apply(Op.SUBTRACT, *each) if len(each) == 2 else each[0] for each in pairs]
    terms = []
    for variable, floor in enumerate(small):
        weight = graph.constant(_TIME_WEIGHT if variable + 1 == len(small) else 1.0)
        size = graph.apply(Op.MULTIPLY, graph.input(variable), weight)
        size = graph.apply(Op.ADD, size, graph.constant(floor))
        slopes = graph.derivatives(gaps, variable)
        terms.append([graph.apply(Op.MULTIPLY, graph.apply(Op.SIZE, s), size) for s in slopes])
    return [reduce(partial(graph.apply, Op.ADD), each) for each in zip(*terms, strict=True)]


def _values(rates: Rates, factors: Array, point: list[float]) -> list[float]:
    return [
        value * factor for value, factor in zip(rates.raw(point), factors.tolist(), strict=True)
    ]


def _slopes(
    rates: Rates, factors: Array, reads: set[int], small: Sequence[float], point: list[float]
) -> list[float]:
    """By differences upward, since a level may be 0."""
    here, slopes = np.array(rates.raw(point)), np.zeros((len(point), len(factors)))
    for place in reads:
        weight = _TIME_WEIGHT if place + 1 == len(point) else 1.0
        step = _NUDGE * (weight * point[place] + small[place])
        near, far = (
            np.array(rates.raw([*point[:place], point[place] + k * step, *point[place + 1 :]]))
            - here
            for k in (1, 2)
        )
        with np.errstate(all="ignore"):
            # Where the two disagree, a jump or a kink lies just ahead, and has no slope to give.
            smooth = np.abs(far - 2 * near) <= 0.5 * np.abs(near)
            slopes[place] = np.where(smooth, (2 * near - far / 2) / step, 0)
    return (slopes * factors).ravel().tolist()
