"""Solutes, maintenance, products and metabolisms in scenario files."""

import json
import re

import pytest
import yeast

import chemostat as ch
from chemostat.cli import main
from chemostat.io._builder import Builder, DescriptionError
from chemostat.io._description import describe
from chemostat.io._exponential import Exponential
from chemostat.io._scenario import load_plugins, read_scenario

WRITTEN = """\
substrate = 5
run = { until = 10 }

[reactor]
volume = 1
actions = [{ action = "Pour", times = 2, volume = 0.1, solutes = { "lactic acid" = 3 } }]

[[solutes]]
name = "lactic acid"
feed = { times = [0, 5], values = [1, 3], linear = true }

[[solutes]]
name = "oxygen"
initial = 7
transfer = { function = "Exponential", initial = 100, rate = 0.1 }
saturation = 8

[[strains]]
name = "maker"
growth = { law = "Monod", mu_max = 1, k_s = 2 }
maintenance = 0.05
biomass = 1

[[strains.products]]
name = "lactic acid"
per_growth = 2

[[strains]]
name = "breather"
biomass = 2

[strains.growth]
law = "Liebig"
mu_max = 1
k_s = 2
biomass_yield = 0.5
solute = "oxygen"
k_solute = 3
solute_yield = 4
"""
LAWS = (
    'division = { law = "StepDivision", rate = 1, m_div = 1 }\nkernel = { law = "HalvingKernel" }'
)
CONTOIS = '{ law = "Contois", mu_max = 1, k_c = 2, biomass_yield = 0.5 }'


@pytest.fixture
def scenario_of(tmp_path):
    def scenario_of(text, plugins=()):
        (tmp_path / "my.toml").write_text(text)
        return read_scenario(tmp_path / "my.toml", load_plugins(plugins))

    return scenario_of


def test_a_file_gives_every_part_and_its_description_gives_it_again(scenario_of):
    read = scenario_of(WRITTEN).culture
    for culture in (read, Builder().culture(json.loads(json.dumps(describe(read))))):
        assert culture.solutes == (
            ch.Solute("lactic acid", feed=ch.Schedule([0, 5], [1, 3], linear=True)),
            ch.Solute("oxygen", 7, transfer=Exponential(100, 0.1), saturation=8),
        )
        assert culture.reactor.actions == (ch.Pour(2, 0.1, solutes={"lactic acid": 3}),)
        maker, breather = culture.strains
        assert (maker.maintenance, maker.products) == (0.05, (ch.Product("lactic acid", 2),))
        assert repr(breather.growth) == repr(ch.Liebig(1, 2, 0.5, "oxygen", 3, 4))
    assert "biomass_yield" not in describe(read)["strains"][1]


def test_a_users_metabolism_is_described_but_not_made_again():
    description = describe(yeast.culture())
    assert description["strains"][0]["growth"]["q_o_max"] == 0.256
    with pytest.raises(DescriptionError, match="not built in"):
        Builder().culture(description)


@pytest.mark.parametrize(
    ("strain", "models"),
    [
        (f"growth = {CONTOIS}", ["ode"]),
        (f"growth = {CONTOIS}\nm_max = 2\n{LAWS}", ["ibm", "ide"]),
        (f'growth = {{ law = "Gompertz", specific = {CONTOIS}, m_max = 2 }}', ["ibm", "ide"]),
    ],
)
def test_the_default_models(scenario_of, strain, models):
    start = "substrate = 1\nrun.until = 1\nreactor.volume = 1\n[[strains]]\nbiomass = 1\n"
    scenario = scenario_of(start + strain)
    assert scenario.models == models
    if "Gompertz" not in strain:
        assert scenario.culture_for(ch.ODE) is scenario.culture


def test_a_plugin_gives_a_metabolism_for_a_shape_and_a_controller(scenario_of, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(
        "import chemostat as ch\n"
        "class Mine(ch.Metabolism):\n"
        "    def rates(self, oxygen): return {'growth': oxygen}\n"
        "class Stirrer:\n"
        "    def __call__(self, vessel): return 1\n"
    )
    text = WRITTEN.partition("[strains.growth]")[0]
    text = re.sub("transfer = .*", 'transfer = { law = "Stirrer", period = 2 }', text)
    text += 'growth = { law = "Logistic", specific = { law = "Mine" }, m_max = 1 }'
    culture = scenario_of(text, [plugin]).culture
    assert type(culture.strains[1].growth.specific).__name__ == "Mine"
    assert culture.solutes[1].transfer.period == 2
    with pytest.raises(ValueError, match=r"line 32 .* Mine.rates takes 'oxygen'"):
        scenario_of(text.replace('"oxygen"', '"O2"'), [plugin])


def test_a_logged_transfer_must_be_in_the_cultures_unit(scenario_of, tmp_path):
    text = re.sub("transfer = .*", 'transfer = { file = "log.csv", column = "kLa" }', WRITTEN)
    (log := tmp_path / "log.csv").write_text("time,kLa\nh,1/h\n0,100\n2,300\n")
    assert scenario_of(text).culture.solutes[1].transfer == ch.Schedule([0, 2], [100, 300])
    log.write_text("time,kLa\nh,rpm\n0,100\n2,300\n")
    with pytest.raises(ValueError, match="is in rpm, and the culture needs 1/h"):
        scenario_of(text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("saturation", "saturaton", r"line 16 \(solutes\[1\].saturaton\).*mean 'saturation'"),
        ("initial = 7", "initial = -7", "line 14 .* at least 0"),
        ('name = "oxygen"\n', "", "line 12 .* 'name' is missing"),
        ('name = "oxygen"', 'name = "feed"', "line 12 .* cannot have the name 'feed'"),
        ('acid" = 3', 'acd" = 3', "line 6 .* unknown solute 'lactic acd';.* did you mean"),
        ('{ "lactic acid" = 3 }', "3", "line 6 .* solutes must be"),
        ('acid"\nper', 'acd"\nper', r"line 25 \(strains\[0\].products\[0\].name\).* solute"),
        ("per_growth", "pergrowth", "line 26 .* mean 'per_growth'"),
        ('solute = "oxygen"', 'solute = "O2"', r"line 32 .* 'O2'.* under \[\[solutes\]\]"),
        ("biomass = 2", "biomass = 2\nmaintenance = 1", "line 31 .* cannot stand beside Liebig"),
    ],
)
def test_a_fault_is_told_with_its_line(scenario_of, old, new, message):
    with pytest.raises(ValueError, match=message):
        scenario_of(WRITTEN.replace(old, new))


def test_the_new_files_comments_on_solutes_are_valid(scenario_of, capsys):
    main(["new"])
    keys = r"\[\[solutes|name|initial|feed|transfer|saturation|maintenance|products"
    culture = scenario_of(re.sub(rf"(?m)^# (?={keys})", "", capsys.readouterr().out)).culture
    assert culture.solutes[0].transfer and culture.strains[0].products[0].name == "co2"
