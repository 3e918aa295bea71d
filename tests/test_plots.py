from dataclasses import replace

import numpy as np
import pytest
import zoo
from matplotlib.figure import Figure

import chemostat as ch


def test_plot_shows_runs_their_mean_and_the_limit():
    culture, times = zoo.culture(count=100), [0, 1, 2]
    runs, limit = ch.IBM(culture).ensemble(times, 5, rng=1), ch.IDE(culture).simulate(times)
    figure = ch.plot(runs, limit, time_unit="h", figure=Figure())
    count, _, substrate, phase = figure.axes
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "IBM, 5 runs",
        "IBM mean",
        "IDE",
    ]
    assert len(count.collections[0].get_segments()) == 5
    assert np.array_equal(substrate.lines[0].get_ydata(), runs.mean().substrate)
    assert np.array_equal(phase.lines[1].get_xydata().T, [limit.substrate, limit.biomass])
    assert count.get_xlabel() == "Time (h)"


def test_plot_leaves_out_an_unknown_count():
    culture = replace(zoo.unstructured(), inocula=ch.Inoculum(ch.Strain(zoo.SLOW), biomass=1))
    assert len(ch.plot(ch.ODE(culture).simulate([0, 1]), figure=Figure()).axes) == 3


def test_several_strains_share_one_line_of_substrate():
    culture = zoo.unstructured()
    rival = replace(culture.inocula[0], strain=ch.Strain(zoo.SLOW, name="rival"))
    run = ch.ODE(replace(culture, inocula=[*culture.inocula, rival])).simulate([0, 1])
    assert [len(panel.lines) for panel in ch.plot(run, figure=Figure()).axes] == [2, 2, 1, 2]


@pytest.mark.parametrize("name", ["lopsided", "halving", "scalar only"])
def test_plot_kinetics_shows_the_laws(name):
    strain = zoo.culture(name).strains[0]
    growth, division, _ = ch.plot_kinetics(strain, 3, figure=Figure()).axes
    x, rho = growth.lines[0].get_xydata()[100]
    assert rho == pytest.approx(strain.growth(3, x))
    assert division.lines[0].get_ydata()[-1] == pytest.approx(2, rel=0.01)
