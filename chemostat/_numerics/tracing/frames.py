"""Whose code is running."""

import inspect
import sys
from collections.abc import Iterator
from types import FrameType

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas"}
_NUMERICS = __name__.rsplit(".", 2)[0] + "."
_PACKAGE = __name__.partition(".")[0]


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def is_library(frame: FrameType) -> bool:
    return module_of(frame).partition(".")[0] in _LIBRARIES


def is_traced(frame: FrameType) -> bool:
    """Whether it belongs to the law, and not to a library or to the tracer."""
    return not is_library(frame) and not module_of(frame).startswith(_NUMERICS)


def stack(until: FrameType | None = None) -> Iterator[FrameType]:
    """From the caller outward."""
    frame = inspect.currentframe()
    while frame is not None and (frame := frame.f_back) not in (None, until):
        assert frame is not None
        yield frame


def users_stacklevel() -> int:
    """That which points a warning of the caller's at the line that called into this package."""
    for level, frame in enumerate(stack()):
        if not is_library(frame) and module_of(frame).partition(".")[0] != _PACKAGE:
            return level
    return 1
