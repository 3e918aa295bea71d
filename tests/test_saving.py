import csv
import errno
import json
import os
import stat
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
import zoo

import chemostat as ch
from chemostat.io._files import replacing

TIMES = [0, 0.5, 3]
HOSTILE = '=cmd|"/x", $\\é$\n../a'
FORMAT_1 = Path(__file__).parent / "format-1"


def pair(count=20):
    culture = zoo.culture(count=count, dilution=ch.Schedule([0, 1], [0.2, 0.9]))
    rival = ch.Inoculum(replace(culture.strains[0], name=HOSTILE), 1, 0.7, time=0.5)
    return replace(culture, inocula=[*culture.inocula, rival])


RESULTS = {
    "run": lambda: ch.IBM(pair()).simulate(TIMES, rng=2**100, snapshots=[0, 3], events=True),
    "ensemble": lambda: ch.IBM(pair()).ensemble(TIMES, 5, rng=1, snapshots=[1, 3]),
    "density": lambda: ch.IDE(zoo.culture()).simulate(TIMES, snapshots=[0.5, 3]),
    "hybrid": lambda: ch.Hybrid(pair(), 15).ensemble(TIMES, 2, rng=1, snapshots=[1]),
    "own law": lambda: ch.IBM(zoo.culture("hidden jump", count=9)).simulate(TIMES, rng=1),
    "no count": lambda: ch.ODE(
        replace(zoo.unstructured(), inocula=ch.Inoculum(ch.Strain(zoo.SLOW), biomass=1))
    ).simulate(TIMES),
    "sweep": lambda: ch.sweep(
        ch.BDP(zoo.unstructured(count=3)), {"dilution": [0.1, 2], "substrate": [1, 2, 3]}, TIMES, 4
    ),
}


def assert_same_curves(loaded, result):
    assert type(loaded) is type(result) and loaded.label == result.label
    assert loaded.seed.state == result.seed.state
    assert list(loaded.strains) == list(result.strains) and loaded.units == result.units
    for one, other in zip(loaded.strains.values(), result.strains.values(), strict=True):
        for name in ("times", "substrate", "biomass", "count", "washout_time"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name), strict=True)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_comes_back_whole(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "x.nc")
    loaded = ch.load(tmp_path / "x.nc")
    assert_same_curves(loaded, result)
    xarray.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
    with xarray.open_dataset(tmp_path / "x.nc") as plain:
        np.testing.assert_array_equal(plain["biomass"], result.biomass)
        assert plain.attrs["format_version"] == 2
        assert plain.attrs["chemostat_version"] == ch.__version__
        assert json.loads(plain.attrs["culture"])["reactor"]["feed"] == 10


@pytest.mark.filterwarnings("ignore:.*gets only the curves")
@pytest.mark.parametrize("name", RESULTS)
def test_a_table_keeps_the_curves_to_the_last_bit(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "x.csv")
    assert_same_curves(ch.load(tmp_path / "x.csv"), result)
    np.testing.assert_array_equal(result.to_pandas()["biomass"], result.biomass.ravel())


def test_snapshots_events_and_the_culture_come_back(tmp_path):
    def reloaded(result):
        result.save(tmp_path / "x.nc")
        return ch.load(tmp_path / "x.nc")

    run, limit, x = RESULTS["run"](), RESULTS["density"](), np.linspace(0, 2, 50)
    loaded = reloaded(run)
    assert loaded.events.tolist() == run.events.tolist()
    np.testing.assert_array_equal(loaded.snapshots[3].masses, run.snapshots[3].masses)
    assert_same_curves(ch.IBM(loaded.culture).simulate(TIMES, rng=loaded.seed), run)
    density = reloaded(limit).snapshots[3].density(x)
    np.testing.assert_array_equal(density, limit.snapshots[3].density(x))
    assert reloaded(RESULTS["own law"]()).culture is None


def test_a_name_is_never_a_formula_and_a_loss_is_announced(tmp_path):
    with pytest.warns(UserWarning, match="only the curves"):
        RESULTS["ensemble"]().save(tmp_path / "x.csv")
    with (tmp_path / "x.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert any(HOSTILE in cell for cell in cells)
    assert not any(cell.startswith(tuple("=+-@\t\r")) for cell in cells)


@pytest.mark.parametrize("name", ["x.nc", "x.csv"])
def test_a_full_disk_leaves_the_earlier_file(name, tmp_path, monkeypatch):
    (tmp_path / name).write_text("earlier")

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=f"{name}: No space"):
        RESULTS["no count"]().save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("name", ["x.nc", "x.csv"])
@pytest.mark.parametrize("share", [0, 0.5, 0.95])
def test_a_cut_file_is_refused(name, share, tmp_path):
    RESULTS["sweep"]().save(path := tmp_path / name)
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ValueError, match=name):
        ch.load(path)


def test_files_of_format_1_open_whole():
    """Never write these files again: they stand for what users have stored."""
    run, runs, density, hybrid, sweep = (
        ch.load(FORMAT_1 / f"{name}.nc")
        for name in ("run", "ensemble", "density", "hybrid", "sweep")
    )
    assert run.culture.reactor == pair().reactor and run.seed.entropy == 2**100
    assert list(run.strains) == ["cells", HOSTILE]
    assert run.count.tolist() == [20, 19, 11] and run.units == sweep.units == ch.Units()
    assert run.snapshots[3].masses.sum() == pytest.approx(
        run.biomass[2] * run.culture.reactor.volume
    )
    divisions = (run.events["kind"] == "division").sum()
    assert len(run.founders) + 2 * divisions - len(run.events) == run.count[2]
    assert (
        [len(each.masses) for each in runs.snapshots[3]]
        == runs.count[:, 2].tolist()
        == [10, 17, 7, 9, 10]
    )
    assert density.snapshots[3].density(0.5) == pytest.approx(2226.9759013084704, rel=1e-12)
    assert hybrid[0].regimes["regime"][0] == "density"
    assert sweep.biomass.shape == (2, 3, 4, 3)
    for name, result in {"run": run, "ensemble": runs, "sweep": sweep}.items():
        assert_same_curves(ch.load(FORMAT_1 / f"{name}.csv"), result)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    dataset = RESULTS["no count"]().to_xarray().assign_attrs(format_version=3)
    dataset.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        ch.load(tmp_path / "x.nc")


as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="gives files away")


def access(path):
    found = path.stat()
    return found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)


@pytest.fixture
def earlier(tmp_path):
    (path := tmp_path / "x.csv").write_text("earlier")
    path.chmod(0o640)
    return path


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
def test_a_draft_is_private_and_a_new_file_is_as_any_other(earlier, tmp_path):
    with replacing(earlier) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
    assert access(earlier)[2] == 0o640
    with replacing(tmp_path / "new"):
        (tmp_path / "plain").touch()
    assert access(tmp_path / "new") == access(tmp_path / "plain")


@as_root
def test_a_replaced_file_keeps_its_owner(earlier):
    os.chown(earlier, 1234, 5678)
    RESULTS["no count"]().save(earlier)
    assert access(earlier) == (1234, 5678, 0o640)


@as_root
def test_an_owner_that_cannot_be_kept_is_announced_and_no_other_group_gains(earlier, monkeypatch):
    def forbidden(*arguments):
        raise PermissionError

    os.chown(earlier, 1234, 5678)
    monkeypatch.setattr(os, "fchown", forbidden)
    with pytest.warns(UserWarning, match="1234:5678"):
        RESULTS["no count"]().save(earlier)
    assert access(earlier) == (0, os.getegid(), 0o600)


@pytest.mark.parametrize("on_folder", [False, True])
def test_a_replaced_file_keeps_its_own_access_list(on_folder, earlier):
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]  # 1234 may read
    rules = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    place, kind = (earlier.parent, "default") if on_folder else (earlier, "access")
    try:
        os.setxattr(place, f"system.posix_acl_{kind}", rules)
    except (AttributeError, OSError):
        pytest.skip("no access lists here")
    RESULTS["no count"]().save(earlier)
    assert ("system.posix_acl_access" in os.listxattr(earlier)) != on_folder


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_only_a_plain_file_is_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "x.csv")
    with pytest.raises(OSError, match="not a plain file"):
        RESULTS["no count"]().save(pipe)
    assert pipe.is_fifo()


class Still(ch.Model):
    def start(self, rng=None):
        return StillSimulation(self.culture, rng)


class StillSimulation(ch.Simulation):
    def evolve(self, until):
        return self.state


def test_a_sweep_of_many_values_comes_back_with_its_culture(tmp_path):
    grid = {"k_s": [2.0, 1.0], "substrate": np.random.default_rng(1).uniform(size=1600)}
    result = ch.sweep(Still(zoo.unstructured()), grid, [0], workers=1)
    for name in ("x.csv", "x.nc"):
        result.save(tmp_path / name)
        assert_same_curves(loaded := ch.load(tmp_path / name), result)
        np.testing.assert_equal(list(loaded.parameters.items()), list(grid.items()))
        assert loaded[1, -1].culture.substrate == grid["substrate"][-1]
    assert max(map(len, (tmp_path / "x.csv").read_text().splitlines())) < 30_000


def test_a_table_of_format_1_may_have_metadata_of_any_length(tmp_path):
    text = (FORMAT_1 / "sweep.csv").read_text()
    (tmp_path / "x.csv").write_text(text.replace('""kind""', " " * 200_000 + '""kind""'))
    limit = csv.field_size_limit()
    assert_same_curves(ch.load(tmp_path / "x.csv"), ch.load(FORMAT_1 / "sweep.csv"))
    assert csv.field_size_limit() == limit < (tmp_path / "x.csv").stat().st_size
