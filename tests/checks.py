"""Comparisons that several test files make.

Statistical checks allow 4.5 standard errors, which a correct model exceeds in about 1 of
150,000 comparisons.
"""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

CURVES = ("substrate", "biomass", "count")
LIMIT = 4.5


def reference(name, **where):
    """The numeric columns of the matching rows of a file in reference/."""
    with (Path(__file__).parent / "reference" / f"{name}.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if all(r[k] == v for k, v in where.items())]
    return {k: np.array([float(r[k] or "nan") for r in rows]) for k in rows[0] if k != "scenario"}


def outside_data(name):
    """Published data, which the project does not ship."""
    path = Path(os.environ.get("CHEMOSTAT_DATA", "")) / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data; set CHEMOSTAT_DATA to its folder")
    return path


def relative_error(values, truth):
    return np.abs(np.asarray(values) - truth).max() / np.abs(truth).max()


def curve_error(result, truth, curves=CURVES):
    get = truth.get if isinstance(truth, dict) else lambda name: getattr(truth, name)
    return max(relative_error(getattr(result, name), get(name)) for name in curves)


def standard_errors(samples, expected):
    """How far the mean over the first axis is from its expectation, at worst."""
    samples = np.asarray(samples, dtype=float)
    # A curve with no randomness is held to the deterministic solvers' tolerance.
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples)) + 1e-6 * np.abs(expected).max()
    return np.abs((samples.mean(axis=0) - expected) / error).max()


def mean_distance(runs, limit, curves=CURVES):
    return max(standard_errors(getattr(runs, name), getattr(limit, name)) for name in curves)


def frequency_distance(happened, probability):
    return abs(np.mean(happened) - probability) / np.sqrt(
        probability * (1 - probability) / len(happened)
    )
