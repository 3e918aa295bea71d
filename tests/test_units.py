from dataclasses import replace

import pytest
import xarray
import zoo
from matplotlib.figure import Figure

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


@pytest.mark.parametrize("name", ["x.nc", "x.csv"])
@pytest.mark.parametrize("laws", ["built-in", "hidden jump"])
def test_a_file_keeps_the_units_even_without_its_culture(name, laws, tmp_path):
    def reloaded(result):
        result.save(tmp_path / name)
        return ch.load(tmp_path / name)

    units = ch.Units("days", "µg/l", "pg")
    made = ch.IBM(replace(zoo.culture(laws, count=5), units=units))
    grid = reloaded(ch.sweep(made, {"feed": [5]}, [1], 2))
    runs = reloaded(grid[0])
    run = reloaded(runs[1])
    assert grid.units == runs.units == runs.mean().units == run.units == units
    assert run.times.tolist() == [1]
    assert run.culture is None if laws == "hidden jump" else run.culture.units == units


def units_in(dataset):
    return {n: each.attrs["units"] for n, each in dataset.variables.items() if each.attrs}


def test_netcdf_variables_have_units(tmp_path):
    culture = replace(zoo.culture(count=9), units=LAB)
    ch.IBM(culture).simulate([3], snapshots=[3], events=True).save(tmp_path / "x.nc")
    found = units_in(dataset := xarray.load_dataset(tmp_path / "x.nc"))
    vessel = {"volume": "l", "dilution": "1/h", "feed": "g/l", "inflow": "l/h", "outflow": "l/h"}
    assert {name: found.pop(name) for name in vessel} == vessel
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "f" and name not in vessel:
            expected = "h" if "time" in name else "g/l" if "time" in variable.dims else "g"
            assert found.pop(name) == expected
    assert found == {}
    density = units_in(ch.IDE(culture).simulate([0], snapshots=[0]).to_xarray())
    assert (density["piece_end"], density["piece_density"]) == ("g", "1/g")
    regimes = units_in(ch.Hybrid(culture).simulate([1]).to_xarray())
    assert regimes["regimes_start"] == regimes["regimes_end"] == "h"


def test_columns_and_axes_have_the_units_that_are_stated():
    culture = labelled(ch.Units("10 min", "g/l"))
    rival = ch.Inoculum(ch.Strain(zoo.SLOW, name="son of K12"), biomass=1, masses=1)
    grid = {"dilution": [0.1], "substrate": [1], "volume": [1], "cells.growth.k_s": [1]}
    found = ch.sweep(ch.ODE(replace(culture, inocula=[*culture.inocula, rival])), grid, [1])
    expected = {"dilution": "1/(10 min)", "initial_substrate": "g/l"}
    assert expected.items() <= units_in(found.to_xarray()).items()
    expected |= {"time": "10 min", "substrate": "g/l"}
    for suffix in ("", " of cells", " of son of K12"):
        expected |= {f"biomass{suffix}": "g/l", f"washout_time{suffix}": "10 min"}
    assert found.to_pandas().attrs["units"] == expected
    assert ch.ODE(labelled(None)).simulate([1]).to_pandas().attrs["units"] == {}


def titles(*results, draw=ch.plot, **options):
    panels = draw(*results, figure=Figure(), **options).axes
    return {title for panel in panels for title in (panel.get_xlabel(), panel.get_ylabel())}


def test_plots_take_their_units_from_what_they_show():
    made = ch.ODE(labelled())
    run, curves = made.simulate([0, 1, 2]), {"Time (h)", "Biomass (g/l)", "Substrate (g/l)"}
    for result in (run, ch.sweep(made, {"feed": [5]}, [0, 1], 2), ch.fit(made, run, ["mu_max"])):
        assert curves <= titles(result)
        assert {"Time (d)", "Biomass (g/l)"} <= titles(result, time_unit="d")
    diagram = ch.operating_diagram(labelled(), [0.1, 0.2])
    assert {"Dilution rate (1/h)", "Productivity (g/l/h)"} <= titles(diagram)
    kinetics = titles(zoo.ecoli(), draw=ch.plot_kinetics, units=LAB, mass_unit="pg")
    assert {"Mass (pg)", "Growth speed ρ (pg/h)", "Division rate λ (1/h)"} <= kinetics


def test_results_in_different_units_do_not_share_an_axis_unasked():
    hours, respelt, minutes, bare = (
        ch.ODE(labelled(units)).simulate([0, 1])
        for units in (LAB, ch.Units("hours", "g/L"), ch.Units("min"), None)
    )
    assert "Time" in titles(bare)
    assert "Time (h)" in titles(bare, hours, respelt)
    with pytest.raises(ValueError, match=r"'h' and 'min'.*time_unit"):
        titles(hours, minutes)
    assert "Time (h or min)" in titles(hours, minutes, time_unit="h or min")
