"""Random tables, written out as instruments and people write them, beside what they hold."""

import datetime
import zoneinfo

import numpy as np
import openpyxl

PARIS = zoneinfo.ZoneInfo("Europe/Paris")
STAMPS = {
    "%Y-%m-%d %H:%M:%S": {},
    "%Y-%m-%dT%H:%M:%S.%f": {},
    "%Y/%m/%d %H:%M": {},
    "%d.%m.%Y %H:%M": {},
    "%d/%m/%y %H:%M:%S": {"dayfirst": True},
    "%m/%d/%Y %I:%M:%S %p": {"dayfirst": False},
    "%d %b %Y %H:%M": {},
    "%a %B %d, %Y %I:%M %p": {},
    "%d-%b-%y %H:%M": {},
}
TITLES = (
    [["Fermenter 2"]],
    [["Instrument", "Reader 2"], ["Temperature", 37], ["Shaking", 200], []],
    [["Date", "2025-05-13"], ["Time", "10:30:00"], ["Wavelength", "", 600, "nm"]],
    [["# exported by a script"], ["# gain", 5]],
    [["Run 7", "reactor B"], [], [], ["OD600"]],
    [["Plate", "Wavelength"], [1, 600], []],
    [[f"Setting {i}", i] for i in range(250)],
)
NOTES = (
    [["Exported by the reader"]],
    [[], ["End time", "2025-05-14 10:00"]],
    [[], ["Checked", "yes"], ["Temperature", 37]],
    [["# the end"]],
    [[], [], ["Results"], ["", *range(1, 13)], ["A", *[0.1] * 12], ["B", *[0.2] * 12]],
)


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def times(rng, minutes):
    """Columns that give these times, by their names, and the options that they need."""
    first = datetime.datetime(2025, 1, 1) + datetime.timedelta(minutes=int(rng.integers(525_600)))
    stamps = [first + datetime.timedelta(minutes=int(each)) for each in minutes]
    kind = pick(rng, ["numbers", "numbers", "stamps", "apart", "zoned", "clock", "spelt", "short"])
    if kind == "numbers":
        return {"Time": [each / 60 for each in minutes.tolist()]}, {}
    if kind == "stamps":
        form = pick(rng, STAMPS)
        return {"Time": [each.strftime(form) for each in stamps]}, dict(STAMPS[form])
    if kind == "apart":
        dates = [each.strftime("%d.%m.%Y") for each in stamps]
        if rng.random() < 0.5:
            dates = [new * (new != old) for old, new in zip(["", *dates], dates, strict=False)]
        form = pick(rng, ["%H:%M", "%H:%M:%S", "%I:%M %p"])
        clocks = [each.strftime(form) for each in stamps]
        return {"Date": dates, "Time": clocks}, {"start": first}
    if kind == "zoned":
        local = [each.replace(tzinfo=datetime.UTC).astimezone(PARIS) for each in stamps]
        form = pick(rng, ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M UTC%z"])
        return {"Time": [each.strftime(form) for each in local]}, {}
    if kind == "clock":
        return {"Time": [f"{each // 60}:{each % 60:02}:00" for each in minutes]}, {}
    if kind == "spelt":
        return {"Time": [f"{each // 60} h {each % 60} min" for each in minutes]}, {}
    return {"Time": [f"{each}:00" for each in minutes]}, {"time_unit": "mm:ss"}


def random_export(rng, folder, rows):
    """A path, the options for it, and the columns that it must give."""
    minutes = np.cumsum(np.r_[0, rng.integers(1, 200, rows - 1)])
    columns, options = times(rng, minutes)
    right = {"Time": minutes / 60}
    if rng.random() < 0.4:
        form = pick(rng, ["#{}", "S{}", "flask {}, left"])
        right["Sample"] = [form.format(i) for i in range(rows)]
        columns = {"Sample": right["Sample"], **columns}
    for name in pick(rng, [["OD"], ["Glucose (g/l)", "pH"], ["A1", "A2", "A3"], ["0.5", "2"]]):
        values = (rng.random(rows) + 0.05) * 10.0 ** rng.integers(-14, 9)
        values = np.array([float(f"{each:.{rng.integers(5, 17)}g}") for each in values])
        values[1:-1][rng.random(rows - 2) < 0.1] = np.nan
        right[name] = values
        columns[name] = [pick(rng, ["", "NA", "n/a"]) if v != v else v for v in values.tolist()]
    is_sideways = rng.random() < 0.15 and next(iter(columns)) == "Time" and "2" not in columns
    body = [list(row) for row in zip(*columns.values(), strict=True)]
    lines = [list(columns), *body]
    if is_sideways:
        lines, options["transpose"] = [list(each) for each in zip(*lines, strict=True)], True
    else:
        for _ in range(rng.integers(4)):
            lines.insert(rng.integers(2, len(lines)), pick(rng, [[], ["", ""], ["# pump checked"]]))
    lines = [*pick(rng, [[], *TITLES]), *lines, *pick(rng, [[], [], *NOTES])]
    write = write_workbook if rng.random() < 0.15 else write_text
    return write(rng, folder, lines, options), options, right


def write_workbook(rng, folder, lines, options):
    book = openpyxl.Workbook()
    for cells in lines:
        book.active.append([None if cell == "" else cell for cell in cells])
    book.save(folder / "export.xlsx")
    return folder / "export.xlsx"


def write_text(rng, folder, lines, options):
    delimiter, mark = pick(rng, [",.", ",.", ";,", ";.", "\t.", "\t,", "|."])
    is_quoted, after = rng.random() < 0.2, pick(rng, ["", "", delimiter])

    def written(cell):
        text = repr(cell).replace(".", mark) if isinstance(cell, float) else str(cell)
        return f'"{text}"' if is_quoted or delimiter in text else text

    ending = pick(rng, ["\n", "\r\n", "\r"])
    text = ending.join(delimiter.join(map(written, cells)) + after for cells in lines)
    encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16"])
    (folder / "export.csv").write_bytes((text + pick(rng, ["", ending])).encode(encoding))
    return folder / "export.csv"
