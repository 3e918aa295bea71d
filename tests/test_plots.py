from dataclasses import replace

import numpy as np
import pytest
import zoo
from matplotlib.figure import Figure

import chemostat as ch
from chemostat.cli._summary import summary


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


TIMES = np.linspace(0, 100, 201)
STEADY = np.full(201, 5.0)
SCARCE = np.where(TIMES < 5, 5, 5e-5)


def substrate_panel(*substrates, **options):
    curves = [ch.Curves(TIMES, each, STEADY, None, "curve") for each in substrates]
    biomass, substrate, phase = ch.plot(*curves, figure=Figure(), **options).axes
    assert phase.get_xscale() == substrate.get_yscale()
    assert phase.get_yscale() == biomass.get_yscale()
    return substrate


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        pytest.param([SCARCE], "log", id="held five decades down"),
        pytest.param([1e-20 * SCARCE], "log", id="in other units"),
        pytest.param([np.minimum(1e-5 * np.exp(TIMES / 5), 1)], "log", id="a slow rise"),
        pytest.param([np.minimum(1e-9 * np.exp(2 * TIMES), 1)], "log", id="a quick, long rise"),
        pytest.param([STEADY, 1e-5 * np.exp(-TIMES)], "log", id="never in sight"),
        pytest.param([np.where(TIMES < 5, 5, 0.05)], "linear", id="held two decades down"),
        pytest.param([np.where(abs(TIMES - 50) < 2, 1e-5, 5)], "linear", id="a brief dip"),
        pytest.param([STEADY, np.exp(-TIMES)], "linear", id="a plain decay"),
        pytest.param([np.where(TIMES < 5, 5, 1e-300)], "linear", id="starved"),
        pytest.param([np.where(TIMES < 50, 0, 5)], "linear", id="zeros first"),
        pytest.param([0 * STEADY], "linear", id="only zeros"),
    ],
)
def test_an_axis_is_logarithmic_only_if_a_linear_one_hides_a_curve(values, expected):
    assert substrate_panel(*values).get_yscale() == expected


@pytest.mark.parametrize("gap", [0, -1e-12, 1e-300, np.nan])
def test_a_gap_or_an_endless_decay_does_not_stretch_the_axis(gap):
    starved = np.where(abs(TIMES - 20) < 10, gap, SCARCE)
    bottom, top = substrate_panel(starved, 5 * np.exp(-3 * TIMES)).get_ylim()
    assert 1e-6 < bottom < 5e-5 and 5 < top < 50


def test_the_axis_of_a_count_ends_near_one_cell():
    dwindling = ch.Curves(TIMES, STEADY, STEADY, 1e4 * np.exp(-TIMES), "curve")
    assert 0.1 < ch.plot(dwindling, scale="log", figure=Figure()).axes[0].get_ylim()[0] < 1


def test_the_scale_can_be_chosen():
    assert substrate_panel(SCARCE, scale="linear").get_yscale() == "linear"
    assert substrate_panel(STEADY, scale="log").get_yscale() == "log"
    assert substrate_panel(0 * STEADY, scale="log").get_yscale() == "linear"
    with pytest.raises(ValueError, match="'logarithmic'"):
        substrate_panel(STEADY, scale="logarithmic")
    with pytest.raises(ValueError, match="not for Strain"):
        ch.plot(zoo.culture().strains[0], scale="log")


def test_the_automatic_scale_respects_that_of_the_callers_axes():
    panel = Figure().add_subplot(yscale="symlog")
    ch.plot(ch.Curves(TIMES, SCARCE, STEADY, None), axes=[None, None, panel, None])
    assert panel.get_yscale() == "symlog"


def rivals(count):
    culture = zoo.unstructured()
    strains = [ch.Strain(zoo.SLOW, name=f"strain {number}") for number in range(count)]
    return replace(culture, inocula=[replace(culture.inocula[0], strain=s) for s in strains])


@pytest.mark.parametrize("count", [2, 9])
def test_the_legend_of_several_strains_holds_in_every_panel(count):
    culture, times = rivals(count), np.linspace(0, 1, 50)
    results = ch.ODE(culture).simulate(times), ch.BDP(culture).ensemble(times, 2, rng=1)
    figure = ch.plot(*results, figure=Figure())
    entries = {handle.get_label(): handle for handle in figure.legends[0].legend_handles}
    strains = [strain.name for strain in culture.strains]
    assert list(entries) == ["ODE", "BDP mean", "BDP, 2 runs", *strains, "substrate"]
    assert len({entries[name].get_color() for name in [*strains, "substrate"]}) == count + 1
    assert entries["ODE"].get_marker() != entries["BDP mean"].get_marker()
    for panel in figure.axes:
        parts = ["substrate"] if panel.get_ylabel() == "Substrate" else strains
        assert [(line.get_marker(), line.get_color()) for line in panel.lines] == [
            (entries[model].get_marker(), entries[part].get_color())
            for model in ("ODE", "BDP mean")
            for part in parts
        ]


def test_results_that_agree_take_turns_with_their_markers():
    run = ch.ODE(rivals(2)).simulate(np.linspace(0, 1, 50))
    substrate = ch.plot(run, run, run, figure=Figure()).axes[2]
    places = [place for line in substrate.lines for place in line.get_markevery()]
    assert len(set(places)) == len(places) > 9


def crowd():
    """One of 99 mutants is fitter than the wild type. The later the others, the rarer."""
    strains = [
        ch.Strain(ch.Monod(1.2 if i == 70 else 0.5 if i else 1, 2), name=f"m{i}")
        for i in range(100)
    ]
    inocula = [ch.Inoculum(each, 0 if i else 200, 1e-2) for i, each in enumerate(strains)]
    switches = [ch.Switch("m0", f"m{i}", per_division=1e-3 * 0.8**i) for i in range(1, 100)]
    return ch.Culture(ch.Reactor(1, 0.2, 10), inocula, 10, switches=switches)


def test_among_many_strains_those_that_stand_out_get_a_colour():
    times = np.linspace(0, 800, 50)
    run, runs = ch.ODE(crowd()).simulate(times), ch.BDP(crowd()).ensemble(times[:3], 2, rng=1)
    figure = ch.plot(run, figure=Figure())
    entries = {each.get_label(): each.get_color() for each in figure.legends[0].legend_handles}
    named = ["m0", "m1", "m2", "m3", "m4", "m70"]
    assert list(entries) == ["ODE", *named, "94 other strains", "substrate"]
    biomass = figure.axes[1]
    assert [line.get_color() for line in biomass.lines] == [
        entries.get(name, entries["94 other strains"]) for name in run.strains
    ]
    assert biomass.get_ylim()[0] < run.strains["m99"].biomass[5] < 1e-10
    assert len(ch.plot(runs, figure=Figure()).axes[1].collections) == 6


def test_a_diagram_of_many_strains_names_the_stable_branch():
    culture = crowd()
    culture = replace(culture, inocula=culture.inocula[:20], switches=culture.switches[:19])
    figure = ch.plot(ch.operating_diagram(culture, [0.1, 0.2]), figure=Figure())
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert {"m0 + 19 more, stable", "13 other branches, unstable"} < set(labels)
    assert len(labels) == 9


def test_a_summary_of_many_strains_lists_the_largest_and_sums_the_rest():
    run = ch.ODE(crowd()).simulate([100])
    rows = [line.split() for line in summary("crowd", [run]).splitlines()[3:]]
    assert (len(rows), rows[0][0], rows[-1][:3]) == (11, "m0", ["90", "other", "strains"])
    rest = np.sort([each.biomass[0] for each in run.strains.values()])[:90].sum()
    assert float(rows[-1][3]) == pytest.approx(rest, rel=1e-5)
