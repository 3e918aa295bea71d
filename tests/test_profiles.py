"""Profile likelihoods."""

import numpy as np
import pytest
from calibration import TIMES, formula, line, measured, ode
from scipy import optimize, stats

import chemostat as ch

NAMES = ["mu_max", "k_s"]


@pytest.mark.parametrize("bars", [{}, {"biomass_sd": np.full(5, 0.2)}])
@pytest.mark.parametrize("level", [0.6, 0.95])
def test_for_a_linear_model_it_is_students_interval(bars, level):
    data = measured(formula(line, 2, 5), 1, times=TIMES[1:6], biomass=0.2) | bars
    fit = ch.fit(formula(line), data, NAMES)
    for name in NAMES:
        found = fit.profile(name, level)
        assert found.interval == pytest.approx(
            fit.interval(name, level), abs=2e-3 * fit.stderr[name]
        )
        assert found.open == (False, False) and found.better is None and not found.notes
        assert (np.diff(found.values) > 0).all() and found.deviance.min() == 0


def test_the_deviance_is_that_of_fits_with_the_parameter_held():
    data = measured(ode(), 2, biomass=0.1)
    found = ch.fit(ode(0.4, 1), data, NAMES).profile("k_s")

    def squares(k_s):
        def residuals(x):
            return ode(x[0], k_s).simulate(TIMES).biomass - data["biomass"]

        return optimize.least_squares(residuals, [0.6], diff_step=1e-6).cost

    least = squares(found.values[found.deviance.argmin()])
    assert found.deviance[0] == pytest.approx(11 * np.log(squares(found.values[0]) / least), 1e-4)
    for end in found.interval:
        assert 11 * (squares(end) / least - 1) == pytest.approx(stats.f(1, 11).ppf(0.95), 2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_that_never_leaves_saturation_has_no_least_half_saturation(seed):
    data = measured(ode(0.3, 0.01), seed, "log", biomass=0.03, substrate=0.03)
    assert data["substrate"].min() > 2
    found = ch.fit(ode(0.4, 1), data, NAMES, noise="log").profile("k_s", 0.999)
    assert found.interval[0] == 0 and 0.01 < found.interval[1] < 5
    assert found.open == (True, False) and "0 (open) to" in str(found) and not found.notes


def test_a_ridge_that_runs_off_is_open_at_infinity_or_at_the_bound():
    data = measured(ode(600, 1e4), 1, biomass=0.05)
    found = ch.fit(ode(1, 5), data, NAMES).profile("k_s", 0.999)
    assert found.interval[0] > 10 and found.interval[1] == np.inf and not found.notes
    bounded = ch.fit(ode(1, 5), data, NAMES, bounds={"k_s": (0, 1e5)}).profile("k_s", 0.999)
    assert bounded.interval == pytest.approx((found.interval[0], 1e5), rel=1e-2)


def test_growth_that_death_offsets_has_no_upper_end():
    model = formula(lambda time, growth, death: np.exp((growth - death) * time), 0.6, 0.1)
    fit = ch.fit(model, measured(model, 1, "log", TIMES[1:], biomass=0.01), NAMES, noise="log")
    found = fit.profile("mu_max")
    assert fit.converged and found.interval == pytest.approx((0.5, np.inf), rel=1e-2)


def test_a_partner_that_runs_out_of_reach_does_not_close_the_interval():
    model = formula(lambda time, a, b: 5 + time * a * np.exp(-20 * b) * 1e4, 1, 0.5)
    found = ch.fit(model, measured(model, 1, times=TIMES[1:], biomass=0.1), NAMES).profile("k_s")
    assert found.interval[1] == np.inf and "left open" in found.notes[0]


def test_an_exact_ridge_is_open_both_ways():
    model = formula(lambda time, a, b: a * b * time)
    data = measured(model, 1, times=TIMES[1:], biomass=0.1)
    found = ch.fit(model, data, NAMES).profile("k_s")
    assert found.interval == (0, np.inf) and found.deviance.max() < 1e-3


def test_a_better_optimum_is_reported():
    def wells(time, depth, place):
        return (
            5
            + depth * time / 10
            + 0.1 * time**2 * ((place - 1) ** 2 * (place - 2) ** 2 + 0.01 * abs(2 - place))
        )

    data = {"time": TIMES[1:], "biomass": wells(TIMES[1:], 9, 2), "biomass_sd": np.full(12, 0.2)}
    fit = ch.fit(formula(wells, 9, 0.9), data, NAMES)
    with pytest.warns(ch.AccuracyWarning, match="met a better fit"):
        found = fit.profile("k_s", 1 - 1e-12)
    assert fit.values["k_s"] < 1.1 and found.better["k_s"] == pytest.approx(2, abs=0.02)


def test_where_the_model_fails_the_end_is_left_open_and_said_to_be():
    def fragile(time, slope, intercept):
        return line(time, slope, intercept) if intercept < 5.3 else 1 / 0

    data = {"time": TIMES[1:], "biomass": line(TIMES[1:], 2, 5), "biomass_sd": np.ones(12)}
    found = ch.fit(formula(fragile), data, NAMES).profile("k_s")
    assert found.interval[1] == np.inf and "model fails beyond k_s = 5." in str(found)
    assert found.values[-1] == pytest.approx(5.3, abs=0.01)


def test_a_growth_law_has_profiles_and_a_band():
    substrate, rate = [0.35, 0.7, 1.6, 2.5, 5.6, 11.0], [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    fit = ch.fit_growth_rate(ch.Monod(1.0, 1.0), substrate, rate)
    (low, high), wald = fit.profile("k_s").interval, fit.interval("k_s")
    assert wald[0] < low < fit.values["k_s"] < wald[1] < high
    band = fit.predict([1e9])["rate"]
    assert [*band.low, *band.high] == pytest.approx(fit.interval("mu_max"))


def test_bad_input():
    fit = ch.fit(ode(), measured(ode()), ["mu_max"], window=(0, 3))
    for arguments, message in [
        (["mu_mx"], "did you mean 'mu_max'"),
        (["mu_max", 95], "between 0 and 1"),
        (["mu_max"], "needs a likelihood"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.profile(*arguments)
