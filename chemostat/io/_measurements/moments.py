"""Dates, clocks and lengths of time, from text. Cells of one shape are read all at once."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .cells import MONTHS, Kind, moment
from .column import Column, Indices

Integers = NDArray[np.int64]

SECOND = 10**6  # all times are in microseconds
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
NO_ZONE = np.iinfo(np.int16).max

_NO_TIME = "is no time that exists; correct it, or read it as a gap with missing= (--missing)"


@dataclass
class Moments:
    """Those of a column's texts."""

    wall: Integers  # since 1970 by the clock on the wall, or since 0:00
    east: NDArray[np.int16]  # of Greenwich, in minutes
    is_short: NDArray[np.bool_]  # a clock of two parts
    zone_names: set[str]  # such as CEST, which mean different things in different countries
    is_time_of_day: bool = False
    is_length: bool = False


class _Fields:
    def __init__(self, column: Column, group: Indices, found: re.Match[str]) -> None:
        self._found, self.named = found, found.groupdict()
        joined = "".join(column.texts[group]).encode("ascii")
        self._characters = np.frombuffer(joined, np.uint8).reshape(len(group), -1)

    def __contains__(self, name: str) -> bool:
        return bool(self.named.get(name))

    def __getitem__(self, name: str) -> Integers:
        return self.times(name, 1)

    def times(self, name: str, factor: int) -> Integers:
        """It is 0 if absent, and may have decimals. A fraction is decimals alone."""
        total = np.zeros(len(self._characters), np.int64)
        if name in self:
            whole = 0 if name == "fraction" else len(re.split("[.,]", self.named[name])[0])
            places = [i for i in range(*self._found.span(name)) if self._found.string[i] == "1"]
            exact = np.zeros(len(total))
            for power, i in enumerate(places, 1 - whole):
                exact += (self._characters[:, i] - 48.0) * (factor / 10.0**power)
            total = np.rint(exact.clip(0, 2**60)).astype(np.int64)
        return total


def read_moments(column: Column, dayfirst: bool | None, *, in_minutes: bool = False) -> Moments:
    """``in_minutes`` says that 12:30 is mm:ss."""
    size = len(column.texts)
    read = Moments(
        np.zeros(size, np.int64), np.full(size, NO_ZONE, np.int16), np.zeros(size, bool), set()
    )
    dates, is_open = (
        np.zeros((3, size * (Kind.DATE in column.kinds)), np.int16),
        np.zeros(size, bool),
    )
    has_dots = has_long_years = False
    for shape, group in column.groups():
        kind, found = moment(shape) or (None, None)
        assert found is not None
        fields = _Fields(column, group, found)
        read.is_short[group] = is_short = kind is Kind.CLOCK and not (
            "second" in fields or "half" in fields or "days" in fields
        )
        if is_short and "fraction" in fields and not in_minutes:
            raise column.fault(
                column.rows[group[0]],
                "has decimals after two parts; if they are minutes and seconds, say so with "
                "time_unit='mm:ss' (--time-unit)",
            )
        read.wall[group], is_valid = _time(fields, kind, is_short and in_minutes)
        if not is_valid.all():
            raise column.fault(column.rows[group[~is_valid][0]], _NO_TIME)
        read.is_time_of_day |= "half" in fields
        read.is_length |= kind is Kind.LENGTH or "days" in fields
        if kind is Kind.DATE:
            dates[:, group], is_open[group] = _date(fields), "first" in fields
            has_dots |= "first" in fields and fields.named["mark"] == "."
            has_long_years |= len(fields.named["year"]) == 4
            read.east[group] = _east(fields, read.zone_names)
    if is_open.any():
        _settle_order(column, dates, is_open, dayfirst, has_dots, has_long_years)
    if dates.size:
        read.wall += _midnights(column, dates)
    return read


def _time(
    fields: _Fields, kind: Kind | None, in_minutes: bool
) -> tuple[Integers, NDArray[np.bool_]]:
    hours, minutes = fields.times("hour", HOUR), fields.times("minute", 60 * SECOND)
    seconds = fields.times("second", SECOND)
    is_valid = (minutes < HOUR) & (seconds <= 60 * SECOND) | (kind is Kind.LENGTH)
    if "half" in fields:
        is_valid &= hours <= 12 * HOUR
        hours = hours % (12 * HOUR) + 12 * HOUR * (fields.named["half"] in "pP")
    if kind is Kind.DATE:
        is_valid &= hours + minutes <= DAY
    larger = (hours + minutes) // (60 if in_minutes else 1)
    return fields.times("days", DAY) + larger + seconds + fields.times("fraction", SECOND), is_valid


def _date(fields: _Fields) -> Integers:
    """Year, month and day. Where their order is open, the day is taken to be first."""
    year = fields["year"] + 2000 * (len(fields.named["year"]) == 2)
    month = fields["month"] + fields["next"]
    if "name" in fields:
        month += MONTHS.index(fields.named["name"].lower()) + 1
    return np.array([year, month, fields["day"] + fields["first"]])


def _east(fields: _Fields, names: set[str]) -> Integers | int:
    name = (fields.named["zone"] or "").upper()
    if "sign" in fields:
        return int(f"{fields.named['sign']}1") * (60 * fields["east_hour"] + fields["east_minute"])
    if name in ("Z", "UTC", "GMT"):
        return 0
    names |= {name} - {"", "H", "UHR"}
    return NO_ZONE


def _settle_order(
    column: Column,
    dates: NDArray[np.int16],
    is_open: NDArray[np.bool_],
    dayfirst: bool | None,
    has_dots: bool,
    has_long_years: bool,
) -> None:
    last, middle, first = dates[:, is_open]
    if dayfirst is None:
        same_start = (np.diff(first) == 0) & (np.diff(middle) == 0)
        if not has_long_years and (same_start & (np.diff(last) != 0)).any():  # 25-05-13, 25-05-14
            dates[:, is_open] = first + 2000, middle, last - 2000
            return
        dayfirst = has_dots or bool((first > 12).any())
        if not dayfirst and (middle <= 12).all() and (first != middle).any():
            raise column.fault(
                column.rows[is_open][first != middle][0],
                "could have the day or the month first; say which with dayfirst=True or False "
                "(--dayfirst or --monthfirst)",
            )
    if not dayfirst:
        dates[1:, is_open] = first, middle


def _midnights(column: Column, dates: NDArray[np.int16]) -> Integers:
    changes = np.flatnonzero(np.r_[True, (dates[:, 1:] != dates[:, :-1]).any(axis=0)])
    year, month, day = dates[:, changes].astype(np.int64)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if not is_valid.all():
        raise column.fault(
            column.rows[changes[~is_valid][0]],
            "is no date that exists; say whether the day is first with dayfirst=True or False "
            "(--dayfirst or --monthfirst), or read it as a gap with missing= (--missing)",
        )
    return np.repeat(days.astype(np.int64) * DAY, np.diff(changes, append=dates.shape[1]))
