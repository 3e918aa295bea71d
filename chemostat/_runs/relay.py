"""Bringing warnings back from other processes, so that the caller's filters decide on them."""

import os
import secrets
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, NamedTuple

_TOKEN = secrets.token_hex(8)  # two machines may give the same number to their processes

Process = tuple[str, int]


class Notice(NamedTuple):
    """The arguments of `warnings.warn_explicit`."""

    message: str
    category: type[Warning]
    filename: str
    lineno: int


def this_process() -> Process:
    return _TOKEN, os.getpid()


class _Listener:
    """A process has one set of filters, so its threads share one hook while any of them listens."""

    def __init__(self) -> None:
        self._lock, self._hook = threading.Lock(), ExitStack()
        self._heard: dict[int, dict[Notice, None]] = {}  # by thread

    @contextmanager
    def listening(self, heard: dict[Notice, None]) -> Iterator[None]:
        with self._lock:
            if not self._heard:
                self._hook.enter_context(warnings.catch_warnings(action="always"))
                self._show, warnings.showwarning = warnings.showwarning, self._hear
            self._heard[threading.get_ident()] = heard
        try:
            yield
        finally:
            with self._lock:
                del self._heard[threading.get_ident()]
                if not self._heard:
                    self._hook.close()

    def _hear(
        self,
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: Any = None,
        line: str | None = None,
    ) -> None:
        heard = self._heard.get(threading.get_ident())
        if heard is None:
            self._show(message, category, filename, lineno, file, line)
        else:
            heard[Notice(str(message), category, filename, lineno)] = None


_LISTENER = _Listener()


@contextmanager
def held_for(caller: Process) -> Iterator[dict[Notice, None]]:
    """This thread's warnings, each once. In the caller's own process they need no help."""
    heard: dict[Notice, None] = {}
    with nullcontext() if caller == this_process() else _LISTENER.listening(heard):
        yield heard
