"""Every path through a function."""

import copy
import dis
import inspect
import math
import threading
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..graph import Graph, Op
from .frames import is_library, is_traced
from .merging import Merger
from .patches import Patches
from .symbols import BUILT_IN, Symbol, lift
from .tape import Stop, Tape, UntraceableError

_MOST_PATHS = 256
_LOCK = threading.RLock()  # patches are seen by the whole process

_Law = Callable[..., Sequence[Any]]


class _Path(NamedTuple):
    decisions: list[tuple[int, bool]]
    outputs: list[int] | None  # None if the function raises

    @property
    def answers(self) -> list[bool]:
        return [answer for _, answer in self.decisions]


def trace(
    graph: Graph, function: _Law, inputs: int, point: Sequence[float] | None = None
) -> list[int]:
    """The nodes of what ``function`` returns, when its arguments are the graph's inputs.

    They are NaN where it raises. Only deep copies of it are called. If it keeps an argument
    elsewhere, that has afterwards its value at ``point``.
    """
    try:
        with _LOCK, Patches(BUILT_IN) as patches, np.errstate(all="ignore"):
            tape = Tape(patches, [1.0] * inputs if point is None else point)
            patches.callback(setattr, tape, "open", False)
            paths = _settled_paths(tape, function)
        width = max((len(path.outputs) for path in paths if path.outputs is not None), default=-1)
        if width < 0:
            raise UntraceableError("it raises an exception for symbols, though not for numbers")
        outputs = _merged(Merger(tape.graph), paths, [tape.graph.constant(math.nan)] * width, 0)
    except RecursionError:
        raise UntraceableError("it is nested too deeply") from None
    return _copied(tape.graph, outputs, graph)


def _settled_paths(tape: Tape, function: _Law) -> list[_Path]:
    """Start anew after each patch. There is only so much to patch, so this ends."""
    while True:
        tape.again, tape.steps = False, 0
        try:
            paths = _explore(tape, copy.deepcopy(function, {**tape.patches.functions}))
            tape.steps = 0
            twin = copy.deepcopy(function, {**tape.patches.functions})
            # In another order, and one of them twice, so that any memory of a call shows.
            if any(_follow(tape, twin, each.answers) != each for each in [paths[-1], *paths[::-1]]):
                raise UntraceableError("it is random, or depends on its earlier calls")
            return paths
        except Stop:
            if tape.failure:
                raise UntraceableError(tape.failure) from None


def _explore(tape: Tape, function: _Law) -> list[_Path]:
    paths, answers = list[_Path](), list[bool]()
    while len(paths) < _MOST_PATHS:
        paths.append(_follow(tape, function, answers))
        answers = paths[-1].answers
        while answers and not answers[-1]:
            answers.pop()
        if not answers:
            return paths
        answers[-1] = False
    raise UntraceableError(f"there are more than {_MOST_PATHS} paths through its conditions")


def _follow(tape: Tape, function: _Law, answers: Sequence[bool]) -> _Path:
    tape.start(answers, inspect.currentframe())
    outputs = None
    try:
        results = function(*(Symbol(tape, tape.graph.input(i)) for i in range(len(tape.point))))
        outputs = [lift(tape, each).node for each in results]
    except RecursionError:
        raise
    except Exception as error:
        if not tape.again and not tape.failure:
            tape.failure = _blame_on_symbols(error)
    if tape.again or tape.failure:
        raise Stop
    return _Path([*tape.path.items()], outputs)


def _blame_on_symbols(error: Exception) -> str:
    """Why this is no exception that numbers would have met on the same path, or else nothing."""
    frames = [*traceback.walk_tb(error.__traceback__)]
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    assert last is not None
    is_meant = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    # Conditions that leave no case out can still leave a path on which nothing is set or returned.
    is_gap = isinstance(error, UnboundLocalError) or "NoneType" in str(error)
    is_numeric = isinstance(error, ArithmeticError) or "math domain" in str(error)
    if (is_meant or is_gap or is_numeric) and not is_library(last.tb_frame):
        return _blame_on_symbols(cause) if isinstance(cause := error.__context__, TypeError) else ""
    where = [f" ({f.f_code.co_filename}, line {line})" for f, line in frames if is_traced(f)]
    return f"with symbols for numbers it raises {error!r}" + "".join(where[-1:])


def _merged(merger: Merger, paths: list[_Path], failed: list[int], depth: int) -> list[int]:
    """These paths have their first ``depth`` decisions in common."""
    if len(paths) == 1:
        return failed if paths[0].outputs is None else paths[0].outputs
    yes, no = (
        _merged(merger, [p for p in paths if p.decisions[depth][1] == answer], failed, depth + 1)
        for answer in (True, False)
    )
    return merger.merge([node for node, _ in paths[0].decisions[: depth + 1]], yes, no)


def _copied(source: Graph, outputs: list[int], target: Graph) -> list[int]:
    """Without all that was tried and dropped."""
    places: dict[int, int] = {}
    for place in source.needed_by(outputs):
        op, operands, value = source.nodes[place]
        if operands:
            places[place] = target.apply(op, *[places[each] for each in operands])
        else:
            places[place] = target.input(int(value)) if op == Op.INPUT else target.constant(value)
    return [places[each] for each in outputs]
