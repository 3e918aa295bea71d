"""A strain's metabolism, as a function of a point: each level, the biomass and the time."""

import contextlib
import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, store
from ..culture import Strain
from ..culture._solutes import arguments_of, unknown_name
from ..errors import KineticsError, SpeedWarning
from ..kinetics import ConstantSpecificGrowth, Metabolism
from .graph import Graph
from .laws import division_of
from .sampling import Sampler

GROWTH, DEATH, EXCHANGES = 0, 1, 2  # the places of the rates


class Rates:
    """Growth, death and each exchange, in that order. ``nodes`` is None if they are not traced."""

    def __init__(self, metabolism: Metabolism, solutes: Sequence[str], graph: Graph) -> None:
        self._metabolism, self.label = metabolism, f"{type(metabolism).__name__}.rates"
        variables = ["substrate", *solutes, "biomass", "time"]
        self._arguments = {
            name: variables.index(name) for name in arguments_of(metabolism, solutes)
        }
        self._names = dict.fromkeys(["growth", "death", "substrate", *solutes])
        self._graph, self._why_slow = graph, ""
        self.nodes: list[int] | None = None

    def start_tracing(self, point: Sequence[float]) -> None:
        """The Python runs at this point first, so that a plain mistake shows as itself."""
        from .tracing import UntraceableError, trace

        self.checked(point)
        law = _Law(self._metabolism, self._listed_by, {})
        try:
            self.nodes = trace(self._graph, law, len(point), point)
        except UntraceableError as error:
            self._why_slow = str(error)
        self._check_names(law.returned)  # also those of a branch that is not taken at first

    def trace_as(self, earlier: "Rates", point: Sequence[float]) -> None:
        """For a metabolism that differs only in numbers from one whose tracing was checked."""
        if earlier.nodes is not None:
            self.start_tracing(point)

    def finish_tracing(self, points: Array) -> None:
        """Keep the graph only if it agrees with the Python on these rows."""
        from .tracing import users_stacklevel

        if self.nodes is not None:
            true = self._in_python(points)
            known = np.isfinite(true)
            slack = 1e-13 * np.median(np.abs(np.where(known, true, 0)).max(axis=1))
            if not np.allclose(self.on(points)[known], true[known], rtol=1e-9, atol=slack):
                self.nodes = None
                self._why_slow = "it gives other values for numbers than it does for symbols"
        if self.nodes is None:
            warnings.warn(
                f"{self.label} will be called in Python, which is about a hundred times slower, "
                f"because {self._why_slow}. Arithmetic, if, min, max, and the usual functions of "
                "math and NumPy run at compiled speed",
                SpeedWarning,
                stacklevel=users_stacklevel(),
            )

    @property
    def reads(self) -> set[int]:
        """The places in a point on which the rates depend."""
        if self.nodes is None:
            return {*self._arguments.values()}
        needed = set(self._graph.needed_by(self.nodes))
        return {place for place in self._arguments.values() if self._graph.input(place) in needed}

    def __call__(self, point: Sequence[float]) -> list[float]:
        """By the Python, with NaN where that raises."""
        with contextlib.suppress(Exception):
            return self.raw(point)
        return [math.nan] * len(self._names)

    def raw(self, point: Sequence[float]) -> list[float]:
        with np.errstate(all="ignore"):
            return [*map(float, self._listed(*map(np.float64, point)))]

    def on(self, points: Array) -> Array:
        """A row of rates for each row."""
        if self.nodes is None:
            return self._in_python(points)
        _, *columns = np.broadcast_arrays(
            points[:, 0], *self._graph.evaluate(self.nodes, [*points.T])
        )
        return np.column_stack(columns)

    def checked(self, point: Sequence[float], slack: float = math.inf) -> list[float]:
        """By the Python, whose exceptions pass. Growth and death may be ``slack`` below 0."""
        with np.errstate(all="ignore"):
            values = self._listed(*map(np.float64, point))
        for place, (name, value) in enumerate(zip(self._names, values, strict=True)):
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
                cure = "it must be one real number"
            elif slack < math.inf and not np.isfinite(value):
                cure = "it must be finite, so guard any 0 / 0 with an if"
            elif place < EXCHANGES and value < -slack:
                cure = "it must not be negative" + "; return a loss as death" * (place == GROWTH)
            else:
                continue
            where = ", ".join(f"{key} = {point[i]:.9g}" for key, i in self._arguments.items())
            raise KineticsError(f"{self.label}({where}) returned {name} = {value}; {cure}")
        return [*map(float, values)]

    def _in_python(self, points: Array) -> Array:
        rows = np.full((len(points), len(self._names)), np.nan)
        with np.errstate(all="ignore"):
            for row, point in zip(rows, points, strict=True):
                with contextlib.suppress(Exception):
                    row[:] = self._listed_by(self._metabolism, point, {})
        return rows

    def _listed(self, *point: Any) -> list[Any]:
        return self._listed_by(self._metabolism, point, {})

    def _listed_by(
        self, metabolism: Metabolism, point: Sequence[Any], returned: dict[str, None]
    ) -> list[Any]:
        given = metabolism.rates(**{name: point[i] for name, i in self._arguments.items()})
        if not isinstance(given, Mapping) or "growth" not in given:
            raise KineticsError(
                f"{self.label} returned {given!r}; it must return a dict that has 'growth', such "
                "as dict(growth=mu, substrate=-mu / 0.5)"
            )
        if not given.keys() <= self._names.keys():
            returned.update(dict.fromkeys(given))
            self._check_names(given)
        return [given.get(name, 0.0) for name in self._names]

    def _check_names(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._names:
                raise KineticsError(unknown_name(f"{self.label} returns", name, self._names))


@dataclass
class _Law:
    """What is traced. A copy has its own metabolism, so that no symbol stays in the true one."""

    metabolism: Metabolism
    listed_by: Callable[[Metabolism, Sequence[Any], dict[str, None]], list[Any]]
    returned: dict[str, None]

    def __call__(self, *point: Any) -> list[Any]:
        return self.listed_by(self.metabolism, point, self.returned)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Law":
        return replace(self, metabolism=_apart(self.metabolism, memo))


def _apart(value: Any, memo: dict[int, Any], depth: int = 3) -> Any:
    """A deep copy, which shares only what cannot be copied, such as a lock or a module."""
    with contextlib.suppress(Exception):
        return copy.deepcopy(value, {**memo})
    with contextlib.suppress(Exception):
        if depth and (twin := copy.copy(value)) is not value:
            vars(twin).update({k: _apart(v, memo, depth - 1) for k, v in vars(value).items()})
            return twin
    return value


def growing_at(strain: Strain, rate: float) -> Strain:
    """The strain with this constant μ in place of its metabolism. It exchanges nothing."""
    growth: Any = ConstantSpecificGrowth(rate)
    if not isinstance(strain.growth, Metabolism):
        specific, growth = growth, copy.copy(strain.growth)
        store(growth, specific=specific)
    twin = copy.copy(strain)
    store(twin, growth=growth, biomass_yield=math.inf)
    store(twin, division=division_of(strain))  # which must not follow the constant μ
    return twin


def check_shape(strain: Strain, s_max: float) -> None:
    """A shape must only multiply the metabolism's μ by a function of mass."""
    s, x = (
        s_max * np.array([[1.0], [0.1], [1e-4]]),
        (strain.m_max or 1) * np.geomspace(1e-3, 0.9, 9),
    )
    slow, fast = (
        Sampler(law, law, "s", "x")(s, x)
        for law in (growing_at(strain, mu).growth for mu in (1, 3))
    )
    if not np.allclose([3 * slow, fast], fast[0], rtol=1e-9, atol=0):
        raise KineticsError(
            f"{type(strain.growth).__name__} holds a Metabolism, so it must be specific.mu(s) "
            "times a function of mass alone; put the rest in the metabolism's rates"
        )
