"""Flows, ramps, functions, logs and actions: in files, and as parameters."""

import functools
import json
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas
import pytest
import zoo
from scipy import interpolate

import chemostat as ch
from chemostat._parameters import Parameters
from chemostat.cli import main
from chemostat.io._exponential import Exponential
from chemostat.io._scenario import load_plugins, read_scenario

HOURS = ch.Units(time="h")
VESSEL = ch.Reactor(
    2,
    feed=ch.Schedule([0, 5], [1, 3], linear=True),
    inflow=Exponential(0.01, 0.2),
    outflow=0.02,
    actions=[ch.Draw(1, 0.1), ch.Pour([2, 3], 0.2, 50), ch.Pour(4, 1), ch.Transfer([6, 9], 0.5)],
)
WRITTEN = """
feed = { times = [0, 5], values = [1, 3], linear = true }
inflow = { function = "Exponential", initial = 0.01, rate = 0.2 }
outflow = 0.02
actions = [
    { action = "Draw", times = 1, volume = 0.1 },
    { action = "Pour", times = [2, 3], volume = 0.2, substrate = 50 },
    { action = "Pour", times = 4, volume = 1 },
    { action = "Transfer", times = { start = 6, stop = 10, every = 3 }, keep = 0.5 },
]
"""


def culture(reactor=VESSEL):
    return replace(zoo.unstructured(), reactor=reactor)


@pytest.fixture
def reactor_of(tmp_path):
    def reactor_of(lines, plugins=()):
        (tmp_path / "my.toml").write_text(
            'substrate = 1\nrun = { until = 1 }\nunits = { volume = "l" }\n'
            'strains = [{ growth = { law = "Monod", mu_max = 1, k_s = 1 }, biomass = 1 }]\n'
            f"[reactor]\nvolume = 2\n{lines}"
        )
        return read_scenario(tmp_path / "my.toml", load_plugins(plugins)).culture.reactor

    return reactor_of


def saved_with(reactor, path):
    replace(ch.ODE(zoo.unstructured()).simulate([0, 1]), culture=culture(reactor)).save(path)
    return ch.load(path)


def test_a_scenario_has_every_part(reactor_of):
    assert reactor_of(WRITTEN) == VESSEL


@pytest.mark.parametrize("file", ["x.nc", "x.csv"])
def test_a_saved_result_has_every_part(file, tmp_path):
    assert saved_with(VESSEL, tmp_path / file).culture.reactor == VESSEL


@pytest.mark.parametrize(
    "function",
    [
        lambda t: t,
        np.exp,
        functools.partial(max, 1),
        np.polynomial.Polynomial([1, 2]),
        interpolate.PchipInterpolator([0, 1], [1, 2]),
        type("Exponential", (Exponential,), {})(1, 2),
    ],
)
def test_a_users_function_is_marked_and_never_dropped(function, tmp_path):
    loaded = saved_with(ch.Reactor(1, outflow=function), tmp_path / "x.nc")
    described = json.loads(loaded.to_xarray().attrs["culture"])["reactor"]["outflow"]
    assert loaded.culture is None and described["external"] and described["function"]
    assert "reactor.outflow" in Parameters(culture(ch.Reactor(1, outflow=function)))


def test_a_plugin_gives_functions_of_time(reactor_of, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(
        "def ramp(t):\n    return 2 * t\n"
        "class Saw:\n    def __init__(self, period):\n        self.period = period\n"
        "    def __call__(self, t):\n        return t % self.period\n"
    )
    lines = 'feed = { function = "ramp" }\ninflow = { function = "Saw", period = 2 }'
    reactor = reactor_of(lines, [plugin])
    assert (reactor.feed(3), reactor.inflow(3)) == (6, 1)


def test_regular_times_are_those_that_one_would_write(reactor_of):
    lines = 'actions = { action = "Draw", volume = 0, times = { stop = 0.7, every = 0.1 } }'
    assert reactor_of(lines).actions[0].times == (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("inflw = 1", "line 7.*did you mean 'inflow'"),
        ('inflow = { function = "exponential" }', "did you mean 'Exponential'"),
        ('inflow = { initial = 1, funtion = "Exponential" }', "did you mean 'function'"),
        ('inflow = { function = "Exponential", initial = 1, rate = nan }', "rate must be"),
        ('inflow = { law = "Monod", mu_max = 1, k_s = 1 }', "'period'.*'function'"),
        ('inflow = { file = "no.csv", column = "a" }', "no.csv cannot be read"),
        ('inflow = { file = 3, column = "a" }', "file must be"),
        ("actions = [3]", "a table of keys"),
        ('actions = [{ action = "Drew" }]', "did you mean 'Draw'"),
        ('actions = [{ action = "Draw", times = 1, keep = 1 }]', "unknown key 'keep'"),
        ('actions = [{ action = "Transfer", times = 1 }]', "'keep' is missing"),
        ('[[reactor.actions]]\naction = "Transfer"\ntimes = 1\nkeep = 9', "line 10.*at most 1"),
        ('actions = [{action="Draw", volume=1, times={stop=9, every=1e-12}}]', "lengthen"),
        ('actions = [{action="Draw", volume=1, times={stop=1, every=2}}]', "before the first"),
    ],
)
def test_a_bad_part_is_named(lines, message, reactor_of):
    with pytest.raises(ValueError, match=message):
        reactor_of(lines)


def test_the_templates_examples_are_valid(tmp_path, capsys):
    main(["new"])
    text = capsys.readouterr().out
    for start in ("inflow", "outflow", "[[reactor", "action =", "times = {", "keep"):
        text = text.replace(f"\n# {start}", f"\n{start}")
    (tmp_path / "my.toml").write_text(text)
    (tmp_path / "pump.csv").write_text("time,flow\n0,1\n2,3\n")
    reactor = read_scenario(tmp_path / "my.toml", {}).culture.reactor
    assert reactor.outflow == ch.Schedule([0, 2], [1, 3]) and len(reactor.actions[0].times) == 10


def test_a_long_log_comes_in_the_cultures_units(reactor_of, tmp_path):
    rows = "".join(f"{6 * i};{i % 7},5\n" for i in range(100_000))
    (tmp_path / "pump.csv").write_text(f"Time (s);Flow (ml/min)\n{rows}")
    line = 'inflow = {{ file = "pump.csv", column = "Flow (ml/min)", decimal = ","{} }}'
    with pytest.raises(ValueError, match=r"ml/min.*scale"):
        reactor_of(line.format(""))
    reactor = reactor_of(line.format(", scale = 0.06"))
    assert np.array_equal(reactor.inflow.times, np.arange(100_000) / 600)
    assert np.array_equal(reactor.inflow.values, 0.06 * (np.arange(100_000) % 7 + 0.5))
    assert saved_with(reactor, tmp_path / "x.nc").culture.reactor == reactor


def test_a_scenario_checks_the_unit_of_a_logs_values(reactor_of, tmp_path):
    (tmp_path / "log.csv").write_text("time,S (g/l),D (h-1)\n0,1,2\n1,2,3\n")
    assert reactor_of('dilution = { file = "log.csv", column = "D (h-1)" }').dilution.values[1] == 3
    with pytest.raises(ValueError, match="in g/l, and the culture needs mg/l"):
        reactor_of('feed = { file = "log.csv", column = "S (g/l)" }')


def test_a_saved_result_reads_no_other_file(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,a\n0,1\n1,2\n")
    described = json.loads(saved_with(VESSEL, tmp_path / "x.nc").to_xarray().attrs["culture"])
    described["reactor"]["feed"] = {"file": str(log), "column": "a"}
    replace(ch.load(tmp_path / "x.nc"), _description=described).save(tmp_path / "x.nc")
    assert ch.load(tmp_path / "x.nc").culture is None


@pytest.mark.parametrize(
    ("times", "values", "options", "right"),
    [
        ([0, 1, 1, 2, 3], [4, 5, 5, 5, 6], {}, ([0, 1, 3], [4, 5, 6])),
        ([0, 1, 2, 3, 4], [4, 4, 4, 6, 6], {"linear": True}, ([0, 2, 3], [4, 4, 6])),
        ([-2, -1, 3], [9, 4, 8], {}, ([0, 3], [4, 8])),
        ([-2, -1, 3], [9, 4, 8], {"linear": True}, ([0, 3], [5, 8])),
        ([2, 3], [4, 8], {"initial": 1, "scale": 2}, ([0, 2, 3], [1, 8, 16])),
        ([0, 1, 2], [4, None, 8], {"skip_gaps": True}, ([0, 2], [4, 8])),
    ],
)
@pytest.mark.parametrize("kind", [dict, pandas.DataFrame])
def test_a_schedule_from_a_table(kind, times, values, options, right):
    found = ch.Schedule.from_table(kind({"Time": times, "q": values}), "q", **options)
    assert found == ch.Schedule(*right, linear="linear" in options)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"time": [1, 2], "q": [1, 2]}, {}, "starts at time 1.*initial"),
        ({"time": [0, 2], "q": [1, 2]}, {"initial": 0}, "does not apply"),
        ({"time": [0, 2], "q": [1, math.nan]}, {}, "row 2.*skip_gaps"),
        ({"time": [0, math.nan], "q": [1, 2]}, {"skip_gaps": True}, "row 2.*no time"),
        ({"time": [0, 2, 1], "q": [1, 2, 3]}, {}, "row 3.*sort"),
        ({"time": [0, 2, 2], "q": [1, 2, 3]}, {}, "row 3.*same time"),
        ({"time": [0, 2], "q": [1, -1]}, {}, "row 2.*negative"),
        ({"time": [0, 2], "q": [1]}, {}, "1 values for 2 times"),
        ({"t": [0], "q": [1]}, {}, "time must name"),
        ({"time": [0], "q": [1]}, {"time": "tme"}, "did you mean 'time'"),
        ({"time (min)": [0], "q": [1]}, {}, "units must state"),
        ({"time": [0], "q (l min-1)": [1]}, {"units": HOURS}, "scale"),
        ({"time": np.array([0], "M8[s]"), "q": [1]}, {}, "dates"),
    ],
)
def test_a_doubtful_table_is_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        ch.Schedule.from_table(table, list(table)[1], **options)


def test_each_number_has_a_path_and_a_change_keeps_the_rest():
    known = Parameters(culture())
    assert known.changed({"k_s": 2}).reactor == VESSEL
    changes = {"volume": 3, "substrate": 7, "inflow.rate": 0.3, "outflow": 0, "keep": 0.1}
    new = known.changed(changes | {"actions.0.times": 1.5, "actions.2.substrate": 8})
    actions = [ch.Draw(1.5, 0.1), VESSEL.actions[1], ch.Pour(4, 1, 8), ch.Transfer([6, 9], 0.1)]
    right = ch.Reactor(3, feed=VESSEL.feed, inflow=Exponential(0.01, 0.3), actions=actions)
    assert (new.reactor, new.substrate) == (right, 7)
    with pytest.raises(ValueError, match=r"a part of reactor\.inflow"):
        known.changed({"inflow": 1, "inflow.rate": 2})
    with pytest.raises(ValueError, match="say which"):
        Parameters(replace(zoo.culture(), reactor=VESSEL)).path("rate")


def test_an_unused_flow_leaves_its_name_to_a_law():
    @dataclass
    class Leaky(ch.SpecificGrowthRate):
        outflow: float

        def mu(self, s):
            return s / (s + self.outflow)

    still = ch.Culture(ch.Reactor(1), ch.Inoculum(ch.Strain(Leaky(1)), biomass=1), 1)
    assert Parameters(still).paths(["outflow", "inflow"]) == [
        "cells.growth.outflow",
        "reactor.inflow",
    ]


def pump(simulation):
    return simulation.count / 1000


@pytest.mark.filterwarnings("ignore:.*gets only the curves")
@pytest.mark.parametrize("file", ["x.nc", "x.csv"])
def test_a_run_with_every_part_comes_back_and_can_be_repeated(file, tmp_path):
    times = np.arange(11.0)
    run = ch.IBM(replace(zoo.culture(count=40), reactor=VESSEL)).simulate(times, rng=1, events=True)
    run.save(tmp_path / file)
    loaded = ch.load(tmp_path / file)
    poured = np.cumsum([0, -0.1, 0.2, 0.2, 1, 0, 0, 0, 0, 0, 0])
    assert loaded.volume == pytest.approx(2 + poured + np.expm1(0.2 * times) / 20 - 0.02 * times)
    assert loaded.feed == pytest.approx(np.interp(times, [0, 5], [1, 3]))
    assert np.array_equal(ch.IBM(loaded.culture).simulate(times, rng=loaded.seed).count, run.count)
    assert "draw" in run.events["kind"]
    assert file == "x.csv" or loaded.events.tolist() == run.events.tolist()


def test_each_run_keeps_what_its_controller_chose():
    steered = culture(ch.Reactor(200, ch.Feedback(pump, 1), 10))
    runs = ch.BDP(steered).ensemble([0, 1, 2], 5, rng=1)
    assert np.array_equal(runs.dilution, runs.count / 1000) and runs.std().dilution[-1] > 0
