"""The compiled evaluation of piecewise polynomials, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import PPoly

from chemostat._numerics.piecewise import Piecewise


def random_table(rng, rank, terms, least=-1.0):
    edges = np.append(0, np.cumsum(10 ** rng.uniform(-4, 0, rng.integers(1, 40))))
    return Piecewise(edges, rng.uniform(least, 1, (len(edges) - 1, rank, terms)))


@pytest.mark.parametrize("shape", [(), (0,), (500,), (7, 30)])
@pytest.mark.parametrize(("rank", "terms"), [(1, 8), (3, 7), (2, 9)])
def test_values(rank, terms, shape):
    rng = np.random.default_rng(terms)
    table = random_table(rng, rank, terms)
    unscaled = table.coefficients * table.scales[:, None, None] ** np.arange(terms)
    truth = PPoly(np.moveaxis(unscaled, 2, 0)[::-1], table.edges)
    for x in (rng.uniform(-0.1, 1.1, shape).T * table.edges[-1], table.edges):
        assert table(x).shape == (*np.shape(x), rank)
        assert table(x) == pytest.approx(truth(x), rel=1e-10, abs=1e-12)
    assert np.isnan(table(np.nan)).all()


@pytest.mark.parametrize("seed", range(5))
def test_solving_undoes_a_rising_function(seed):
    rng = np.random.default_rng(seed)
    slope = random_table(rng, 1, 8, least=0)
    slope.coefficients[::2, :, :3] = 0  # where Newton's method alone would fail
    table = slope.antiderivative()
    values = rng.uniform(0, 1, (20, 10)) ** 4 * table(table.edges[-1])
    assert table(table.solve(values))[..., 0] == pytest.approx(values, rel=1e-9, abs=1e-14)
    assert table.solve(np.array([-1, 1e9])) == pytest.approx(table.edges[[0, -1]])
