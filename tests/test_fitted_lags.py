"""Times as parameters, at which the curves jump; and a lag as the waking of dormant cells."""

from dataclasses import replace

import numpy as np
import pytest
from calibration import TIMES, measured, ode, vessel

import chemostat as ch


@pytest.mark.parametrize("guess", [0, 1, 2.5, 11, 40])
@pytest.mark.parametrize("lag", [0, 0.3, 3, 4.6])
def test_an_inoculums_time(lag, guess):
    fit = ch.fit(ode(0.4, time=guess), measured(ode(time=lag)), ["mu_max", "cells.time"])
    assert [*fit.values.values()] == pytest.approx([0.6, lag], abs=1e-5) and fit.converged
    assert "The curves jump as cells.time passes" in fit.method


@pytest.mark.parametrize("seed", range(3))
def test_with_noise_no_other_time_fits_better(seed):
    data = measured(ode(time=3.1, biomass=0.3), seed, biomass=0.15)
    fit = ch.fit(ode(0.4), data, ["mu_max", "cells.biomass", "cells.time"])
    held = [ch.fit(ode(time=t), data, ["mu_max", "cells.biomass"]) for t in np.arange(0, 7, 0.5)]
    assert fit.log_likelihood > max(each.log_likelihood for each in held) - 1e-3


def test_a_profile_ends_at_the_jumps():
    data = measured(ode(time=3.4, biomass=0.3), 1, times=TIMES[:8], biomass=0.005)
    found = ch.fit(ode(), data, ["cells.biomass", "cells.time"]).profile("cells.time", 0.999)
    assert found.interval == pytest.approx((3, 4), abs=1e-3) and not found.notes


def test_each_well_has_its_own_lag():
    lags, times = {"a": 0.7, "b": 2.0, "c": 5.3}, np.linspace(0, 16, 33)
    data = {
        key: {"time": times, "OD": 0.05 + 2 * ode(time=lag).simulate(times).biomass}
        for key, lag in lags.items()
    }
    options = {"each": ["cells.time"], "observe": {"OD": ch.Signal("biomass")}, "noise": "log"}
    fit = ch.fit(dict.fromkeys(lags, ode(0.4)), data, ["mu_max", "OD.scale", "OD.blank"], **options)
    assert [*fit.values.values()] == pytest.approx([0.6, 2, 0.05, *lags.values()], rel=1e-5)


@pytest.mark.parametrize("guess", [2, 7.5, 11])
@pytest.mark.parametrize(
    "action", [lambda t: ch.Pour(t, 0.5, 30), lambda t: ch.Transfer(t, 0.2)], ids=["pour", "keep"]
)
def test_an_actions_time(action, guess):
    data = measured(ode(actions=[action(6.4)]))
    fit = ch.fit(ode(0.5, actions=[action(guess)]), data, ["mu_max", "actions.0.times"])
    assert [*fit.values.values()] == pytest.approx([0.6, 6.4], rel=1e-5)


@pytest.mark.parametrize("guess", [0, 0.01, 5])
def test_dormant_cells_that_wake(guess):
    def waking(mu_max, rate):
        dormant = ch.Strain(ch.ConstantSpecificGrowth(0), name="dormant")
        culture = vessel(ch.Monod(mu_max, 2.0), biomass=0)
        inocula = [*culture.inocula, ch.Inoculum(dormant, biomass=0.1)]
        switch = ch.Switch("dormant", "cells", rate=rate)
        return ch.ODE(replace(culture, inocula=inocula, switches=[switch]))

    data = measured(waking(0.8, 0.05), biomass=0)
    fit = ch.fit(waking(0.5, guess), data, ["mu_max", "switches.cells.rate"], noise="log")
    assert [*fit.values.values()] == pytest.approx([0.8, 0.05], rel=1e-5)


def test_a_shared_inoculum_does_not_stand_in_for_a_delay():
    """In a batch, all times and the inoculum trade off exactly, but for the jumps."""
    lags, times = {"a": 5.6, "b": 4.1, "c": 0.65}, np.linspace(0, 18, 55)
    data = {
        key: measured(ode(time=lag, biomass=0.01), seed, times=times, biomass=1e-3)
        for seed, (key, lag) in enumerate(lags.items())
    }
    far, near = (
        ch.fit(models, data, ["mu_max", "cells.biomass"], each=["cells.time"])
        for models in (
            dict.fromkeys(lags, ode(0.4, biomass=0.003)),
            {key: ode(time=lag, biomass=0.01) for key, lag in lags.items()},
        )
    )
    assert far.aic == pytest.approx(near.aic, abs=0.05)
    assert [far.values[f"{key}:cells.time"] for key in lags] == pytest.approx(
        [*lags.values()], abs=0.1
    )
