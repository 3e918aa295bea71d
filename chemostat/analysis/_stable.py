"""The shape that a population settles to at a fixed substrate."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, instance, non_negative
from ..culture import Strain
from ..errors import AccuracyWarning
from ..results import DensitySnapshot
from ._frozen import refuse_metabolism
from ._spectrum import OnMesh, Structured, spectrum_of


@dataclass(frozen=True, eq=False)
class StableDistribution:
    """The leading eigenvalue and its density.

    Attributes
    ----------
    rate : float
        Λ: the population's growth rate, net of all losses.
    mean_mass : float or None
        None for a strain without masses.
    """

    rate: float
    mean_mass: float | None
    _shape: DensitySnapshot | None

    def density(self, x: ArrayLike) -> Array:
        """The density of the cells' masses, with integral 1."""
        if self._shape is None:
            raise ValueError("this strain has no masses; give it division, kernel and m_max")
        return self._shape.density(x)

    def __repr__(self) -> str:
        return f"StableDistribution(rate={self.rate}, mean_mass={self.mean_mass})"


def stable_distribution(
    strain: Strain, substrate: float, *, dilution: float = 0.0
) -> StableDistribution:
    """Solve the eigenproblem of growth and division at a fixed substrate.

    Parameters
    ----------
    strain : Strain
    substrate : float
    dilution : float
        It lowers the rate, and changes the shape if ``withdrawal`` depends on mass.
    """
    instance("strain", strain, Strain, "culture.strains[0]")
    refuse_metabolism(
        strain, "stable_distribution", "put ConstantSpecificGrowth(mu) in its place, for one rate"
    )
    s, dilution = non_negative("substrate", substrate), non_negative("dilution", dilution)
    spectrum = spectrum_of(strain, s or 1.0)
    if not isinstance(spectrum, Structured):
        return StableDistribution(spectrum.mode(s, dilution).rate, None, None)
    if not spectrum.grows(s):
        raise ValueError(f"cells do not grow at substrate = {s}, so no distribution is stable")

    def compare(*meshes: OnMesh) -> tuple[float, Array]:
        modes = [mesh.mode(s, dilution) for mesh in meshes]
        coarse, fine = (mesh.density(mode) for mesh, mode in zip(meshes, modes, strict=True))
        x = fine.edges[:-1, None] + np.array([0.02, 0.3, 0.7, 0.98]) / fine.scales[:, None]
        return float(np.abs(coarse(x) - fine(x)).max() / fine(x).max()), modes[1].modes

    spectrum.resolved(s, dilution)
    mesh = spectrum.converge(compare, 3e-6, "")
    mode = mesh.mode(s, dilution)
    if spectrum.laws.is_lineal:
        warnings.warn(
            f"with exponential growth and exact halving, the masses of {strain.name!r} cycle for "
            "ever, so this distribution and its rate are only their average over time; for one "
            "that they settle to, give a kernel with some spread, such as BetaKernel(100)",
            AccuracyWarning,
            stacklevel=2,
        )
    return StableDistribution(mode.rate, mode.mean_mass, DensitySnapshot([mesh.density(mode)]))
