"""The fate of a rare mutant in a settled culture."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance
from .._numerics.galerkin import MODES
from .._numerics.laws import natural_mass, tabulate_strain
from ..culture import Culture, Inoculum, Strain, Units
from ._backward import StructuredBranching, evaluation, survival_for_ever
from ._frozen import frozen_at
from ._spectrum import OnMesh, Structured, spectrum_of
from ._states import SteadyState
from ._steady import steady_states
from ._vessel import Supply, constant_input, refuse_switches


@dataclass(frozen=True, eq=False)
class Invasion:
    """What a rare mutant can do.

    Attributes
    ----------
    rate : float
        Its growth rate, net of all losses, at the residents' steady state.
    resident : SteadyState
    units : Units
    """

    rate: float
    resident: SteadyState
    _m_max: float | None
    _edges: Array | None
    _survival: Array

    @property
    def units(self) -> Units:
        return self.resident.units

    def probability(self, mass: ArrayLike | None = None) -> Array:
        """The probability that one cell of this mass establishes.

        A mutant without masses needs none.
        """
        if self._edges is None or self._m_max is None:
            return np.full(np.asarray(mass).shape, self._survival[0])[()]
        x = np.asarray(np.nan if mass is None else mass, dtype=float) / self._m_max
        if not ((x > 0) & (x <= 1)).all():
            raise ValueError(f"mass must lie in (0, m_max = {self._m_max}], not at {mass!r}")
        values = evaluation(self._edges, x.ravel()) @ self._survival
        return np.clip(values, 0, 1).reshape(x.shape)[()]

    def __repr__(self) -> str:
        return f"Invasion(rate={self.rate}, resident={self.resident})"


def invasion(culture: Culture, mutant: Strain) -> Invasion:
    """A rare mutant's growth rate and its chance to establish.

    Parameters
    ----------
    culture : Culture
        The residents, which are taken at their stable steady state with the least substrate.
        If the mutant is among its strains, it is left out, and no `Switch` may touch it.
    mutant : Strain
        While it is rare, its maintenance and its products change nothing. A `Metabolism` is read
        at the residents' levels and biomass.
    """
    instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
    instance("mutant", mutant, Strain, "dataclasses.replace(culture.strains[0], name='mutant')")
    dilution = constant_input(culture, "dilution", "invasion")
    feed = float(Supply(culture, "invasion").feeds[0])
    # It must name only solutes that exist.
    replace(culture, inocula=(Inoculum(mutant, count=0),), switches=())
    refuse_switches(
        culture,
        [mutant.name] if mutant in culture.strains else [],
        f"invasion follows one cell of {mutant.name!r}, whose line no other joins or leaves",
        "leave that out with dataclasses.replace(culture, switches=...), or use steady_states",
    )
    others = tuple(each for each in culture.inocula if each.strain != mutant) or culture.inocula
    stable = [state for state in steady_states(replace(culture, inocula=others)) if state.stable]
    if not stable:
        raise ValueError(
            "the residents have no stable steady state; use washout_probability(strain=...), or "
            "an ensemble of Hybrid"
        )
    s = stable[0].substrate
    s_max = max(feed, s) or 1.0
    mutant = frozen_at(mutant, stable[0], dilution, "invasion")
    if not mutant._is_structured:
        mode = spectrum_of(mutant, s_max).resolved(s, dilution).mode(s, dilution)
        chance = mode.rate / mode.growth if mode.rate > 1e-9 * dilution else 0.0
        return Invasion(mode.rate, stable[0], None, None, np.array([chance]))

    # The mesh goes up to m_max, since any mass may be asked about.
    laws = tabulate_strain(mutant, natural_mass(mutant, s_max), s_max)
    spectrum = Structured(laws, mutant.name, [np.array([0, 0, 1, 1])])
    rate = (
        spectrum.resolved_rate(s, dilution).rate(s, dilution)
        if spectrum.grows(s)
        else spectrum.rough_rate(s, dilution)
    )
    if rate <= 1e-8 * dilution:
        return Invasion(rate, stable[0], laws.m_max, np.array([0.0, 1.0]), np.zeros(MODES))
    found, horizon = [], 60 / rate + 1e3 / dilution

    def compare(*meshes: OnMesh) -> tuple[float, Array]:
        x = meshes[1].edges[1:] - 0.3 * np.diff(meshes[1].edges)
        x = x[x > laws.typical_mass / 20]
        values = []
        for mesh, shares in zip(meshes, (12, 24), strict=True):
            branching = StructuredBranching(mesh, shares)
            found.append(survival_for_ever(branching, (s, dilution), laws.rate, horizon, 1e-5))
            values.append(evaluation(mesh.edges, x) @ found[-1])
        return float(np.abs(values[0] - values[1]).max() / values[1].max()), found[-1]

    mesh = spectrum.converge(compare, 1e-4, "the chance to establish")
    return Invasion(rate, stable[0], laws.m_max, mesh.edges, found[-1])
