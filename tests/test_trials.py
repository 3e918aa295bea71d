"""A fit's trials skip most of the making of a model, and must give the same curves."""

import pickle
from dataclasses import dataclass

import cultures
import metabolisms
import numpy as np
import pytest
import switching
import zoo
from checks import relative_error

import chemostat as ch
from chemostat._numerics import laws
from chemostat.models._trials import Trials

TIMES = np.linspace(0, 30, 16)
FIXED = ("time", "times", "volume", "keep", "m_max", "per_division", "count", "masses", "loc")


def distance(trials, values, times):
    quick, whole = trials.simulate(values, times), trials.model(values).simulate(times)
    pairs = [(quick.substrate, whole.substrate), (quick.biomass, whole.biomass)]
    pairs += [(quick.solutes[name], each) for name, each in whole.solutes.items()]
    return max(relative_error(*pair) for pair in pairs if pair[1].any())


@pytest.mark.parametrize(
    "seed", [pytest.param(i, marks=[pytest.mark.long] * (i >= 12)) for i in range(200)]
)
def test_a_trial_of_a_random_culture_is_its_model(seed):
    case, rng = cultures.random_case(seed), np.random.default_rng([seed, 3])
    case = cultures.operated(case, seed) if seed % 3 == 1 else case
    case = switching.with_switches(case, seed) if seed % 5 == 2 else case
    case = metabolisms.with_solutes(case, seed) if seed % 2 else case
    trials = Trials(ch.ODE(case.culture))
    values = {}
    for path in trials.parameters:
        value, parts = trials.parameters.value(path), path.split(".")
        if np.isfinite(value) and not {*parts} & {*FIXED, "outflow"} and rng.random() < 0.4:
            values[path] = value * (1e4 if parts[-1] == "k_s" else 2) ** rng.uniform(-1, 1)
    assert distance(trials, values, case.times) < 1e-6


@pytest.mark.parametrize(
    "values",
    [{"k_s": 1e-9}, {"substrate": 1e4}, {"maintenance": 0.1}, {"death": 0.1}, {"mu_max": 0}],
)
def test_a_trial_of_a_smooth_law_makes_no_adaptive_table(values, monkeypatch):
    trials = pickle.loads(pickle.dumps(Trials(ch.ODE(zoo.unstructured()))))
    assert distance(trials, values, TIMES) < 1e-7
    monkeypatch.setattr(laws, "tabulate", None)
    assert trials.simulate(values, TIMES).biomass[0] == 4


@dataclass(frozen=True)
class Notched(ch.SpecificGrowthRate):
    depth: float
    place: float
    width: float = 2e-3

    def mu(self, s):
        return s / (4 + s) * (1 - self.depth * np.exp(-(((s - self.place) / self.width) ** 2)))


@dataclass(frozen=True)
class Capped(ch.SpecificGrowthRate):
    cap: float

    def mu(self, s):
        return np.minimum(s / 4, self.cap)


@pytest.mark.parametrize(
    ("law", "values"),
    [(Notched(0.9, 5), {"place": 3.14}), (Capped(0.6), {"cap": 0.7}), (Capped(9), {"cap": 0.7})],
)
def test_a_trial_follows_a_feature_that_moves_or_appears(law, values):
    assert distance(Trials(ch.ODE(zoo.unstructured(law))), values, TIMES) < 1e-8


def test_a_trial_of_the_ide_is_its_model():
    assert distance(Trials(ch.IDE(zoo.culture())), {"k_s": 3, "division.rate": 1}, TIMES) < 1e-9


@pytest.mark.parametrize("place", np.linspace(1.01, 9.7, 12))
def test_a_trial_sees_any_narrow_feature_that_its_model_sees(place):
    trials = Trials(ch.ODE(zoo.unstructured(Notched(0, place, 3e-4))))
    quick = trials._model._varied(trials.parameters.changed({"depth": 0.9}))
    tables = (m._tabulation.plan.biomasses[0].growth for m in (quick, trials.model({"depth": 0.9})))
    assert next(tables)(place) == pytest.approx(next(tables)(place), rel=1e-8)


def test_a_trial_notes_a_kink_on_an_edge_of_its_pieces():
    trials = Trials(ch.ODE(zoo.unstructured(Capped(9))))
    quick = trials._model._varied(trials.parameters.changed({"cap": 0.625}))
    assert quick._tabulation.plan.biomasses[0].growth.breaks == pytest.approx([2.5])


def test_a_smooth_law_of_ones_own_needs_no_adaptive_table_either(monkeypatch):
    trials = Trials(ch.ODE(zoo.unstructured(Notched(0, 5))))
    monkeypatch.setattr(laws, "tabulate", None)
    assert trials.simulate({"place": 4}, TIMES).biomass[0] == 4
