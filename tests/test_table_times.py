"""Timestamps, clocks and lengths of time, in text and in workbooks."""

import datetime
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

import chemostat as ch

HOURS = [0, 1.5, 30]
START = datetime.datetime(2024, 3, 4, 8)


def table_of(header, cells):
    return "\n".join([f"{header};OD", *(f"{cell};1" for cell in cells.split("|"))])


READ = [
    ("Time", "0:00|1:30|1.06:00:00", {}),
    ("Time", "0 days 00:00:00|0 days 01:30:00|1 day, 6:00:00", {}),
    ("Time", "0s|1 h 30 min|1,25 d", {}),
    ("Time (mm:ss)", "0:00|90:00|1800:00.0", {}),
    ("Time [min]", "0:00|90:00|30:00:00", {}),
    ("Date;Time", "13.05.2025;0:00:00|14.05.2025;1:30:00|14.05.2025;30:00:00", {}),
    ("Date;Time", "45790;8:00|45790;9:30|45791;14:00", {}),
    ("Date;Time", "20250531;8:00|20250531;9:30|20250601;14:00", {}),
    ("Date;Time", "13.05.2025;8:00|;9:30|14.05.2025;14:00", {}),
    ("Date;Time", "5/13/25;11:00 p.m.|5/14/25;12:30 a.m.|5/15/25;5:00 a.m.", {}),
    ("Date;Time;Half", "5/13/25;11:00;AM|5/13/25;12:30;PM|5/14/25;5:00;PM", {}),
    ("Datum;Uhrzeit", "13.05.25;8:00|13.05.25;9:30|14.05.25;14:00", {"columns": {"Time": "Datum"}}),
    ("Time", "25-05-13 08:00|25-05-13 09:30|25-05-14 14:00", {}),
    ("Time", "2025-05-13 8h00|2025-05-13 09:30:00,000|2025-05-14 2 PM", {}),
    ("Time", "2025-05-13 9:00 GMT+1|2025-05-13 4:30 UTC-05:00|2025-05-14 14:00 UTC", {}),
    (
        "Time",
        "2025-03-30T01:00+01|2025-03-30T03:30+02|2025-03-31T08:00+02",
        {"start": "2025-03-30 1:00"},
    ),
    ("Time", "2025-03-30 1:00|2025-03-30 3:30|2025-03-31 8:00", {"timezone": "Europe/Paris"}),
    ("Time", "2025-05-13 8:00|2025-05-13 9:30|2025-05-14 14:00", {"start": "8:00"}),
]


@pytest.mark.parametrize(("header", "cells", "options"), READ, ids=str)
def test_times_become_hours(header, cells, options, read):
    table = read(table_of(header, cells), **options)
    (name,) = (each for each in table if each.startswith("Time"))
    assert table[name].tolist() == HOURS and table.attrs["units"][name] == "h"


PARIS = {"timezone": "Europe/Paris"}
REFUSED = [
    ("Time", "8:00|9:30", {"start": "8:00"}, [0, 1.5]),
    ("Time", "8:00|9:30", {"time_unit": "h:mm"}, [8, 9.5]),
    ("Time", "11:00 AM|12:30 PM", {"start": "11:00 AM"}, [0, 1.5]),
    ("Time", "0:00|2:00|0:00|1:00", {"time_unit": "h:mm"}, [0, 2, 0, 1]),
    ("Time", "0:00|30:00|1:00:00", {"time_unit": "mm:ss"}, [0, 0.5, 1]),
    ("Time", "0:00.0|45:00.0", {"time_unit": "mm:ss"}, [0, 0.75]),
    ("Time", "46000|49600", {"time_unit": "s"}, [46000, 49600]),
    ("Date;Time", "13.05.2025;0:00|14.05.2025;20:00", {"time_unit": "h:mm"}, [0, 20]),
    ("Date;Time", "13.05.2025;0:00|14.05.2025;20:00", {"start": "2025-05-13"}, [0, 44]),
    ("Date;Time", "13.05.2025 8:00;0:10|13.05.2025 8:20;0:30", {"time_unit": "h:mm"}, [1 / 6, 0.5]),
    ("Time", "2025-10-26 1:30|2025-10-26 2:30|2025-10-26 2:00", PARIS, [0, 1, 1.5]),
    ("Time", "2025-03-29 12:00 CET|2025-03-30 12:00 CEST", PARIS, [0, 23]),
    ("Time", "2025-05-13 8:00Z|2025-05-13 11:00", PARIS, [0, 1]),
]


@pytest.mark.parametrize(("header", "cells", "options", "times"), REFUSED, ids=str)
def test_a_refusal_names_an_option_that_works(header, cells, options, times, read):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read(table_of(header, cells))
    assert read(table_of(header, cells), **options)["Time"].tolist() == times


@pytest.mark.parametrize(
    ("header", "cells", "options", "message"),
    [
        ("Time", "2025-02-28|2025-02-29", {}, "line 3.*no date that exists"),
        ("Time", "0:00|1:75", {}, "line 3.*no time that exists"),
        ("Time", "2025-03-30 1:00|2025-03-30 2:30", PARIS, "line 3.*twice or never"),
        ("Time", "2025-10-26 1:00|2025-10-26 2:30", PARIS, "line 3.*twice or never"),
        ("Time", "2025-05-13 8:00|2025-05-14 8:00", {"start": "2025-05-13 6:00Z"}, "timezone="),
        ("Time", "2025-05-13 8:00|2025-05-14 8:00", {"start": "dawn"}, "start = 'dawn'"),
        ("Time", "2025-05-13 8:00|2025-05-14 8:00", {"time_unit": "min"}, "does not apply"),
        ("Date;Time", "13.05.2025;22:00|;2:00", {}, "line 3.*no date of its own"),
    ],
)
def test_times_that_cannot_be_right_are_refused(header, cells, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(table_of(header, cells), **options)


@pytest.mark.parametrize(
    ("header", "options", "unit"),
    [
        ("Time (h)", {"time_unit": "min"}, "min"),
        ("exp_time", {"time_unit": "s"}, "s"),
        ("time_min", {"columns": {"time": "time_min"}}, "min"),
        ("t/h", {}, "h"),
        ("D_per_h", {}, None),
    ],
)
def test_the_unit_of_plain_times(header, options, unit, read):
    table = read(table_of(header, "0|30"), **options)
    assert table.iloc[:, 0].tolist() == [0, 30]
    assert table.attrs["units"].get(table.columns[0]) == unit


@pytest.fixture
def saved(tmp_path):
    def saved(rows, *, form=None, epoch=CALENDAR_WINDOWS_1900, edit=None):
        """``edit`` is a pattern in the sheet's XML, and what replaces it."""
        book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
        book.epoch = epoch
        for row in rows:
            book.active.append(row)
        for cell in book.active["A"][1:] if form else ():
            cell.number_format = form
        book.save(path)
        with zipfile.ZipFile(path) as old:
            parts = {name: old.read(name).decode() for name in old.namelist()}
        with zipfile.ZipFile(path, "w") as new:
            for name, text in parts.items():
                new.writestr(name, re.sub(*edit, text) if edit and "sheet1" in name else text)
        return path

    return saved


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("form", ["h:mm", "h:mm:ss", "[h]:mm", "mm:ss"])
def test_a_workbooks_lengths_of_time(form, epoch, saved):
    hours = [*HOURS, 59.5 * 24, 60.5 * 24, 61.5 * 24]
    path = saved([["Time", "OD"], *([each / 24, 1] for each in hours)], form=form, epoch=epoch)
    assert ch.read_table(path)["Time"].tolist() == hours


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("form", [None, "yyyy-mm-dd h:mm", "h:mm"])
def test_a_workbooks_dates(form, epoch, saved):
    days = [to_excel(START + datetime.timedelta(hours=each), epoch) for each in HOURS]
    path = saved([["Time", "OD"], *([each, 1] for each in days)], form=form, epoch=epoch)
    assert ch.read_table(path, start=START)["Time"].tolist() == HOURS


FORMULAS = [["Time", "OD"], [0, "=0.1*2"], [1, "=B2*2"]]


@pytest.mark.parametrize("result", ["<v/>", "<v>0</v>"])
def test_formulas_that_were_never_calculated_are_refused(result, saved):
    with pytest.raises(ValueError, match=r"line 2: the formula =0\.1\*2 was never calculated"):
        ch.read_table(saved(FORMULAS, edit=(r"<v ?/>|<v></v>", result)))


def test_the_results_of_formulas_are_read(saved):
    path = saved(FORMULAS, edit=(r"<v ?/>|<v></v>", "<v>0.2</v>"))
    assert ch.read_table(path)["OD"].tolist() == [0.2, 0.2]
    path = saved(FORMULAS, edit=("><f>", ' t="str"><f>'))
    assert ch.read_table(path)["OD"].isna().tolist() == [True, True]


@pytest.mark.parametrize("edit", [("</sheetData>.*", ""), ("<v>1</v>", "<v>one</v>")])
def test_a_damaged_sheet_is_refused(edit, saved):
    with pytest.raises(ValueError, match=r"damaged|not a whole"):
        ch.read_table(saved(FORMULAS, edit=edit))


def test_the_sheet_that_holds_a_table_is_found(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Volume", 2], ["Temperature", 37]]:
        book.active.append(row)
    sheet = book.create_sheet("Run 1")
    for row in [["Reactor B"], [], [None, "Time", "Substrate", "Biomass"]]:
        sheet.append(row)
    for time in HOURS:
        sheet.append([None, START + datetime.timedelta(hours=time), 2, "0.5"])
    book.save(path := tmp_path / "data.xlsx")
    right = [[time, 2, 0.5] for time in HOURS]
    assert ch.read_table(path).to_numpy().tolist() == right
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="sheet="):
        ch.read_table(path)
    assert ch.read_table(path, sheet="Run 1").to_numpy().tolist() == right
