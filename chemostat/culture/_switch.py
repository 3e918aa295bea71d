"""Cells that become another strain."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._checks import instance, is_number, nearest, non_negative, store


@dataclass(frozen=True)
class Switch:
    """A way in which cells of one strain become cells of another.

    Parameters
    ----------
    source, target : str
        Names of the culture's strains. One that starts with no cells is listed as
        ``Inoculum(strain, count=0)``.
    rate : float or callable
        The rate, per time, at which a cell becomes the target and keeps its mass: a number, or
        ``rate(s, x)``, which may have ``breakpoints`` as the other laws do.
    per_division : float
        The chance that a division gives one daughter, picked at random, of the target. Models
        without masses move this share of the source's growth.
    """

    source: str
    target: str
    _: KW_ONLY
    rate: float | Callable[[Any, Any], Any] = 0.0
    per_division: float = 0.0

    def __post_init__(self) -> None:
        for name in ("source", "target"):
            instance(name, getattr(self, name), str, "strain.name")
        if self.source == self.target:
            raise ValueError(f"source and target are both {self.source!r}; name two strains")
        if is_number(self.rate):
            store(self, rate=non_negative("rate", self.rate))
        elif isinstance(self.rate, type) or not callable(self.rate):
            raise TypeError(f"rate must be a number or a function rate(s, x), not {self.rate!r}")
        store(self, per_division=non_negative("per_division", self.per_division))
        if self.per_division > 1:
            raise ValueError(
                f"per_division is a chance, so it must be at most 1, not {self.per_division}"
            )


def label(switch: Switch) -> str:
    return f"the Switch from {switch.source!r} to {switch.target!r}"


def check_switches(switches: Sequence[Switch], strains: Collection[str]) -> None:
    chances: dict[str, float] = {}
    for each in switches:
        instance("each of switches", each, Switch, "Switch('cells', 'mutant', per_division=1e-9)")
        for name in (each.source, each.target):
            if name not in strains:
                hint = nearest(name, strains)
                raise ValueError(
                    f"a Switch has {name!r}, which is no strain of the culture; "
                    f"{hint}{'.' * (hint[-1] != '?')} Or add it, with Inoculum(strain, count=0)"
                )
        chance = chances[each.source] = chances.get(each.source, 0.0) + each.per_division
        if chance > 1 + 1e-12:
            raise ValueError(
                f"the chances per_division of {each.source!r} add up to {chance:g}; a division "
                "gives one such daughter at most, so they must not pass 1"
            )
