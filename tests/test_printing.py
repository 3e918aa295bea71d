"""What objects look like at the prompt."""

from dataclasses import replace

import zoo
from scipy import stats
from test_stepping import Tracer

import chemostat as ch
from chemostat.bmi import ChemostatBmi


def test_a_model_and_its_simulation_say_what_they_are(model):
    made = model(replace(zoo.for_model(model, count=20), units=ch.Units("h", "g/l", "g", "l")))
    assert repr(made).startswith(f"<{model.__name__} of 'cells' in a volume of 5 l")
    (simulation := made.start(1)).advance(2)
    assert repr(simulation) == (
        f"<Simulation of the {model.__name__} at time 2 h: substrate {simulation.substrate:g} g/l, "
        f"biomass {simulation.biomass:g} g/l, count {simulation.count:g}>"
    )


def test_a_model_shows_its_options():
    made = ch.IDE(zoo.culture(), scheme=ch.Upwind(20, 0.01))
    assert repr(made) == "<IDE of 'cells' in a volume of 500, scheme=Upwind(cells=20, dt=0.01)>"


def test_printing_a_users_simulation_calls_no_controller():
    seen = []

    def control(vessel):
        seen.append(repr(vessel))
        return 0.1

    simulation = Tracer(zoo.unstructured(dilution=ch.Feedback(control, 1))).start()
    assert repr(simulation) == "<TracerSimulation at time 0>" and not seen
    simulation.advance(0)
    assert seen == ["<TracerSimulation at time 0: substrate 6, biomass 4, count 2000>"]


def test_nothing_prints_as_an_address():
    culture = zoo.culture(count=20, death=0.01)
    reduced, strain = ch.reduce(culture), culture.strains[0]
    runs, ode = ch.IBM(culture).ensemble([1, 2], 3, rng=1, snapshots=[1]), ch.ODE(reduced)
    fit = ch.fit(ode, ode.simulate([1, 2]), ["feed"])
    things = [
        *(replace(culture, substrate=stats.uniform(loc=2)), reduced, fit, fit.model),
        *(runs, runs[0], runs.mean(), runs.washout_times(), runs.snapshots, runs.snapshots[1]),
        *(ch.sweep(ode, {"feed": [1]}, [1]), ch.operating_diagram(reduced, [0.1])),
        *(ch.steady_states(reduced), ch.stable_distribution(strain, 5), ChemostatBmi()),
    ]
    assert [text for text in map(repr, things) if " at 0x" in text] == []
    assert "masses=beta(4, 4, 0.6, 0.65)" in repr(culture)
    assert repr(runs.mean()) == "<Curves of the IBM mean at 2 times>"
