import numpy as np
from numpy.typing import NDArray

from .._checks import Array

def values_at(edges: Array, scales: Array, coefficients: Array, points: Array) -> Array: ...
def roots(rises: Array, pieces: NDArray[np.intp], wanted: Array) -> Array: ...
