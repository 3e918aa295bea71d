"""A progress bar on standard error: tqdm's if it is installed, or a plain one."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

Report = Callable[[int, int], object]


class _PlainBar:
    _WIDTH = 30

    def __init__(self, total: int, desc: str, unit: str) -> None:
        self._total, self._label, self.n = total, desc, 0
        self.update(0)

    def update(self, more: int) -> None:
        self.n += more
        bar = "#" * (self._WIDTH * self.n // self._total)
        text = f"\r{self._label}: |{bar:<{self._WIDTH}}| {self.n}/{self._total}"
        print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print(file=sys.stderr)


def reporter(
    progress: bool | Report | None, label: str, unit: str
) -> AbstractContextManager[Report]:
    """From what a user gives as ``progress``."""
    if callable(progress):
        return nullcontext(progress)
    if progress not in (None, False, True):
        raise TypeError(f"progress must be True or a callable of (done, total), not {progress!r}")
    return progress_bar(label, unit) if progress else nullcontext(lambda done, total: None)


@contextmanager
def progress_bar(label: str, unit: str = "run") -> Iterator[Callable[[int, int], None]]:
    """It appears with the first finished run, so that an error at the start stands alone."""
    bars: list[Any] = []

    def report(done: int, total: int) -> None:
        if not bars:
            bars.append(_bar_class()(total=total, desc=label, unit=unit))
        bars[0].update(done - bars[0].n)

    try:
        yield report
    finally:
        for bar in bars:
            bar.close()


def _bar_class() -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return _PlainBar
    return tqdm
