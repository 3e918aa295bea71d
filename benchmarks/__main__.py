"""python -m benchmarks [GROUP ...]: prints one Markdown table."""

import sys

from . import (
    engines,
    ensembles,
    evolution,
    fitting,
    kinetics,
    laboratory,
    metabolism,
    operating,
    reading,
    studies,
)
from .measure import Row

GROUPS = {
    group.__name__: group
    for group in (
        engines.ibm,
        engines.bdp,
        engines.ide,
        engines.stepping,
        kinetics.kinetics,
        laboratory.ecoli_ode,
        laboratory.ecoli_ide,
        laboratory.ecoli_hybrid,
        laboratory.ecoli_events,
        operating.smooth_inputs,
        operating.fed_batch,
        operating.liquids,
        metabolism.yeast,
        studies.strains,
        evolution.many_strains,
        evolution.takeover,
        studies.washout,
        fitting.fitting,
        ensembles.threads,
        ensembles.cluster,
        ensembles.memory,
        reading.reading,
        studies.paper,
    )
}


def line(row: Row) -> str:
    value = f"{row.value:,.0f}" if 1000 <= row.value < 1e6 else f"{row.value:.3g}"
    target = f"≤ {row.at_most:g}" if row.at_most else f"≥ {row.at_least:g}" if row.at_least else ""
    return f"| {row.name} | {value} {row.unit} | {target}{'' if row.met else ', missed'} |"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"no group {', '.join(unknown)}; choose from {', '.join(GROUPS)}")
    print("| Measure | Result | Target |\n|---|---|---|")
    for name in names or GROUPS:
        for row in GROUPS[name]():
            print(line(row), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
