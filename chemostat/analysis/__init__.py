"""Answers that need no simulation."""

from ._assumptions import KineticsReport, check_kinetics

__all__ = ["KineticsReport", "check_kinetics"]
