"""A progress bar on standard error: tqdm's if it is installed, or a plain one."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int, int], object]]:
    if importlib.util.find_spec("tqdm") is None:
        yield from _plain_bar(label, total)
    else:
        from tqdm import tqdm

        with tqdm(total=total, desc=label, unit="run") as bar:
            yield lambda done, _: bar.update(done - bar.n)


def _plain_bar(label: str, total: int) -> Iterator[Callable[[int, int], object]]:
    def draw(done: int, total: int) -> None:
        bar = "#" * (_WIDTH * done // total)
        print(f"\r{label}: |{bar:<{_WIDTH}}| {done}/{total}", end="", file=sys.stderr, flush=True)

    draw(0, total)
    try:
        yield draw
    finally:
        print(file=sys.stderr)
