"""Switches in scenario files and saved results, and as parameters."""

import json
import pickle
import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest

import chemostat as ch
from chemostat._parameters import Parameters
from chemostat.bmi import ChemostatBmi
from chemostat.cli import main
from chemostat.io._builder import Builder
from chemostat.io._description import describe
from chemostat.io._scenario import read_scenario

WRITTEN = """\
substrate = 5
reactor = { volume = 1, dilution = 0.2, feed = 5 }
run = { until = 10, points = 11 }

[[strains]]
name = "wild"
growth = { law = "Monod", mu_max = 1, k_s = 2 }
biomass = 1

[[strains]]
name = "mutant"
growth = { law = "Monod", mu_max = 0.8, k_s = 2 }
count = 0

[[switches]]
source = "wild"
target = "mutant"
per_division = 1e-3

[[switches]]
source = "mutant"
target = "wild"
rate = { law = "ConstantDivision", rate = 0.05 }
"""


@dataclass
class Starving:
    top: float
    level: float

    def __call__(self, s, x):
        return self.top / (1 + s / self.level) + 0 * x


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(WRITTEN)
    return path


@pytest.fixture
def culture(file):
    return read_scenario(file, {}).culture


def mutants(result):
    return result.strains["mutant"].biomass


def test_a_file_gives_numbers_and_laws_and_its_description_gives_them_again(culture):
    for each in (culture, Builder().culture(json.loads(json.dumps(describe(culture))))):
        there, back = each.switches
        assert there == ch.Switch("wild", "mutant", per_division=1e-3)
        assert (back.source, back.target, back.rate(1.0, 1.0)) == ("mutant", "wild", 0.05)
    assert "switches" not in describe(replace(culture, switches=()))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('target = "mutant"', 'target = "mutnat"', "17 (switches[0].target): unknown strain"),
        ('source = "mutant"', 'source = "Mutant"', "count = 0, or did you mean 'mutant'?"),
        ('source = "mutant"', 'source = "wild"', "line 21 (switches[1].source): source and target"),
        ('source = "wild"', "source = 0", "line 16 (switches[0].source): source must be"),
        ('source = "wild"', "", "the key 'source' is missing"),
        ("per_division = 1e-3", "per_divison = 1e-3", "did you mean 'per_division'?"),
        ("per_division = 1e-3", "per_division = 2", "18 (switches[0].per_division): per_division"),
        ("per_division = 1e-3", 'rate = "fast"', "18 (switches[0].rate): rate must be a number"),
        ("per_division = 1e-3", "", "needs the key 'rate' or 'per_division'"),
        ("ConstantDivision", "Starving", "line 23 (switches[1].rate.law): unknown law"),
        ("[[switches]]", "[[switch]]", "did you mean 'switches'?"),
        ("[[switches]]", "[[strains.switches]]", "switches stand on their own, as [[switches]]"),
        ("count = 0", "", "needs count, biomass"),
    ],
)
def test_a_fault_is_named_with_its_line(file, old, new, message):
    file.write_text(WRITTEN.replace(old, new))
    with pytest.raises(ValueError, match=re.escape(message)):
        read_scenario(file, {})


def test_a_plugin_gives_a_rate(file):
    file.write_text(WRITTEN.replace('"ConstantDivision", rate', '"Starving", level = 2, top'))
    assert read_scenario(file, {"Starving": Starving}).culture.switches[1].rate == Starving(0.05, 2)


@pytest.mark.parametrize("name", ["run.nc", "run.csv"])
def test_saved_results_keep_their_switches(culture, tmp_path, name):
    path, times = tmp_path / name, [0, 5]
    ch.sweep(ch.ODE(culture), {"mutant.per_division": [1e-9, 0.1]}, times).save(path)
    point = ch.load(path)[0]
    assert point.culture.switches[0].per_division == 1e-9
    np.testing.assert_array_equal(mutants(ch.ODE(point.culture).simulate(times)), mutants(point))

    own = replace(culture, switches=[ch.Switch("wild", "mutant", rate=Starving(0.1, 2))])
    ch.ODE(own).simulate(times).save(path)
    assert ch.load(path).culture is None  # and not one that lacks the switch
    (switch,) = json.loads(ch.load(path).to_xarray().attrs["culture"])["switches"]
    assert switch["rate"] == {"law": "Starving", "top": 0.1, "level": 2, "external": True}


def logged(*switches):
    wild = ch.Strain(ch.Monod(1, 2), ch.PowerDivision(1, 4e-4, 6), ch.BetaKernel(7), m_max=2e-3)
    inocula = [ch.Inoculum(wild, 30, 3e-4), ch.Inoculum(replace(wild, name="mutant"), 0)]
    culture = ch.Culture(ch.Reactor(0.01, 0.2, 5), inocula, 5, switches=switches)
    return ch.IBM(culture).simulate([6], rng=1, events=True)


@pytest.mark.parametrize(("chance", "targets"), [(1e-12, {""}), (0.2, {"", "mutant"})])
def test_a_saved_log_keeps_its_targets(tmp_path, chance, targets):
    run = logged(ch.Switch("cells", "mutant", per_division=chance))
    run.save(tmp_path / "log.nc")
    assert ch.load(tmp_path / "log.nc").events.tolist() == run.events.tolist()
    assert set(run.events["target"]) == targets


def test_a_log_without_targets_opens(tmp_path):
    run = logged()
    run.save(tmp_path / "log.nc")
    assert ch.load(tmp_path / "log.nc").strains["cells"].events.tolist() == run.events.tolist()


def test_a_strains_own_log_accounts_for_all_its_cells():
    run = logged(ch.Switch("cells", "mutant", rate=0.1, per_division=0.2))
    for name, part in run.strains.items():
        gains = (part.events["kind"] == "division") | (part.events["target"] == name)
        assert len(part.founders) + 2 * gains.sum() - len(part.events) == part.count[-1] > 0


def test_a_log_is_split_by_strain_once_and_pickled_whole():
    run = logged(ch.Switch("cells", "mutant", per_division=0.2))
    size = len(pickle.dumps(run))
    assert run.strains.pop("mutant").events is run.strains["mutant"].events
    assert len(pickle.dumps(run)) == size


def test_a_strain_that_comes_back_has_no_washout_times(culture, tmp_path):
    wild = ch.Inoculum(culture.strains[0], 20, 0.05)
    switch = ch.Switch("wild", "mutant", rate=Starving(2e-3, 2))
    culture = replace(culture, inocula=(wild, culture.inocula[1]), switches=[switch])
    made = ch.BDP(culture).ensemble([5, 10], 40, rng=1)
    made.save(tmp_path / "runs.csv")
    for runs in (made, ch.load(tmp_path / "runs.csv")):
        own = runs.strains["mutant"]
        assert 0 < own.washout_probability() == (own.count[:, -1] == 0).mean() < 1
        for call in (own.washout_times, partial(own.washout_probability, 5)):
            with pytest.raises(ValueError, match="Switch from 'wild' to 'mutant' can bring them"):
                call()
        assert runs.washout_probability(5) == runs.strains["wild"].washout_probability(5) == 0


def test_parameters_name_a_switch_by_its_strains(culture):
    there, back = culture.switches
    more = ch.Switch("wild", "mutant", rate=Starving(0.1, 2))
    changed = Parameters(culture).changed({"wild.switches.mutant.rate": 2, "rate.rate": 3})
    assert (changed.switches[0], changed.switches[1].rate.rate) == (replace(there, rate=2), 3)
    known = Parameters(replace(culture, switches=[there, back, more]))
    assert known.path("level") == "wild.switches.mutant.1.rate.level"
    changed = known.changed({"level": 5, "mutant.0.per_division": 0.5, "dilution": 0.1})
    assert changed.switches == (
        replace(there, per_division=0.5),
        back,
        replace(more, rate=Starving(0.1, 5)),
    )
    with pytest.raises(ValueError, match=r"could be wild\.switches\.mutant\.0\.per_division or"):
        known.path("per_division")
    with pytest.raises(ValueError, match=r"at most 1, not 1\.5"):
        known.changed({"mutant.0.per_division": 1.5})


@pytest.mark.parametrize(("truth", "guess"), [(2e-9, 1e-7), (2e-9, 0.0), (1.0, 0.3)])
def test_a_fit_finds_the_chance_of_mutation(culture, truth, guess):
    def model(chance):
        switch = ch.Switch("wild", "mutant", per_division=chance)
        return ch.ODE(replace(culture, switches=[switch]), rtol=1e-8)

    times = np.arange(1.0, 12)
    data = {"time": times, "mutant.biomass": mutants(model(truth).simulate(times))}
    found = ch.fit(model(guess), data, ["per_division"])
    assert found.values["per_division"] == pytest.approx(truth, rel=1e-4, abs=0)
    assert bool(found.at_bound) == (truth == 1)


def test_the_command_sets_a_switch_and_bmi_runs_one(file, culture, tmp_path):
    flags = ["--out", str(tmp_path), "--set", "mutant.per_division=0.25"]
    assert main(["run", str(file), *flags]) == 0
    expected = Parameters(culture).changed({"mutant.per_division": 0.25})
    saved = mutants(ch.load(tmp_path / "study.csv"))
    np.testing.assert_allclose(saved, mutants(ch.ODE(expected).simulate(np.arange(11))))
    component = ChemostatBmi()
    component.initialize(str(file))
    component.update_until(10)
    ends = [ch.ODE(c).simulate([10]).substrate[0] for c in (culture, replace(culture, switches=()))]
    assert component.get_value_ptr("substrate")[0] == pytest.approx(ends[0], rel=1e-6)
    assert ends[1] != pytest.approx(ends[0], rel=1e-5)


def test_the_switch_in_a_new_file_works_once_it_has_a_target(file, capsys):
    main(["new"])
    text = re.sub(
        r"(?m)^# (?=\[\[switches|source|target|per_division|rate)", "", capsys.readouterr().out
    )
    target = '[[strains]]\nname = "mutant"\ncount = 0\ngrowth = {law="Monod", mu_max=1, k_s=1}\n'
    file.write_text(text + target)
    (switch,) = read_scenario(file, {}).culture.switches
    assert switch == ch.Switch("cells", "mutant", per_division=1e-6)


def test_the_built_in_mutant_takes_over(tmp_path):
    assert (
        main(["run", "ecoli-mutation", "--runs", "2", "--seed", "1", "--out", str(tmp_path)]) == 0
    )
    runs = ch.load(tmp_path / "ecoli-mutation.csv", model="hybrid")
    assert (mutants(runs)[:, -1] > 0.9 * runs.biomass[:, -1]).all()
    for model in ("ode", "ide"):
        run = ch.load(tmp_path / "ecoli-mutation.csv", model=model)
        # Mutants come at p D, and gain 0.15 /h.
        half = run.times[np.argmax(mutants(run) > run.biomass / 2)]
        assert half == pytest.approx(np.log(0.15 / 0.3e-12) / 0.15, rel=0.03)
        assert run.substrate[-1] == pytest.approx(ch.steady_states(run.culture)[0].substrate, 1e-3)
