import csv
import sys

import matplotlib.image
import pytest

import chemostat as ch
from chemostat.cli import main

QUICK = ["run", "convergence-small", "--until", "4"]


def test_run_writes_a_table_and_a_figure(tmp_path, capsys):
    assert (
        main([*QUICK, "--runs", "3", "--seed", "1", "--workers", "2", "--out", str(tmp_path)]) == 0
    )
    with (tmp_path / "convergence-small.csv").open() as file:
        last = [row for row in csv.DictReader(file) if float(row["time"]) == 4]
    expected = ch.IBM(ch.paper.culture("convergence-small")).ensemble([4], 3, rng=1)
    assert [row["model"] for row in last] == ["IBM"] * 3 + ["IDE"]
    assert [float(row["substrate"]) for row in last[:3]] == list(expected.substrate[:, 0])
    assert matplotlib.image.imread(tmp_path / "convergence-small.png").std() > 0
    out, err = capsys.readouterr()
    assert "IBM, 3 runs" in out
    assert "3/3" in err


def test_without_extras_it_says_how_to_get_the_figure(tmp_path, capsys, monkeypatch):
    for module in ("matplotlib.figure", "tqdm"):
        monkeypatch.setitem(sys.modules, module, None)
    assert main([*QUICK, "--runs", "2", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "convergence-small.csv").exists()
    out, err = capsys.readouterr()
    assert "chemostat[plot]" in out
    assert "2/2" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "oscilations"], "oscillations"),
        ([*QUICK, "--runs", "0"], "runs"),
        ([*QUICK, "--runs", "many"], "--runs"),
        ([*QUICK, "--workers", "0"], "workers"),
        ([*QUICK, "--seed", "-1"], "-1"),
        ([*QUICK, "--until", "nan"], "until"),
        ([*QUICK, "--models", "pde"], "pde"),
        ([*QUICK, "--models", "ide", "--runs", "5"], "needs a stochastic model"),
        ([*QUICK, "--models", "ode", "--sweep", "feed=5,9"], "with --set NAME=VALUE"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        sys.exit(main(arguments))
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_fit_that_would_need_a_reduction_names_a_flag(tmp_path, capsys):
    (data := tmp_path / "data.csv").write_text("time,biomass\n0,1\n1,2\n2,3\n")
    assert main(["fit", "convergence-small", str(data), "--model", "ode", "--free", "k_s"]) == 2
    assert "use --model ide" in capsys.readouterr().err


def test_new_says_what_it_prints_for_an_unknown_name(capsys):
    printed = []
    for names in ([], ["transient-large-cells"], ["ecoli-glucos"]):
        assert main(["new", *names]) == 0
        printed.append(capsys.readouterr())
    assert len({each.out for each in printed}) == 1
    assert printed[0].err == printed[1].err == ""
    assert "this is transient-large-cells; did you mean 'ecoli-glucose'?" in printed[2].err


def test_paper_draws_the_figures_asked_for_and_compares_the_numbers(tmp_path):
    assert main(["paper", "--quick", "--only", "1,oscillations", "--out", str(tmp_path)]) == 0
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"1-rates.png", "6-oscillations.png", "numbers.md"}
    (row,) = [
        r for r in (tmp_path / "numbers.md").read_text("utf-8").split("\n") if "steady S" in r
    ]
    paper, computed = map(float, row.split("|")[2:4])
    assert paper == pytest.approx(2.589, abs=1e-3)
    assert computed == pytest.approx(2.591, abs=0.02)


@pytest.mark.long
def test_paper_draws_the_densities_and_certain_washout(tmp_path):
    written = ch.paper.reproduce(tmp_path, only=["3", "4", "9"], quick=True)
    assert all(matplotlib.image.imread(path).std() > 0 for path in written[:3])
    (row,) = [row for row in written[3].read_text("utf-8").split("\n") if "birth rate" in row]
    assert float(row.split("|")[3]) == pytest.approx(0.2918, abs=0.01)
