"""Tables of measurements, as laboratories save them."""

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from .options import Options
from .reading import Reading

if TYPE_CHECKING:
    import pandas


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    missing: Collection[str] = (),
    decimal: str | None = None,
    dayfirst: bool | None = None,
    start: Any = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    lines: tuple[int, int | None] | None = None,
    table: int | None = None,
    where: Mapping[str, Any] | None = None,
    transpose: bool = False,
    time_unit: str | None = None,
    timezone: str | None = None,
) -> "pandas.DataFrame":
    """Read a CSV, TSV or xlsx file, with all its columns under their own names.

    It finds the encoding, the delimiter, the decimal mark and the header by itself, and skips
    titles, settings and notes. Timestamps become hours. Units go in ``attrs["units"]``.
    What is ambiguous raises a ``ValueError`` that names the option that settles it.
    ``chemostat inspect FILE`` shows how a file is read.

    Parameters
    ----------
    path : path
        Text of at most 2 GB, or a workbook of at most 100 MB.
    columns : mapping, optional
        Columns to rename, such as ``{"substrate": "Glucose"}``.
    missing : collection of str
        More cells that mean a gap, such as ``"<0.01"``. Empty cells, ``NA`` and the like do.
    decimal : {".", ","}, optional
        The decimal mark. It settles whether 1,234 is a thousand.
    dayfirst : bool, optional
        Whether 03/04 is in April.
    start : str or datetime, optional
        The timestamp or the time of day that is time 0. By default, the earliest timestamp.
        If it states no zone, it is in that of the timestamps.
    sheet : str or int, optional
        A workbook's sheet, by its name or by its number from 0.
    delimiter, encoding : str, optional
        Of a text file, such as ``";"`` and ``"cp1252"``.
    header_line : int, optional
        The line of the names, counted from 1 as an editor does. With 0 there is none, and the
        columns are ``column 1`` and so on.
    lines : (int, int), optional
        The first and the last line of data. The last may be None.
    table : int, optional
        Which of several tables, from 0.
    where : mapping, optional
        Keeps the rows that match, such as ``{"vial": 3}``. A list matches any of its values.
    transpose : bool
        Times run along a row, as plate readers write them.
    time_unit : str, optional
        The unit of the time column's numbers, such as ``"min"``. ``"h:mm"`` or ``"mm:ss"`` says
        that 12:30 is such a length of time, which becomes hours.
    timezone : str, optional
        Where timestamps that state no zone were taken, such as ``"Europe/Paris"``, so that a
        change of the clocks counts right.
    """
    options = Options(
        columns=columns,
        missing=missing,
        decimal=decimal,
        dayfirst=dayfirst,
        start=start,
        sheet=sheet,
        delimiter=delimiter,
        encoding=encoding,
        header_line=header_line,
        lines=lines,
        table=table,
        where=where,
        transpose=transpose,
        time_unit=time_unit,
        timezone=timezone,
    )
    return Reading().read(path, options).frame
