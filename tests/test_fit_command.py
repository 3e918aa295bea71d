"""``chemostat fit``, its report, and the figures of fits."""

import csv
import tomllib
from dataclasses import replace
from pathlib import Path

import cultures
import numpy as np
import pytest
import switching
from matplotlib.figure import Figure

import chemostat as ch
from chemostat._scenarios import NAMES, find_scenario
from chemostat.cli import main
from chemostat.io._description import describe
from chemostat.io._scenario import Scenario, read_scenario
from chemostat.io._scenario_text import scenario_text

SCENARIO = """
substrate = 3.0
reactor = { volume = 1.0, dilution = 0, feed = 0 }
run = { until = 10 }
[[strains]]
growth = { law = "Monod", mu_max = 0.5, k_s = 0.3 }
biomass_yield = 0.45
biomass = 0.01
"""
TIMES = np.arange(12.0)
RUNS = {"low": (0.5, 0.006), "high": (3.0, 0.011)}  # the substrate and the inoculum
SIGNAL = ["--signal", "OD=biomass", "--set", "OD.scale=2.5", "--set", "OD.blank=0.04"]
JOINT = [*SIGNAL, "--set", "low:substrate=0.5", "--free", "mu_max,k_s", "--each", "biomass"]


def batch(substrate, biomass, growth=None):
    strain = ch.Strain(growth or ch.Monod(0.7, 0.15), biomass_yield=0.45)
    return ch.ODE(ch.Culture(ch.Reactor(1, 0, 0), ch.Inoculum(strain, biomass=biomass), substrate))


def readings(key):
    noise = np.exp(0.01 * np.random.default_rng(len(key)).normal(size=len(TIMES)))
    return (2.5 * batch(*RUNS[key]).simulate(TIMES).biomass + 0.04) * noise


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("batch.toml").write_text(SCENARIO)
    rows = {k: [f"{t},{y}" for t, y in zip(TIMES, readings(k), strict=True)] for k in RUNS}
    for key, own in rows.items():
        Path(f"{key}.csv").write_text("\n".join(["time,OD", *own]))
    plate = [f"{key},{row}" for key, own in rows.items() for row in own]
    Path("plate.csv").write_text("\n".join(["well,time,OD", *plate]))


def fit(*words):
    return main(["fit", "batch.toml", *words])


def table(name):
    with Path("out", name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def joint_fit():
    models = {key: batch(level, 0.01, ch.Monod(0.5, 0.3)) for key, (level, _) in RUNS.items()}
    data = {key: {"time": TIMES, "OD": readings(key)} for key in RUNS}
    options = {"observe": {"OD": ch.Signal("biomass", 2.5, 0.04)}, "noise": "log"}
    return ch.fit(models, data, ["mu_max", "k_s"], each=["biomass"], **options)


@pytest.mark.parametrize("data", [["low.csv", "high.csv"], ["plate.csv", "--by", "well"]])
def test_the_report_holds_what_python_finds(data):
    assert fit(*data, *JOINT, "--noise", "log", "--profile", "k_s", "--report", "out") == 0
    found, rows = joint_fit(), {row["parameter"]: row for row in table("estimates.csv")}
    assert {n: float(row["value"]) for n, row in rows.items()} == pytest.approx(found.values, 1e-5)
    ends = [float(rows["k_s"][key]) for key in ("low", "high", "profile_low", "profile_high")]
    assert ends == pytest.approx([*found.interval("k_s"), *found.profile("k_s").interval], 1e-3)
    assert float(table("correlations.csv")[0]["k_s"]) == pytest.approx(
        found.correlation[0, 1], 1e-3
    )
    for key in RUNS:
        run = ch.ODE(read_scenario(Path(f"out/fitted-{key}.toml"), {}).culture).simulate(TIMES)
        fitted = [
            float(row["fitted"]) for row in table("residuals.csv") if row["experiment"] == key
        ]
        assert 2.5 * run.biomass + 0.04 == pytest.approx(fitted, rel=1e-6)
    page = Path("out/report.md").read_text(encoding="utf-8")
    assert all(name in page for name in ["(fit.png)", "(profiles.png)", "`low:biomass`", "AIC"])


def test_a_report_is_replaced_only_by_force_and_then_whole():
    words = ["high.csv", *SIGNAL, "--free", "mu_max", "--report", "out"]
    assert fit(*words, "--profile") == 0
    assert fit(*words) == 2
    assert Path("out/profiles.png").exists()
    assert fit(*words, "--force", "--starts", "3", "--seed", "1") == 0
    assert not Path("out/profiles.png").exists()
    assert "of 3 starts" in Path("out/report.md").read_text(encoding="utf-8")


PLUGIN = """
import chemostat as ch

class Own(ch.SpecificGrowthRate):
    k_s, calls = 0.3, [0]

    def __init__(self, top):
        self.top = top

    def mu(self, s):
        self.calls[0] += 1
        if self.calls[0] == STOP:
            raise KeyboardInterrupt
        return self.top * s / (self.k_s + s)
"""


def fit_own(name, stop=0):
    Path("own.py").write_text(PLUGIN.replace("STOP", str(stop)))
    Path("batch.toml").write_text(
        SCENARIO.replace('"Monod", mu_max = 0.5, k_s = 0.3', '"Own", top = 0.5')
    )
    return fit("high.csv", *SIGNAL, "--plugin", "own.py", "--free", name, "--report", "out")


def test_a_plugins_law_is_written_with_its_fitted_value():
    assert fit_own("top") == 0
    (strain,) = tomllib.loads(Path("out/fitted.toml").read_text())["strains"]
    assert strain["growth"] == {"law": "Own", "top": float(table("estimates.csv")[0]["value"])}


def test_a_value_that_no_scenario_can_hold_is_named():
    assert fit_own("top,k_s") == 0
    assert not Path("out/fitted.toml").exists()
    assert "cannot hold the value of cells.growth.k_s" in Path("out/report.md").read_text("utf-8")


def test_ctrl_c_leaves_the_best_values_so_far(capsys):
    assert fit_own("top", stop=70) == 130
    assert "interrupted" in capsys.readouterr().out
    assert float(table("estimates.csv")[0]["value"]) != 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["high.csv"], "--free mu_max"),
        (["high.csv", "--each", "biomass"], "--each needs several"),
        (["high.csv", "high.csv", "--free", "k_s"], "the name high"),
        (["low.csv", "high.csv", *JOINT, "--set", "lo:substrate=1"], "'low'"),
        (["high.csv", "--free", "k_s", "--set", "high:substrate=1"], "only one"),
        (["low.csv", "high.csv", *JOINT, "--profile", "ks"], "'k_s'"),
        (["low.csv", "high.csv", *JOINT, "--noise", "poisson"], "'normal', 'log'"),
        (["low.csv", "high.csv", *JOINT, "--seed", "1"], "--starts"),
        (["plate.csv", "--by", "wel", *JOINT], "'well'"),
        (["high.csv", "--free", "k_s", "--signal", "OD"], "--signal takes"),
    ],
)
def test_bad_flags(words, message, capsys):
    assert fit(*words) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("label", "message"), [("Low.", "spell them alike"), ("lwo", "one row")])
def test_a_slip_in_a_label_makes_no_experiment(label, message, capsys):
    Path("plate.csv").write_text(Path("plate.csv").read_text().replace("low,3.0", f"{label},3.0"))
    assert fit("plate.csv", "--by", "Well", *JOINT) == 2
    assert message in capsys.readouterr().err


def random_scenario(seed):
    case = switching.with_switches(cultures.random_case(seed), seed)
    switches = [replace(each, rate=0.1) for each in case.culture.switches]
    culture = replace(case.culture, switches=switches, units=ch.Units("s", 'μg/"l"'))
    options = {"ide": {"scheme": ch.Upwind(100, 0.01)}, "hybrid": {"threshold": np.inf}}
    return Scenario("random", culture, case.times, ["ODE"], 3, 7, [case.times[1]], options)


@pytest.mark.parametrize("source", [*NAMES, *range(10)])
def test_a_scenario_reads_back_from_its_text(source):
    scenario = find_scenario(source, {}) if source in NAMES else random_scenario(source)
    Path("again.toml").write_text(scenario_text(scenario, {}), encoding="utf-8")
    again = read_scenario(Path("again.toml"), {})
    assert describe(again.culture) == describe(scenario.culture)
    assert again.times.tolist() == scenario.times.tolist()
    assert (again.options, again.seed, again.runs) == (
        scenario.options,
        scenario.seed,
        scenario.runs,
    )
    assert again.culture.units == scenario.culture.units


def test_a_figure_has_each_experiments_band_and_residuals():
    found = joint_fit()
    panels = found.plot(figure=Figure()).axes
    assert [panel.get_title() for panel in panels] == [*RUNS]
    for panel, series in zip(panels, found.series, strict=True):
        assert (panel.get_yscale(), panel.get_ylabel()) == ("log", "OD")
        scores = panel.child_axes[0].lines[1].get_ydata()
        assert scores == pytest.approx(np.log(series.observed / series.fitted) / series.scatter)
        top = panel.collections[0].get_paths()[0].vertices[:, 1].max()
        assert top == pytest.approx(found.predict([11], series.experiment)["OD"].high[0])


def test_a_figure_of_profiles():
    profile = joint_fit().profile("k_s")
    (panel,) = ch.plot(profile, figure=Figure()).axes
    assert panel.lines[0].get_ydata() == pytest.approx(profile.deviance)
    with pytest.raises(ValueError, match="only figure"):
        ch.plot(profile, scale="log")
