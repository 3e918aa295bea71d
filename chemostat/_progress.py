"""A progress bar on standard error: tqdm's if it is installed, or a plain one."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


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


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """It appears with the first finished run, so that an error at the start stands alone."""
    bars: list[Any] = []

    def report(done: int, total: int) -> None:
        if not bars:
            bars.append(_bar_class()(total=total, desc=label, unit="run"))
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
