"""The built-in bottleneck model and its scenario: by the command, in pools, and through BMI."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import yeast

import chemostat as ch
from chemostat._scenarios import FILES, find_scenario
from chemostat.bmi import ChemostatBmi
from chemostat.cli import main

NAME = "yeast-overflow"


def test_the_defaults_and_the_scenario_have_the_rates_that_are_written_out():
    written = find_scenario(NAME, {}).culture.strains[0].growth
    assert vars(written) == vars(ch.Bottleneck())
    for s, e, o in 10 ** np.random.default_rng(1).uniform(-6, 1, (300, 3)):
        expected = yeast.Yeast().rates(s, e, o)
        assert written.rates(s, ethanol=e, oxygen=o) == pytest.approx(expected, abs=1e-15)


def test_its_solutes_may_have_other_names_and_its_constants_are_checked():
    rates = ch.Bottleneck(product="acetate", oxygen="O2").rates(1, acetate=2, O2=3)
    assert [rates["acetate"], rates["O2"]] == [*yeast.Yeast().rates(1, 2, 3).values()][2:]
    for wrong in ({"k_o": 0}, {"k_i": -1}, {"fermented_yield": -1}, {"product": "oxygen"}):
        with pytest.raises(ValueError, match=f"^{next(iter(wrong))} "):
            ch.Bottleneck(**wrong)


def test_the_command_shows_the_diauxie_and_both_sides_of_the_overflow(tmp_path, capsys):
    assert main(["run", NAME, "--out", str(tmp_path)]) == 0
    assert "ethanol (g/l)" in capsys.readouterr().out
    run, ide = ch.load(tmp_path / f"{NAME}.csv", model="ode"), ch.load(tmp_path / f"{NAME}-ide.nc")
    ethanol, (batch, low) = run.solutes["ethanol"], run.times.searchsorted([16, 40])
    peak = ethanol[:batch].argmax()
    assert ethanol[peak] > 3 and run.substrate[peak] < 0.2 and ethanol[batch] < 1e-3
    assert run.biomass[batch] > 2 * run.biomass[peak]
    assert ethanol[low] < 1e-6 and run.biomass[low] == pytest.approx(0.49 * 10, rel=0.01)
    rates = yeast.Yeast().rates(run.substrate[-1], ethanol[-1], run.solutes["oxygen"][-1])
    assert ethanol[-1] > 2 and rates["growth"] == pytest.approx(0.35, rel=0.01)
    assert ide.solutes["ethanol"] == pytest.approx(ethanol, abs=5e-3)
    assert vars(ide.culture.strains[0].growth) == vars(ch.Bottleneck())


def test_ethanol_appears_near_a_dilution_of_three_tenths():
    model = ch.ODE(find_scenario(NAME, {}).culture)
    grid = {"dilution": [0.28, 0.31], "oxygen.transfer": [400, 50]}
    with ProcessPoolExecutor(1) as pool:
        swept = ch.sweep(model, grid, [0, 200], executor=pool)
    assert (swept.solutes["ethanol"][..., -1] > 0.1).tolist() == [[False, True], [True, True]]
    assert swept.transfers["oxygen"][1, :, 0].tolist() == [400, 50]


def test_the_fit_command_finds_the_bottleneck_from_ethanol(tmp_path, capsys):
    run = ch.ODE(find_scenario(NAME, {}).culture).simulate(np.arange(20.0))
    rows = (f"{60 * t};{e}" for t, e in zip(run.times, run.solutes["ethanol"], strict=True))
    (path := tmp_path / "lab.csv").write_text("\n".join(["Time (min);Ethanol (g/L)", *rows]))
    flags = ["--set", "q_o_max=0.2", "--free", "q_o_max", "--model", "ode"]
    assert main(["fit", NAME, str(path), *flags]) == 0
    assert float(capsys.readouterr().out.split("q_o_max")[1].split()[0]) == pytest.approx(0.256)


@pytest.fixture
def component():
    component = ChemostatBmi(time_step=1)
    component.initialize(NAME)
    return component


def test_bmi_lists_the_solutes_and_their_inputs(component):
    assert component.get_output_var_names()[-2:] == ("ethanol", "oxygen")
    names = component.get_input_var_names()
    assert names[-3:] == ("oxygen", "oxygen_feed", "oxygen_transfer")
    assert component.get_input_item_count() == len(names) == 11
    assert [component.get_var_units(name) for name in names[-3:]] == ["g/l", "g/l", "1/h"]
    assert [component.get_value_ptr(name)[0] for name in names[-3:]] == [0.007, 0, 400]


@pytest.mark.parametrize("through_pointer", [False, True])
def test_bmi_sets_them_as_a_simulation_does(component, through_pointer):
    component.update()
    for name, value in {
        "ethanol": 2,
        "ethanol_feed": 3,
        "oxygen_transfer": 5,
        "dilution": 1,
    }.items():
        if through_pointer:
            component.get_value_ptr(name)[0] = value
        else:
            component.set_value(name, np.array([value]))
    component.update()
    twin = ch.ODE(find_scenario(NAME, {}).culture).start()
    twin.advance(1)
    twin.set(dilution=1, solutes={"ethanol": 2}, feeds={"ethanol": 3}, transfers={"oxygen": 5})
    twin.advance(2)
    found = {name: component.get_value_ptr(name)[0] for name in twin.solutes}
    assert found == pytest.approx(twin.solutes, rel=1e-5) and found["ethanol"] > 2.5


def test_bmi_refuses_a_solute_with_the_name_of_anothers_input(tmp_path):
    (path := tmp_path / "my.toml").write_text(
        FILES[NAME].read_text() + '[[solutes]]\nname = "oxygen_feed"'
    )
    with pytest.raises(ValueError, match="two variables would be named 'oxygen_feed'"):
        ChemostatBmi().initialize(path)
