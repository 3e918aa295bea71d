"""Over many synthetic data sets, 95% intervals hold the truth 95% of the time."""

import numpy as np
import pytest
from calibration import TIMES, measured, ode
from scipy import stats

import chemostat as ch

TRUTH = {"mu_max": 0.6, "k_s": 2.0}
SCATTERS = {"normal": (0.1, 0.03), "log": (0.04, 0.02)}


def covered(fits, truth):
    """How often each name's Wald interval and profile hold the truth, and of how many fits."""
    held = [
        [
            low <= value <= high
            for name, value in truth.items()
            for low, high in (fit.interval(name), fit.profile(name).interval)
        ]
        for fit in fits
    ]
    return np.sum(held, axis=0), len(held)


def assert_nominal(counts, sets):
    """The limit is about 3.7 standard errors, since many counts are tested."""
    print(f"{counts} of {sets}")
    for count in counts:
        assert stats.binomtest(count, sets, 0.95).pvalue > 2e-4


def chemostats(noise, sets, **changes):
    substrate, biomass = SCATTERS[noise]
    for seed in range(sets):
        data = measured(
            ode(dilution=0.2), seed, noise, 2 * TIMES[1:], substrate=substrate, biomass=biomass
        )
        yield ch.fit(ode(0.5, 1.5, dilution=0.2), data | changes, [*TRUTH], noise=noise)


@pytest.mark.parametrize("noise", SCATTERS)
@pytest.mark.parametrize("sets", [6, pytest.param(200, marks=pytest.mark.long)])
def test_two_columns_with_unknown_scatters(noise, sets):
    assert_nominal(*covered(chemostats(noise, sets), TRUTH))


@pytest.mark.long
def test_that_check_sees_error_bars_that_are_a_third_too_small():
    bars = {"substrate_sd": np.full(12, 0.1 / 1.5), "biomass_sd": np.full(12, 0.03 / 1.5)}
    with pytest.raises(AssertionError):
        assert_nominal(*covered(chemostats("normal", 200, **bars), {"k_s": 2.0}))


@pytest.mark.long
@pytest.mark.parametrize("noise", SCATTERS)
def test_a_joint_fit_of_optical_densities(noise):
    inocula, observe = {"low": 0.05, "high": 0.4}, {"OD": ch.Signal("biomass", 0.5, 0.1)}
    exact = {k: 0.04 + 0.4 * ode(biomass=x).simulate(TIMES).biomass for k, x in inocula.items()}

    def fits():
        for rng in map(np.random.default_rng, range(200)):
            errors = {key: 0.01 * rng.normal(size=len(TIMES)) for key in exact}
            data = {
                key: {
                    "time": TIMES,
                    "OD": y * np.exp(errors[key]) if noise == "log" else y + errors[key],
                }
                for key, y in exact.items()
            }
            names, options = [*TRUTH, "OD.scale", "OD.blank"], {"observe": observe, "noise": noise}
            yield ch.fit(dict.fromkeys(data, ode()), data, names, each=["cells.biomass"], **options)

    assert_nominal(*covered(fits(), {"low:cells.biomass": 0.05}))
