"""Whole questions: competition, invasion, washout and the paper."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import chemostat as ch

from .measure import Row, base_culture, best, in_fresh_process, per_event, timed
from .yardsticks import rebop_event


def invaded(residents: float) -> ch.Culture:
    """One fitter cell, put among the residents once they have settled."""
    culture = base_culture(residents)
    faster = ch.Gompertz(ch.Monod(2.0, 10), 1e-3)
    mutant = ch.Inoculum(
        replace(culture.strains[0], growth=faster, name="mutant"), 1, 5e-4, time=40
    )
    return replace(culture, inocula=[*culture.inocula, mutant])


def strains() -> Iterator[Row]:
    culture = base_culture()
    first = culture.inocula[0]
    tenths = [
        replace(first, count=2000, strain=replace(first.strain, name=str(i))) for i in range(10)
    ]
    one, ten = best(
        per_event(ch.IBM(culture), 80), per_event(ch.IBM(replace(culture, inocula=tenths)), 80)
    )
    yield Row("IBM event, ten strains", ten / one, "× one strain", at_most=4)

    times, runs = np.arange(301.0), 20
    limit, small, large = ch.IDE(invaded(1e12)), ch.Hybrid(invaded(1e8)), ch.Hybrid(invaded(1e12))
    ide, hundred_million, trillion = best(
        timed(lambda: limit.simulate(times)),
        timed(lambda: small.ensemble(times, runs, rng=1, workers=1)),
        timed(lambda: large.ensemble(times, runs, rng=1, workers=1)),
        rounds=3,
    )
    yield Row("Hybrid invasion among 1e12 cells", trillion / runs / ide, "× the IDE", at_most=3)
    yield Row("The same", trillion / hundred_million, "× among 1e8", at_most=1)


def washout() -> Iterator[Row]:
    culture = ch.paper.culture("washout-risk")
    equation, runs = best(
        timed(lambda: ch.washout_probability(culture, 1000)),
        timed(lambda: ch.IBM(culture).ensemble([1000], 100, rng=1, workers=1)),
        rounds=2,
    )
    yield Row("washout_probability, washout-risk", equation / runs, "× 100 IBM runs", at_most=1)


def paper() -> Iterator[Row]:
    r = min(best(rebop_event))
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak = in_fresh_process(
            "import time, chemostat.cli\n"
            f"assert not chemostat.cli.main(['paper', '--out', {folder!r}])\n"
            "print(time.process_time(), peak())"
        )
    r = min(r, *best(rebop_event))
    yield Row("chemostat paper, CPU time", seconds / r / 1e9, "× 1e9 R", at_most=10)
    yield Row("chemostat paper, peak memory", peak / 1e9, "GB", at_most=2)
