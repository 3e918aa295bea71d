"""From a Python function to a graph of its arithmetic."""

from collections.abc import Callable, Sequence
from typing import Any

from .graph import Graph


class UntraceableError(Exception):
    """Its message says why, as a clause that can follow "because"."""


def trace(graph: Graph, function: Callable[..., Sequence[Any]], inputs: int) -> list[int]:
    """The nodes of what ``function`` returns, when its arguments are the graph's inputs."""
    raise UntraceableError("nothing is traced")
