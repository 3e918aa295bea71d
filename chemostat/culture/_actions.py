"""What is done to a vessel at set times."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from .._checks import increasing_times, is_number, non_negative, positive, store
from ._solutes import by_solute


def _times(times: Any) -> tuple[float, ...]:
    return tuple(increasing_times("times", [times] if is_number(times) else times).tolist())


@dataclass(frozen=True, init=False)
class Draw:
    """Takes a volume out, with its cells. Each individual goes with the drawn share as its chance.

    Parameters
    ----------
    times : float or array_like
        Increasing.
    volume : float
        Each time.
    """

    times: tuple[float, ...]
    volume: float

    def __init__(self, times: ArrayLike, volume: float) -> None:
        store(self, times=_times(times), volume=non_negative("volume", volume))


@dataclass(frozen=True, init=False)
class Pour:
    """Adds liquid with no cells.

    Parameters
    ----------
    times : float or array_like
        Increasing.
    volume : float
        Each time.
    substrate : float, optional
        Its concentration. By default, the feed's at that time.
    solutes : mapping, optional
        Their concentrations, by name. Any that is left out is at its feed's.
    """

    times: tuple[float, ...]
    volume: float
    substrate: float | None
    solutes: Mapping[str, float] | None = field(hash=False)

    def __init__(
        self,
        times: ArrayLike,
        volume: float,
        substrate: float | None = None,
        solutes: Mapping[str, float] | None = None,
    ) -> None:
        store(self, solutes=by_solute("solutes", solutes) or None)
        substrate = None if substrate is None else non_negative("substrate", substrate)
        store(self, times=_times(times), volume=non_negative("volume", volume), substrate=substrate)


@dataclass(frozen=True, init=False)
class Transfer:
    """Keeps a share of the vessel, and refills it with feed to the volume that it had.

    Parameters
    ----------
    times : float or array_like
        Increasing.
    keep : float
        Above 0, and at most 1.
    """

    times: tuple[float, ...]
    keep: float

    def __init__(self, times: ArrayLike, keep: float) -> None:
        if (keep := positive("keep", keep)) > 1:
            raise ValueError(f"keep is a share, at most 1, not {keep}; for 1 in 100, give 0.01")
        store(self, times=_times(times), keep=keep)


Action = Draw | Pour | Transfer
