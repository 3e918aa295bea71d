"""Sending to a process pool what `pickle` refuses, such as the lambdas inside SciPy's variables."""

import pickle
from collections.abc import Callable
from typing import Any

from .._extras import require


class Parcel:
    """It is packed once, however often it is sent, and arrives as its contents."""

    def __init__(self, contents: object) -> None:
        try:
            self._packed = pickle.dumps(contents)
        except (pickle.PicklingError, AttributeError) as error:
            purpose = f"Sending to a process what pickle refuses ({error})"
            self._packed = require("cloudpickle", "cluster", purpose).dumps(contents)

    def __reduce__(self) -> tuple[Callable[[bytes], Any], tuple[bytes]]:
        return pickle.loads, (self._packed,)
