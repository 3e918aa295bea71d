"""The state of a vessel, by name."""

import numpy as np

from .._checks import Array
from ..culture import Culture

_FIELDS = 4  # for each strain, as in _core/recorder.pxd


class Readings:
    """A view of one row that the core fills, or of a table of them. Strains are the last axis."""

    __slots__ = ("_strains", "_substances", "table")

    def __init__(self, table: Array, substances: int) -> None:
        self.table, self._substances = table, substances
        self._strains = (table.shape[-1] - substances) // _FIELDS

    @classmethod
    def zeros(cls, culture: Culture) -> "Readings":
        substances = 1 + len(culture.solutes)
        return cls(np.zeros(substances + _FIELDS * len(culture.strains)), substances)

    def unfilled(self, times: int) -> "Readings":
        """A table for the same culture."""
        return Readings(np.full((times, self.table.shape[-1]), np.nan), self._substances)

    def copy(self) -> "Readings":
        return Readings(self.table.copy(), self._substances)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, times: int | slice) -> "Readings":
        return Readings(self.table[times], self._substances)

    @property
    def substrate(self) -> Array:
        return self.table[..., 0]

    @property
    def levels(self) -> Array:
        """The substrate, and then each solute."""
        return self.table[..., : self._substances]

    @property
    def biomass(self) -> Array:
        return self._field(0)

    @property
    def count(self) -> Array:
        return self._field(1)

    @property
    def washout_time(self) -> Array:
        return self._field(2)

    @property
    def escaped(self) -> Array:
        """The share of a density's biomass that has reached m_max."""
        return self._field(3)

    @property
    def curves(self) -> Array:
        """The levels, the biomasses and the counts, side by side."""
        return self.table[..., : self._substances + 2 * self._strains]

    def copy_strain(self, strain: int, source: "Readings") -> None:
        own = slice(self._substances + strain, None, self._strains)
        self.table[own] = source.table[own]

    def _field(self, number: int) -> Array:
        start = self._substances + number * self._strains
        return self.table[..., start : start + self._strains]
