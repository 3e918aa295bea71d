"""Several experiments in one fit."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import zoo
from calibration import TIMES, measured, ode, vessel
from scipy import optimize

import chemostat as ch
from chemostat.fitting._arrow import Arrow

INOCULA = {"low": 0.05, "mid": 0.2, "high": 0.6}
BARS = {"substrate": 0.1, "biomass": 0.05}


def tables(**scatters):
    return {
        key: measured(ode(biomass=size), number, **scatters)
        for number, (key, size) in enumerate(INOCULA.items())
    }


def joint(data, parameters=("mu_max", "k_s"), each=("cells.biomass",), **options):
    return ch.fit(dict.fromkeys(data, ode(0.4, 1.0)), data, parameters, each=each, **options)


def test_shared_and_own_parameters():
    fit = joint(tables())
    own = {f"{key}:cells.biomass": size for key, size in INOCULA.items()}
    assert [*fit.values] == ["mu_max", "k_s", *own]
    assert fit.values == pytest.approx({"mu_max": 0.6, "k_s": 2, **own}, rel=1e-6)
    assert fit.model["high"].simulate([0]).biomass == pytest.approx([0.6], rel=1e-6)
    assert [(s.experiment, s.name) for s in fit.series] == [(k, n) for k in INOCULA for n in BARS]
    assert len(fit.plot().axes) == 6


def test_it_is_scipys_fit_of_all_at_once():
    data = tables(**BARS)

    def curves(_, mu_max, k_s, *inocula):
        runs = [ode(mu_max, k_s, biomass=size).simulate(TIMES) for size in inocula]
        return np.ravel([[run.substrate, run.biomass] for run in runs])

    observed = np.ravel([[table[name] for name in BARS] for table in data.values()])
    bars = np.tile(np.repeat([*BARS.values()], len(TIMES)), 3)
    values, covariance = optimize.curve_fit(
        curves, bars, observed, [0.6, 2, *INOCULA.values()], bars, True, epsfcn=1e-10
    )
    errors = {f"{name}_sd": np.full(len(TIMES), bar) for name, bar in BARS.items()}
    fit = joint({key: table | errors for key, table in data.items()})
    spread = np.sqrt(np.diag(covariance))
    assert [*fit.values.values()] == pytest.approx(values, rel=1e-4)
    assert [*fit.stderr.values()] == pytest.approx(spread, rel=1e-3)
    assert fit.correlation == pytest.approx(covariance / np.outer(spread, spread), abs=1e-3)


@pytest.mark.parametrize(("shared", "own"), [(2, 0), (0, 2), (3, 2)])
def test_an_arrow_is_its_dense_matrix(shared, own):
    rng, size = np.random.default_rng(0), shared + 4 * own
    factors = rng.normal(size=(4, 9, shared + own))
    arrow, dense = Arrow(factors.swapaxes(1, 2) @ factors, shared), np.zeros((size, size))
    places = [np.r_[:shared, shared + i * own : shared + (i + 1) * own] for i in range(4)]
    for at, block in zip(places, arrow.blocks, strict=True):
        dense[np.ix_(at, at)] += block
    vector, free = rng.normal(size=size), np.arange(size) % 3 != 1
    assert arrow.times(vector) == pytest.approx(dense @ vector)
    damped = (dense + 0.3 * np.eye(size))[free][:, free]
    found = arrow.only(free).solved(vector * free, 0.3)
    assert found[free] == pytest.approx(np.linalg.solve(damped, vector[free]))
    assert not found[~free].any()
    inverse, expected = arrow.inverse(np.zeros(4)), np.linalg.inv(dense)
    assert inverse.whole()[0] == pytest.approx(expected) and not inverse.whole()[1].size
    assert inverse.blocks() == pytest.approx(np.array([expected[np.ix_(i, i)] for i in places]))


def test_a_ridge_through_shared_and_own_parameters_is_found():
    data = {key: {"time": TIMES, "OD": t["biomass"]} for key, t in tables(biomass=0.02).items()}
    names, observe = ["mu_max", "biomass_yield", "OD.scale"], {"OD": ch.Signal("biomass")}
    fit = joint(data, names, observe=observe)
    assert [name for name, error in fit.stderr.items() if error < np.inf] == ["mu_max"]
    assert set(fit.undetermined) == fit.values.keys() - {"mu_max"}


def test_the_values_of_one_fit_can_start_another():
    first, steps = joint(data := tables(**BARS)), []
    again = joint(data, first.values, progress=lambda *done: steps.append(done))
    assert again.values == pytest.approx(first.values, rel=1e-4) and len(steps) <= 3


def test_experiments_that_differ_in_scatter_are_pointed_out():
    data = tables(**BARS)
    assert "between experiments" not in joint(data).method + joint(tables()).method
    data["low"] = measured(ode(biomass=0.05), 0, substrate=0.1, biomass=0.5)
    assert "The scatter of biomass runs from 0.0" in joint(data).method


def test_bounds_for_all_and_for_one():
    fit = joint(tables(), bounds={"cells.biomass": (0.1, 1), "high:cells.biomass": (0, 0.5)})
    assert fit.at_bound == ("low:cells.biomass", "high:cells.biomass")
    assert [fit.values[name] for name in fit.at_bound] == pytest.approx([0.1, 0.5])


def test_a_parameter_that_only_some_experiments_have():
    def pair(mu_max, biomass):
        rival = ch.Inoculum(ch.Strain(ch.Monod(mu_max, 2.0), name="rival"), biomass=biomass)
        return ch.ODE(replace(vessel(), inocula=[*vessel().inocula, rival]))

    data = {"alone": measured(ode()), "both": measured(pair(0.8, 0.02))}
    models = {"alone": ode(0.5), "both": pair(0.6, 0.05)}
    names = ["cells.growth.mu_max", "rival.growth.mu_max"]
    fit = ch.fit(models, data, names, each=["rival.biomass"])
    expected = dict(zip([*names, "both:rival.biomass"], [0.6, 0.8, 0.02], strict=True))
    assert fit.values == pytest.approx(expected, rel=1e-5) and not fit.undetermined
    assert "There is no rival.growth.mu_max in 'alone'" in fit.method


def test_a_batch_a_fed_batch_and_transfers_with_a_solute():
    def models(mu_max, per_growth):
        strain = ch.Strain(ch.Monod(mu_max, 1), products=ch.Product("acid", per_growth))
        reactors = {
            "batch": ch.Reactor(1),
            "fed": ch.Reactor(1, feed=50, inflow=lambda t: 0.01 * np.exp(0.2 * t)),
            "passages": ch.Reactor(1, feed=5, actions=[ch.Transfer([4, 8], keep=0.1)]),
        }
        cells, acid = ch.Inoculum(strain, biomass=0.1), ch.Solute("acid")
        return {k: ch.ODE(ch.Culture(r, cells, 5, solutes=acid)) for k, r in reactors.items()}

    data = {key: model.simulate(TIMES) for key, model in models(0.7, 1.5).items()}
    fit = ch.fit(models(0.5, 1), data, ["mu_max", "per_growth"])
    assert [*fit.values.values()] == pytest.approx([0.7, 1.5], rel=1e-6)


def test_the_same_ensemble_twice_halves_the_variance():
    runs = ch.BDP(zoo.unstructured(count=500)).ensemble(TIMES, 20, rng=1)
    model = ch.ODE(zoo.unstructured(count=500))
    one, two = (
        ch.fit(model, runs, ["mu_max"]),
        ch.fit({1: model, 2: model}, {1: runs, 2: runs}, "mu_max"),
    )
    assert two.stderr["mu_max"] == pytest.approx(one.stderr["mu_max"] / 2**0.5, rel=1e-3)
    assert two.aic is None


def test_a_pickled_fit_goes_on_working():
    fit = joint(tables(**BARS))
    twin = pickle.loads(pickle.dumps(fit))
    assert np.array_equal(*(each.predict([3], "low")["biomass"] for each in (fit, twin)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"a": measured(ode())}}, "the same keys"),
        ({"model": ode()}, r"dict\.fromkeys"),
        ({"model": ode(), "data": measured(ode())}, "each applies to a joint fit"),
        ({"each": ["mu_max"]}, "in both parameters and each"),
        ({"each": ["growth.mu_max"]}, "named twice"),
        ({"each": ["cells.biomas"]}, "did you mean 'cells.biomass'"),
        ({"bounds": {"a:mu_max": (0, 1)}}, "is shared"),
        ({"bounds": {"c:cells.biomass": (0, 1)}}, "no parameter"),
        ({"bounds": {"mu_max": 3}}, "low, high"),
        ({"data": {"a": measured(ode()), "b": {"time": [-1], "biomass": [1]}}}, "in 'b': time"),
    ],
)
def test_bad_input(changes, message):
    given = {"model": dict.fromkeys("ab", ode()), "data": dict.fromkeys("ab", measured(ode()))}
    with pytest.raises(ValueError, match=message):
        ch.fit(**given | {"parameters": ["mu_max"], "each": ["cells.biomass"]} | changes)
