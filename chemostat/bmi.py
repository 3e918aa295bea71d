"""Any model behind the Basic Model Interface. It needs the extra ``chemostat[bmi]``."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ._checks import Array, non_negative, positive
from ._extras import require
from ._scenarios import find_scenario
from .culture import Culture
from .culture._units import unit_of
from .models import Model, Simulation
from .results._series import GROUPS

if TYPE_CHECKING:
    from bmipy import Bmi
else:
    Bmi = require("bmipy", "bmi", "The Basic Model Interface").Bmi

__all__ = ["ChemostatBmi"]

_INPUTS = ("dilution", "feed", "inflow", "outflow", "substrate")
_OUTPUTS = ("substrate", "biomass", "count", "volume")


def _is_same(time: float, other: float) -> bool:
    """But for the rounding that a sum of a million steps gathers."""
    return math.isclose(time, other, rel_tol=1e-10)


def _solute_variables(culture: Culture) -> dict[str, tuple[str, str]]:
    """For each one's name, its keyword in `Simulation.set`, and its solute."""
    found: dict[str, tuple[str, str]] = {}
    for solute in culture.solutes:
        for group, quantity in GROUPS.items():
            name = solute.name if group == "solutes" else f"{solute.name}_{quantity}"
            if found.setdefault(name, (group, solute.name)) != (group, solute.name):
                raise ValueError(f"two variables would be named {name!r}; rename that solute")
    return found


class ChemostatBmi(Bmi):
    """A culture as a component whose variables are scalars.

    Its inputs are ``dilution``, ``feed``, ``inflow``, ``outflow`` and ``substrate``. Its outputs
    are ``substrate``, ``biomass``, ``count`` and ``volume``. Each solute is both, under its name,
    and adds the inputs ``NAME_feed`` and ``NAME_transfer``.

    Parameters
    ----------
    model : callable, optional
        Makes a model from a culture, as any `Model` class does. By default it is the
        scenario's first deterministic model, or its first if it has none. If growth depends
        on mass, the `ODE`, the `BDP` and the `SDE` get the reduced culture.
    time_step : float, optional
        How far ``update`` goes: by default, the scenario's spacing. It changes no result.
        The step that would pass the end time stops there.
    rng : optional
        As in `Model.start`.
    """

    def __init__(
        self,
        model: Callable[[Culture], Model] | None = None,
        *,
        time_step: float | None = None,
        rng: Any = None,
    ) -> None:
        self._make_model, self._rng = model, rng
        self._given_step = None if time_step is None else positive("time_step", time_step)
        self._running: Simulation | None = None
        self._values: dict[str, Array] = {}
        self._of_solutes: dict[str, tuple[str, str]] = {}

    def initialize(self, config_file: str) -> None:
        """Start the scenario with this name, or the one that this file describes."""
        scenario = find_scenario(str(config_file), {})
        self._end_time = float(scenario.times[-1])
        self._time_step = self._given_step or self._end_time / max(len(scenario.times) - 1, 1)
        self._units = scenario.culture.units
        if self._make_model is not None:
            kind = getattr(self._make_model, "func", self._make_model)  # within a partial
            model = self._make_model(scenario.culture_for(kind))
        else:
            deterministic = [name for name in scenario.models if name.lower() in ("ide", "ode")]
            name = (deterministic or scenario.models)[0]
            model = scenario.model(name, scenario.culture_for(scenario.kind(name)))
        of_solutes = _solute_variables(model.culture)
        self._running = model.start(scenario.seed if self._rng is None else self._rng)
        names = [n for n in (*_INPUTS, *_OUTPUTS) if getattr(self._running, n) is not None]
        self._of_solutes = of_solutes
        self._values = {name: np.zeros(1) for name in (*names, *of_solutes)}
        self._origin, self._steps = 0.0, 0  # counted, since a sum of steps would drift
        self._publish()

    def update(self) -> None:
        now = self._simulation.time
        time = self._origin + (self._steps + 1) * self._time_step
        if now < self._end_time and (time > self._end_time or _is_same(time, self._end_time)):
            self.update_until(self._end_time)
        else:
            self._advance(time)
            self._steps += 1

    def update_until(self, time: float) -> None:
        now, time = self._simulation.time, non_negative("time", time)
        if _is_same(time, self._end_time):
            time = self._end_time
        if time < now and _is_same(time, now):
            time = now
        try:
            self._advance(time)
        finally:
            if self._simulation.time > now:
                self._origin, self._steps = self._simulation.time, 0

    def _advance(self, time: float) -> None:
        simulation = self._simulation
        held = {name: self._values[name][0] for name in self.get_input_var_names()}
        # The host may have written through a pointer.
        if written := {name: value for name, value in held.items() if value != self._now(name)}:
            self._set(written)
        try:
            simulation.advance(time)
        finally:
            self._publish()

    def finalize(self) -> None:
        self._running, self._values, self._of_solutes = None, {}, {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._running or 'not initialized'}>"

    @property
    def _simulation(self) -> Simulation:
        if self._running is None:
            raise RuntimeError("call initialize first")
        return self._running

    def _publish(self) -> None:
        for name, value in self._values.items():
            value[0] = self._now(name)

    def _now(self, name: str) -> Any:
        simulation = self._simulation
        if name not in self._of_solutes:
            return getattr(simulation, name)
        group, solute = self._of_solutes[name]
        holder = simulation if group == "solutes" else simulation.inputs_at(simulation.time)
        return getattr(holder, group)[solute]

    def _set(self, values: dict[str, float]) -> None:
        changes: dict[str, Any] = {}
        for name, value in values.items():
            if name in self._of_solutes:
                group, solute = self._of_solutes[name]
                changes.setdefault(group, {})[solute] = value
            else:
                changes[name] = value
        self._simulation.set(**changes)

    def get_component_name(self) -> str:
        return "chemostat"

    def get_input_var_names(self) -> tuple[str, ...]:  # type: ignore[override,unused-ignore]
        return (*_INPUTS, *self._of_solutes)

    def get_output_var_names(self) -> tuple[str, ...]:  # type: ignore[override,unused-ignore]
        own = (name for name in _OUTPUTS if name in self._values or not self._values)
        return (*own, *(n for n, (group, _) in self._of_solutes.items() if group == "solutes"))

    def get_input_item_count(self) -> int:
        return len(self.get_input_var_names())

    def get_output_item_count(self) -> int:
        return len(self.get_output_var_names())

    def get_value_ptr(self, name: str) -> Array:
        if name not in self._values:
            known = ", ".join(self._values) or "none before initialize"
            raise ValueError(f"there is no variable {name!r}; there are {known}")
        return self._values[name]

    def get_value(self, name: str, dest: Array) -> Array:
        dest[...] = self.get_value_ptr(name)[0]
        return dest

    def get_value_at_indices(self, name: str, dest: Array, inds: NDArray[Any]) -> Array:
        dest[:] = self.get_value_ptr(name)[inds]
        return dest

    def set_value(self, name: str, src: Array) -> None:
        """Hold an input at this value from now on, or change the substrate or a solute once."""
        if name not in (inputs := self.get_input_var_names()):
            raise ValueError(f"{name!r} cannot be set; the inputs are {', '.join(inputs)}")
        if np.size(src) != 1:
            raise ValueError(f"{name} is one number, not {src!r}")
        self._set({name: non_negative(name, np.ravel(src)[0])})
        self._values[name][0] = self._now(name)

    def set_value_at_indices(self, name: str, inds: NDArray[Any], src: Array) -> None:
        value = self.get_value_ptr(name).copy()
        value[inds] = src
        self.set_value(name, value)

    def get_var_units(self, name: str) -> str:
        self.get_value_ptr(name)
        if name in self._of_solutes:
            return unit_of(self._units, GROUPS[self._of_solutes[name][0]])
        return "1" if name == "count" else unit_of(self._units, name)

    def get_var_type(self, name: str) -> str:
        return str(self.get_value_ptr(name).dtype)

    def get_var_itemsize(self, name: str) -> int:
        return self.get_value_ptr(name).itemsize

    def get_var_nbytes(self, name: str) -> int:
        return self.get_value_ptr(name).nbytes

    def get_var_location(self, name: str) -> str:
        self.get_value_ptr(name)
        return "node"

    def get_var_grid(self, name: str) -> int:
        self.get_value_ptr(name)
        return 0

    def get_start_time(self) -> float:
        return 0.0

    def get_current_time(self) -> float:
        return self._simulation.time

    def get_end_time(self) -> float:
        return self._end_time

    def get_time_step(self) -> float:
        return self._time_step

    def get_time_units(self) -> str:
        return unit_of(self._units, "time")

    def get_grid_type(self, grid: int) -> str:
        return "scalar"

    def get_grid_rank(self, grid: int) -> int:
        return 0

    def get_grid_size(self, grid: int) -> int:
        return 1

    def get_grid_node_count(self, grid: int) -> int:
        return 1

    def _has_no_geometry(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("a well-mixed vessel is a scalar grid, which has no geometry")

    get_grid_shape = get_grid_spacing = get_grid_origin = _has_no_geometry
    get_grid_x = get_grid_y = get_grid_z = _has_no_geometry
    get_grid_edge_count = get_grid_face_count = get_grid_edge_nodes = _has_no_geometry
    get_grid_face_edges = get_grid_face_nodes = get_grid_nodes_per_face = _has_no_geometry
