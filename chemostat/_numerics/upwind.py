"""The arrays of the paper's Appendix A."""

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from .kernel import ShareByMass
from .laws import StructuredLaws
from .piecewise import Piecewise, constant
from .surface import Surface

_NO_DEATH = Surface(constant(0.0), constant(0.0))


class UpwindSystem:
    def __init__(
        self, laws: Sequence[StructuredLaws], cells: int, yields: Sequence[float], volume: float
    ) -> None:
        x = np.arange(1, cells + 1) / cells
        trios = [(each.growth, each.division, each.death or _NO_DEATH) for each in laws]
        self.factors = [surface.by_substrate for trio in trios for surface in trio]
        self.death = _stacked([death.by_mass for _, _, death in trios], x)
        self.withdrawal = np.array(
            [each.withdrawal(x)[:, 0] if each.withdrawal else np.ones(cells) for each in laws]
        )
        self.growth = _stacked([each.growth.by_mass for each in laws], x)
        self.growth_slope = _stacked([each.growth.by_mass.derivative() for each in laws], x)
        self.division = _stacked([each.division.by_mass for each in laws], x)
        self.biomass_units = np.array([each.m_max / volume for each in laws])
        self.demands = self.biomass_units / yields
        # [strain, mother, daughter]: 2 Δx q(x_i / x_j) / x_j, and `share` is 2 q.
        self.kernels = np.zeros((len(laws), cells, cells))
        for kernel, each in zip(self.kernels, laws, strict=True):
            assert each.share is not None
            shares = (
                each.share.at(x) if isinstance(each.share, ShareByMass) else [each.share] * cells
            )
            for mother, share in enumerate(shares, 1):
                alpha = np.arange(1, mother + 1) / mother
                smaller = np.maximum(np.minimum(alpha, 1 - alpha), share.edges[0])
                kernel[mother - 1, :mother] = np.maximum(share(smaller)[:, 0], 0) / mother


def _stacked(tables: Sequence[Piecewise], x: Array) -> Array:
    values = np.zeros((len(tables), max(table.rank for table in tables), len(x)))
    for row, table in zip(values, tables, strict=True):
        row[: table.rank] = table(x).T
    return values
