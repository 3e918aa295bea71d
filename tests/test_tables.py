import datetime

import numpy as np
import openpyxl
import pytest

import chemostat as ch

CLEAN = "time,substrate,biomass\n0,9.5,0.25\n1.5,,1200.5\n30,2.125,7\n"
VALUES = [[0, 9.5, 0.25], [1.5, np.nan, 1200.5], [30, 2.125, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_times(*times):
    rows = (line.partition(",")[2] for line in CLEAN.splitlines())
    return "\n".join(f"{time},{row}" for time, row in zip(["time", *times], rows, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return ch.read_table(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Température 37 °C\n" + GERMAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "bare CR": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "spaced thousands": GERMAN.replace("1200", "1\u202f200"),
    "separator line": "sep=;\n" + GERMAN,
    "titles": "Run 7, reactor B\nOperator,unknown\nVolume,3\n\n" + CLEAN,
    "comments": "# 2 litres\n" + CLEAN + "# the end\n",
    "units": CLEAN.replace("\n", "\nh,mg/l,mg/l\n", 1),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "NA": CLEAN.replace(",,", ",NA,"),
    "spaces": CLEAN.replace(",", " , "),
    "case": CLEAN.upper(),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "iso": with_times("2024-03-04T08:00", "2024-03-04 09:30:00", "2024-03-05 14:00"),
    "zones": with_times("2024-03-30T23:00+01:00", "2024-03-30T23:30Z", "2024-04-01T06:00+02:00"),
    "day first": with_times("13/04/2024 08:00", "13/04/2024 09:30", "14/04/2024 14:00"),
    "month first": with_times("4/13/24 8:00 AM", "4/13/24 9:30 AM", "4/14/24 2:00 PM"),
    "durations": with_times("0:00", "1:30", "30:00:00"),
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_same_table(name, read):
    table = read(SAME[name])
    assert [each.lower() for each in table] == ["time", "substrate", "biomass"]
    np.testing.assert_array_equal(table, VALUES)


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (CLEAN.replace(",,", ",<0.01,"), "line 3.*'<0.01'.*missing", {"missing": ["<0.01"]}),
        (CLEAN.replace(",,", ",n.d.,"), "line 3.*missing", {"missing": "n.d."}),
        (
            with_times("03/04/2024 08:00", "03/04/2024 09:30", "04/04/2024 14:00"),
            "03/04/2024.*dayfirst",
            {"dayfirst": True},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(text, message, options, read):
    with pytest.raises(ValueError, match=message):
        read(text)
    np.testing.assert_array_equal(read(text, **options), VALUES)


def test_a_comma_before_three_digits_is_ambiguous(read):
    text = "time\tcount\n0\t1,234\n1\t2,500\n"
    with pytest.raises(ValueError, match=r"1234 or 1\.234.*decimal"):
        read(text)
    assert list(read(text, decimal=".")["count"]) == [1234, 2500]
    assert list(read(text, decimal=",")["count"]) == [1.234, 2.5]


def test_columns_keep_their_names_unless_mapped(read):
    text = "Time (min),Glucose [g/l],note\n0,1,fine\n30,2,foam\n"
    assert list(read(text)) == ["Time (min)", "Glucose [g/l]", "note"]
    table = read(text, columns={"substrate": "glucose"})
    assert list(table["substrate"]) == [1, 2] and list(table["note"]) == ["fine", "foam"]
    assert table.attrs["units"] == {"Time (min)": "min", "substrate": "g/l"}


def test_a_workbook(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 3, 4, 8)
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Run 1")
    for row in [["Reactor B"], [], [None, "Time", "Substrate", "Biomass"]]:
        sheet.append(row)
    for time, substrate, biomass in VALUES:
        gap = None if np.isnan(substrate) else substrate
        sheet.append([None, start + datetime.timedelta(hours=time), gap, str(biomass)])
    book.save(path := tmp_path / "data.xlsx")
    np.testing.assert_array_equal(ch.read_table(path), VALUES)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="sheet="):
        ch.read_table(path)
    np.testing.assert_array_equal(ch.read_table(path, sheet="Run 1"), VALUES)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "no numbers"),
        ("1,2\n3,4\n", "no row of column names"),
        (CLEAN.replace("9.5", "9,5"), "line 2 has 4 cells"),
        (b"PK\x03\x04 cut short", "not a whole"),
        (b"\xd0\xcf\x11\xe0", "old or a locked"),
        (b"a,b\n" + b"," * 10**7, "limit"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_file_that_is_no_table_is_refused(contents, message, read):
    with pytest.raises(ValueError, match=message):
        read(contents)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * 10**8)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        ch.read_table(path)


def test_a_spreadsheets_day_numbers_are_not_taken_for_hours(read):
    text = with_times(46095.25, 46095.3125, 46096.5)
    with pytest.raises(ValueError, match=r"number for a date.*start="):
        read(text)
    assert read(text, start="2026-03-14 06:00")["time"].tolist() == [0, 1.5, 30]
    assert read(text.replace("time", "time (s)")).iloc[0, 0] == 46095.25


def test_the_one_odd_cell_among_timestamps_is_named(read):
    with pytest.raises(ValueError, match=r"line 4.*'Total' is not a time"):
        read(with_times("2026-03-14 06:00", "2026-03-14 07:30", "Total"))
