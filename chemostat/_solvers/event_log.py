"""The tables that a run keeps: its founders and events, or its regimes."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._checks import Array
from .._core.individuals.ibm import EVENT
from ..culture import Culture

_LOSSES = ("withdrawal", "death", "draw", "switch")  # whose shares are -1, -2, -3 and -4


class EventLog:
    def __init__(self, culture: Culture) -> None:
        strains, self._has_switches = culture.strains, bool(culture.switches)
        self._names = np.array([strain.name for strain in strains])
        self._units = np.array([strain.m_max for strain in strains])
        self._founder = np.dtype(
            [("time", "f8"), ("strain", self._names.dtype), ("cell", "i8"), ("mass", "f8")]
        )
        self._founders = [np.empty(0, self._founder)]
        self._events: list[NDArray[np.void]] = []

    def add_founders(self, time: float, strain: int, first_id: int, masses: Array) -> None:
        table = np.empty(len(masses), self._founder)
        table["time"], table["strain"], table["mass"] = time, self._names[strain], masses
        table["cell"] = first_id + np.arange(len(masses))
        self._founders.append(table)

    def add_events(self, events: NDArray[np.void]) -> None:
        self._events.append(events)

    def add_draws(self, time: float, strain: int, cells: NDArray[np.int64], masses: Array) -> None:
        """``masses`` are in units of m_max, as the core's are."""
        events = np.zeros(len(cells), EVENT)
        events["time"], events["strain"], events["share"] = time, strain, -1 - _LOSSES.index("draw")
        events["cell"], events["mass"] = cells, masses
        self._events.append(events)

    def tables(self) -> dict[str, NDArray[np.void]]:
        raw, founders = np.concatenate(self._events), np.concatenate(self._founders)
        divides = raw["share"] >= 0
        mass = raw["mass"] * self._units[raw["strain"]]
        parents = np.full(len(founders) + 2 * np.count_nonzero(divides), -1)
        for daughter in (0, 1):
            parents[raw["first"][divides] + daughter] = raw["cell"][divides]
        columns = {
            "time": raw["time"],
            "kind": np.array(["division", *_LOSSES])[np.maximum(-raw["share"], 0).astype(int)],
            "strain": self._names[raw["strain"]],
            "cell": raw["cell"],
            "parent": parents[raw["cell"]],
            "mass": mass,
            "first_daughter": np.where(divides, raw["first"], -1),
            "second_daughter": np.where(divides, raw["first"] + 1, -1),
            "first_mass": np.where(divides, raw["share"] * mass, 0),
            "second_mass": np.where(divides, (1 - raw["share"]) * mass, 0),
        }
        if self._has_switches:
            switches = raw["share"] == -1 - _LOSSES.index("switch")
            columns["target"] = np.where(switches, self._names[raw["first"] * switches], "")
        events = np.empty(len(raw), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            events[name] = column
        return {"events": events, "founders": founders}


class RegimeLog:
    """When each strain of a hybrid run was a density. It starts as individuals."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = np.array(names)
        self._starts: list[list[float]] = [[0.0] for _ in names]  # of regimes, which alternate

    def is_dense(self, strain: int) -> bool:
        return len(self._starts[strain]) % 2 == 0

    @property
    def any_dense(self) -> bool:
        return any(map(self.is_dense, range(len(self._names))))

    def note(self, time: float, strain: int, *, dense: bool) -> None:
        if dense != self.is_dense(strain):
            self._starts[strain].append(time)

    def table(self, time: float) -> NDArray[np.void]:
        spells = [
            (name, "density" if number % 2 else "individuals", start, end)
            for name, starts in zip(self._names, self._starts, strict=True)
            for number, (start, end) in enumerate(itertools.pairwise([*starts, time]))
            if end > start or number == len(starts) - 1
        ]
        fields = [("strain", self._names.dtype), ("regime", "U11"), ("start", "f8"), ("end", "f8")]
        return np.array(spells, dtype=fields)
