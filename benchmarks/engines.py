"""The four models on the paper's kinetics."""

from collections.abc import Iterator

import numpy as np

import chemostat as ch

from .measure import Row, base_culture, best, in_fresh_process, per_event, timed
from .yardsticks import algorithm_2_event, appendix_a, rebop_event

HOURS = np.linspace(0, 80, 81)


def ibm() -> Iterator[Row]:
    r, paper, base, small, tiny = best(
        rebop_event,
        algorithm_2_event,
        per_event(ch.IBM(base_culture()), 80),
        per_event(ch.IBM(base_culture(500)), 80, runs=20),
        per_event(ch.IBM(base_culture(100)), 80, runs=100),
    )
    yield Row("rebop's event, R", r * 1e9, "ns")
    yield Row("Algorithm 2 as printed, an event at 20,000 cells", paper / r, "R")
    yield Row("IBM event, transient-large-cells", base / r, "R", at_most=4.5)
    yield Row("IBM event, from 100 cells", tiny / r, "R", at_most=10)
    yield Row("IBM event, from 500 cells", small / base, "× at 20,000", at_most=2)
    for cells, until, target in [(10**6, 6, 1.5), (10**7, 1.5, 2)]:
        base, large = best(
            per_event(ch.IBM(base_culture()), 80),
            per_event(ch.IBM(base_culture(cells)), until),
            rounds=3,
        )
        yield Row(f"IBM event, from {cells:,} cells", large / base, "× at 20,000", at_most=target)
    before, after, cells_held = in_fresh_process(
        "model = ch.IBM(base_culture(1e7)); before = peak()\n"
        "count = model.simulate(np.arange(7), rng=1).count\n"
        "print(before, peak(), count.max())"
    )
    yield Row(
        "IBM peak memory, from 10,000,000 cells", (after - before) / cells_held, "bytes a cell", 24
    )


def bdp() -> Iterator[Row]:
    r, cost = best(
        rebop_event, per_event(ch.BDP(base_culture(growth=ch.Monod(0.4, 4.0))), 80, runs=2)
    )
    yield Row("BDP event", cost / r, "R", at_most=1.5)


def ide() -> Iterator[Row]:
    culture = base_culture()
    paper, ours = best(appendix_a(), timed(lambda: ch.IDE(culture).simulate(HOURS)))
    yield Row("Appendix A at the paper's steps, 80 h", paper, "s")
    yield Row("IDE at 1e-6 with set-up, against that", paper / ours, "× faster", at_least=10_000)


def stepping() -> Iterator[Row]:
    simulation = ch.IBM(base_culture()).start(1)

    def nudge() -> None:
        for _ in range(10_000):
            simulation.advance(simulation.time + 1e-9)

    r, calls = best(rebop_event, timed(nudge))
    yield Row("An IBM advance with almost nothing to do", calls / 10_000 / r, "R", at_most=500)
