import numpy as np
import pytest
from exports import random_export

import chemostat as ch
from chemostat.io._measurements import text as blocks

CLEAN = "time,substrate,biomass\n0,9.5,0.25\n1.5,,1200.5\n30,2.125,7\n"
VALUES = [[0, 9.5, 0.25], [1.5, np.nan, 1200.5], [30, 2.125, 7]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_times(*times):
    rows = (line.partition(",")[2] for line in CLEAN.splitlines())
    return "\n".join(f"{time},{row}" for time, row in zip(["time", *times], rows, strict=True))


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
        file.truncate(3 * 10**9)
    with pytest.raises(ValueError, match="limit of 2,000 MB"):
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


@pytest.mark.parametrize("seed", range(10))
def test_random_exports(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK", 20_000)
    rng = np.random.default_rng(seed)
    for rows in (3, 3, 5, 5, 20, 20, 20, 700, 700):
        path, options, right = random_export(rng, tmp_path, rows)
        table = ch.read_table(path, **options)
        assert set(table) - {"Date"} == set(right)
        assert list(table.get("Sample", [])) == right.pop("Sample", [])
        for name, values in right.items():
            np.testing.assert_allclose(table[name], values, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[(name, "cp1250") for name in ("Stężenie", "Čas", "Počet", "Idő", "Płyn", "Střed")],
        *[(name, "cp1251") for name in ("Время", "t (ч)", "д")],
        *[(name, "gbk") for name in ("pH值", "葡萄糖", "OD比")],
        ("濁度", "cp932"),
        ("μg/l", "cp1253"),
        ("Yoğunluk", "cp1254"),
        ("Trübung", "mac_roman"),
        ("37 °C", "cp850"),
    ],
)
def test_a_code_page_is_not_guessed_from_a_word(name, encoding, read):
    contents = f"time;{name}\n0;1\n1;2\n".encode(encoding)
    with pytest.raises(ValueError, match="encoding="):
        read(contents)
    assert list(read(contents, encoding=encoding)) == ["time", name]
    assert list(read(f"{name}\ntime;OD\n0;1\n1;2\n".encode(encoding))) == ["time", "OD"]


def test_western_words_need_no_encoding(read):
    names = ["Größe", "µmol/m²/s", "Matière sèche", "Tamaño", "Concentração", "Tørstof"]
    names += ["Débit d’air", "± °C"]
    assert list(read(f"{';'.join(names)}\n{'1;' * len(names)}\n".encode("cp1252"))) == names


LOG = ["time,biomass,note", *(f"{i},{i / 8},fine" for i in range(2000))]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1500,<0.01,fine", "line 1502.*'<0.01'.*missing"),
        ("1500,inf,fine", "line 1502.*'inf'"),
        ("1500,1e999,fine", "line 1502"),
        ("1500,True,fine", "line 1502.*'True'"),
        ("1500,187,5,fine", "line 1502 has 4 cells"),
        ('1500,"187,5",fine', "decimal="),
        ('1500,187.5,"fine', "line 1502.*quotation"),
        ("pump stopped", "line 1502.*missing"),
        ("time,glucose,note", "2 tables.*lines 2 to 1501.*lines 1503 to 2001"),
    ],
)
def test_a_fault_deep_in_a_long_log_is_named(line, message, read):
    with pytest.raises(ValueError, match=message):
        read("\n".join([*LOG[:1501], line, *LOG[1502:]]))


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ('1500,187.5,"two\nlines"', "two\nlines"),
        ('"1500", 187.5 , 5" pipe ', '5" pipe'),
        ("1500,187.5,007,,", "007"),
        ("#1499.5,3\n\ntime,biomass,note\n1500,187.5,fine", None),
        ("time,biomass,note\n# restarted\n1500,'187.5,fine", "fine"),
    ],
)
def test_an_odd_line_deep_in_a_long_log_is_read(line, note, read):
    options = {} if note else {"lines": (2, None)}
    table = read("\n".join([*LOG[:1501], line, *LOG[1502:]]), **options)
    assert table["biomass"].tolist() == [i / 8 for i in range(2000)]
    assert table["note"][1500] == (note or "fine")


def test_options_reach_into_a_long_log(read):
    text = "\n".join(LOG)
    assert read(text, lines=(1000, 1002))["time"].tolist() == [998, 999, 1000]
    assert read(text, where={"time": [5, 1500]})["biomass"].tolist() == [0.625, 187.5]
    assert read(text, missing=["187.5"])["biomass"].isna().tolist() == [
        i == 1500 for i in range(2000)
    ]
    assert read(text, header_line=1200).shape == (801, 3)


def test_a_late_fraction_among_semicolons_is_not_guessed(read):
    text = "time;count\n" + "".join(f"{i};{'1.234' if i == 700 else i}\n" for i in range(1000))
    with pytest.raises(ValueError, match=r"line 702.*decimal="):
        read(text)
    assert read(text, decimal=",")["count"][700] == 1234


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header_line": -1}, "header_line"),
        ({"header_line": 9}, "header_line = 9"),
        ({"header_line": 4}, "no numbers below"),
        ({"lines": 3}, "first, last"),
        ({"lines": (3, 2)}, "last of lines"),
        ({"lines": (7, 9)}, "no numbers"),
        ({"lines": (1, 4)}, "line 1 holds the names"),
        ({"lines": (2, 4), "header_line": 2}, "come after"),
        ({"table": 1}, "no table 1.*0: lines 2 to 4"),
        ({"table": 0, "lines": (2, 4)}, "does not go with"),
        ({"where": {"biomas": 7}}, "did you mean 'biomass'"),
        ({"where": {"time": 7}}, r"it takes 0, 1\.5, 30"),
        ({"where": "vial=3"}, "where"),
        ({"time_unit": "mm:ss"}, "does not go with time_unit"),
        ({"timezone": "Europe/Pariss"}, "Europe/Paris'"),
        ({"timezone": "UTC"}, "applies only to timestamps"),
        ({"start": "8:00"}, "applies only to timestamps"),
        ({"encoding": "klingon"}, "encoding = 'klingon'"),
        ({"sheet": 0}, "only to a workbook"),
    ],
    ids=str,
)
def test_an_option_that_does_not_fit_is_refused(options, message, read):
    with pytest.raises((ValueError, TypeError), match=message):
        read(CLEAN, **options)
