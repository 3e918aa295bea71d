"""A deterministic model at many values of a few parameters."""

from collections.abc import Mapping

from .._checks import Array
from .._parameters import Parameters, rebuilt
from ..results import Trajectory
from ._model import Model, culture_of_results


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
        return self.model(values).simulate(times)
