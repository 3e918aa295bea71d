import gc
import os

# The tests run in parallel, on matrices too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest

import chemostat as ch


def pytest_collection_finish():
    gc.freeze()  # or else each full collection goes through every module and test again


@pytest.fixture(
    params=[ch.ODE, ch.BDP, ch.SDE, ch.IDE, ch.IBM, ch.Hybrid], ids=lambda model: model.__name__
)
def model(request):
    return request.param


@pytest.fixture
def read(tmp_path):
    """`read_table`, on a file with these contents."""

    def read(contents, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return ch.read_table(path, **options)

    return read
