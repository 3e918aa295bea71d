"""Printing on a console of any encoding."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def escaping() -> Iterator[None]:
    """A character that the console lacks is printed as its code, so names stay distinct."""
    with ExitStack() as restore:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                restore.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, "backslashreplace")
        yield


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with suppress(OSError):  # this flushes, and the reader of a pipe may have left
        stream.reconfigure(errors=errors)
