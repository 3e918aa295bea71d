"""Tables whose times run along a row, turned upright."""

from collections import Counter

from .cells import shown
from .layout import chosen
from .names import is_time, is_unit
from .options import Options
from .rows import Cell, Row
from .table import Table, time_label


def find_tables(rows: list[Row], options: Options) -> list[Table]:
    return [_upright(block, options) for block in _blocks(rows)]


def meant(rows: list[Row], tables: list[Table], options: Options) -> Table:
    header = [row for row in rows if row.line == options.header_line]
    if options.header_line and not header:
        raise ValueError(
            f"header_line = {options.header_line} is empty, or is past the end of the file"
        )
    if options.lines:
        block = [row for row in rows if options.has_line(row.line) and row not in header]
    elif header:
        below = [[row for row in block if row.line > header[0].line] for block in _blocks(rows)]
        block = next(filter(None, below), [])
    else:
        return _named(chosen(tables, options.table), options)
    if not any(row.values for row in block):
        raise ValueError("header_line and lines leave no numbers to read")
    return _named(_upright(header + block, options), options)


def _named(table: Table, options: Options) -> Table:
    if table.header is None and options.header_line != 0:
        raise ValueError("no names come before its numbers; give header_line=0 (--header-line)")
    return table


def _label(row: Row) -> list[Cell]:
    return row.cells[: next(iter(row.readings), len(row.cells))]


def _blocks(rows: list[Row]) -> list[list[Row]]:
    blocks: list[list[Row]] = []
    is_open, empty = False, list[Row]()
    for row in rows:
        if row.is_remark:
            continue
        is_series = len(row.readings) > 1
        if is_open and row.filled == 1 and not row.after_blank:
            empty.append(row)  # an unused well, if others follow
            continue
        if is_open and (is_series or (row.values and not row.after_blank)):
            block = blocks[-1]
            is_timed = time_label(row) is not None
            is_again = is_timed and (row.after_blank or _label(row) in map(_label, block))
            if not is_again and not (empty and row.after_blank):
                block += [*empty, row]
                empty = []
                continue
        is_open, empty = is_series, []
        if is_series:
            blocks.append([row])
    timed = [b for b in blocks if len(b) > 1 and any(time_label(row) is not None for row in b)]
    # Another block of the same length is a table too, with the times of the one above.
    lengths = {len(block[-1].readings) for block in timed}
    series = [b for b in blocks if b in timed or (len(b) > 1 and len(b[-1].readings) in lengths)]
    return series or [block for block in blocks if len(block) > 1] or blocks


def _upright(block: list[Row], options: Options) -> Table:
    timed = [row for row in block if time_label(row) is not None]
    start = min(row.readings[0] for row in timed or block if row.readings)
    width = max(len(row.cells) for row in block)
    columns = [Row.of(i + 1, (row.cell(i) for row in block), options.gaps) for i in range(width)]
    rows = [row for row in columns[start:] if row.cells]
    while len(rows) > 1 and len(rows[-1].words) == rows[-1].filled:
        rows.pop()
    labels = [[shown(cell) for cell in row.cells[:start] if cell != ""] for row in block]
    table = Table(rows, lines_of_columns=[row.line for row in block])
    if any(labels) and options.header_line != 0:
        firsts = Counter(each[0] for each in labels if each)
        names = [_name(each, firsts) for each in labels]
        units = [next(filter(is_unit, each[1:]), "") for each in labels]
        table.header, table.units = (Row.of(0, each, options.gaps) for each in (names, units))
    return table


def _name(labels: list[str], firsts: Counter[str]) -> str:
    """The first label, with the others where it is not enough."""
    is_enough = not labels or firsts[labels[0]] == 1
    return next(filter(is_time, labels), " ".join(labels[:1] if is_enough else labels))
