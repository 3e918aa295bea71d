"""Which rows of a file make up tables, and which table is meant."""

import re
from contextlib import suppress

from .cells import Kind, kind_of
from .column import Column
from .moments import read_moments
from .names import is_time, is_timelike, is_unit
from .options import Options
from .rows import Cell, Row
from .table import Table

_LISTED = 8


def find_tables(rows: list[Row], options: Options) -> list[Table]:
    """Without the settings, titles and summaries, unless there is nothing else."""
    blocks = _blocks(rows, 0 if options.header_line == 0 else None)
    found = [each for each in blocks if each.is_substantial]
    if timed := [each for each in found if each.time_columns or each.is_sideways]:
        # A plate's layout and its results are no rivals, but what could be more of the data is.
        found = [each for each in found if each in timed or each.is_named or each.is_long]
    kept, shapes = {*found}, {_shape(each.first) for each in found}
    found = [
        each
        for i, each in enumerate(blocks)
        if each in kept
        or (_shape(each.first) in shapes and (each.is_substantial or (i and blocks[i - 1] in kept)))
    ]
    found = found or [each for each in blocks if each.time_columns]
    return found or [each for each in blocks if each.header][-1:] or blocks[-1:]


def meant(rows: list[Row], tables: list[Table], options: Options) -> Table:
    if options.lines:
        table = _within_lines(rows, options)
    elif options.header_line:
        table = _under_header(rows, options.header_line)
    else:
        if options.header_line is None and tables and all(each.is_sideways for each in tables):
            _check_header(tables[0])
        table = chosen(tables, options.table)
    if options.header_line is None:
        _check_header(table)
    return table


def chosen(tables: list[Table], number: int | None) -> Table:
    if not tables:
        raise ValueError("it holds no numbers; check the delimiter= (--delimiter)")
    if (number is None and len(tables) == 1) or (number is not None and number < len(tables)):
        return tables[number or 0]
    listing = "; ".join(f"{i}: {each}" for i, each in enumerate(tables[:_LISTED]))
    listing += "; ..." * (len(tables) > _LISTED)
    if number is not None:
        raise ValueError(f"it has no table {number}; table= (--table) takes {listing}")
    if (
        all(_has_same_names(tables[0], each) for each in tables[1:])
        and not tables[0].lines_of_columns
    ):
        joined = lines_option(tables[0].extent[0], tables[-1].extent[1])
        listing += f". If they are one, say so with {joined}"
    raise ValueError(f"it holds {len(tables)} tables. Choose with table= (--table) from {listing}")


def lines_option(first: int, last: int) -> str:
    return f"lines=({first}, {last}) (--lines {first}:{last})"


def _check_header(table: Table) -> None:
    first = table.rows[0].line
    if table.is_sideways:
        raise ValueError(
            f"its times seem to run along a row, near line {first}; read it with transpose=True "
            "(--transpose), or else give the line of its names with header_line= (--header-line)"
        )
    if table.header is None:
        raise ValueError(
            f"no row of column names comes before its numbers; if line {first} holds the names, "
            f"give header_line={first}, and if it has none, header_line=0 (--header-line)"
        )
    if table.rivals:
        lines = " or ".join(str(row.line) for row in [*table.rivals, table.header])
        raise ValueError(f"the names could be on line {lines}; give header_line= (--header-line)")


def _from_header(rows: list[Row], header_line: int) -> list[Row]:
    rows = [row for row in rows if row.line >= header_line]
    if not rows or rows[0].line != header_line:
        raise ValueError(f"header_line = {header_line} is empty, or is past the end of the file")
    return rows


def _under_header(rows: list[Row], header_line: int) -> Table:
    blocks = _blocks(_from_header(rows, header_line), header_line)
    if not blocks:
        raise ValueError(f"it holds no numbers below header_line = {header_line}")
    table, *later = blocks
    is_cut_short = any(each.is_substantial and each.header is None for each in later[:1])
    if later and (
        is_cut_short or (_has_same_names(table, later[0]) and _goes_on(table, later[0].first))
    ):
        raise ValueError(
            f"the table under line {header_line} is broken off at line {table.extent[1]}; say "
            f"where its data lie, with {lines_option(*table.extent)} or "
            f"{lines_option(table.extent[0], later[0].extent[1])}"
        )
    return table


def _has_same_names(table: Table, other: Table) -> bool:
    names = table.header.cells if table.header else None
    return any(row.cells == names for row in [*other.above, *filter(None, [other.header])])


def _within_lines(rows: list[Row], options: Options) -> Table:
    inside = [row for row in rows if options.has_line(row.line)]
    first = next((row for row in inside if row.values and not row.is_remark), None)
    if first is None:
        raise ValueError(f"lines = {options.lines} hold no numbers")
    rows = _from_header(rows, options.header_line) if options.header_line else rows
    # The header is that of the table in which the lines start.
    begun = _blocks([row for row in rows if row.line <= first.line], options.header_line)
    table = begun[0] if options.header_line else begun[-1]
    if table.header is not None and table.header in inside:
        raise ValueError(
            f"lines = {options.lines} must be those of the data alone, but line "
            f"{table.header.line} holds the names; start at {first.line}"
        )
    early = {*table.rows}
    heading = [row.cells for row in table.above if row.filled > 1 or row is table.header]
    # Parts that have the same names are joined, without the titles between them.
    parts = _blocks([row for row in [table.header, *inside] if row], options.header_line)
    parts = [each for each in parts[1:] if _has_same_names(table, each)]
    titles = {row for each in parts for row in each.above}
    table.rows = [
        row
        for row in inside
        if (row.line >= first.line or row in early)
        and row.cells not in heading
        and row not in titles
        and not row.is_remark
    ]
    table.drop_comments()
    return table


def _blocks(rows: list[Row], header_line: int | None) -> list[Table]:
    """Runs of rows with values, each under the text that comes before it."""
    blocks: list[Table] = []
    between: list[Row] = []
    for i, row in enumerate(rows):
        last = blocks[-1] if blocks else None
        if (
            not row.values
            or row.line == header_line
            or (row.is_remark and not row.spans)
            or _heads(row, rows[i + 1 : i + 8], last, between)
        ):
            between.append(row)
            continue
        if last and (inside := _joining(last, between, row)) is not None:
            last.rows += [*inside, row]
        else:
            if last:
                # What adjoins the next table is that one's.
                above = max((j for j, each in enumerate(between) if each.after_blank), default=0)
                between = _close(last, between[:above]) + between[above:]
            blocks.append(_opened(between, row, last, header_line))
        between = []
    if blocks:
        _close(blocks[-1], between)
    return [each for each in blocks if each.rows]


def _heads(row: Row, following: list[Row], last: Table | None, between: list[Row]) -> bool:
    """Whether a row that holds numbers is one of names or units, as in ``Time, 0.5, 1``."""
    if not row.is_labelled or row.spans:
        return False
    below = [each for each in following if each.readings and not each.is_remark][:2]
    labels = [i for i in row.words if i < row.values[0] and all(i in b.readings for b in below)]
    if not below or not labels:
        return False
    if any(is_time(row.cells[i]) or (between and is_unit(row.cells[i])) for i in labels):
        return True
    if last and last.header and row.cells == last.header.cells:
        return True
    if any(each.filled >= max(2, row.filled - 1) and not each.is_hashed for each in between[-2:]):
        return row.after_blank and not _has_time(between[-1])
    if last is None or row.after_blank or between:
        return True
    return not last.time_columns and last.key not in labels and row.filled > last.first.filled


def _joining(table: Table, between: list[Row], row: Row) -> list[Row] | None:
    """The rows between that are data, if the table goes on with this row."""
    names = table.header.cells if table.header else None
    texts = [each for each in between if not each.is_remark or each.cells == names]
    is_apart = any(each.after_blank for each in [*between, row])
    if not texts and not is_apart:
        return []
    is_sample = table.first.is_labelled and table.time_columns and not is_apart
    if any(
        each.values or (_names_values(each, row) and (not is_sample or _has_time(each)))
        for each in texts
    ):
        # A logger that starts again, or a new page, repeats the header.
        is_repeat = all(each.cells in [above.cells for above in table.above] for each in texts)
        return [] if is_repeat and not is_apart and _goes_on(table, row) else None
    titles = [each for each in texts if each.filled == len(each.words) == 1]
    if not is_apart:
        return None if titles and table.time_columns and _starts_again(table, row) else texts
    has_title = any(each.after_blank for each in titles) or (titles and _starts_again(table, row))
    return texts if (row.is_hashed or table.resembles(row)) and not has_title else None


def _has_time(row: Row) -> bool:
    return any(map(is_timelike, row.cells))


def _starts_again(table: Table, row: Row) -> bool:
    return all(row.cell(i) == table.first.cell(i) for i in table.time_columns or [table.key])


def _names_values(text: Row, row: Row) -> bool:
    return len(text.words) >= min(2, row.filled) and bool({*text.words} & {*row.values})


def _opened(between: list[Row], row: Row, last: Table | None, header_line: int | None) -> Table:
    table = Table.under(between, row, header_line)
    is_nameless = table.header is None or table.header.filled < min(2, row.filled)
    if is_nameless and last and last.header and last.time_columns and _is_like(last, row):
        table.header, table.units = last.header, last.units  # a title alone parts the two
    elif is_nameless and header_line is None and table.header and row.filled > 1:
        table.header = None if not is_timelike(table.header.cells[0]) else table.header
    return table


def _is_like(table: Table, row: Row) -> bool:
    return table.resembles(row) and row.is_labelled == table.first.is_labelled


def _shape(row: Row) -> tuple[bool, tuple[int, ...]]:
    return row.is_labelled, tuple(row.readings)


def _close(table: Table, below: list[Row]) -> list[Row]:
    """Give it the samples without values that end it, and return the other rows."""
    count = 0
    for row in below:
        is_note = row.filled == len(row.words) == 1 and re.search(r"[^\W\d]{3}", str(row.cells[-1]))
        if row.after_blank or row.is_hashed or is_note or {*row.words} & {*table.first.values}:
            break
        count += 1
    table.rows += below[:count]
    table.drop_comments()
    if table.rows:
        table.drop_footer()
    return below[count:]


def _goes_on(table: Table, row: Row) -> bool:
    """Whether a row is later than the table's last."""
    before = next(each for each in reversed(table.rows) if each.values)
    for i in table.time_columns or [table.key]:
        if i not in before.values or i not in row.values:
            return False
        if before.cells[i] != row.cells[i]:
            return _is_later(before.cells[i], row.cells[i])
    return False


def _is_later(*cells: Cell) -> bool:
    kinds = {kind_of(cell, frozenset()) for cell in cells}
    with suppress(ValueError):
        if kinds == {Kind.NUMBER}:
            earlier, later = (float(str(cell).replace(",", ".")) for cell in cells)
            return later > earlier
        if len(kinds) == 1:
            column = Column.of("", list(map(str, cells)))
            for dayfirst in (None, True):
                with suppress(ValueError):
                    earlier, later = read_moments(column, dayfirst).wall
                    return bool(later > earlier)
    return False
