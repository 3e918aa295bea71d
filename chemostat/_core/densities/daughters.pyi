from typing import Any

from ..._checks import Array

def daughter_matrix(edges: Array, masses: Array, weights: Array, share: Any) -> Array: ...
