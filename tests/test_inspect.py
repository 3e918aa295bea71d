import inspect

import pytest

import chemostat as ch
from chemostat import cli

STACKED = "Run 7\nvial;Time;OD\n3;0;0,1\n4;0;9\n3;90;\n\nGFP\nvial;Time;OD\n3;0;5\n3;90;6\n"


@pytest.fixture
def run(tmp_path, capsys):
    def run(*flags):
        (path := tmp_path / "data.csv").write_bytes(STACKED.encode("utf-16"))
        status, printed = cli.main(["inspect", str(path), *flags]), capsys.readouterr()
        return status, [" ".join(line.split()) for line in printed.out.splitlines()], printed.err

    return run


def test_it_tells_what_was_read_and_what_was_not(run):
    status, lines, _ = run("--table", "0", "--where", "vial=3", "--time-unit", "min")
    assert status == 0
    assert {
        "encoding utf-16",
        "header line 2",
        "column OD: 0.1 to 0.1, 1 gap",
        "time Time, in hours: 0, 1.5",
        "left out 1 of 3 rows, which do not match",
        "skipped line 1: Run 7",
        "skipped line 10: 3 | 90 | 6",
    } <= {*lines}


def test_it_shows_what_was_found_before_a_refusal(run):
    status, lines, error = run()
    assert status == 2 and error.count("\n") == 1 and "--table" in error
    assert lines[-1] == "table 1 lines 9 to 10 (GFP: vial, Time, OD)"
    assert "data lines 9 to 10, 2 rows" in run("--header-line", "8", "--lines", "9:")[1]


@pytest.mark.parametrize("command", [["inspect"], ["fit", "--free", "k_s", "--", "scenario"]])
def test_each_option_has_a_flag(command):
    flags = vars(cli._parser().parse_args([*command, "data.csv"]))
    assert {*inspect.signature(ch.read_table).parameters} - {*flags} == {"path", "columns"}
