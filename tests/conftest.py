import os

# The tests run in parallel, on matrices too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest

import chemostat as ch


@pytest.fixture(
    params=[ch.ODE, ch.BDP, ch.SDE, ch.IDE, ch.IBM, ch.Hybrid], ids=lambda model: model.__name__
)
def model(request):
    return request.param
