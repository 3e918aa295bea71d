"""Answers that need no simulation, and what it costs to import the package."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace

import chemostat as ch

from .engines import HOURS
from .measure import Cost, Row, best, timed

_FIRST_RUN = """
import chemostat as ch
cells = ch.Inoculum(ch.Strain(ch.Monod(1.0, 4.0)), biomass=0.1)
ch.ODE(ch.Culture(ch.Reactor(1.0, 0.2, 10.0), cells, 5.0)).simulate([80.0])
"""


def analysis() -> Iterator[Row]:
    """At the sizes of the manual's examples."""
    culture = ch.paper.culture("transient-large-cells")
    faster = ch.Gompertz(ch.Monod(2.0, 10.0), m_max=1e-3)
    mutant = replace(culture.strains[0], name="mutant", growth=faster)
    ide, diagram, reduction, invasion = best(
        timed(lambda: ch.IDE(culture).simulate(HOURS)),
        timed(lambda: ch.operating_diagram(culture)),
        timed(lambda: ch.reduce(culture)),
        timed(lambda: ch.invasion(culture, mutant).probability([1e-4, 5e-4, 9e-4])),
    )
    yield Row("`operating_diagram`, at 50 dilution rates", diagram / ide, "× an IDE run", 15)
    yield Row("`reduce`", reduction / ide, "× an IDE run", 5)
    yield Row("`invasion`, by a mutant twice as fast", invasion / ide, "× an IDE run", 10)


def _process(code: str) -> Cost:
    """The CPU time of a fresh Python that runs this."""

    def clock() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    return timed(lambda: subprocess.run([sys.executable, "-c", code], check=True), clock)


def imports() -> Iterator[Row]:
    codes = "import numpy, scipy.special", "import chemostat", _FIRST_RUN
    peers, alone, run = best(*map(_process, codes), rounds=5)
    yield Row("`import chemostat`", alone / peers, "× `import numpy, scipy.special`", 1.5)
    yield Row("The same, with a first run of an ODE", run / peers, "× that")
