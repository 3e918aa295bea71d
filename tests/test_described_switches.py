"""Switches in scenario files and saved results, and as parameters."""

import json
import re
from dataclasses import dataclass, replace

import pytest

import chemostat as ch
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
