"""A strain's three functions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import instance, non_negative_vector
from .._numerics.kernel import depends_on_mass, tabulate_share
from .._numerics.laws import division_of, kernels_by_mass, working_range
from .._numerics.sampling import Sampler
from ..analysis._frozen import refuse_metabolism
from ..culture import Strain, Units
from ._style import line_style, literal, new_figure
from ._titles import shown_units, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = (np.arange(600) + 0.5) / 600
_DASHES = (":", "-", "--")


def plot_kinetics(
    strain: Strain,
    substrate: ArrayLike | None = None,
    *,
    units: Units | None = None,
    time_unit: str = "",
    mass_unit: str = "",
    concentration_unit: str = "",
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw growth and division against mass, and the kernel as the models use it.

    A kernel that depends on mass is drawn for a light, a typical and a heavy mother.

    Parameters
    ----------
    strain : Strain
        With ``division``, ``kernel`` and ``m_max``.
    substrate : float or array_like, optional
        The concentrations to draw a line for. By default three, up to near saturation.
    units : Units, optional
        For the axes' titles, such as ``culture.units``. A strain has none of its own.
    time_unit, mass_unit, concentration_unit : str
        In place of those.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.
    """
    instance("strain", strain, Strain, "culture.strains[0]")
    refuse_metabolism(strain, "plot_kinetics", "put a law such as Monod in its place")
    dividing = division_of(strain)
    if dividing is None or strain.kernel is None or strain.m_max is None:
        raise ValueError(f"strain {strain.name!r} needs division, kernel and m_max to be drawn")
    units = Units() if units is None else units
    instance("units", units, Units, "culture.units")
    units = shown_units([units], time=time_unit, mass=mass_unit, concentration=concentration_unit)
    if substrate is None:
        substrate = working_range(strain.growth, strain.m_max) * np.array([1, 0.1, 0.02])
    levels = non_negative_vector("substrate", np.atleast_1d(substrate))
    x = strain.m_max * _SHARES
    rho, rate = (
        Sampler(law, law, "s", "x")(levels[:, None], x) for law in (strain.growth, dividing)
    )

    figure = new_figure(figure, 11, 3.6)
    growth, division, kernel = figure.subplots(1, 3)
    for number, s in enumerate(levels):
        style: dict[str, Any] = line_style(number)
        label = literal(f"s = {s:.3g} {units.concentration or ''}".strip())
        growth.plot(x, rho[number], label=label, **style)
        division.plot(x, rate[number], **style)
    smaller = np.minimum(_SHARES, 1 - _SHARES)
    if depends_on_mass(strain.kernel):
        for (mother, own), dashes in zip(kernels_by_mass(strain, levels), _DASHES, strict=False):
            share = tabulate_share(own)
            assert share is not None
            label = literal(f"x = {mother:.3g} {units.mass or ''}".strip())
            kernel.plot(_SHARES, share(smaller)[:, 0] / 2, dashes, color="black", label=label)
        kernel.set_ylim(top=1.35 * kernel.get_ylim()[1])  # room for the legend
        kernel.legend(frameon=False, loc="upper left")
    elif (share := tabulate_share(strain.kernel)) is None:
        kernel.vlines(0.5, 0, 1, color="black", label="all at one half")
        kernel.legend(frameon=False)
    else:
        kernel.plot(_SHARES, share(smaller)[:, 0] / 2, color="black")
    mass = titled("Mass", units, "mass")
    growth.set(xlabel=mass, ylabel=titled("Growth speed ρ", units, "speed"))
    division.set(xlabel=mass, ylabel=titled("Division rate λ", units, "rate"))
    kernel.set(xlabel="Daughter's share of the mass α", ylabel="Density q", xlim=(0, 1))
    for panel in (growth, division):
        panel.ticklabel_format(scilimits=(-2, 4))
    figure.legend(
        *growth.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure
