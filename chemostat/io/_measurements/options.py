"""The options of `read_table`, checked."""

import codecs
import zoneinfo
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..._checks import instance, nearest, store, whole
from .cells import GAPS, clean, shown


@dataclass(frozen=True)
class Options:
    columns: Mapping[str, str] | None = None
    missing: Collection[str] = ()
    decimal: str | None = None
    dayfirst: bool | None = None
    start: Any = None
    sheet: str | int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    lines: tuple[int, int | None] | None = None
    table: int | None = None
    where: Mapping[str, Any] | None = None
    transpose: bool = False
    time_unit: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.transpose not in (False, True):
            raise ValueError(f"transpose must be True or False, not {self.transpose!r}")
        for name, kind, example in (
            ("columns", Mapping, "{'substrate': 'Glucose'}"),
            ("where", Mapping, "{'vial': 3}"),
            ("time_unit", str, "'min'"),
            ("timezone", str, "'Europe/Paris'"),
        ):
            if getattr(self, name) is not None:
                instance(name, getattr(self, name), kind, example)
        if self.time_unit is not None and not self.time_unit.strip():
            raise ValueError("time_unit is empty; give one such as 'min', or leave it out")
        if self.delimiter is not None:
            store(self, delimiter=self.delimiter.replace("\\t", "\t"))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise ValueError(f"delimiter must be one character, not {self.delimiter!r}")
        self._check_names()
        self._check_places()

    def _check_names(self) -> None:
        try:
            codecs.getincrementaldecoder(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding = {self.encoding!r} is unknown; give one such as 'cp1252'"
            ) from None
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                hint = nearest(self.timezone, sorted(zoneinfo.available_timezones()))
                hint = hint if hint.endswith("?") else "give one such as 'Europe/Paris'"
                raise ValueError(f"timezone = {self.timezone!r} is unknown; {hint}") from None

    def _check_places(self) -> None:
        for name in ("header_line", "table"):
            if getattr(self, name) is not None:
                store(self, **{name: whole(name, getattr(self, name))})
        if self.lines is not None:
            if not isinstance(self.lines, tuple | list) or len(self.lines) != 2:
                raise ValueError(f"lines must be (first, last), not {self.lines!r}")
            first = whole("the first of lines", self.lines[0], least=1)
            last = self.lines[1]
            last = None if last is None else whole("the last of lines", last, least=first)
            store(self, lines=(first, last))
            if (self.header_line or 0) >= first + self.transpose:
                raise ValueError(
                    f"lines = {self.lines} are those of the data, so they must come after "
                    f"header_line = {self.header_line}"
                )
        if self.table is not None and (self.lines or self.header_line):
            raise ValueError(
                f"table = {self.table} does not go with lines or header_line, which choose one too"
            )

    @cached_property
    def gaps(self) -> frozenset[str]:
        """In lower case."""
        missing = [self.missing] if isinstance(self.missing, str | int | float) else self.missing
        return GAPS | {
            clean(each if isinstance(each, str) else shown(float(each))).lower() for each in missing
        }

    def has_line(self, line: int) -> bool:
        return self.lines is None or self.lines[0] <= line <= (self.lines[1] or line)
