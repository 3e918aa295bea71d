"""The vessel's series in results, from a model whose every run is known."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zoo
from matplotlib.figure import Figure

import chemostat as ch
from chemostat._runs.spread import Spread
from chemostat.cli._journal import BatchFiles, Study
from chemostat.io import _csv
from chemostat.models._model import run_ensemble

TIMES = np.array([0, 0.5, 1, 3])
NAMES = ("volume", "dilution", "feed", "inflow", "outflow")
ODD = "=pH/of\nit"
FORMAT_1 = Path(__file__).parent / "format-1"


class Marked(ch.BDP):
    """Its series follow from its culture and its substrate, so each can be told from another."""

    def _run(self, times, *arguments, **options):
        run, reactor = super()._run(times, *arguments, **options), self.culture.reactor
        return replace(run, _series=marks(reactor.volume, reactor.dilution, run.substrate))


def marks(volume, dilution, substrate):
    series = dict(zip(NAMES, (volume + TIMES, dilution, 0.1, 2 * substrate, 0.0), strict=True))
    series[ODD] = substrate + 1
    return {name: np.broadcast_to(values, substrate.shape) for name, values in series.items()}


def model():
    units = ch.Units("h", "g/l", "g", "l")
    return Marked(replace(zoo.unstructured(), reactor=ch.Reactor(10, 0.3, 10), units=units))


def assert_marked(result, volume=10, dilution=0.3):
    found = {name: getattr(result, name) for name in NAMES} | result.curves
    np.testing.assert_equal(found, marks(volume, dilution, result.substrate))
    assert {values.shape for values in found.values()} == {result.substrate.shape}


def test_an_ensemble_keeps_each_runs_own_and_shares_the_rest():
    runs = model().ensemble(TIMES, 70, rng=1, workers=2)
    assert np.ptp(runs.inflow[:, -1]) > 0
    for each in (runs, runs[3], runs.strains["cells"], pickle.loads(pickle.dumps(runs))):
        assert_marked(each)
    assert runs.volume.strides[0] == 0 and runs.feed.strides == (0, 0)


def test_they_come_back_from_processes_and_from_a_journal(tmp_path):
    with ProcessPoolExecutor(1) as pool:
        runs = model().ensemble(TIMES, 70, rng=1, executor=pool)
    assert_marked(runs)
    assert runs.volume.strides[0] == 0
    (study := Study(tmp_path / "study", {})).begin(1)
    spread = Spread(1, None, None, BatchFiles(study, "marked"))
    run_ensemble(model(), TIMES, 70, 1, (), spread)
    recalled = run_ensemble(model(), TIMES, 70, 2, (), spread)
    assert np.array_equal(recalled.substrate, runs.substrate)
    assert_marked(recalled)


def test_statistics_are_of_each_series_and_exact_for_constants():
    runs = model().ensemble(TIMES, 3, rng=1)
    assert runs.mean().feed.tolist() == [0.1] * 4 and not runs.std().volume.any()
    assert runs.std().strains["cells"].inflow == pytest.approx(2 * runs.std().substrate)
    quartiles = runs.quantile([0.25, 0.75])
    assert quartiles.curves[ODD] == pytest.approx(quartiles.substrate + 1)
    assert quartiles.dilution.tolist() == [[0.3] * 4] * 2


def test_a_pickle_with_no_series_gives_none():
    runs = model().ensemble(TIMES, 2, rng=1)
    del vars(runs)["_series"]
    old = pickle.loads(pickle.dumps(runs))
    assert old.volume is old[0].feed is old.mean().inflow is old.strains["cells"].dilution is None
    assert old.curves == {} and "volume" not in old.to_pandas()


def saved(result, path):
    result.save(path)
    return ch.load(path)


@pytest.mark.parametrize("file", ["x.nc", "x.csv"])
def test_they_are_saved(file, tmp_path):
    assert_marked(saved(model().simulate(TIMES, rng=1), tmp_path / file))
    assert_marked(runs := saved(model().ensemble(TIMES, 3, rng=1), tmp_path / file))
    assert runs.volume.strides[0] == 0


@pytest.mark.parametrize("file", ["x.nc", "x.csv"])
@pytest.mark.parametrize("prefix", ["", "reactor."])
def test_a_sweep_has_each_points_own_and_its_axes_keep_their_names(prefix, file, tmp_path):
    volumes, dilutions = np.array([5.0, 8]), np.array([0.1, 0.2, 0.4])
    grid = {f"{prefix}volume": volumes, f"{prefix}dilution": dilutions}
    swept = ch.sweep(model(), grid, TIMES, 2, rng=1)
    for each in (swept, saved(swept, tmp_path / file)):
        assert_marked(each, volumes[:, None, None, None], dilutions[:, None, None])
        assert_marked(each[1, 2], 8, 0.4)
    assert swept.to_xarray()[f"{prefix}volume"].values.tolist() == [5, 8]
    assert [name for name in swept.to_pandas() if "dilution" in name] == [f"{prefix}dilution"]


def test_a_table_gains_columns_only_for_what_varies():
    runs = model().ensemble(TIMES, 3, rng=1)
    table, data = runs.to_pandas(), runs.to_xarray()
    assert list(table)[5:] == ["washout_time", "volume", "inflow", f"curve {ODD}"]
    assert (data["volume"].dims, data["inflow"].dims) == (("time",), ("run", "time"))
    assert (table.attrs["units"]["volume"], data["dilution"].units) == ("l", "1/h")


def test_a_shared_column_is_filled_for_a_model_in_which_it_is_constant(tmp_path):
    import pandas

    run = model().simulate(TIMES, rng=1)
    with (tmp_path / "x.csv").open("wb") as file:
        _csv.write([run, replace(run, label="still", _series={"volume": np.full(4, 7.0)})], file)
    assert pandas.read_csv(tmp_path / "x.csv")["volume"].tolist() == [10, 10.5, 11, 13, 7, 7, 7, 7]


@pytest.mark.parametrize("file", ["run.nc", "ensemble.csv", "sweep.nc", "sweep.csv"])
def test_format_1_gives_what_its_culture_tells(file):
    result = ch.load(FORMAT_1 / file)
    is_sweep = isinstance(result, ch.Sweep)
    for point in [result[i] for i in np.ndindex(result.shape)] if is_sweep else [result]:
        for name in NAMES:
            right = source = getattr(point.culture.reactor, name)
            if isinstance(source, ch.Schedule):
                steps = dict(zip(source.times, source.values, strict=True))
                right = [steps[max(each for each in steps if each <= t)] for t in point.times]
            assert (getattr(point, name) == right).all()


def test_format_1_does_not_guess_what_a_controller_did(tmp_path):
    import pandas

    table = pandas.read_csv(FORMAT_1 / "run.csv")
    metadata = json.loads(table["metadata"][0])
    culture = json.loads(metadata["culture"])
    culture["reactor"]["dilution"] = {"period": 1, "law": "<lambda>", "external": True}
    table.loc[0, "metadata"] = json.dumps(metadata | {"culture": json.dumps(culture)})
    table.to_csv(tmp_path / "x.csv", index=False)
    run = ch.load(tmp_path / "x.csv")
    assert run.dilution is run.feed is None and (run.volume == culture["reactor"]["volume"]).all()


def titles(*results, **options):
    return [panel.get_ylabel() for panel in ch.plot(*results, figure=Figure(), **options).axes[4:]]


def test_a_plot_shows_what_varies_or_what_is_asked_for():
    runs = model().ensemble(TIMES, 3, rng=1)
    volume, inflow = ch.plot(runs, figure=Figure()).axes[4:]
    assert volume.get_ylabel() == "Volume (l)"
    assert np.array_equal(volume.lines[0].get_ydata(), 10 + TIMES)
    assert np.array_equal(inflow.collections[0].get_segments()[2][:, 1], runs.inflow[2])
    assert titles(runs, series=()) == []
    assert titles(replace(runs[0], _series={"volume": 1 + 1e-15 * TIMES})) == []
    assert titles(runs, replace(runs[0], _series={}), series=["dilution", ODD]) == [
        "Dilution (1/h)",
        ODD,
    ]
    with pytest.raises(ValueError, match="did you mean 'volume'"):
        titles(runs, series="volum")


def test_own_axes_get_series_only_on_request():
    run, (first, second) = model().simulate(TIMES, rng=1), Figure().subplots(2)
    ch.plot(run, axes=[None, first, None, None])
    ch.plot(run, axes=[None] * 4 + [second], series="inflow")
    assert np.array_equal(second.lines[0].get_ydata(), run.inflow)
