"""Timestamps, clocks and lengths of time become hours."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..._extras import require
from ...culture._units import seconds_in
from .cells import Kind, clean
from .column import Column
from .moments import DAY, HOUR, NO_ZONE, SECOND, Integers, Moments, read_moments
from .options import Options

_DAY_NUMBERS = np.array(["1990", "2100"], "datetime64[us]")
_IN_MINUTES = re.compile(r"(m+|min):(s+|sec)(\.\w+)?", re.IGNORECASE)
_IN_HOURS = re.compile(r"\[?(h+|hrs?)\]?:(m+|min)(:(s+|sec))?", re.IGNORECASE)
_AS_LENGTHS = "time_unit='h:mm' or 'mm:ss' (--time-unit)"


def is_clock_format(unit: str) -> bool:
    return bool(_IN_MINUTES.fullmatch(unit) or _IN_HOURS.fullmatch(unit))


class Times:
    """Converts columns, and afterwards refuses the options that none had a use for."""

    def __init__(self, options: Options, epoch: datetime.datetime) -> None:
        self._options, self._epoch = options, np.datetime64(epoch, "us")
        self._unused = {"start": options.start, "timezone": options.timezone}

    def check_options(self) -> None:
        for name, value in self._unused.items():
            if value is not None:
                raise ValueError(f"{name} = {value!r} applies only to timestamps, and it has none")

    def are_days(self, column: Column) -> bool:
        """Whether its dates have no time of day."""
        return not (read_moments(column, self._options.dayfirst).wall % DAY).any()

    def of_dates(self, column: Column) -> Array:
        return self._since_start(column, read_moments(column, self._options.dayfirst))

    def as_dates(self, column: Column, numbers: Array) -> Column:
        """Days may have lost their format, or be written as 20250513."""
        rows = np.flatnonzero(~np.isnan(numbers))
        days, which = np.unique(numbers[rows].astype(np.int64), return_inverse=True)
        if self._are_day_numbers(numbers):
            texts = (self._epoch.astype("datetime64[D]") + days).astype(str).tolist()
        elif 19900101 <= days[0] <= days[-1] <= 21000101:
            texts = [f"{day // 10**4}-{day // 100 % 100}-{day % 100}" for day in days]
        else:
            return column
        return column.with_texts(rows, np.array(texts, dtype=object)[which])

    def _are_day_numbers(self, numbers: Array) -> bool:
        low, high = (_DAY_NUMBERS - self._epoch).astype(float) / DAY
        given = numbers[~np.isnan(numbers)]
        return bool(len(given) and low < given.min() <= given.max() < high)

    def of_bare_numbers(self, column: Column, numbers: Array) -> Array | None:
        """A spreadsheet writes a date that has lost its format as a count of days."""
        if not self._are_day_numbers(numbers):
            return None
        rows = np.flatnonzero(~np.isnan(numbers))
        if self._options.start is None:
            raise column.fault(
                rows[0],
                "could be a spreadsheet's number for a date; if so, give time 0 with "
                "start='2025-03-04 08:00' or the like (--start), and if not, state its unit with "
                "time_unit='s' or the like (--time-unit)",
            )
        wall = 1000 * np.rint(numbers[rows] * (DAY / 1000)).astype(np.int64) + self._epoch.astype(
            np.int64
        )
        moments = Moments(
            wall, np.full(len(rows), NO_ZONE, np.int16), np.zeros(len(rows), bool), set()
        )
        return self._since_start(replace(column, numbers=numbers, rows=rows), moments)

    def of_clocks(
        self, column: Column, dates: Column | None, said: str | None, *, is_length: bool = False
    ) -> Array:
        """``dates`` is a column beside it, and ``said`` the option ``time_unit`` if it applies."""
        unit = said or column.unit or ""
        in_minutes = bool(_IN_MINUTES.fullmatch(unit)) or seconds_in(unit) == 60
        read = read_moments(column, None, in_minutes=in_minutes)
        if said and (
            read.is_time_of_day
            or not (is_clock_format(said) or read.is_length or seconds_in(said) in (60, 3600))
        ):
            raise column.fault(column.rows[0], f"does not go with time_unit={said!r}")
        if read.is_short.any() and not (in_minutes or said):
            self._check_short(column, read)
        is_length = not read.is_time_of_day and (
            is_length
            or bool(said)
            or read.is_length
            or bool(read.wall.max() > DAY)
            or (in_minutes and bool(read.is_short.any()))
            or bool(re.search("elapsed|duration", column.name, re.IGNORECASE))
        )
        if dates is not None and not is_length:
            return self._on_dates(column, read, dates)
        zero = self._start_of_clock(column)
        if not is_length and read.wall.max() < DAY:
            steps = np.diff(read.wall)
            if (steps < 0).any() and (steps > 0).any():
                raise column.fault(
                    column.rows[1 + (steps < 0).argmax()],
                    "is earlier than the row above; if these are lengths of time, say so with "
                    f"{_AS_LENGTHS}, and if midnight has passed, add a column of dates",
                )
            if zero is None and (read.wall.min() > 0 or read.is_time_of_day):
                raise column.fault(
                    column.rows[0],
                    "could be a time of day or a length of time; give the time of day that is 0 "
                    f"with start={column.texts[read.wall.argmin()]!r} or the like (--start), or "
                    f"say that they are lengths with {_AS_LENGTHS}",
                )
        return _hours(column, read.wall - (zero or 0))

    def _check_short(self, column: Column, read: Moments) -> None:
        """Some readers write 50:00, and ten minutes later 1:00:00."""
        grows = read.is_short[:-1] & ~read.is_short[1:] & (np.diff(read.wall) < 0)
        grows &= read.wall[:-1] // 60 < read.wall[1:]
        is_of_day = read.wall.max() < DAY and read.wall[0] > 0
        if (grows.any() and not is_of_day) or seconds_in(column.unit or "") not in (None, 3600):
            raise column.fault(
                column.rows[read.is_short][-1],
                f"could be hours and minutes, or minutes and seconds; say which with {_AS_LENGTHS}",
            )

    def _start_of_clock(self, column: Column) -> int | None:
        if self._options.start is None:
            return None
        start = self._start()
        if not start.kinds <= {Kind.CLOCK, Kind.LENGTH}:
            raise start.fault(
                0, f"must be a time such as '8:00', since {column.name!r} has no dates"
            )
        unit = self._options.time_unit or column.unit or ""
        return int(read_moments(start, None, in_minutes=bool(_IN_MINUTES.fullmatch(unit))).wall[0])

    def _on_dates(self, column: Column, clocks: Moments, dates: Column) -> Array:
        """The day is in one column, and the time of day in this one."""
        if not (has_date := dates.is_given[column.rows]).all():
            raise column.fault(
                column.rows[~has_date][0], "has no date; leave it out with lines= (--lines)"
            )
        read = read_moments(dates, self._options.dayfirst)
        at = (
            dates.rows.searchsorted(column.rows)
            if len(dates.rows) > len(column.rows)
            else slice(None)
        )
        stamps = read.wall[at]
        days = stamps // DAY * DAY
        if (stamps > days).any() and (np.abs(stamps - days - clocks.wall) > 60 * SECOND).any():
            raise column.fault(
                column.rows[0],
                f"is not the time of day that {dates.name!r} gives; if these are lengths of time, "
                f"say so with {_AS_LENGTHS}",
            )
        could_be_elapsed = (
            clocks.wall[0] < HOUR and (np.diff(clocks.wall) >= 0).all() and np.ptp(days) == DAY
        )
        if could_be_elapsed and not clocks.is_time_of_day and self._options.start is None:
            raise column.fault(
                column.rows[0],
                "could be a time of day or a length of time; give the timestamp that is 0 with "
                f"start= (--start), or say that they are lengths with {_AS_LENGTHS}",
            )
        read = replace(read, wall=days + clocks.wall, east=read.east[at])
        is_implied = dates.is_implied is not None and dates.is_implied[column.rows[1:]]
        if (back := (np.diff(read.wall) < -HOUR) & is_implied).any():
            raise column.fault(
                column.rows[1:][back][0],
                "is earlier than the row above, and has no date of its own; write one, or say "
                f"that these are lengths of time with {_AS_LENGTHS}",
            )
        return self._since_start(column, read)

    def _start(self) -> Column:
        start, self._unused["start"] = self._options.start, None
        return Column.of("start", [clean(str(start))])

    def _since_start(self, column: Column, read: Moments) -> Array:
        self._unused["timezone"] = None
        is_zoned = read.east != NO_ZONE
        if self._options.timezone is None:
            self._check_zones(column, read, is_zoned)
        instants = self._instants(column, read)
        if self._options.start is None:
            return _hours(column, instants - instants.min())
        start = self._start()
        if not start.kinds <= {Kind.DATE, Kind.CLOCK}:
            raise start.fault(0, "is no timestamp; give one such as '2025-03-04 08:00'")
        zero = read_moments(start, self._options.dayfirst)
        if Kind.CLOCK in start.kinds:
            zero.wall += read.wall.min() // DAY * DAY
        if self._options.timezone is None:
            if zero.east[0] == NO_ZONE:
                zero.east[0] = read.east[np.abs(read.wall - zero.wall[0]).argmin()]
            elif not is_zoned.any():
                raise start.fault(
                    0,
                    f"has a time zone, but {column.name!r} has none; give that with "
                    "timezone='Europe/Paris' or the like (--timezone)",
                )
        return _hours(column, instants - self._instants(start, zero)[0])

    def _check_zones(self, column: Column, read: Moments, is_zoned: Any) -> None:
        cure = "give the place with timezone='Europe/Paris' or the like (--timezone)"
        if is_zoned.any() and not is_zoned.all():
            raise column.fault(
                column.rows[~is_zoned][0], f"has no time zone, unlike others; {cure}"
            )
        if len(read.zone_names) > 1:
            names = " and ".join(sorted(read.zone_names))
            raise ValueError(f"column {column.name!r} has times in {names}; {cure}")
        back = np.flatnonzero(read.wall[1:] < read.wall[:-1])
        if len(back) == 1 and not is_zoned.any():
            before, after = read.wall[back[0] : back[0] + 2]
            is_sunday_night = (after // DAY) % 7 == 3 and HOUR <= after % DAY < 4 * HOUR
            if before - after < HOUR and is_sunday_night:
                raise column.fault(
                    column.rows[back[0] + 1], f"looks as if the clocks went back; {cure}"
                )

    def _instants(self, column: Column, read: Moments) -> Integers:
        """In UTC, if the zone is known."""
        is_local = read.east == NO_ZONE
        if is_local.all() and self._options.timezone is None:
            return read.wall
        instants = read.wall - np.where(is_local, 0, read.east).astype(np.int64) * 60 * SECOND
        if is_local.any():
            instants[is_local] = self._localised(column, read.wall[is_local], column.rows[is_local])
        return instants

    def _localised(self, column: Column, wall: Integers, rows: Any) -> Integers:
        zone, order = self._options.timezone, 1 if wall[0] <= wall[-1] else -1
        local = require("pandas", "data", "read_table").DatetimeIndex(wall.view("datetime64[us]"))
        try:
            zoned = local[::order].tz_localize(zone, ambiguous="infer")[::order]
        except Exception:  # its class depends on the version of pandas
            unclear = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
            raise column.fault(
                rows[unclear][0],
                f"came twice or never in {zone}, as the clocks changed; write its offset after "
                "it, as in +01:00, or read it as a gap with missing= (--missing)",
            ) from None
        return zoned.tz_convert(None).to_numpy("datetime64[us]").view(np.int64)


def _hours(column: Column, microseconds: Integers) -> Array:
    hours = np.full(len(column.numbers), np.nan)
    hours[column.rows] = microseconds / HOUR
    return hours
