import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import chemostat as ch
from chemostat.bmi import ChemostatBmi
from chemostat.cli import main


def value(component, name):
    return component.get_value(name, np.empty(1))[0]


@pytest.mark.parametrize("structured", [ch.IDE, ch.IBM])
@pytest.mark.parametrize("through_pointer", [False, True])
def test_set_value_and_update_until_steer_the_model(structured, through_pointer):
    component = ChemostatBmi(structured, time_step=0.5, rng=1)
    component.initialize("convergence-small")
    pointer = component.get_value_ptr("substrate")
    component.update()
    if through_pointer:
        component.get_value_ptr("dilution")[0] = 0.4
    else:
        component.set_value("dilution", np.array([0.4]))
    component.update_until(3.3)

    direct = structured(ch.paper.culture("convergence-small")).start(1)
    direct.advance(0.5)
    direct.set(dilution=0.4)
    direct.advance(3.3)
    assert component.get_current_time() == 3.3
    assert value(component, "dilution") == 0.4
    assert [pointer[0], value(component, "count")] == [direct.substrate, direct.count]


def test_bad_calls_are_refused():
    component = ChemostatBmi()
    with pytest.raises(RuntimeError, match="initialize"):
        component.update_until(1)
    component.initialize("convergence-small")
    for name, wrong in [("biomass", [1]), ("feed", [-1]), ("feed", [1, 2])]:
        with pytest.raises(ValueError, match=name):
            component.set_value(name, np.array(wrong))


def test_bmi_tester_passes(tmp_path, capsys):
    import bmi_tester

    main(["new", "convergence-small"])
    (tmp_path / "culture.toml").write_text(capsys.readouterr().out)
    command = [sys.executable, "-m", "bmi_tester", "chemostat.bmi:ChemostatBmi"]
    options = ["--root-dir", str(tmp_path), "--config-file", "culture.toml"]
    # Its fixtures lie above its tests, where pytest 8 and later do not look unless told.
    root = os.path.dirname(bmi_tester.__file__)
    settings = {"PYTEST_ADDOPTS": f"--confcutdir={root} -c {os.devnull} -p no:cacheprovider"}
    done = subprocess.run(
        [*command, *options],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    assert done.stdout.count(" passed") >= 4


def test_variables_have_the_scenarios_units():
    component = ChemostatBmi()
    component.initialize("ecoli-glucose")
    units = [component.get_var_units(name) for name in ("dilution", "feed", "biomass", "count")]
    assert [component.get_time_units(), *units] == ["h", "1/h", "g/l", "g/l", "1"]


def scenario(tmp_path, until):
    (path := tmp_path / "my.toml").write_text(
        f"""substrate = 5
        reactor = {{ volume = 1, dilution = 0.2, feed = 10 }}
        strains = [{{ growth = {{ law = "Monod", mu_max = 1, k_s = 1 }}, biomass = 1 }}]
        run = {{ until = {until} }}"""
    )
    return path


@pytest.mark.parametrize(
    ("until", "step", "steps"),
    [(0.3, 0.1, 3), (1, 0.1, 10), (80, 0.1, 800), (7, None, 160), (1, 0.3, 4), (3e-11, 1e-11, 3)],
)
def test_the_steps_end_at_the_end_time(until, step, steps, tmp_path):
    component = ChemostatBmi(time_step=step)
    component.initialize(scenario(tmp_path, until))
    times = []
    while component.get_current_time() < component.get_end_time():
        component.update()
        times.append(component.get_current_time())
    assert times == [*(component.get_time_step() * np.arange(1, steps)), until]
    component.update_until(until)
    component.update()
    assert component.get_current_time() == until + component.get_time_step()


def test_a_hosts_clock_may_differ_by_rounding(tmp_path):
    component = ChemostatBmi(time_step=0.1)
    component.initialize(scenario(tmp_path, 0.6))
    for _ in range(3):
        component.update()
    component.update_until(0.3)
    with pytest.raises(ValueError, match="before the present"):
        component.update_until(0.2999)
    component.update_until(0.45)
    component.update()
    assert component.get_current_time() == 0.45 + 0.1
    component.update_until(6 * 0.1)
    assert component.get_current_time() == 0.6 < 6 * 0.1


@pytest.mark.parametrize("make", [None, ch.ODE, partial(ch.ODE, rtol=1e-10)])
def test_the_ode_runs_on_the_reduced_culture_as_in_the_command(make, tmp_path, capsys):
    main(["new", "convergence-small"])
    (path := tmp_path / "my.toml").write_text(capsys.readouterr().out.replace('"ide"]', '"ode"]'))
    component = ChemostatBmi(make)
    component.initialize(path)
    component.update_until(5)
    expected = ch.ODE(ch.reduce(ch.paper.culture("convergence-small"))).simulate([5])
    assert value(component, "biomass") == expected.biomass[0]


@pytest.mark.parametrize("through_pointer", [False, True])
def test_a_host_sets_the_flows_and_the_substrate(through_pointer, tmp_path):
    component = ChemostatBmi()
    component.initialize(scenario(tmp_path, 9))
    component.update_until(1)
    total = 20 + value(component, "biomass")
    for name, new in {"substrate": 20, "dilution": 0, "inflow": 0.5, "outflow": 0.25}.items():
        if through_pointer:
            component.get_value_ptr(name)[0] = new
        else:
            component.set_value(name, np.array([new]))
    component.update_until(2)
    component.update_until(5)
    assert value(component, "volume") == pytest.approx(2)
    # The total's distance from the feed falls as the volume to the power -inflow / (its slope).
    now = value(component, "substrate") + value(component, "biomass")
    assert now == pytest.approx(10 + (total - 10) / 4, rel=1e-5)


def test_stepping_leaves_a_function_of_time_in_place():
    component = ChemostatBmi(time_step=2.5)
    component.initialize("fed-batch")
    for _ in range(4):
        component.update()
    assert value(component, "inflow") == pytest.approx(0.002 * np.exp(1.5))
    assert value(component, "volume") == pytest.approx(1 + 0.002 / 0.15 * np.expm1(1.5))
    assert [component.get_var_units(name) for name in ("volume", "inflow")] == ["l", "l/h"]
