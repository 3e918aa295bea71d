"""The experiments of ``chemostat fit``: its files of data, each with its own culture."""

import argparse
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._checks import nearest
from .._parameters import Parameters
from ..culture import Culture
from ..io._measurements.reading import Reading
from ._reading import reading_options

Key = str | None  # a lone experiment has none


def read_experiments(options: argparse.Namespace) -> tuple[dict[Key, Any], list[str]]:
    """The tables, and what was not read."""
    tables: dict[Key, Any] = {}
    notes = []
    for path, name in zip(options.data, _names(options.data), strict=True):
        reading = Reading().read(path, reading_options(options))
        if left_out := [*filter(None, [reading.skipped_lines]), *reading.left_out]:
            notes.append(f"Not read from {path}: {'; '.join(left_out)}. See `chemostat inspect`.")
        if options.by is None:
            tables[name] = reading.frame
            continue
        for value, table in _split(reading.frame, options.by, path).items():
            tables[value if name is None else f"{name}-{value}"] = table
    return tables, notes


def _names(paths: list[Path]) -> list[Key]:
    if len(paths) == 1:
        return [None]
    for names in ([path.stem for path in paths], [f"{p.parent.name}-{p.stem}" for p in paths]):
        if len({*names}) == len(names):
            return [*names]
    twice = next(path for path, name in zip(paths, names, strict=True) if names.count(name) > 1)
    raise ValueError(f"two files of data have the name {twice.stem}; give each once, or rename one")


def _split(table: Any, column: str, path: Path) -> dict[str, Any]:
    alike = [name for name in table if _plain(name) == _plain(column)]
    column = alike[0] if len(alike) == 1 else column
    if column not in table:
        raise ValueError(f"--by: {path} has no column {column!r}; {nearest(column, [*table])}")
    if (gaps := table[column].isna()).any():
        raise ValueError(
            f"--by: row {gaps.argmax() + 1} of the data in {path} has no {column}; fill it in"
        )
    parts = {}
    for value, rows in table.groupby(column, sort=False):
        part = parts[str(value).removesuffix(".0")] = rows.drop(columns=column)
        part.attrs = table.attrs
    seen: dict[str, str] = {}
    for name in parts:
        if (other := seen.setdefault(_plain(name), name)) != name:
            raise ValueError(
                f"--by: {path} has the {column} {other!r} and {name!r}; spell them alike, or "
                "further apart"
            )
    for name, part in parts.items():
        if len(part) == 1 and max(map(len, parts.values())) > 3:
            raise ValueError(
                f"--by: only one row of {path} has the {column} {name!r}; mend it if it is a slip "
                "or a total, or give it a file of its own"
            )
    return parts


def _plain(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name)).casefold().strip(" .")


def cultures_for(
    culture: Culture, keys: list[Key], settings: Mapping[str, float]
) -> dict[Key, Culture]:
    """``settings`` are by ``KEY:NAME`` for one experiment, and by ``NAME`` for all."""
    known = Parameters(culture)
    changes: dict[Key, dict[str, float]] = {key: {} for key in [None, *keys]}
    for name, value in settings.items():
        owner, colon, rest = name.rpartition(":")
        if not colon or name in known:
            owner, rest = "", name
        elif owner not in keys:
            cure = nearest(owner, [*filter(None, keys)]) if any(keys) else "there is only one"
            raise ValueError(f"--set has {name}, but there is no experiment {owner!r}; {cure}")
        own = changes[owner or None]
        if (path := known.path(rest)) in own:
            raise ValueError(f"--set names {path} twice")
        own[path] = value
    return {key: known.changed(changes[None] | changes[key]) for key in keys}
