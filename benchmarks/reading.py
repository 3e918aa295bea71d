"""Reading a reactor's log of a million rows, beside pandas."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas

import chemostat as ch

from .measure import Row, best, timed

ROWS = 10**6


def _logs() -> Iterator[tuple[str, pandas.DataFrame, dict[str, Any], str | None]]:
    """Each with the way that it is written, and the format of its timestamps."""
    rng = np.random.default_rng(0)
    hours = np.arange(ROWS) / 3600
    probes = {name: rng.random(ROWS) * 10 for name in ("pH", "pO2", "OD", "stirrer")}
    log = pandas.DataFrame({"time": hours, **probes}).round(5)
    stamps = pandas.Series(pandas.date_range("2025-05-13", periods=ROWS, freq="s"))
    yield "five columns", log, {}, None
    yield "two columns", log[["time", "OD"]], {}, None
    gaps = log.assign(OD=log["OD"].mask(rng.random(ROWS) < 0.9), phase="batch")
    yield "gaps, text and decimal commas", gaps, {"sep": ";", "decimal": ","}, None
    for name, form in (("ISO", "%Y-%m-%d %H:%M:%S"), ("day-first", "%d.%m.%Y %H:%M:%S")):
        yield f"{name} timestamps", log.assign(time=stamps.dt.strftime(form)), {}, form


def _by_pandas(path: Path, style: dict[str, Any], form: str | None) -> None:
    table = pandas.read_csv(path, **style)
    if form:
        table["time"] = pandas.to_datetime(table["time"], format=form)


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, log, style, form in _logs():
            log.to_csv(path, index=False, lineterminator="\r\n", **style)
            both = partial(ch.read_table, path), partial(_by_pandas, path, style, form)
            ours, theirs = best(*map(timed, both), rounds=3)
            yield Row(f"`read_table`, {name}: time", ours / theirs, "times pandas", at_most=3)
            ours, theirs = map(_peak, both)
            yield Row(f"`read_table`, {name}: memory", ours / theirs, "times pandas", at_most=3)
