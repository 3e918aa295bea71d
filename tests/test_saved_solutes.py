"""Solutes in files, tables, summaries and plots, from a model whose every run is known."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from matplotlib.figure import Figure

import chemostat as ch
from chemostat.cli._summary import summary
from chemostat.io import _csv
from chemostat.results._series import key_of

TIMES = np.array([0, 0.5, 1, 3])
PLAIN = ["ethanol", "lactic acid", "a.b", "CO₂", "Fe(III)", "NH4+", "mass", "rate", "cell_debris"]
CLASHING = [
    *("model", "metadata", "=1+1", "Volume", "biomass of cells", "feed of ethanol", "curve pH"),
    *("solute model", "solute_0", "strain_biomass", "cell", "piece_end", "events_time", "$x$"),
]
FORBIDDEN = ["NAD/NADH", "two\nlines", "padded ", "e\N{COMBINING ACUTE ACCENT}", "long" * 70]


class Marked(ch.Model):
    """Runs the BDP with no solutes, and marks each so that it can be told from another."""

    def start(self, rng=None):
        raise NotImplementedError

    def _run(self, *arguments, **options):
        culture = self.culture
        bare = replace(culture, reactor=replace(culture.reactor, actions=()), solutes=())
        run = ch.BDP(bare)._run(*arguments, **options)
        series = {
            key_of(group, name): values
            for group, each in marks([s.name for s in culture.solutes], run.substrate).items()
            for name, values in each.items()
        }
        series |= {**run._series, "pH": 7 + TIMES}
        return replace(run, culture=culture, label="Marked", _series=series)


def marks(names, substrate):
    """The first feed changes over time, and the last transfer between runs too."""
    zero, numbers = np.zeros_like(substrate), dict(zip(names, range(len(names)), strict=True))
    return {
        "solutes": {n: zero if i == 1 else substrate + i for n, i in numbers.items()},
        "feeds": {n: zero + (i or TIMES) for n, i in numbers.items()},
        "transfers": {n: zero + 100 + i for n, i in numbers.items()} | {names[-1]: 3 * substrate},
    }


def model(names=("ethanol", "CO", "oxygen")):
    pour = ch.Pour(9, 1, solutes={names[0]: 2})
    return Marked(
        replace(
            zoo.unstructured(),
            reactor=ch.Reactor(10, 0.3, 10, actions=[pour]),
            solutes=map(ch.Solute, names),
            units=ch.Units("h", "g/l", "g", "l"),
        )
    )


@pytest.mark.parametrize("file", ["x.nc", "x.csv"])
def test_every_kind_of_result_comes_back_whole_whatever_the_names(file, tmp_path):
    names = [*PLAIN, *CLASHING, *FORBIDDEN]
    made = model(names)
    grid = {"ethanol": [1, 2], "ethanol.feed": [3, 4, 5]}  # the first is what is poured
    for result in (
        made.simulate(TIMES, rng=1),
        made.ensemble(TIMES, 3, rng=1),
        ch.sweep(made, grid, TIMES, 2, rng=1),
    ):
        result.save(tmp_path / file)
        loaded = ch.load(tmp_path / file)
        for group, expected in marks(names, result.substrate).items():
            assert list(getattr(loaded, group)) == names
            np.testing.assert_equal(getattr(loaded, group), expected)
        assert np.array_equal(loaded.biomass, result.biomass) and list(loaded.curves) == ["pH"]
        assert (loaded.volume == 10).all()
    assert loaded[1, 2].culture.solutes[0] == ch.Solute("ethanol", feed=5)
    assert loaded[1, 2].culture.reactor.actions[0].solutes == {"ethanol": 2}


def test_a_solute_has_its_own_name_and_unit_where_it_can():
    runs = model([*PLAIN, *CLASHING, *FORBIDDEN]).ensemble(TIMES, 2, rng=1)
    table, data = runs.to_pandas(), runs.to_xarray()
    for name in PLAIN + CLASHING:
        place = name if name in PLAIN else f"solute {name}"
        assert np.array_equal(table[place], runs.solutes[name].ravel())
        assert np.array_equal(data[place], runs.solutes[name])
        assert table.attrs["units"][place] == data[place].attrs["units"] == "g/l"
    assert {*FORBIDDEN} <= {*table} and not {*FORBIDDEN} & {*data}
    number = list(runs.solutes).index("NAD/NADH")
    assert np.array_equal(data[f"solute_{number}"], runs.solutes["NAD/NADH"])
    assert data[f"transfer of solute_{number}"].values.tolist() == [100 + number] * 4


def test_only_inputs_that_vary_get_a_column_and_axes_have_units():
    swept = ch.sweep(model(), {"CO.transfer": [1, 2], "CO.initial": [3]}, TIMES, rng=1)
    units = swept.to_pandas().attrs["units"]
    assert {name: unit for name, unit in units.items() if " of " in name or "." in name} == {
        "feed of ethanol": "g/l",
        "transfer of oxygen": "1/h",
        "CO.transfer": "1/h",
        "CO.initial": "g/l",
    }
    assert swept.to_xarray()["transfer of CO"].attrs["units"] == "1/h"


def test_a_table_of_several_models_fills_in_what_is_constant_in_one(tmp_path):
    run = model().simulate(TIMES, rng=1)
    held = replace(run, label="held", _series={**run._series, "feeds.ethanol": np.full(4, 9.0)})
    with (tmp_path / "x.csv").open("wb") as file:
        _csv.write([held, run], file)
    assert ch.read_table(tmp_path / "x.csv")["feed of ethanol"].tolist() == [9] * 4 + [*TIMES]


def test_a_summary_has_a_column_for_each():
    run = model().simulate(TIMES, rng=1)
    swept = ch.sweep(model(), {"CO.initial": range(21)}, TIMES, rng=1)
    header, first, second, *_ = summary("x", [run, swept]).splitlines()[1:]
    assert header.split()[-6:] == ["ethanol", "(g/l)", "CO", "(g/l)", "oxygen", "(g/l)"]
    for line, result in ((first, run), (second, swept[0])):
        assert line[header.index("oxygen") :] == f"{result.substrate[-1] + 2:.6g}"


def test_a_plot_has_each_solute_and_the_inputs_that_vary():
    runs = model().ensemble(TIMES, 3, rng=1)
    panels = ch.plot(runs, figure=Figure()).axes[4:]
    assert [each.get_ylabel() for each in panels] == [
        *("ethanol (g/l)", "CO (g/l)", "oxygen (g/l)"),
        *("Feed of ethanol (g/l)", "Transfer of oxygen (1/h)"),
    ]
    assert panels[2].lines[0].get_ydata() == pytest.approx(runs.mean().substrate + 2)
    assert panels[2].get_ylim()[0] <= 0 and len(panels[2].collections) == 1


def test_a_plot_takes_them_by_name_beside_a_result_with_none():
    run, other = model().simulate(TIMES, rng=1), ch.ODE(zoo.unstructured()).simulate(TIMES)
    panels = ch.plot(other, run, series=["feed of CO", "ethanol"], figure=Figure()).axes[4:]
    drawn = [[line.get_ydata() for line in panel.lines] for panel in panels]
    np.testing.assert_equal(drawn, [[np.ones(4)], [run.substrate]])
    with pytest.raises(ValueError, match="did you mean 'ethanol'"):
        ch.plot(run, series="etanol", figure=Figure())
