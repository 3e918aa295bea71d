from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import zoo
from checks import outside_data
from scipy import optimize, stats

import chemostat as ch

TRUTH = {"mu_max": 0.6, "k_s": 4.0}
TIMES = np.linspace(0, 30, 16)
DECAY = {"dilution": 0.2, "feed": 10.0}
GUESS = ch.Monod(0.3, 1.0)


def classic(growth=zoo.SLOW, biomass=0.5, substrate=9.0):
    inoculum = ch.Inoculum(ch.Strain(growth), biomass=biomass)
    return ch.ODE(ch.Culture(ch.Reactor(1, 0.2, 10), inoculum, substrate))


def measured(noise=0.0, seed=0, model=None):
    run, rng = (model or classic()).simulate(TIMES), np.random.default_rng(seed)
    return {
        "time": TIMES,
        "substrate": run.substrate + noise * rng.normal(size=len(TIMES)),
        "biomass": run.biomass + 3 * noise * rng.normal(size=len(TIMES)),
    }


def test_exact_data_give_the_parameters_and_the_initial_state():
    names = ["mu_max", "cells.growth.k_s", "substrate", "cells.biomass"]
    fit = ch.fit(classic(GUESS, 2.0, 5.0), measured(), names)
    assert list(fit.values) == names
    assert list(fit.values.values()) == pytest.approx([0.6, 4, 9, 0.5], rel=1e-5)
    assert fit.converged and not fit.at_bound and not fit.undetermined
    assert fit.model.simulate(TIMES).biomass == pytest.approx(measured()["biomass"], rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
@pytest.mark.long
def test_units_do_not_matter(unit):
    data = measured(0.05)
    usual = ch.fit(classic(GUESS), data, TRUTH)
    inoculum = ch.Inoculum(ch.Strain(ch.Monod(0.3, unit)), biomass=0.5 * unit)
    model = ch.ODE(ch.Culture(ch.Reactor(1, 0.2, 10 * unit), inoculum, 9 * unit))
    scaled = {name: values * (1 if name == "time" else unit) for name, values in data.items()}
    fit = ch.fit(model, scaled, list(TRUTH))
    assert fit.values["k_s"] / unit == pytest.approx(usual.values["k_s"], rel=1e-4)
    assert fit.stderr["k_s"] / unit == pytest.approx(usual.stderr["k_s"], rel=1e-3)


def test_gaps_repeats_zeros_and_any_order():
    table = pd.DataFrame(measured(model=classic(substrate=0.0)))
    table.loc[1::2, "substrate"] = np.nan
    table.loc[::2, "biomass"] = np.nan
    table = pd.concat([table, table[3:7]]).sample(frac=1, random_state=0)
    fit = ch.fit(classic(GUESS, substrate=0.0), table, list(TRUTH))
    assert fit.values == pytest.approx(TRUTH, rel=1e-5)


def test_with_error_bars_it_is_scipys_weighted_fit():
    data, bars = measured(0.05), np.repeat([0.05, 0.15], len(TIMES))

    def curves(_, mu_max, k_s):
        run = classic(ch.Monod(mu_max, k_s)).simulate(TIMES)
        return np.append(run.substrate, run.biomass)

    observed = np.append(data["substrate"], data["biomass"])
    values, covariance = optimize.curve_fit(
        curves, bars, observed, [0.6, 4], bars, absolute_sigma=True, epsfcn=1e-10
    )
    data |= {"substrate_error": bars[: len(TIMES)], "Biomass SD": bars[len(TIMES) :]}
    fit = ch.fit(classic(GUESS), data, list(TRUTH))
    spread = np.sqrt(np.diag(covariance))
    assert list(fit.values.values()) == pytest.approx(values, rel=1e-4)
    assert list(fit.stderr.values()) == pytest.approx(spread, rel=1e-3)
    assert fit.correlation[0, 1] == pytest.approx(covariance[0, 1] / spread.prod(), rel=1e-4)


@pytest.mark.long
def test_intervals_cover_the_truth_without_error_bars():
    """Each miss, in standard errors, should follow Student's law: 95% of them are inside."""
    times, levels = np.linspace(0, 10, 9), []

    class Decay(ch.Model):  # a closed form, so that many fits are quick
        def start(self, rng=None):
            return DecaySimulation(self.culture, rng)

    class DecaySimulation(ch.Simulation):
        def evolve(self, until):
            fall = np.exp(-self.dilution * (until - self.time))
            return ch.State(self.feed + (self.substrate - self.feed) * fall, self.biomass * fall)

    model, rng = Decay(classic(biomass=4.0, substrate=1.0).culture), np.random.default_rng(1)
    run = model.simulate(times)
    for _ in range(300):
        noise = rng.normal(size=(2, len(times))) * [[0.3], [0.03]]
        data = {"time": times, "substrate": run.substrate + noise[0]}
        fit = ch.fit(model, data | {"biomass": run.biomass + noise[1]}, ["dilution", "feed"])
        levels.append([fit.interval(n)[0] < v < fit.interval(n)[1] for n, v in DECAY.items()])
    for covered in np.sum(levels, axis=0):
        assert stats.binomtest(covered, 300, 0.95).pvalue > 1e-4


@pytest.mark.long
def test_a_bound_and_a_ridge_are_named():
    fit = ch.fit(classic(GUESS), measured(0.02), list(TRUTH), bounds={"k_s": (0, 2)})
    assert fit.at_bound == ("k_s",) and fit.values["k_s"] == pytest.approx(2, rel=1e-3)
    assert "at a bound" in str(fit)
    steady = classic(biomass=8.0, substrate=2.0)
    data = measured(0.01, model=steady) | {"biomass": np.full(len(TIMES), np.nan)}
    fit = ch.fit(steady, data | {"substrate_error": np.full(len(TIMES), 0.01)}, list(TRUTH))
    assert set(fit.undetermined) == set(TRUTH)
    assert "not determined" in str(fit)


@pytest.mark.long
def test_a_parameter_with_no_effect_is_undetermined():
    fit = ch.fit(classic(GUESS), measured(0.02), [*TRUTH, "volume"])
    assert fit.undetermined == ("volume",) and fit.stderr["volume"] == np.inf


class Threshold(ch.DivisionRate):
    def __init__(self, size):
        self.size, self._steepness = size, 3 / size

    def __call__(self, s, x):
        return self._steepness * np.maximum(x - self.size, 0)


def test_the_ide_with_a_users_law_and_its_count():
    run = ch.IDE(zoo.culture(division=Threshold(0.9))).simulate(TIMES[:8])
    start = replace(zoo.culture(division=Threshold(0.7)).inocula[0], count=1500)
    model = ch.IDE(replace(zoo.culture(), inocula=start))
    fit = ch.fit(model, run, ["size", "cells.count"], variables=["biomass", "count"])
    assert fit.values == pytest.approx({"size": 0.9, "cells.count": 2000}, rel=1e-4)


def test_one_strain_can_be_addressed():
    def pair(mu_max):
        rival = ch.Inoculum(ch.Strain(ch.Monod(mu_max, 2.0), name="rival"), biomass=0.1)
        return ch.ODE(replace(classic().culture, inocula=[*classic().culture.inocula, rival]))

    own = pair(0.45).simulate(TIMES).strains["rival"].biomass
    fit = ch.fit(
        pair(0.3), {"time": TIMES, "biomass": own}, ["rival.growth.mu_max"], strain="rival"
    )
    assert fit.values["rival.growth.mu_max"] == pytest.approx(0.45, rel=1e-6)
    with pytest.raises(ValueError, match=r"could be cells.growth.mu_max or rival"):
        ch.fit(pair(0.3), measured(), ["mu_max"])


def test_an_ensemble_by_the_papers_method():
    runs = ch.BDP(zoo.unstructured(count=3000)).ensemble(TIMES, 40, rng=1)
    model = ch.ODE(zoo.unstructured(GUESS, count=3000))

    def misfit(values, emphasis):
        run = ch.ODE(zoo.unstructured(ch.Monod(*values), count=3000)).simulate(TIMES[1:])
        return np.concatenate(
            [
                emphasis * (getattr(run, n) - (x := getattr(runs, n)[:, 1:]).mean(0)) / x.std(0)
                for n in ("substrate", "biomass")
            ]
        )

    late = np.where(TIMES[1:] >= 20, 3, 1)
    for options, emphasis in [({}, 1), ({"window": (20, 30), "window_weight": 9}, late)]:
        fit = ch.fit(model, runs, list(TRUTH), **options)
        direct = optimize.least_squares(misfit, [0.6, 4], args=[emphasis], diff_step=1e-5)
        assert list(fit.values.values()) == pytest.approx(direct.x, rel=1e-3)
        assert abs(fit.values["k_s"] - 4) < 4.5 * fit.stderr["k_s"]


def test_surviving_runs_grow_faster_than_all_runs():
    culture = replace(zoo.unstructured(count=2), reactor=ch.Reactor(50, 0.2, 10))
    runs, model = ch.BDP(culture).ensemble(TIMES, 200, rng=1), ch.ODE(culture)
    every, alive = (ch.fit(model, runs, ["mu_max"], surviving=only) for only in (False, True))
    assert runs.washout_probability() > 0.1
    assert alive.values["mu_max"] > every.values["mu_max"] + 3 * every.stderr["mu_max"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": ["mu_mx"]}, "did you mean 'mu_max'"),
        ({"parameters": []}, "at least one"),
        ({"bounds": {"feed": (0, 1)}}, "not among the parameters"),
        ({"bounds": {"k_s": (2, 1)}}, "low, high"),
        ({"surviving": True}, "only to an Ensemble"),
        ({"window_weight": 3}, "needs a window"),
        ({"data": {"time": [1, 2], "od": [1, 2]}}, "'od'"),
        ({"data": {"time": [1, -2], "biomass": [1, 2]}}, "row 2"),
        ({"data": {"time": [1, 2], "biomass": [1, "<0.1"]}}, "must hold numbers"),
        ({"data": {"time": [1, 2], "count": [1, 2]}}, "without masses"),
        ({"data": {"time": [1], "biomass": [1]}}, "cannot determine"),
        ({"model": ch.BDP(zoo.unstructured())}, "deterministic"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        ch.fit(**{"model": classic(), "data": measured(), "parameters": list(TRUTH), **changes})


@pytest.mark.parametrize("residual", ["rate", "substrate", "log_substrate"])
def test_a_growth_law_against_scipy(residual):
    rng, rate = np.random.default_rng(2), np.linspace(0.05, 0.5, 12)
    s = 4 * rate / (0.6 - rate) * rng.lognormal(0, 0.05, 12)
    law, x, y = {
        "rate": (lambda s, m, k: m * s / (k + s), s, rate),
        "substrate": (lambda r, m, k: k * r / (m - r), rate, s),
        "log_substrate": (lambda r, m, k: np.log(k * r / (m - r)), rate, np.log(s)),
    }[residual]
    values, covariance = optimize.curve_fit(law, x, y, [0.6, 4])
    fit = ch.fit_growth_rate(GUESS, s, rate, residual=residual)
    assert list(fit.values.values()) == pytest.approx(values, rel=1e-4)
    assert list(fit.stderr.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert len(fit.plot().axes[0].lines) == 2


@pytest.mark.parametrize(
    ("name", "residual", "values", "stderr"),
    [
        ("berthouex_brown_monod", "rate", [0.14542, 49.053], [0.01564, 17.912]),
        ("senn1989_chemostat", "rate", [0.8015, 0.05355], [0.0149, 0.00458]),
        ("senn1989_chemostat", "log_substrate", [0.8729, 0.08075], None),
    ],
)
def test_published_growth_rates(name, residual, values, stderr):
    table = ch.read_table(outside_data(f"{name}.csv"))
    substrate, rate = (table.filter(regex=f"(?i){x}").iloc[:, 0] for x in ("mg_", "per_h"))
    fit = ch.fit_growth_rate(ch.Monod(1.0, 1.0), substrate, rate, residual=residual)
    assert list(fit.values.values()) == pytest.approx(values, rel=2e-4)
    assert stderr is None or list(fit.stderr.values()) == pytest.approx(stderr, rel=4e-3)


def test_rates_at_no_measurable_substrate_do_not_give_the_half_saturation():
    table = ch.read_table(outside_data("kayser2005_chemostat.csv"))
    assert table.shape == (15, 15) and all(each.kind == "f" for each in table.dtypes)
    fit = ch.fit_growth_rate(ch.Monod(1.0, 1.0), table["glucose_g_l"], table["D_per_h"])
    assert "k_s" in fit.undetermined


def test_the_fitted_model_does_not_follow_later_changes_to_a_law():
    class Mutable(ch.SpecificGrowthRate):
        def __init__(self, mu_max, k_s):
            self.mu_max, self.k_s = mu_max, k_s

        def mu(self, s):
            return self.mu_max * s / (self.k_s + s)

    fit = ch.fit(classic(law := Mutable(0.3, 4.0)), measured(), ["mu_max"])
    law.k_s = 1.0
    assert fit.model is fit.model
    assert fit.model.simulate(TIMES).biomass == pytest.approx(measured()["biomass"], rel=1e-5)


def test_each_scatter_is_the_one_that_its_own_weights_give_back():
    data = measured(0.05, 3)
    fit = ch.fit(classic(GUESS), data, list(TRUTH))
    scatters = np.array([each.scatter for each in fit.series])

    def residuals(values):
        run = classic(ch.Monod(*values)).simulate(TIMES)
        misfit = [run.substrate - data["substrate"], run.biomass - data["biomass"]]
        return (misfit / scatters).ravel()

    direct = optimize.least_squares(residuals, [0.6, 4], diff_step=1e-6)
    leverages = (np.linalg.qr(direct.jac)[0] ** 2).sum(axis=1)
    assert list(fit.values.values()) == pytest.approx(direct.x, rel=1e-4)
    assert (direct.fun**2 + leverages).reshape(2, -1).mean(axis=1) == pytest.approx(1, rel=1e-3)
