"""A run that can be advanced, looked at and steered, and the contract of a user's own."""

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, instance, non_negative
from .._distributions import Distribution, is_distribution
from .._seeds import as_seed
from .._solvers.readings import Readings
from .._solvers.solver import take_evenly
from ..culture import Culture, Inoculum
from ..culture._parts import (
    Dose,
    check_addition,
)
from ..culture._reactor import INPUTS
from ..culture._solutes import by_solute, need_solute
from ..culture._units import with_unit
from ..results._series import key_of
from ..results._snapshots import pooled
from ._liquid import Liquid, Origin, doses_for, drawn_liquid
from ._operation import Inputs
from ._parts import PARTS, parts_of
from ._stamp import Stamp
from ._state import State, readings_of
from ._stepper import Stepper

_SETTABLE = (*INPUTS, "substrate")


class _Reading:
    """A property that gives way to a subclass's own attribute of that name."""

    def __init__(self, about: str) -> None:
        self.__doc__ = about

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, simulation: "Simulation | None", owner: type) -> Any:
        if simulation is None:
            return self
        simulation._catch_up()
        if self._name == "solutes":
            return simulation._solutes_of(simulation._now)
        return simulation._vessel_value(self._name)


def _harmless(hook: Callable[[Any, Inoculum], State]) -> Callable[[Any, Inoculum], State]:
    """Called from outside, `inoculate` does what `add` does."""

    @functools.wraps(hook)
    def inoculate(simulation: "Simulation", inoculum: Inoculum) -> State:
        if simulation._inoculating:
            return hook(simulation, inoculum)
        Simulation.add(simulation, inoculum)
        return simulation.state

    return inoculate


class Simulation(Stepper):
    """One run of a model, from `Model.start`. It can be pickled and copied at any time.

    The contract of a subclass:

    1. Write ``evolve(until)``. It starts from ``self.state`` at ``self.time``, holds
       ``self.dilution`` and ``self.feed`` constant, and returns the `State` at ``until``.
    2. If you write ``__init__``, call ``super().__init__(culture, rng)`` first.
    3. Draw all random numbers from ``self.rng``.
    4. If the model keeps more than a `State`, also write ``inoculate``, and change that
       extra state only once nothing can fail, so that Ctrl-C leaves it whole.

    This class stops at every change of input and every inoculation, keeps the time, and
    checks each state that it is given. It refuses any part of a culture that the subclass does
    not name in ``handles``:

    - ``"varying"``: inputs change within ``evolve``, which asks `inputs_at` for them.
    - ``"flows"``: ``evolve`` heeds the inflow, the outflow and the volume, from `inputs_at`.
    - ``"liquids"``: draws, pours and ``set(substrate=...)`` may change the state. If the model
      keeps more than a `State`, also write `adjust`.
    - ``"solutes"``: ``evolve`` follows ``self.solutes``, with their feeds and transfers from
      `inputs_at`, and returns them in its `State`.
    - ``"maintenance"``, ``"products"`` and ``"metabolism"``: it heeds those parts of a strain.
    - ``"switches"``: it moves cells between strains, as ``culture.switches`` say.
    - ``"curves"``: results keep what `curves` returns.

    Attributes
    ----------
    culture : Culture
    """

    handles: Collection[str] = ()
    _model_name = ""  # for a class that serves several models

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "inoculate" in vars(cls):
            cls.inoculate = _harmless(cls.inoculate)  # type: ignore[method-assign]

    def __init__(self, culture: Culture, rng: Any = None) -> None:
        instance("culture", culture, Culture, "chemostat.paper.culture('oscillations')")
        if self.handles is not PARTS:
            for kind, part in parts_of(culture).items():
                self._need_handled(kind, part)
        self._stamp = Stamp()
        self.__seed = rng if isinstance(rng, np.random.SeedSequence) else as_seed(rng)
        self._inoculating = False
        super().__init__(culture, self._first_substrate(culture))

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """The source of all the run's randomness."""
        return np.random.Generator(np.random.SFC64(as_seed(self.__seed)))  # NumPy's fastest

    @abstractmethod
    def evolve(self, until: float) -> State:
        """Advance, with no stop on the way. Only this class calls it: use `advance`."""

    @_harmless
    def inoculate(self, inoculum: Inoculum) -> State:
        """Return the state once these cells are in. It is a hook: use `add`."""
        state, dose = self.state, self._dose_now(inoculum)
        _, biomass, count, washout_time = state
        biomass[dose.strain] += dose.biomass * self._crowding
        if count is not None:
            count[dose.strain] += dose.count
        washout_time[dose.strain] = math.inf
        return state

    def adjust(self, state: State, kept: float, poured: float) -> State:
        """A hook for a draw or a pour. ``state`` is what it leads to, and is returned by default.

        ``kept`` is the share of the old liquid that stays, and ``poured`` is the share of the
        new volume that has come in.
        """
        return state

    def curves(self) -> Mapping[str, float]:
        """A hook: the present values of the model's own variables, for ``result.curves``."""
        return {}

    def inputs_at(self, time: float) -> Inputs:
        """For ``evolve``: the volume and the inputs at a time from now to ``until``."""
        self._catch_up()
        return self._operation.inputs_at(time)

    def advance(self, until: float) -> None:
        """Run up to the time ``until``, through any changes of input on the way."""
        if type(until) is not float or not self._time <= until < math.inf:
            until = non_negative("until", until)
            if until < self._time:
                raise ValueError(
                    f"until = {until} is before the present time, {self._time}; "
                    "it is a time, not a duration"
                )
        self._advance(until)

    def set(
        self,
        *,
        dilution: float | None = None,
        feed: float | None = None,
        inflow: float | None = None,
        outflow: float | None = None,
        substrate: float | None = None,
        solutes: Mapping[str, float] | None = None,
        feeds: Mapping[str, float] | None = None,
        transfers: Mapping[str, float] | None = None,
    ) -> None:
        """Hold inputs from now on, in place of any other source, or set what the vessel holds.

        ``substrate`` and ``solutes`` are concentrations in the vessel. ``feeds`` and ``transfers``
        are the solutes' inputs. All three mappings are by name, and may leave any out.
        """
        given = dilution, feed, inflow, outflow, substrate
        values = {
            _SETTABLE[i]: non_negative(_SETTABLE[i], value)
            for i, value in enumerate(given)
            if value is not None
        }
        if inflow or outflow:
            self._need_handled("flows", "inflow" if inflow else "outflow")
        if feeds is not None or transfers is not None:
            for group, each in (("feeds", feeds), ("transfers", transfers)):
                values |= {key_of(group, n): v for n, v in self._by_solute(group, each).items()}
        if substrate is not None or solutes is not None:
            levels = self._by_solute("solutes", solutes)
            self._need_handled("liquids", f"set({'solutes' if levels else 'substrate'}=...)")
            self._catch_up()
            levels = self._solutes_of(self._now) | levels
            first = values.pop("substrate", self._now.substrate)
            self._mix(np.array([first, *levels.values()]), [], self._vessel_value("volume"))
        for name, value in values.items():
            self._operation.hold(self._time, name, value)

    def add(self, inoculum: Inoculum) -> None:
        """Put cells in now, whatever the inoculum's ``time``. Their strain is the culture's."""
        instance("inoculum", inoculum, Inoculum, "Inoculum(strain, biomass=1.0)")
        check_addition(self.culture, inoculum)
        self._catch_up()
        if not inoculum._is_empty:
            self._add_inoculum(inoculum)

    def draw(self, volume: float) -> Liquid:
        """Take this volume out now, with its cells. It must leave some liquid behind."""
        volume = non_negative("volume", volume)
        self._need_handled("liquids", "draw")
        self._catch_up()
        levels = float(self._now.substrate), self._solutes_of(self._now)
        first = self._operation.first_volume
        doses = [replace(dose, biomass=dose.biomass * first) for dose in self._draw(volume, True)]
        count = self._as_count(sum(dose.count for dose in doses))
        return drawn_liquid(volume, *levels, doses, count, self._origin())

    def pour(self, liquid: Liquid) -> None:
        """Mix a `Liquid` in now. Cells must come from the same model and strain names."""
        instance("liquid", liquid, Liquid, "Liquid(0.1, substrate=5.0)")
        self._need_handled("liquids", "pour")
        solutes = dict.fromkeys(self._solute_names, 0.0)
        solutes |= self._by_solute("the liquid", liquid.solutes)
        self._catch_up()
        first = self._operation.first_volume
        doses = [
            replace(dose, strain=strain, biomass=dose.biomass / first)
            for strain, dose in doses_for(liquid, self._origin())
        ]
        if self._has_count and doses and liquid.count is None:
            raise ValueError("this liquid's cells have no masses; give its culture's inocula some")
        self._pour(liquid.volume, [liquid.substrate, *solutes.values()], doses)

    @property
    def time(self) -> float:
        """The present time, which starts at 0."""
        return self._time

    @property
    def dilution(self) -> float:
        """The dilution rate that holds now."""
        return self._vessel_value("dilution")

    @property
    def feed(self) -> float:
        """The substrate concentration of what flows in now."""
        return self._vessel_value("feed")

    volume = _Reading("The liquid in the vessel now.")
    inflow = _Reading("The volume per time that flows in now, on top of the dilution.")
    outflow = _Reading("The volume per time that flows out now, on top of the dilution.")
    solutes = _Reading("The concentration of each solute in the vessel now, by name.")

    @property
    def substrate(self) -> float:
        """The concentration in the vessel."""
        self._catch_up()
        return float(self._now.substrate)

    @property
    def biomass(self) -> float:
        """The concentration of all strains together."""
        self._catch_up()
        return float(sum(self._now.biomass.tolist())) * self._crowding

    @property
    def count(self) -> float | None:
        """All cells in the vessel: an int in the BDP and the IBM, None without masses."""
        self._catch_up()
        return self._as_count(sum(self._now.count.tolist()))

    @property
    def state(self) -> State:
        """A copy of the present state, with an array entry for each strain."""
        self._catch_up()
        return self._state_of(self._now.copy(), self._crowding)

    def snapshot(self) -> Any:
        """The present masses: a `MassSnapshot` in the IBM, a `DensitySnapshot` in the IDE."""
        self._catch_up()
        self._need_masses()
        return pooled(self._snapshots())

    def _state_of(self, now: Readings, crowding: float) -> State:
        count, solutes = now.count if self._has_count else None, self._solutes_of(now)
        biomass = now.biomass * crowding
        return State(float(now.substrate), biomass, count, now.washout_time, solutes=solutes)

    def _solutes_of(self, now: Readings) -> dict[str, float]:
        return dict(zip(self._solute_names, now.levels[1:].tolist(), strict=True))

    def _by_solute(self, who: str, given: Any) -> dict[str, float]:
        values = by_solute(who, given)
        for name in values:
            need_solute(who, name, self._solute_names)
        return values

    def _as_count(self, total: float) -> float | None:
        if not self._has_count:
            return None
        return int(total) if self._counts_whole_cells else float(total)

    def _need_handled(self, kind: str, part: str) -> None:
        if kind not in self.handles:
            raise ValueError(
                f"{type(self).__name__} does not handle {part}; make it do so and put {kind!r} in "
                "its `handles`, or use a built-in model"
            )

    def _origin(self) -> Origin:
        names = tuple(strain.name for strain in self.culture.strains)
        return Origin(self._model_name or type(self).__name__, names, None)

    def _add_inoculum(self, inoculum: Inoculum) -> None:
        self._inoculating = True
        try:
            self._accept(self.inoculate(inoculum), self._time)
        finally:
            self._inoculating = False

    def _take(self, share: float, wanted: bool) -> list[Dose]:
        now = self._now.copy()
        doses = take_evenly(self._time, dict.fromkeys(range(len(now.biomass)), share), now)
        state = self._state_of(now, 1.0)._replace(biomass=self._now.biomass * self._crowding)
        volume = self._vessel_value("volume") * (1 - share)
        self._accept(self.adjust(state, 1 - share, 0.0), self._time, volume)
        return doses

    def _mix(self, levels: Array, doses: list[Dose], volume: float) -> None:
        held, now = self._vessel_value("volume"), self._now.copy()
        for dose in doses:
            now.biomass[dose.strain] += dose.biomass
            now.count[dose.strain] += dose.count
            now.washout_time[dose.strain] = math.inf
        now.levels[:] = levels
        state = self._state_of(now, self._operation.first_volume / volume)
        self._accept(self.adjust(state, 1.0, 1 - held / volume), self._time, volume)
        self._operation.set_volume(self._time, volume)

    def _first_substrate(self, culture: Culture) -> float:
        if not is_distribution(culture.substrate):
            return float(culture.substrate)
        return float(Distribution("substrate", culture.substrate).sample(1, self.rng)[0])

    def _step(self, until: float) -> None:
        self._check_cancelled()
        self._accept(self.evolve(until), until)

    def _accept(self, state: State, time: float, volume: float | None = None) -> None:
        volume = volume or self._operation.volume(time)
        self._now = readings_of(state, type(self).__name__, self.culture, time, volume, self._now)
        self._time = time

    def __repr__(self) -> str:
        units = self.culture.units
        title = f"Simulation of the {self._model_name}" if self._model_name else type(self).__name__
        head = f"{title} at time {with_unit(self._time, units, 'time')}"
        if self._time >= self._next_stop and not self._catching_up:
            return f"<{head}>"  # to look now would run the user's code
        parts = [f"{n} {with_unit(getattr(self, n), units, n)}" for n in ("substrate", "biomass")]
        parts += [f"count {self.count:g}"] if self._has_count else []
        return f"<{head}: {', '.join(parts)}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cancel": None, "_catching_up": False, "_inoculating": False}

    def __copy__(self) -> "Simulation":
        """Two simulations never share state, so a copy is always deep."""
        return copy.deepcopy(self)
