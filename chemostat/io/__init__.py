"""Users' files: measurements in, and results out and back."""

from ._measurements import read_table
from ._results import load

__all__ = ["load", "read_table"]
