"""A deterministic model at many values of a few parameters."""

from collections.abc import Mapping

import numpy as np

from .._checks import Array
from .._parameters import Parameters, rebuilt
from ..results import Trajectory
from ._ide import IDE
from ._model import Model, culture_of_results, run_once
from ._ode import ODE

_SEED = np.random.SeedSequence(0)  # which a deterministic model never uses


class Trials:
    """Values are by the parameters' paths, or by unique endings of them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.parameters = Parameters(culture_of_results(model))

    def model(self, values: Mapping[str, float]) -> Model:
        culture = self.parameters.changed(values, whole_counts=False)
        made: Model = rebuilt(self._model, {"culture": culture})
        return made

    def simulate(self, values: Mapping[str, float], times: Array) -> Trajectory:
        """The times must increase."""
        model = self._model
        # A subclass may derive anything from its culture, so it is made again.
        if not (type(model) is ODE or type(model) is IDE):
            return self.model(values).simulate(times)
        culture = self.parameters.changed(values, whole_counts=False)
        return run_once(model._varied(culture), times, _SEED, None)
