"""Laws and metabolisms that are made from lines of source."""

import functools
import math
import random
import textwrap
import types

import numpy as np
from scipy import special

from chemostat._numerics.graph import Graph
from chemostat._numerics.tracing import trace

RANDOM = np.random.default_rng(1).uniform(0.05, 3, (60, 2))
ROUND = np.array([(s, e) for s in (0, 0.5, 1, 1.5, 2, 3) for e in (0, 0.5, 1, 2)], float)
POINTS = np.vstack([RANDOM, ROUND])
NAMES = dict(np=np, math=math, special=special, exp=math.exp, functools=functools, random=random)


def defined(source, **names):
    """In a module of its own, as a user's law is."""
    module = types.ModuleType("law")
    vars(module).update(NAMES, **names)
    exec(compile(textwrap.dedent(source), "law.py", "exec"), vars(module))
    return module


def body(lines, indent):
    *first, last = textwrap.dedent(lines).strip().splitlines()
    last = last if "return" in lines else f"return {last}"
    return textwrap.indent("\n".join([*first, last]), " " * indent)


def law(lines, **names):
    return defined(f"def f(s, e):\n{body(lines, 4)}", **names).f


def traced(function):
    graph = Graph()
    return graph, trace(graph, lambda s, e: [function(s, e)], 2)


def by_graph(graph, nodes, points):
    return np.broadcast_to(graph.evaluate(nodes, [*points.T])[0], len(points))


def by_python(function, points):
    def value(point):
        try:
            return float(function(*point))
        except (ValueError, ArithmeticError, AssertionError):
            return math.nan

    with np.errstate(all="ignore"):
        return np.array([value(point) for point in points])


def agrees(function, points=POINTS):
    graph, nodes = traced(function)
    true = by_python(function, points)
    assert np.isfinite(true).any()
    np.testing.assert_allclose(by_graph(graph, nodes, points), true, rtol=1e-10, atol=1e-13)
    return graph, nodes


def operations(graph, nodes):
    return [graph.nodes[i].op for i in graph.needed_by(nodes) if graph.nodes[i].operands]
