"""From a Python function to a graph of its arithmetic.

The function is called with symbols, which write what is done to them on a tape. Where it asks
whether a comparison holds, it is called again for the other answer, and the paths are merged.
"""

from .frames import users_stacklevel
from .paths import trace
from .tape import UntraceableError

__all__ = ["UntraceableError", "trace", "users_stacklevel"]
