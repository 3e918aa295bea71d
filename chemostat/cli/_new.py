"""``chemostat new``."""

import argparse
import sys

from .._checks import nearest
from .._scenarios import FILES, NAMES, find_scenario
from ..io._description import describe
from ..io._scenario_text import toml_value

_TEMPLATE = """\
# A scenario for `chemostat run`. Any consistent units work.

substrate = {substrate}  # the concentration at time 0

[units]  # for labels, and for the times of measurements
time = "h"
concentration = "mg/l"
mass = "mg"  # of a cell
volume = "l"

[reactor]
volume = {volume}
dilution = {dilution}  # or a schedule: {{ times = [0, 24], values = [0.2, 0.3] }}
feed = {feed}  # or a schedule, with linear = true for ramps
# inflow = {{ function = "Exponential", initial = 0.002, rate = 0.15 }}  # a volume per time
# outflow = {{ file = "pump.csv", column = "flow" }}  # any input can have any of these forms

# [[reactor.actions]]  # repeat this table for each action
# action = "Transfer"  # or "Draw" with a volume, or "Pour" with a volume and a substrate
# times = {{ start = 24, stop = 240, every = 24 }}  # or a list
# keep = 0.01

# [[solutes]]  # repeat this table for each further substrate, product or gas
# name = "co2"
# initial = 0.5
# feed = 0.0  # an input, as the reactor's are
# transfer = 100.0  # k_L a, toward saturation; also an input
# saturation = 0.5

[[strains]]  # repeat this table for each strain
name = "cells"
biomass_yield = 1.0
m_max = {m_max}
# Monod, Haldane, Moser, Tessier or ConstantSpecificGrowth: alone, or as `specific` within
# Gompertz, Logistic or LinearGrowth. Alone, it is all that the ODE, the BDP and the SDE need.
growth = {growth}
# LogDivision, StepDivision, PowerDivision, ConstantDivision or SizerDivision
division = {division}
# BetaKernel or HalvingKernel
kernel = {kernel}
# death = 0.01
# withdrawal = 1.0
# maintenance = 0.02  # substrate per biomass per time
# products = [{{ name = "co2", per_growth = 1.2, per_biomass = 0.0 }}]  # each is a solute

[[strains.inocula]]  # repeat this table to add more cells later
time = 0.0
count = {count}  # or biomass, a concentration
# One number, a list of measured masses, or any continuous distribution of scipy.stats
masses = {masses}

# [[switches]]  # repeat this table for each way in which cells change their strain
# source = "cells"
# target = "mutant"  # another of the strains, which may have count = 0
# per_division = 1e-6  # the chance that a division gives one daughter of the target
# rate = 0.0  # per time, at any age; or a law of the substrate and the mass

[run]
models = ["ibm", "ide"]  # any of ibm, ide, bdp, ode, sde and hybrid
until = {until}
points = 161  # or, in place of these two, a list of times
runs = {runs}  # of each stochastic model
# seed = 1
# snapshots = [1, 3]  # times at which to keep the masses

# A model's options go in a table of its name:
# [hybrid]
# threshold = 1000
"""


def register(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        nargs="?",
        help=f"one of {', '.join(NAMES)}; any other gives transient-large-cells",
    )
    parser.set_defaults(act=_new)


def _new(options: argparse.Namespace) -> None:
    if options.name in FILES:
        print(FILES[options.name].read_text(encoding="utf-8"), end="")
        return
    name = options.name if options.name in NAMES else "transient-large-cells"
    if options.name not in (None, name):
        print(
            f"chemostat: {options.name!r} is not a built-in scenario, so this is {name}; "
            f"{nearest(options.name, NAMES)}",
            file=sys.stderr,
        )
    scenario = find_scenario(name, {})
    culture = describe(scenario.culture)
    (strain,) = culture["strains"]
    values = {**culture, **culture["reactor"], **strain, **strain["inocula"][0]}
    values |= {"until": float(scenario.times[-1]), "runs": scenario.runs}
    print(f"# The values are those of the paper's {name}.")
    print(_TEMPLATE.format(**{key: toml_value(value) for key, value in values.items()}), end="")
