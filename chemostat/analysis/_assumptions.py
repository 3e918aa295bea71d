"""Which of the paper's assumptions a strain's kinetics meet."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._checks import instance, positive
from .._numerics.kernel import depends_on_mass, is_halving, tabulate_share
from .._numerics.laws import (
    division_of,
    kernels_by_mass,
    relative_growth,
    tabulate_law,
    working_range,
)
from .._numerics.piecewise import Piecewise
from .._numerics.sampling import Sampler
from .._numerics.tabulate import scan_points
from ..culture import Strain
from ..errors import KineticsError
from ..kinetics import DivisionKernel, DivisionRate
from ._frozen import refuse_metabolism

Finding = tuple[str, bool, str]

_ASSUMPTIONS = {
    "growth_is_bounded": "ρ is finite, bounded and not negative",
    "growth_is_lipschitz": "ρ is Lipschitz continuous in s",
    "growth_needs_substrate": "ρ(0, x) = 0",
    "growth_stops_at_m_max": "ρ(s, m_max) = 0",
    "yield_is_constant": "uptake is in proportion to growth",
    "division_is_bounded": "λ is finite, bounded and not negative",
    "kernel_ignores_mass": "q is the same for every mother",
    "kernel_is_a_density": "q has integral 1",
    "kernel_is_symmetric": "q(α) = q(1 − α)",
    "kernel_is_smooth": "q is smooth",
    "kernel_vanishes_at_ends": "q(0) = q(1) = 0",
}


class KineticsReport(Mapping[str, bool]):
    """Whether each assumption holds, by name. It prints as a table, with the consequences.

    An assumption is left out if the strain lacks the law, or if the law cannot be sampled.

    Attributes
    ----------
    all_hold : bool
    s_max : float
        The substrate was tried from 0 to this.
    """

    def __init__(self, findings: list[Finding], s_max: float) -> None:
        self._findings = {name: (bool(holds), note) for name, holds, note in findings}
        self.s_max = s_max
        self.all_hold = all(self.values())

    def __getitem__(self, name: str) -> bool:
        return self._findings[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def __repr__(self) -> str:
        lines = [f"The paper's assumptions, for s up to {self.s_max:.3g}:"]
        for name, (holds, note) in self._findings.items():
            lines.append(f"  {'holds' if holds else 'FAILS'}  {name:24} {_ASSUMPTIONS[name]}")
            if not holds:
                lines.append(f"         {note}")
        return "\n".join(lines)


def check_kinetics(strain: Strain, s_max: float | None = None) -> KineticsReport:
    """Report which of the paper's assumptions hold. The models need few of them.

    Parameters
    ----------
    strain : Strain
    s_max : float, optional
        The highest substrate to try. By default, ten times that of half the fastest growth.
    """
    instance("strain", strain, Strain, "culture.strains[0]")
    refuse_metabolism(strain, "check_kinetics", "put a law such as Monod in its place")
    m_max = strain.m_max or 1.0
    s_max = working_range(strain.growth, m_max) if s_max is None else positive("s_max", s_max)
    findings: list[Finding] = []
    checks = {"growth_is_bounded": _growth(strain, s_max, m_max)}
    if (division := division_of(strain)) is not None:
        checks["division_is_bounded"] = _division(division, s_max, m_max)
    if strain.kernel is not None and depends_on_mass(strain.kernel):
        checks["kernel_is_a_density"] = _kernel_by_mass(strain, s_max)
    elif strain.kernel is not None:
        checks["kernel_is_a_density"] = _kernel(strain.kernel)
    for first, check in checks.items():
        try:
            findings += list(check)
        except KineticsError as error:
            findings.append((first, False, f"No model can run it: {error}."))
    if strain.maintenance:
        findings.append(("yield_is_constant", False, "The models add the maintenance to it."))
    return KineticsReport(findings, s_max)


def _blows_up(table: Piecewise) -> bool:
    """Whether values keep rising over the last factors of 100 in distance to an end or a break."""
    top = table.edges[-1]
    places = np.concatenate([[0, top], table.breaks])[:, None, None]
    x = places + top * np.array([[-1], [1]]) * np.array([1e-12, 1e-10, 1e-8])
    near, middle, far = np.abs(table(np.clip(x, 0, top))).max(axis=-1).reshape(-1, 3).T
    rising = (near > 1.01 * middle) & (near - middle > 0.9 * (middle - far))
    return bool((rising & (near > 1e-3 * np.abs(table(scan_points(0, top, 64))).max())).any())


def _growth(strain: Strain, s_max: float, m_max: float) -> Iterator[Finding]:
    rate = relative_growth(Sampler(strain.growth, strain.growth, "s", "x"), s_max, m_max / 2, m_max)
    rho = tabulate_law(strain.growth, s_max, m_max, rate * m_max / 2)
    values = rho.grid(rho.levels(), rho.by_mass.samples(2))
    nothing = 1e-9 * rate * m_max
    bounded = not (_blows_up(rho.by_mass) or _blows_up(rho.by_substrate))
    yield "growth_is_bounded", bounded, "Growth has a pole."
    slope = rho.by_substrate.derivative()
    slopes = np.abs(slope(s_max * np.array([1e-18, 1e-15]))).max(axis=1)
    steep = (
        slopes[0] > 1.1 * slopes[1]
        and slopes[0] * s_max > 1e3 * np.abs(rho.by_substrate(s_max)).max()
    )
    yield (
        "growth_is_lipschitz",
        not (rho.by_substrate.jumps.size or steep),
        "A run stops with an error if the substrate settles on a jump.",
    )
    yield (
        "growth_needs_substrate",
        values[0].max() <= nothing,
        "A run stops with an error if the cells use up the substrate.",
    )
    if strain.m_max is not None:
        yield (
            "growth_stops_at_m_max",
            values[:, -1].max() <= nothing,
            "A run stops with an error if cells reach m_max, so they must divide before it.",
        )


def _division(division: DivisionRate, s_max: float, m_max: float) -> Iterator[Finding]:
    rate = tabulate_law(division, s_max, m_max, 0.0)
    if (patches := rate.patches) is None:
        tables = [rate.by_mass, rate.by_substrate]
    else:
        tables = patches.slices(s_max * np.array([1e-6, 0.01, 0.1, 0.99]))
    bounded = not any(_blows_up(table) for table in tables)
    yield "division_is_bounded", bounded, "The models use local bounds, so they still run."


def _kernel_by_mass(strain: Strain, s_max: float) -> Iterator[Finding]:
    yield "kernel_ignores_mass", False, "The models follow it. The rest is for three usual mothers."
    kernels = kernels_by_mass(strain, s_max * np.array([1, 0.1, 0.02]))
    for findings in zip(*(_kernel(kernel) for _, kernel in kernels), strict=True):
        yield min(findings, key=lambda finding: finding[1])


def _kernel(kernel: DivisionKernel) -> Iterator[Finding]:
    if is_halving(kernel):
        yield "kernel_is_symmetric", True, ""
        yield "kernel_is_smooth", False, "Halving is exact in every scheme but Upwind."
        yield "kernel_vanishes_at_ends", True, ""
        return
    share = tabulate_share(kernel)
    assert share is not None
    pdf = Sampler(kernel, kernel.pdf, "alpha")
    alpha = np.append(scan_points(0, 0.5, 512), share.edges[:-1] + 0.37 / share.scales)
    alpha = alpha[alpha > 1e-6]
    left, right, folded = pdf(alpha), pdf(1 - alpha), share(alpha)[:, 0]
    peak = np.argmax(folded)
    integral = (left[peak] + right[peak]) / folded[peak]
    yield (
        "kernel_is_a_density",
        abs(integral - 1) < 1e-6,
        f"Its integral is {integral:.6g}. The models divide by that.",
    )
    yield (
        "kernel_is_symmetric",
        np.abs(left - right).max() <= 1e-6 * (left + right).max(),
        "The models use (q(α) + q(1 − α)) / 2.",
    )
    yield "kernel_is_smooth", not share.breaks.size, "The models follow its jumps and kinks."
    edge, inside = share([1e-14, 1e-10])[:, 0]
    yield (
        "kernel_vanishes_at_ends",
        edge <= 1e-9 * folded[peak] or edge < 0.9 * inside,
        "Some daughters are very light, which the IDE needs a finer mesh for.",
    )
