"""Which lines of a file are its names, its units and its data."""

import re

import pytest

DATA = "0,0.1\n2,0.3\n5,0.9\n"
TABLE = "Time,OD\n" + DATA
RIGHT = {"Time": [0, 2, 5], "OD": [0.1, 0.3, 0.9]}
KINETIC = """\
Software Version,3.1
Date,5/13/2025
Time,10:30:12 AM
Set Temperature,Setpoint 37
,Preheat first

Layout
,,1,2
,A,SPL1,BLK,Well ID

600

,Time,OD
,0:00:00,0.1
,2:00:00,0.3
,5:00:00,0.9
,0:00:00,

Results
,,1,2
,A,1.2,1.3,Max V
,,0.99,0.98,R-Squared
,,3:09:10,3:19:10,t at Max V
"""
ALONG = """\
Date:,13.05.2025
Wavelength,,,600,nm

Cycle,1,2,3
Time,0,2,5
unused
OD,0.1,0.3,0.9

End Time:,14.05.2025 10:30:05
"""
READ = {
    "settings": "Reader,Mark 2\nTemperature,37\nShaking,200\n" + TABLE,
    "a table of one row": "Plate,Wavelength\n1,600\n\n" + TABLE,
    "descriptions": "Time,OD\nsince the start,at 600 nm\nh,-\n" + DATA,
    "a title of two cells": "Run 7,reactor B\nTime,OD\nh,AU\n" + DATA,
    "notes": TABLE + "\nEnd,see the book\nSaved by the reader\n",
    "a summary": TABLE + "\nMean,0.43\nSD,0.4\n",
    "a new page": TABLE.replace("5,", "Time,OD\n5,"),
    "rows struck out": TABLE.replace("2,", "#1,7\n# 1.5,7\n2,"),
    "names in a comment": "# Time OD\n" + DATA.replace(",", "  "),
    "numbered samples": "Sample,Time,OD\n#1,0,0.1\n#2,2,0.3\n# pump on\n#3,5,0.9\n\nEnd,10:30\n",
    "a plate reader": KINETIC,
}


def columns(table):
    return {name: table[name].tolist() for name in RIGHT}


@pytest.mark.parametrize("name", READ)
def test_the_table_is_found(name, read):
    assert columns(read(READ[name])) == RIGHT


OTHER = "0,7\n2,8\n5,9\n"
REFUSED = {
    "stacked": ("OD\n" + TABLE + "\nGFP\nTime,OD\n" + OTHER, {"table": 0}),
    "stacked tightly": ("Time,OD\n" + OTHER + TABLE, {"table": 1}),
    "parted by a title": ("Time,OD\n" + OTHER + "second plate\n" + DATA, {"table": 1}),
    "other names": ("Time,GFP\n0,7\n\n" + TABLE, {"table": 1}),
    "data above the names": (OTHER + TABLE, {"table": 1}),
    "in two parts": (TABLE.replace("5,", "\nrestarted\nTime,OD\n5,"), {"lines": (2, 7)}),
    "a total": (TABLE + "Total,1.3\n", {"lines": (2, 4)}),
    "along a row": (ALONG, {"transpose": True}),
    "along a row, spelt": (
        "Well,Content,Raw,Raw,Raw\n,Time,0 h,120 min,5 h 0 min\nOD,X1,0.1,0.3,0.9\n",
        {"transpose": True},
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_an_option_that_works(name, read):
    text, options = REFUSED[name]
    ((option, value),) = options.items()
    with pytest.raises(
        ValueError, match=re.escape(f"{option}={'' if option == 'table' else value}")
    ):
        read(text)
    assert columns(read(text, **options)) == RIGHT


def test_lines_are_chosen_by_number(read):
    text = "Time,GFP\n" + OTHER + "\n" + TABLE + "8,1.2\n"
    assert columns(read(text, header_line=6, lines=(7, 9))) == RIGHT
    assert columns(read(text, lines=(7, 9))) == RIGHT
    assert read(text, header_line=1)["GFP"].tolist() == [7, 8, 9]
    assert columns(read(ALONG, transpose=True, header_line=5, lines=(7, 7))) == RIGHT


def test_a_header_line_does_not_cut_a_table_short(read):
    with pytest.raises(ValueError, match=r"broken off at line 3.*lines=\(2, 6\)"):
        read(TABLE.replace("5,", "\nTime,OD\n5,"), header_line=1)


def test_a_table_without_names(read):
    with pytest.raises(ValueError, match="header_line=0"):
        read("Vial 3\n" + DATA)
    table = read("Vial 3\n" + DATA, header_line=0, columns={"Time": "column 1", "OD": "column 2"})
    assert columns(table) == RIGHT
    with pytest.raises(ValueError, match=r"3 cells under 2.*header_line=0, lines=\(2, 3\)"):
        read(text := "Time,OD\na,0,0.1\nb,2,0.3\n")
    assert read(text, header_line=0, lines=(2, 3))["column 3"].tolist() == [0.1, 0.3]


def test_names_may_be_numbers(read):
    assert list(read("Glucose series\nTime,0.5,1\n0,0.1,0.2\n2,0.3,0.4\n")) == ["Time", "0.5", "1"]
    with pytest.raises(ValueError, match="header_line=1"):
        read(text := "Strain,0,2\nK12,0.1,0.3\nW,0.1,0.4\n")
    assert list(read(text, header_line=1)) == ["Strain", "0", "2"]


def test_names_that_could_be_on_either_line_are_not_guessed(read):
    with pytest.raises(ValueError, match=r"line 1 or 2.*header_line="):
        read(text := "D,S,X\nset,HPLC,dry\n1/h,g/l,g/l\n0.1,0.2,4\n0.2,0.5,3\n")
    assert read(text, header_line=1).attrs["units"] == {"D": "1/h", "S": "g/l", "X": "g/l"}


def test_a_sample_without_values_does_not_end_the_table(read):
    text = "Sample,Time,OD\nA,0,0.1\nB,lost,lost\nC,5,0.9\n"
    with pytest.raises(ValueError, match=r"line 3.*missing=\['lost'\]"):
        read(text)
    assert read(text, missing="lost")["Sample"].tolist() == ["A", "B", "C"]


def test_rows_are_chosen_before_they_are_judged(read):
    text = "vial,Time,OD\n1.1,0,<0.1\n1.10,0,0.1\nblank,0,0\n1.10,2,0.3\n1.10,5,0.9\n"
    assert columns(read(text, where={"vial": "1.10"})) == RIGHT
    assert read(text, where={"Vial": ["1.10", "blank"], "time": 0})["OD"].tolist() == [0.1, 0]
