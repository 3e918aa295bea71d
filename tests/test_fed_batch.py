"""The built-in scenario, against the closed forms of exponential feeding."""

import numpy as np
import pytest

import chemostat as ch
from chemostat._scenarios import find_scenario
from chemostat.cli import main


@pytest.mark.parametrize("model", ["ode", "ide"])
def test_the_command_holds_growth_at_the_exponent(model, tmp_path):
    assert main(["run", "fed-batch", "--models", model, "--out", str(tmp_path)]) == 0
    for file in ("fed-batch.csv", f"fed-batch-{model}.nc"):
        run = ch.load(tmp_path / file)
        growth = np.exp(0.15 * run.times)
        assert run.culture.reactor == find_scenario("fed-batch", {}).culture.reactor
        assert run.inflow == pytest.approx(0.002 * growth, rel=1e-7)
        assert run.volume == pytest.approx(1 + 0.002 / 0.15 * (growth - 1), rel=1e-7)
        assert run.biomass * run.volume == pytest.approx(3 * growth, rel=1e-5)
        assert run.substrate[1:] == pytest.approx(1e-4 * 0.15 / (0.9 - 0.15), rel=1e-3)


def test_the_pump_can_be_swept_and_fitted():
    model, times = ch.ODE(find_scenario("fed-batch", {}).culture), np.arange(11.0)
    swept = ch.sweep(model, {"inflow.rate": [0.1, 0.2]}, times)
    assert swept.inflow == pytest.approx(0.002 * np.exp(np.outer([0.1, 0.2], times)), rel=1e-7)
    found = ch.fit(model, {"time": times, "biomass": swept.biomass[1]}, ["inflow.rate"])
    assert found.model.culture.reactor.inflow.rate == pytest.approx(0.2, rel=1e-4)
