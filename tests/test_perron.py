"""The quick ways to an eigenvalue, to stability and to survival, against the plain ones."""

from dataclasses import replace

import numpy as np
import pytest
import zoo
from scipy import linalg, stats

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
SHRINKING = replace(
    STRAINS["losses"], division=ch.ConstantDivision(0.05), withdrawal=lambda x: 1 - 0.45 * x
)
each_strain = pytest.mark.parametrize("strain", STRAINS.values(), ids=STRAINS)


@pytest.mark.parametrize("strain", [*STRAINS.values(), SHRINKING], ids=[*STRAINS, "shrinking"])
def test_a_pair_from_a_neighbour_is_the_rightmost(strain):
    """With losses and next to no growth, the lightest cells have eigenvalues of their own."""
    mesh, rng = spectrum_of(strain, 10.0).resolved(10.0, 0.0), np.random.default_rng(1)
    perron, points = Perron(mesh.edges), [10, 0.3] * np.array([1e-5, 0.1]) ** rng.random((12, 2))
    operators = [mesh.dense(*point) for point in points]
    spectra = [rightmost(matrix) for matrix, _ in operators]
    pairs = [perron.from_estimate(a, *own) for (a, _), own in zip(operators, spectra, strict=True)]
    accepted = 0
    for (matrix, gain), (rate, _) in zip(operators, spectra, strict=True):
        for found in filter(None, (perron.from_neighbour(matrix, gain, each) for each in pairs)):
            assert found.rate == pytest.approx(rate, abs=1e-10)
            assert matrix @ found.modes == pytest.approx(rate * found.modes, abs=1e-9)
            accepted += 1
    assert accepted > len(points)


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


def test_a_cell_at_m_max_has_the_chance_of_its_daughters():
    cells = ch.Inoculum(zoo.ecoli(), biomass=0.01, masses=zoo.ECOLI_MASSES)
    mutant = zoo.ecoli(k_s=2e-5, name="mutant")
    found = ch.invasion(ch.Culture(ch.Reactor(1.0, 0.3, 5.0), cells, 5.0), mutant)
    shares = stats.beta(40, 40).ppf((np.arange(2000) + 0.5) / 2000)
    lost = 1 - found.probability(shares * mutant.m_max)
    assert found.probability(mutant.m_max) == pytest.approx(1 - np.mean(lost * lost[::-1]), 1e-4)
