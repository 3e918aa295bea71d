"""The state of a vessel, by name."""

import numpy as np

from .._checks import Array

_FIELDS = 4  # for each strain, as in _core/recorder.pxd


class Readings:
    """A view of one row that the core fills, or of a table of them. Strains are the last axis."""

    __slots__ = ("_strains", "table")

    def __init__(self, table: Array) -> None:
        self.table, self._strains = table, table.shape[-1] // _FIELDS

    @classmethod
    def zeros(cls, strains: int) -> "Readings":
        return cls(np.zeros(1 + _FIELDS * strains))

    @classmethod
    def unfilled(cls, strains: int, times: int) -> "Readings":
        return cls(np.full((times, 1 + _FIELDS * strains), np.nan))

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, times: int | slice) -> "Readings":
        return Readings(self.table[times])

    @property
    def substrate(self) -> Array:
        return self.table[..., 0]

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
        """The substrate, the biomasses and the counts, side by side."""
        return self.table[..., : 1 + 2 * self._strains]

    def copy_strain(self, strain: int, source: "Readings") -> None:
        self.table[1 + strain :: self._strains] = source.table[1 + strain :: self._strains]

    def _field(self, number: int) -> Array:
        start = 1 + number * self._strains
        return self.table[..., start : start + self._strains]
