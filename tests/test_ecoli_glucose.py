"""The built-in scenario of a real culture."""

from pathlib import Path

import numpy as np
import pytest
from checks import LIMIT, curve_error
from matplotlib.figure import Figure
from scipy import stats

import chemostat as ch
from chemostat._scenarios import find_scenario
from chemostat.bmi import ChemostatBmi
from chemostat.cli import main

NAME = "ecoli-glucose"
SCENARIO = find_scenario(NAME, {})
TIMES = SCENARIO.times
PUMP, ARRIVAL = TIMES.searchsorted([6, 24])


@pytest.fixture(scope="module")
def ide():
    return SCENARIO.model("ide").simulate(TIMES)


def test_the_ode_and_the_ide_agree(ide):
    """Growth is linear in mass, so they do in all but the count, which the ODE only estimates."""
    ode = SCENARIO.model("ode").simulate(TIMES)
    assert curve_error(ode, ide, ["substrate", "biomass"]) < 1e-5
    # On logarithmic axes, the small values must agree too.
    assert ode.substrate == pytest.approx(ide.substrate, rel=1e-3, abs=0)
    for name, strain in ide.strains.items():
        assert ode.strains[name].biomass == pytest.approx(strain.biomass, rel=1e-3, abs=0)


def test_the_substrate_spans_five_decades(ide):
    assert ide.biomass[:PUMP] == pytest.approx(0.01 * np.exp(0.9 * TIMES[:PUMP]), rel=1e-3)
    # Monod's law breaks even at k_s D / (mu_max − D).
    assert ide.substrate[[ARRIVAL, -1]] == pytest.approx([5e-5, 1.25e-5], rel=1e-3)
    assert 5 < np.log10(ide.substrate.max() / ide.substrate.min()) < 6


def test_the_mutant_rises_through_ten_decades_and_takes_over(ide):
    mutant = ide.strains["mutant"].count
    assert not mutant[:ARRIVAL].any()
    assert mutant[ARRIVAL] == pytest.approx(1000)
    assert np.log10(mutant[-1] / mutant[ARRIVAL]) == pytest.approx(10, abs=0.1)
    assert mutant[-1] > 0.999 * ide.count[-1]


def test_the_hybrids_runs_agree_within_their_noise(ide):
    """The mutant's luck shifts its takeover by minutes, so the mean's bias is of second order."""
    runs = SCENARIO.model("hybrid").ensemble(TIMES, SCENARIO.runs, rng=1)
    assert len(runs) == 20
    limit = stats.t.isf(stats.norm.sf(LIMIT), len(runs) - 1)  # LIMIT, for so few runs
    early = slice(0, ARRIVAL)
    for curve in ("substrate", "biomass", "count"):
        assert np.abs(getattr(runs, curve)[:, early] / getattr(ide, curve)[early] - 1).max() < 1e-3

    later = TIMES.searchsorted([26, 30, 48, 72, 96, 108, 120, 144])
    pairs = [(runs.substrate, ide.substrate)] + [
        (getattr(runs.strains[name], curve), getattr(strain, curve))
        for name, strain in ide.strains.items()
        for curve in ("biomass", "count")
    ]
    for found, expected in pairs:
        ratios = found[:, later] / expected[later]
        # Where there is next to no noise, the solvers' own errors are left.
        allowed = limit * stats.sem(ratios) + 1e-3
        assert np.all(np.abs(ratios.mean(axis=0) - 1) < allowed)

    # The runs differ, by a few percent as lines from 1,000 cells do.
    risen = runs.strains["mutant"].count[:, TIMES.searchsorted(72)]
    assert 0.01 < risen.std(ddof=1) / risen.mean() < 0.1


@pytest.fixture
def figures(tmp_path, monkeypatch):
    """Those that commands save."""
    monkeypatch.chdir(tmp_path)
    saved, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def test_the_command_writes_its_files_with_logarithmic_axes(figures):
    assert main(["run", NAME, "--runs", "2"]) == 0
    endings = {path.name.removeprefix(NAME) for path in Path("results").iterdir()}
    assert endings == {".csv", ".png", "-ode.nc", "-ide.nc", "-hybrid.nc"}
    count, _, substrate, phase, dilution = figures[0].axes
    assert (dilution.get_ylabel(), dilution.get_yscale()) == ("Dilution (1/h)", "linear")
    assert {phase.get_xscale(), *(panel.get_yscale() for panel in figures[0].axes[:4])} == {"log"}
    assert np.log10(count.get_ylim()) == pytest.approx([2.5, 13.5], abs=0.4)
    assert np.log10(substrate.get_ylim()) == pytest.approx([-5.3, 1.1], abs=0.35)
    assert substrate.get_ylabel() == "Substrate (g/l)"

    assert main(["plot", f"results/{NAME}-ode.nc", "--scale", "linear"]) == 0
    assert {panel.get_yscale() for panel in figures[1].axes} == {"linear"}


def test_new_prints_it(tmp_path, capsys):
    assert main(["new", NAME]) == 0
    (tmp_path / "my.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    copy = find_scenario(str(tmp_path / "my.toml"), {})
    assert [strain.name for strain in copy.culture.strains] == ["resident", "mutant"]
    assert copy.options == {"hybrid": {"threshold": 10_000}}

    assert main(["new", "ecoli"]) == 0
    assert "transient-large-cells" in capsys.readouterr().out


def test_it_is_found_by_name_but_is_not_the_papers(capsys):
    assert NAME not in ch.paper.NAMES
    assert main(["run", "ecoli"]) == 2
    assert f"did you mean {NAME!r}" in capsys.readouterr().err
    component = ChemostatBmi()
    component.initialize(NAME)
    assert component.get_end_time() == 144
