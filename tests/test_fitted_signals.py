"""What an instrument reads, its noise, and the likelihood that follows."""

import numpy as np
import pytest
from calibration import TIMES, formula, line, measured, ode, vessel
from scipy import optimize, stats

import chemostat as ch

OD = {"OD600": ch.Signal("biomass", scale=2.0, blank=0.1)}


def optical(scale=2.5, blank=0.04, header="OD600", **options):
    table = measured(ode(), **options)
    return table | {header: scale * table.pop("biomass") + blank}


@pytest.mark.parametrize("header", ["OD600", "od600 (AU)"])
@pytest.mark.parametrize(("first", "blank"), [(0.1, 0.04), (0, 0.04), (0.1, -0.03)])
def test_scale_and_blank(header, first, blank):
    observe, names = {"OD600": ch.Signal("biomass", blank=first)}, ["OD600.scale", "OD600.blank"]
    data = optical(blank=blank, header=header)
    fit = ch.fit(ode(0.4), data, ["mu_max", *names], observe=observe)
    assert [*fit.values.values()] == pytest.approx([0.6, 2.5, blank], rel=1e-5)
    assert (fit.series[1].name, fit.series[1].variable) == ("OD600", "biomass")


def test_a_blank_for_each_and_a_run_without_the_column():
    data = {"a": optical(blank=0.04), "b": optical(blank=0.09), "c": measured(ode())}
    models = dict.fromkeys(data, ode(0.4))
    fit = ch.fit(models, data, ["mu_max", "OD600.scale"], each=["OD600.blank"], observe=OD)
    expected = {"mu_max": 0.6, "OD600.scale": 2.5, "a:OD600.blank": 0.04, "b:OD600.blank": 0.09}
    assert fit.values == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("column", "observe"), [("double", {}), ("y", {"y": ch.Signal("double")})])
def test_a_users_own_curve(column, observe):
    data = {"time": TIMES[1:], column: 2 * line(TIMES[1:], 0.3, 4)}
    fit = ch.fit(formula(line), data, ["mu_max", "k_s"], observe=observe)
    assert [*fit.values.values()] == pytest.approx([0.3, 4], rel=1e-6)


def test_log_noise_is_scipys_fit_of_logarithms():
    data = measured(ode(), 1, "log", biomass=0.1)
    values, covariance = optimize.curve_fit(
        lambda t, m, x: np.log(ode(m, biomass=x).simulate(t).biomass),
        *(TIMES, np.log(data["biomass"]), [0.6, 0.1]),
        epsfcn=1e-10,
    )
    fit = ch.fit(ode(0.3, biomass=0.5), data, ["mu_max", "cells.biomass"], noise="log")
    assert [*fit.values.values()] == pytest.approx(values, rel=1e-4)
    assert [*fit.stderr.values()] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


@pytest.mark.parametrize("bars", [False, True])
def test_the_likelihood_is_the_density_of_the_measurements(bars):
    data = measured(ode(dilution=0.2), 2, "log", substrate=0.05, biomass=0.1)
    data |= {"substrate_sd": np.full(13, 0.3), "biomass_sd": 0.1 * data["biomass"]} if bars else {}
    fit = ch.fit(ode(0.4, dilution=0.2), data, ["mu_max", "k_s"], noise={"biomass": "log"})
    run = fit.model.simulate(TIMES)
    residuals = data["substrate"] - run.substrate, np.log(data["biomass"] / run.biomass)
    sizes = (0.3, 0.1) if bars else np.sqrt(np.mean(np.square(residuals), axis=1))
    expected = stats.norm(run.substrate, sizes[0]).logpdf(data["substrate"]).sum()
    expected += stats.lognorm(sizes[1], scale=run.biomass).logpdf(data["biomass"]).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)
    assert fit.aic == pytest.approx(2 * (2 if bars else 4) - 2 * expected, abs=1e-5)
    assert [s.noise for s in fit.series] == ["normal", "log"]
    assert np.array([s.residuals for s in fit.series]) == pytest.approx(
        np.array(residuals), abs=1e-7
    )


def test_a_first_guess_that_runs_out_of_substrate_has_a_logarithm():
    data = measured(ode(0.3), 3, "log", substrate=0.02, biomass=0.02)
    fit = ch.fit(ode(1.5, 0.01), data, ["mu_max", "k_s"], noise="log")
    near = ch.fit(ode(0.3), data, ["mu_max", "k_s"], noise="log")
    assert ode(1.5, 0.01).simulate([12]).substrate < 1e-20
    assert fit.values == pytest.approx(near.values, rel=1e-3)


def test_fits_are_compared_only_on_the_same_data_and_noise():
    inhibited = ch.ODE(vessel(ch.Haldane(1.2, 2.0, 6.0)))
    data = measured(inhibited, 4, "log", biomass=0.01)
    names = ["mu_max", "k_s"]
    monod, haldane = ch.fit(ode(), data, names), ch.fit(inhibited, data, [*names, "k_i"])
    found = ch.compare_fits({"monod": monod, "haldane": haldane})
    assert found.best == "haldane" and found.delta == {
        "haldane": 0,
        "monod": monod.aic - haldane.aic,
    }
    assert found.weights["monod"] == pytest.approx(1 / (1 + np.exp(found.delta["monod"] / 2)))
    assert str(found).splitlines()[1].startswith("haldane")
    for message, table, options in [
        ("different data", data | {"biomass": data["biomass"] * 1.01}, {}),
        ("noise to be different", data, {"noise": "log"}),
        ("noise to be different", data | {"biomass_sd": np.ones(13)}, {}),
        ("has no AIC", data, {"window": (0, 3)}),
    ]:
        with pytest.raises(ValueError, match=message):
            ch.compare_fits({"monod": monod, "other": ch.fit(ode(), table, names, **options)})


def test_a_band_is_that_of_a_regression():
    times, y = TIMES[1:], line(TIMES[1:], 0.5, 3) + np.random.default_rng(5).normal(0, 0.2, 12)
    fit = ch.fit(formula(line), {"time": times, "biomass": y}, ["mu_max", "k_s"])
    at, known = np.array([20, 1, 6.5, 1]), stats.linregress(times, y)
    spread = known.stderr * np.sqrt(times.var() + (at - times.mean()) ** 2)
    middle, half = line(at, known.slope, known.intercept), stats.t(10).ppf(0.95) * spread
    band = fit.predict(at, level=0.9)["biomass"]
    assert np.array(band) == pytest.approx(np.array([middle, middle - half, middle + half]), 1e-5)


def test_a_band_is_infinite_where_the_data_say_nothing():
    def bent(time, slope, later):
        return 1 + slope * time + later * max(time - 12, 0)

    data = measured(formula(bent), 6, "log", TIMES[1:], biomass=0.05)
    fit = ch.fit(formula(bent), data, ["mu_max", "k_s"], noise="log")
    fitted, low, high = fit.predict([5, 20])["biomass"]
    assert low[0] * high[0] == pytest.approx(fitted[0] ** 2) and (low[1], high[1]) == (0, np.inf)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": "poisson"}, "'normal', 'log'"),
        ({"noise": {"OD60": "log"}}, "did you mean 'OD600'"),
        ({"noise": "log", "data": optical(blank=-0.5)}, "OD600 is -0.25 at time 0; make that"),
        (
            {"noise": "log", "model": ode(time=2), "observe": {"OD600": ch.Signal("biomass")}},
            "blank",
        ),
        ({"observe": {"OD600": ch.Signal("biomas")}}, "did you mean 'biomass'"),
        ({"observe": OD | {"OD700": ch.Signal("biomass")}}, "no values of OD700"),
        ({"parameters": ["OD700.blank"]}, "choose from OD600.blank"),
        ({"data": ode().simulate(TIMES)}, "observe applies to the columns of a table"),
    ],
)
def test_bad_input(changes, message):
    given = {"model": ode(), "data": optical(), "parameters": ["mu_max"], "observe": OD}
    with pytest.raises(ValueError, match=message):
        ch.fit(**given | changes)


def test_a_first_guess_below_zero_is_drawn_up_to_its_logarithm():
    observe, data = {"OD600": ch.Signal("biomass", 2.5, blank=-1)}, optical(biomass=0)
    fit = ch.fit(ode(), data, ["OD600.blank"], observe=observe, noise="log")
    assert fit.values["OD600.blank"] == pytest.approx(0.04)


def test_a_ridge_spares_a_parameter_that_is_not_on_it():
    """Without uptake a density gives the growth rate, and only the scale times the inoculum."""
    times = np.arange(8.0)
    cells = ch.Inoculum(ch.Strain(ch.ConstantSpecificGrowth(0.4), biomass_yield=np.inf), biomass=1)
    density = np.exp(0.5 * times + 0.01 * np.random.default_rng(1).normal(size=8))
    found = ch.fit(
        ch.ODE(ch.Culture(ch.Reactor(1, 0, 0), cells, 1)),
        {"time": times, "OD": density},
        ["rate", "OD.scale", "biomass"],
        observe={"OD": ch.Signal("biomass", 2)},
    )
    assert found.undetermined == ("OD.scale", "biomass")
    assert found.correlation[1] == pytest.approx([0, 1, -1], abs=1e-4)
