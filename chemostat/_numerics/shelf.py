"""The tables that a culture's strains share: those of equal laws, and of multiples of one."""

import hashlib
import io
import pickle
from collections.abc import Callable
from functools import cached_property, partial
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from .._checks import Array
from .kernel import ShareByMass
from .piecewise import Piecewise
from .sampling import Sampler
from .surface import SCAN, Domain, Surface, tabulate_surface
from .tabulate import scan_points

Rate = Callable[[Array], Array]
_T = TypeVar("_T")
_WIDEST = 16.0  # the ratio of two scales for which one table is accurate enough
_ROUNDING = 1e-13
_BY_IDENTITY = (type, FunctionType, ModuleType, Piecewise, ShareByMass, Surface)


class Shelf:
    """It serves one plan, so no law changes while it is in use."""

    def __init__(self) -> None:
        self._made: dict[bytes, list[tuple[float, Any]]] = {}
        self.rates: list[tuple[object, Piecewise]] = []  # which the trials of a fit may keep
        self._held: list[object] = []  # lest a later object get the address of one in a key

    def get(
        self, make: Callable[[], _T], *key: object, near: float = 0.0, within: float = _WIDEST
    ) -> _T:
        """What was made for an equal key and about this scale, or else a new one."""
        entries = self._made.setdefault(self._fingerprint(key), [])
        made: _T
        for scale, made in entries:
            if scale <= within * near and near <= within * scale:
                return made
        made = make()
        entries.append((near, made))
        return made

    def made(self, function: Callable[..., _T], *arguments: object) -> _T:
        return self.get(partial(function, *arguments), function, *arguments)

    def rate(
        self, law: object, rate: Rate, s_max: float, make: Callable[[Rate], Piecewise]
    ) -> Piecewise:
        """The table of a law as a function of the substrate alone."""
        table = self.get(partial(make, rate), Shelf.rate, law, s_max)
        self.rates.append((law, table))
        return table

    def multiple(self, law: Sampler, domain: Domain, scale: float) -> tuple[Surface, float]:
        """A table, and the factor on it that gives the law."""
        known: list[_Original] = self.get(list, law.label, vars(domain))
        new = _Original(law, domain, scale)
        for each in known:
            if factor := each.factor_of(new):
                return each.table, factor
        known.append(new)
        return new.table, 1.0

    def __reduce__(self) -> tuple[type, tuple[()], dict[str, Any]]:
        return Shelf, (), {"rates": self.rates}  # keys hold addresses

    def _fingerprint(self, key: object) -> bytes:
        stream = io.BytesIO()
        try:
            _Describer(stream, self._held).dump(key)
        except Exception:  # it holds something like a lock, so it equals only itself
            self._held.append(key)
            if isinstance(key, tuple):
                return b"".join(map(self._fingerprint, key))
            return str(id(key)).encode().ljust(64)
        return hashlib.blake2b(stream.getbuffer()).digest()


class _Describer(pickle.Pickler):
    """Laws are equal if their classes and their states are. Code and tables go by identity."""

    def __init__(self, stream: io.BytesIO, held: list[object]) -> None:
        super().__init__(stream)
        self._held = held

    def persistent_id(self, part: object) -> int | None:
        if not isinstance(part, _BY_IDENTITY):
            return None
        self._held.append(part)
        return id(part)


class _Original:
    """A law whose table others may use. They are compared wherever a table of their own looks."""

    def __init__(self, law: Sampler, domain: Domain, scale: float) -> None:
        self._law, self._domain, self._scale = law, domain, scale
        self._levels, self._masses = scan_points(0, domain.s_max, 16), scan_points(0, 1, 32)

    @cached_property
    def table(self) -> Surface:
        return tabulate_surface(self._law, self._domain, self._scale)

    def factor_of(self, other: "_Original") -> float:
        """By which the other is a multiple of this, or 0."""
        top = self._glance.max()
        factor = float(other._glance.max() / top) if top else 1.0
        if (
            1 / _WIDEST <= factor <= _WIDEST
            and _agree(factor * self._glance, other._glance)
            and _agree(factor * self._values, other._law(*self._points))
        ):
            return factor
        return 0.0

    @cached_property
    def _glance(self) -> Array:
        return self._law(self._levels[:, None], self._masses * self._domain.m_max)

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        """A grid, and the two lines through its peak."""
        row, column = np.unravel_index(self._glance.argmax(), self._glance.shape)
        s, x = (
            np.concatenate([scan_points(0, each.edges[-1], SCAN), each.samples(3)[1:-1]])
            for each in (self.table.by_substrate, self.table.by_mass)
        )
        grid = np.meshgrid(s[:: len(s) // 40], x[:: len(x) // 80])
        levels = np.concatenate([s, np.full_like(x, self._levels[row]), grid[0].ravel()])
        masses = np.concatenate([np.full_like(s, self._masses[column]), x, grid[1].ravel()])
        return levels, masses * self._domain.m_max

    @cached_property
    def _values(self) -> Array:
        return self._law(*self._points)


def _agree(these: Array, those: Array) -> bool:
    return bool((np.abs(these - those) <= _ROUNDING * these + 1e-300).all())
