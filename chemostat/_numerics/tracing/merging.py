"""One expression for two paths, in which what they have in common stands once."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from ..graph import Graph, Op
from .tape import MOST_NODES, UntraceableError


class Merger:
    """It moves a choice inward, from ``f(a) if c else f(b)`` to ``f(a if c else b)``.

    That never changes a value. It is done only where it leaves no more to work out.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._work: list[int] = []  # for each node, a bit for each operation that it needs

    def merge(self, conditions: Sequence[int], yes: Sequence[int], no: Sequence[int]) -> list[int]:
        """By the last condition. Those before it led here, so they are worked out in any case."""
        graph, found = self._graph, dict[tuple[int, int], int]()

        def size(nodes: Sequence[int]) -> int:
            return reduce(or_, map(self._work_for, nodes), given).bit_count()

        def select(a: int, b: int) -> int:
            return graph.apply(Op.SELECT, conditions[-1], a, b)

        def unify(a: int, b: int) -> int:
            if a != b and (a, b) not in found:
                found[a, b], first, second = select(a, b), graph.nodes[a], graph.nodes[b]
                if first.operands and first.op == second.op:
                    inward = graph.apply(first.op, *map(unify, first.operands, second.operands))
                    found[a, b] = min(inward, found[a, b], key=lambda node: size([node]))
            return found.get((a, b), a)

        given = reduce(or_, map(self._work_for, conditions))
        return min([*map(unify, yes, no)], [*map(select, yes, no)], key=size)

    def _work_for(self, node: int) -> int:
        if node > MOST_NODES:
            raise UntraceableError("its branches hold too much arithmetic")
        work = self._work
        for place in range(len(work), node + 1):
            operands = self._graph.nodes[place].operands
            work.append(reduce(or_, [work[each] for each in operands], bool(operands) << place))
        return work[node]
