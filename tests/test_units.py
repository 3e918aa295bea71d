from dataclasses import replace

import pytest
import zoo

import chemostat as ch

LAB = ch.Units(time="h", concentration="g/l", mass="g", volume="l")


def labelled(units=LAB):
    cells = ch.Inoculum(ch.Strain(ch.Monod(0.9, 0.1)), biomass=0.01, masses=3e-6)
    return ch.Culture(ch.Reactor(1.0, 0.3, 5.0), cells, 5.0, units=units)


def test_the_points_of_a_sweep_keep_the_units():
    assert ch.sweep(ch.ODE(labelled()), {"k_s": [0.2]}, [1.0])[0].culture.units == LAB
    assert labelled(None).units == ch.Units()


def test_units_are_text():
    with pytest.raises(TypeError, match=r"time must be.*not 60"):
        ch.Units(time=60)
    with pytest.raises(TypeError, match="units must be an instance of Units"):
        labelled("h")


def test_every_result_has_the_cultures_units(model):
    made = model(replace(zoo.for_model(model, count=20), units=LAB))
    runs, grid = made.ensemble([1], 2), ch.sweep(made, {"feed": [5]}, [1], 2)
    summaries = [runs.mean(), runs.std().strains["cells"], runs.washout_times()]
    for result in [made.simulate([1]), runs, runs[1].strains["cells"], grid, grid[0], *summaries]:
        assert result.units == LAB


def test_what_is_derived_from_a_culture_has_its_units():
    paper, culture = ch.paper.culture("convergence-small"), labelled()
    assert ch.reduce(paper).units == paper.units == ch.Units("h", "mg/l", "mg", "l")
    invasion = ch.invasion(culture, ch.Strain(ch.Monod(1.0, 0.1), name="mutant"))
    states = [state.strains["cells"] for state in ch.steady_states(culture)]
    for result in [invasion, ch.operating_diagram(culture, [0.1]), *states]:
        assert result.units == LAB
