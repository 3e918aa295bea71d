"""Solutes as a fit's data."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from matplotlib.figure import Figure

import chemostat as ch
from chemostat.fitting._observations import from_table

TIMES = np.linspace(0, 12, 13)
UNITS = ch.Units("h", "g/l")


def observed(headers, solutes):
    """Each series' values, which are its columns' positions, and its error bars; and the notes."""
    culture = replace(zoo.unstructured(), solutes=map(ch.Solute, solutes), units=UNITS)
    table = {"time": [0]} | {header: [number] for number, header in enumerate(headers, 1)}
    series, notes = from_table(table, culture)
    found = {s.name: [*s.y, *(() if s.error is None else -s.error)] for s in series}
    return {name.removeprefix("solutes."): values for name, values in found.items()}, notes


@pytest.mark.parametrize(
    ("headers", "solutes", "expected"),
    [
        (["Ethanol (g/l)", "ethanol_SD", "feed of ethanol"], ["ethanol"], {"ethanol": [1, -2]}),
        (["acid [g/L]", "acid [g/L].1", "acidity"], ["acid"], {"acid": [1, 2]}),
        (["Co (g/l)", "CO"], ["CO", "Co"], {"Co": [1], "CO": [2]}),
        (["Fe(II) in g/l", "fe(iii)"], ["Fe(III)", "Fe(II)"], {"Fe(II)": [1], "Fe(III)": [2]}),
        (["N (mg)", "a.1", "a_sd"], ["N (mg)", "a", "a.1"], {"N (mg)": [1], "a.1": [2]}),
        (["model", "solute model"], ["model"], {"model": [2]}),
        (["biomass", "Biomass"], ["Biomass"], {"biomass": [1], "Biomass": [2]}),
    ],
)
def test_headers(headers, solutes, expected):
    assert observed(headers, solutes) == (expected, [])


def test_what_is_doubtful_in_a_header_is_said():
    (note,) = observed(["Ethanol (mM)"], ["ethanol"])[1]
    assert "Ethanol (mM) is in mM, and is not converted" in note
    with pytest.raises(ValueError, match=r"^ethanol has .* convert them to one unit"):
        observed(["ethanol (mM)", "ethanol (g/l)"], ["ethanol"])
    with pytest.raises(ValueError, match="'co' could be 'CO' or 'Co'"):
        observed(["co"], ["CO", "Co"])
    with pytest.raises(ValueError, match="any of ethanol, substrate, biomass and count"):
        observed(["EtOH"], ["ethanol"])


def culture(per_growth=2.0, maintenance=0.05, decay=0.1, name="lactic acid"):
    made = ch.Product(name, per_growth)
    strain = ch.Strain(ch.Monod(0.5, 1), maintenance=maintenance, products=made)
    cells, solute = ch.Inoculum(strain, 100, 1e-3), ch.Solute(name, transfer=decay)
    return ch.Culture(ch.Reactor(1, 0.1, 10), cells, 10, solutes=solute, units=UNITS)


@pytest.mark.parametrize("name", ["lactic acid", "a.b/c", "model"])
@pytest.mark.parametrize("form", [lambda run: run, ch.Trajectory.to_pandas])
def test_a_run_and_its_table_give_back_what_only_the_solute_tells(form, name):
    data = form(ch.ODE(culture(name=name)).simulate(TIMES))
    found = ch.fit(
        ch.ODE(culture(1, 0.1, 0.3, name)), data, ["per_growth", "maintenance", "transfer"]
    )
    assert list(found.values.values()) == pytest.approx([2, 0.05, 0.1], rel=1e-4)
    assert f"; {name}: 13 values" in found.method
    panel = found.plot(figure=Figure()).axes[-1]
    assert panel.get_ylabel() == f"{name} (g/l)"
    assert panel.lines[-1].get_ydata()[-1] == pytest.approx(panel.lines[0].get_ydata()[-1], 1e-4)


def test_unused_parts_are_fitted_from_zero_beside_a_solute_that_stays_there():
    def model(*values):
        made = culture(*values)
        return ch.ODE(replace(made, solutes=[*made.solutes, ch.Solute("idle")]))

    found = ch.fit(model(0, 0), model(2, 0.05).simulate(TIMES), ["per_growth", "maintenance"])
    assert list(found.values.values()) == pytest.approx([2, 0.05], rel=1e-4)


def test_an_ensembles_solute_is_chosen_by_name():
    runs = ch.BDP(culture(maintenance=0)).ensemble(TIMES, 20, rng=1)
    model = ch.ODE(culture(1, maintenance=0))
    found = ch.fit(model, runs, ["per_growth"], variables="lactic acid")
    assert abs(found.values["per_growth"] - 2) < 4.5 * found.stderr["per_growth"] < 0.5
    with pytest.raises(ValueError, match="choose from substrate, biomass, count, lactic acid"):
        ch.fit(model, runs, ["per_growth"], variables=["acid"])
    for data in (ch.ODE(zoo.unstructured()).simulate(TIMES), {"time": [0], "biomass": [1]}):
        with pytest.raises(ValueError, match="data has no values of lactic acid"):
            ch.fit(model, data, ["per_growth"], variables=["lactic acid"])
