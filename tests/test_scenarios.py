"""The command, on a user's own files."""

import io
import sys

import numpy as np
import pytest

import chemostat as ch
from chemostat.cli import _journal, main

SMALL = """\
substrate = 5.0

[reactor]
volume = 10
dilution = { times = [0, 2], values = [0.2, 0.4] }
feed = 10

[[strains]]
name = "wild"
growth = { law = "Monod", mu_max = 0.6, k_s = 4 }
count = 30
masses = 1.0

[[strains]]
name = "../$mutant$"
growth = { law = "Haldane", mu_max = 1, k_s = 2, k_i = 9 }
inocula = [{ time = 1, count = 2, masses = 0.5 }]

[run]
models = ["bdp", "ode"]
times = [0, 1, 5]
runs = 6
seed = 3
"""
PLUGIN = """\
import chemostat as ch

class Doubled(ch.Monod):
    def mu(self, s):
        return 2 * super().mu(s)
"""


def small(growth=None):
    wild = ch.Strain(growth or ch.Monod(0.6, 4), name="wild")
    mutant = ch.Strain(ch.Haldane(1, 2, 9), name="../$mutant$")
    inocula = [ch.Inoculum(wild, 30, 1.0), ch.Inoculum(mutant, 2, 0.5, time=1)]
    return ch.Culture(ch.Reactor(10, ch.Schedule([0, 2], [0.2, 0.4]), 10), inocula, 5.0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, text=SMALL, command="run"):
        (tmp_path / "my.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return main([command, "my.toml", *options])

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_what_python_gives(encoding, run, tmp_path):
    assert run(text=SMALL.replace("\n", "\r\n").encode(encoding)) == 0
    expected = ch.BDP(small()).ensemble([0, 1, 5], 6, rng=3)
    np.testing.assert_array_equal(ch.load("results/my-bdp.nc").count, expected.count)
    np.testing.assert_array_equal(ch.load("results/my.csv", model="bdp").count, expected.count)
    written = {path.name for path in tmp_path.rglob("*")}
    assert written == {"my.toml", "results", "my.csv", "my.png", "my-bdp.nc", "my-ode.nc"}


def test_new_prints_the_papers_scenario(run, capsys):
    assert main(["new", "oscillations"]) == 0
    assert run("--models", "ide", "--until", "2", text=capsys.readouterr().out) == 0
    found = ch.load("results/my-ide.nc")
    expected = ch.IDE(ch.paper.culture("oscillations")).simulate(found.times)
    np.testing.assert_array_equal(found.count, expected.count)
    assert found.units == expected.units


def test_set_and_plugins(run, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(PLUGIN)
    text = SMALL.replace("Monod", "Doubled")
    assert run(text=text) == 2
    assert "--plugin" in capsys.readouterr().err
    assert run("--plugin", "mine.py", "--set", "wild.growth.k_s=1.5", text=text) == 0
    expected = ch.ODE(small(ch.Monod(1.2, 1.5))).simulate([0, 1, 5])
    assert ch.load("results/my-ode.nc").biomass == pytest.approx(expected.biomass, rel=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("volume", "volme", ["line 4", "'volume'"]),
        ("Haldane", "Haldain", ["line 16", "'Haldane'"]),
        ("k_i", "ki", ["line 16", "'k_i'"]),
        ("[run]", "[runs]", ["line 19", "'run'"]),
        ("k_s = 2", "k_s = -2", ["line 16", "k_s", "-2"]),
        ("count = 2", "count = 2.5", ["line 17", "2.5"]),
        ('"bdp"', '"bpd"', ["line 20", "'bdp'"]),
        ("feed = 10", "feed = 1,5", ["line 6", "TOML"]),
        ("seed = 3", "[units]\nmass = ['g']", ["line 24", "mass must be"]),
        ("volume = 10", "", ["line 3", "'volume' is missing"]),
        ('"Monod"', '"os.system"', ["line 10", "unknown law"]),
        ("masses = 1.0", 'masses = { distribution = "lognormal" }', ["line 12", "'lognorm'"]),
    ],
)
def test_a_mistake_gets_its_place_and_a_hint(old, new, parts, run, capsys):
    assert run(text=SMALL.replace(old, new)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert [part for part in parts if part not in line] == []


def test_results_are_replaced_only_with_force(run, tmp_path, capsys):
    assert run() == 0
    earlier = (tmp_path / "results/my.csv").read_bytes()
    assert run("--seed", "4") == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "results/my.csv").read_bytes() == earlier
    assert run("--seed", "4", "--force") == 0
    assert (tmp_path / "results/my.csv").read_bytes() != earlier
    assert main(["plot", "results/my-bdp.nc"]) == 0
    assert (tmp_path / "results/my-bdp.png").stat().st_size > 10_000


def test_it_checks_that_it_can_write_before_it_computes(run, capsys):
    assert run("--out", "my.toml/inside", "--until", "1e12") == 2
    assert "cannot write in" in capsys.readouterr().err


@pytest.mark.parametrize("sweep", [[], ["--sweep", "feed=5:10:2"]], ids=["ensemble", "sweep"])
def test_resume_ends_as_an_uninterrupted_study_does(sweep, run, tmp_path, monkeypatch, capsys):
    keep, kept = _journal.BatchFiles.keep, []

    def interrupt_the_third(self, batch, results):
        kept.append(batch)
        if len(kept) == 3:
            raise KeyboardInterrupt
        keep(self, batch, results)

    options, text = ["--models", "bdp", "--workers", "1", *sweep], SMALL.replace("seed = 3", "")
    monkeypatch.setattr(_journal.BatchFiles, "keep", interrupt_the_third)
    assert run(*options, text=text) == 130
    assert run(*options, text=text) == 2
    assert run(*options, "--resume", "--runs", "7", text=text) == 2
    assert "differs in its runs" in capsys.readouterr().err
    assert run(*options, "--resume", text=text) == 0
    assert kept.count(kept[0]) == 1
    seed = str(ch.load("results/my.csv").seed.entropy)
    assert run(*options, "--seed", seed, "--out", "whole", text=text) == 0
    assert (tmp_path / "whole/my.csv").read_bytes() == (tmp_path / "results/my.csv").read_bytes()


def test_fit_reads_a_laboratorys_file(run, tmp_path, capsys):
    truth = ch.ODE(small(ch.Monod(0.45, 2.5))).simulate(np.arange(12))
    rows = zip(60 * truth.times, truth.substrate, truth.biomass, strict=True)
    lines = [";".join(f"{value:.9f}" for value in row).replace(".", ",") for row in rows]
    header = ["Reactor B", "TIME;Glucose;Biomass", "min;mg/l;mg/l"]
    (tmp_path / "data.csv").write_text("\r".join([*header, *lines]), encoding="utf-16")
    options = ["--free", "wild.growth.mu_max,wild.growth.k_s", "--column", "substrate=Glucose"]
    assert run("data.csv", *options, "--plot", "fit.png", command="fit") == 0
    printed = [line.split()[1] for line in capsys.readouterr().out.splitlines()[2:4]]
    assert list(map(float, printed)) == pytest.approx([0.45, 2.5], rel=1e-5)
    assert (tmp_path / "fit.png").exists()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_that_lacks_a_letter_gets_its_code(encoding, run, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    assert run("--out", "λ", text=SMALL.replace("wild", "ΔlacZ")) == 0
    assert main(["plot", "λ/my-ode.nc"]) == 0
    assert main(["plot", "μ.nc"]) == 2
    assert "ΔlacZ" in ch.load("λ/my.csv", model="ode").strains
    assert rb"\u0394lacZ" in sys.stdout.buffer.getvalue()
    assert rb"\u03bc.nc" in sys.stderr.buffer.getvalue()
    assert sys.stdout.errors == "strict"


def test_results_are_saved_before_anything_is_printed(run, monkeypatch):
    class ClosedPipe(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", ClosedPipe())
    assert run() == 2
    assert len(ch.load("results/my.csv", model="bdp")) == len(ch.load("results/my-bdp.nc")) == 6


def test_a_files_units_reach_the_summary_and_the_results(run, capsys):
    assert run(text=SMALL + '[units]\ntime = "min"\nmass = "pg"\nvolume = "ml"') == 0
    assert ch.load("results/my-ode.nc").units == ch.Units("min", "mg/l", "pg", "ml")
    title, header, *_ = capsys.readouterr().out.splitlines()
    assert title == "my at time 5 min" and "biomass (mg/l)" in header
