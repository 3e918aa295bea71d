"""One model, with the data that it is compared to."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._checks import Array, instance, nearest
from ..models import Model
from ..models._built_in import BuiltInModel
from ..models._trials import Trials
from ..results import Ensemble, Trajectory
from ..results._series import key_of
from ._headers import VARIABLES
from ._observations import Series, curve, from_run, from_table
from ._signal import Signal

_UNKNOWN_ACCURACY = 1e-6


class Experiment:
    """Values are by the parameters' full paths, and by ``COLUMN.scale`` and ``COLUMN.blank``.

    Attributes
    ----------
    deviations : ndarray or None
        For an ensemble, each run's part in the error of the mean.
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        observe: Mapping[str, Signal],
        variables: Sequence[str] | None,
        strain: str | None,
        surviving: bool,
    ) -> None:
        instance("model", model, Model, "chemostat.ODE(culture)")
        if getattr(model, "_is_stochastic", False):
            raise ValueError(
                "fit needs a deterministic model, such as the ODE or IDE, "
                f"not {type(model).__name__}"
            )
        if surviving and not isinstance(data, Ensemble):
            raise ValueError("surviving=True applies only to an Ensemble")
        if strain is not None:
            model.culture._strain(strain)
        self._model, self._strain = model, strain
        self._trials = Trials(model)
        self.parameters = self._trials.parameters
        # So a change in a signal alone needs no simulation.
        self._remembered = lru_cache(32)(self._variables)
        self.is_built_in = isinstance(model, BuiltInModel)
        rtol = getattr(model, "rtol", None) if self.is_built_in else None
        self.accuracy: float = rtol or _UNKNOWN_ACCURACY
        own = [] if self.is_built_in else [*self._trials.simulate({}, np.zeros(1)).curves]
        self.keys = self._keys(own)
        known = self.keys | {name: name for name in observe}
        wanted = None if variables is None else [known[n] for n in variables if n in known]
        self.deviations = None
        if isinstance(data, Ensemble | Trajectory):
            if observe:
                raise ValueError("observe applies to the columns of a table, not to a run")
            found, self.deviations, self.notes = from_run(
                data, model.culture, wanted, strain, surviving
            )
        else:
            found, self.notes = from_table(data, model.culture, observe, own)
            found = [each for each in found if wanted is None or each.name in wanted]
        if not found and (variables is None or (wanted and isinstance(data, Ensemble))):
            raise ValueError(
                "data has no values to fit, or its runs do not vary; fit one run instead"
            )
        self.signals = {each.name: observe[each.name] for each in found if each.name in observe}
        self.series = [
            each._replace(variable=self._variable(self.signals[each.name].variable))
            if each.name in self.signals
            else each._replace(name=self._owned(each.name), variable=self._owned(each.name))
            for each in found
        ]
        self.times = np.unique(np.concatenate([[], *(each.x for each in self.series)]))
        self._places = [self.times.searchsorted(each.x) for each in self.series]
        self._of_signals = {
            f"{column}.{name}": getattr(signal, name)
            for column, signal in self.signals.items()
            for name in ("scale", "blank")
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_remembered"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _remembered=lru_cache(32)(self._variables))

    def _keys(self, own: list[str]) -> dict[str, str]:
        """For all that can be measured, its name in a series."""
        culture = self._model.culture
        strains = [f"{each.name}.{name}" for each in culture.strains for name in VARIABLES[1:]]
        solutes = {each.name: key_of("solutes", each.name) for each in culture.solutes}
        return {n: n for n in VARIABLES} | solutes | {n: n for n in [*own, *strains]}

    def _variable(self, name: str) -> str:
        if name not in self.keys:
            raise ValueError(f"a Signal has the variable {name!r}; {nearest(name, self.keys)}")
        return self._owned(self.keys[name])

    def _owned(self, name: str) -> str:
        return f"{self._strain}.{name}" if self._strain and name in VARIABLES[1:] else name

    def column(self, name: str) -> str:
        """What the series is called, that a user calls so."""
        return name if name in self.signals else self._owned(self.keys.get(name, name))

    def has(self, name: str) -> bool:
        return any(each.name == self.column(name) for each in self.series)

    def path(self, name: str) -> str | None:
        """None if it has no such parameter."""
        if name in self._of_signals:
            return name
        has = any(path == name or path.endswith(f".{name}") for path in self.parameters)
        return self.parameters.path(name) if has else None

    def value(self, path: str) -> float:
        return self._of_signals[path] if path in self._of_signals else self.parameters.value(path)

    def highest(self, path: str) -> float:
        return math.inf if path in self._of_signals else self.parameters.highest(path)

    def blank_of(self, path: str) -> Series | None:
        """The series whose blank it is, if it is one."""
        return next((s for s in self.series if path == f"{s.name}.blank" in self._of_signals), None)

    def is_time(self, path: str) -> bool:
        """Whether it says when an inoculum goes in, or when an action is taken."""
        owner, _, last = path.rpartition(".")
        if last == "times":
            return owner.startswith("reactor.actions.")
        return last == "time" and f"{owner}.biomass" in self.parameters

    def _of_model(self, values: Mapping[str, float]) -> dict[str, float]:
        return {path: value for path, value in values.items() if path not in self._of_signals}

    def model(self, values: Mapping[str, float]) -> Model:
        return self._trials.model(self._of_model(values))

    def _variables(self, values: tuple[tuple[str, float], ...]) -> list[Array]:
        run = self._trials.simulate(dict(values), self.times)
        return [curve(run, s.variable)[at] for s, at in zip(self.series, self._places, strict=True)]

    def _read(self, variables: list[Array], values: Mapping[str, float]) -> Array:
        known = {**self._of_signals, **values}
        return np.concatenate(
            [
                known[f"{each.name}.scale"] * levels + known[f"{each.name}.blank"]
                if each.name in self.signals
                else levels
                for each, levels in zip(self.series, variables, strict=True)
            ]
        )

    def predict(self, values: Mapping[str, float]) -> Array:
        """All the series, end to end."""
        return self._read(self._remembered(tuple(self._of_model(values).items())), values)

    def curves(self, times: Array, values: Mapping[str, float]) -> Array:
        """The same at other times."""
        run = self._trials.simulate(self._of_model(values), times)
        return self._read([curve(run, each.variable) for each in self.series], values)
