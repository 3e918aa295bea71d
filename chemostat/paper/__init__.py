"""The scenarios of Fritsch, Harmand and Campillo, "A modeling approach of the chemostat"."""

from ._scenarios import NAMES, culture

__all__ = ["NAMES", "culture"]
