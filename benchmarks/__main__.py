"""python -m benchmarks [GROUP ...]: prints one Markdown table."""

import statistics
import sys

from . import (
    analysis,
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
        analysis.analysis,
        analysis.imports,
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
    share = row.of_target
    verdict = "" if share is None else f"{share:.2f}, missed" if share > 1 else f"{share:.2f}"
    return f"| {row.name} | {value} {row.unit} | {target} | {verdict} |"


def summary(rows: list[Row]) -> str:
    shares = [(row.of_target, row.name) for row in rows if row.of_target]
    if len(shares) < 2:
        return ""
    mean, (worst, name) = statistics.geometric_mean(share for share, _ in shares), max(shares)
    return (
        f"| **Geometric mean of {len(shares)} targets** | | | {mean:.2f} |\n"
        f"| **The worst:** {name} | | | {worst:.2f} |\n"
    )


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"no group {', '.join(unknown)}; choose from {', '.join(GROUPS)}")
    print("| Measure | Result, against its peer | Target | Result over target |\n|---|---|---|---|")
    rows = []
    for name in names or GROUPS:
        for row in GROUPS[name]():
            print(line(row), flush=True)
            rows.append(row)
    print(summary(rows), end="")


if __name__ == "__main__":
    main(sys.argv[1:])
