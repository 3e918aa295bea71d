"""The quick ways to an eigenvalue, a stability and a chance to establish, against the plain ones."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from scipy import linalg

import chemostat as ch
from chemostat.analysis import _backward, _stability
from chemostat.analysis._perron import Pair, Perron, rightmost
from chemostat.analysis._spectrum import spectrum_of

STRAINS = {
    "paper": ch.paper.culture("transient-large-cells").strains[0],
    "step": ch.paper.culture("oscillations").strains[0],
    "stiff": zoo.ecoli(),
    "inhibited": zoo.culture(growth=ch.Gompertz(ch.Haldane(1.0, 1.0, 2.0), zoo.M_MAX)).strains[0],
    "losses": zoo.culture(**zoo.LOSSES).strains[0],
}
each_strain = pytest.mark.parametrize("strain", STRAINS.values(), ids=STRAINS)


@each_strain
def test_rates_in_any_order_are_the_rightmost_eigenvalues(strain):
    spectrum, rng = spectrum_of(strain, 10.0), np.random.default_rng(1)
    mesh = spectrum.resolved(10.0, 0.0)
    for s, dilution, factor in zip(*np.array([[10], [0.3], [2]]) * 1e-3 ** rng.random((3, 12))):
        scaled = mesh.scaled(factor)
        mode, matrix = scaled.mode(s, dilution), scaled.dense(s, dilution)[0]
        assert mode.rate == pytest.approx(rightmost(matrix)[0], abs=1e-10)
        assert matrix @ mode.modes == pytest.approx(mode.rate * mode.modes, abs=1e-9)


@pytest.mark.parametrize("rate", [0.5, 1.5])
@pytest.mark.parametrize("others", [1, 2])
def test_a_neighbour_does_not_hide_cells_that_have_come_to_grow_faster(rate, others):
    """No cell passes between these elements, so the first one's pair stays a pair."""
    perron, own = Perron(np.linspace(0, 1, 2 + others)), np.diag([1.0, -1, -2, -3, -4])
    matrix = linalg.block_diag(own, *[own + (rate - 1) * np.eye(5)] * others)
    found = perron.from_neighbour(matrix, perron.mass, Pair(0.99, np.eye(len(matrix))[0], True))
    assert (found is None) if rate > 1 else found.rate == pytest.approx(1)


def test_a_coarse_mesh_decides_stability_as_the_fine_one_does(monkeypatch):
    culture = zoo.culture(growth=STRAINS["inhibited"].growth, kernel=ch.BetaKernel(200))
    dilutions = ch.critical_dilution(culture) * np.array([0.05, 0.3, 0.6, 0.9, 0.9999])
    quick = ch.operating_diagram(culture, dilutions)
    monkeypatch.setattr(_stability, "_CLEAR", np.inf)
    assert quick.stable.tolist() == ch.operating_diagram(culture, dilutions).stable.tolist()
    assert {*quick.stable[quick.biomass > 0]} == {True, False}


@each_strain
@pytest.mark.parametrize("margin", [0.5, 1e-4])
def test_newtons_method_ends_where_the_backward_equation_does(strain, margin, monkeypatch):
    strain = replace(strain, withdrawal=None)
    mesh = spectrum_of(strain, 2.0).resolved(2.0, 0.0)
    rate, branching = mesh.rate(2.0, 0.0), _backward.StructuredBranching(mesh, 12)
    given = branching, (2.0, rate * (1 - margin)), rate, 60 / (rate * margin), 1e-5
    with monkeypatch.context() as patch:
        patch.setattr(_backward, "Integrator", None)
        quick = _backward.survival_for_ever(*given)
    monkeypatch.setattr(_backward, "_MOST_NEWTON", 0)
    assert quick == pytest.approx(_backward.survival_for_ever(*given), abs=1e-6 * quick.max())
