"""Baker's yeast on glucose, ethanol and oxygen, by a metabolism in plain Python."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import antimony
import numpy as np
import roadrunner
from scipy import stats
from scipy.integrate import odeint

import chemostat as ch

from . import laboratory
from .laboratory import TIMES
from .measure import Row, best, per_event, timed
from .peer_ode import RoadRunner
from .yardsticks import rebop_event

MASSES = stats.beta(3, 4, 1e-11, 2.2e-11)
EQUATIONS = """
q := 3.5 * S / (0.1 + S); capacity := 0.256 * O / (1e-4 + O); burnt := min(q, capacity / 0.42)
used := min(0.236 * E / (0.1 + E) * 0.1 / (0.1 + S), (capacity - 0.42 * burnt) / 1.12)
S' = D * (10 - S) - q * X; E' = (0.48 * (q - burnt) - used) * X - D * E
O' = 400 * (0.007 - O) - D * O - (0.42 * burnt + 1.12 * used) * X
X' = (0.49 * burnt + 0.05 * (q - burnt) + 0.72 * used - D) * X
S = 10; E = 0; O = 0.007; X = 0.1; D = 0
"""


class Yeast(ch.Metabolism):
    def rates(self, substrate: float, ethanol: float, oxygen: float) -> dict[str, float]:
        q, capacity = 3.5 * substrate / (0.1 + substrate), 0.256 * oxygen / (1e-4 + oxygen)
        burnt = min(q, capacity / 0.42)
        wanted = 0.236 * ethanol / (0.1 + ethanol) * 0.1 / (0.1 + substrate)
        used = min(wanted, (capacity - 0.42 * burnt) / 1.12)
        return dict(
            growth=0.49 * burnt + 0.05 * (q - burnt) + 0.72 * used,
            substrate=-q,
            ethanol=0.48 * (q - burnt) - used,
            oxygen=-0.42 * burnt - 1.12 * used,
        )


def culture(dilution: float) -> ch.Culture:
    strain = ch.Strain(Yeast(), ch.PowerDivision(1, 2.6e-11, 10), ch.BetaKernel(40), m_max=8e-11)
    solutes = [ch.Solute("ethanol"), ch.Solute("oxygen", 0.007, transfer=400.0, saturation=0.007)]
    cells = ch.Inoculum(strain, biomass=0.1, masses=MASSES)
    return ch.Culture(ch.Reactor(1.0, dilution, 10.0), cells, 10.0, solutes=solutes)


def settled(dilution: float, cells: int) -> ch.Culture:
    base = culture(dilution)
    end = ch.ODE(base).simulate([200])
    return ch.Culture(
        replace(base.reactor, volume=cells * MASSES.mean() / end.biomass[0]),
        ch.Inoculum(base.strains[0], cells, MASSES),
        end.substrate[0],
        solutes=[replace(each, initial=end.solutes[each.name][0]) for each in base.solutes],
    )


def curves(model: ch.Model) -> np.ndarray:
    run = model.simulate(TIMES[1:])
    return np.column_stack([run.substrate, *run.solutes.values(), run.biomass])


def truth(dilution: float) -> np.ndarray:
    def slope(state: np.ndarray, _: float) -> np.ndarray:
        growth, *made = Yeast().rates(*state[:3]).values()
        supplied = dilution * ([10, 0, 0, 0] - state) + [0, 0, 400 * (0.007 - state[2]), 0]
        return supplied + state[3] * np.array([*made, growth])

    return odeint(slope, [10, 0, 0.007, 0.1], TIMES, rtol=1e-13, atol=1e-17, mxstep=10**6)[1:]


def yeast() -> Iterator[Row]:
    ecoli = timed(partial(ch.IDE(laboratory.culture()).simulate, TIMES))
    for dilution in (0.0, 0.2, 0.35):
        name = f"D = {dilution:g}"
        peer, ours = RoadRunner(EQUATIONS, 1e-4, "SEOX"), partial(curves, ch.ODE(culture(dilution)))
        theirs, true = partial(peer.simulate, TIMES, [dilution]), truth(dilution)
        peer.match_error(theirs, ours(), true, true.max(axis=0))
        mine, other = best(timed(ours), timed(theirs))
        yield Row(f"Yeast ODE, {name}", mine / other, "× libRoadRunner", 1)
        mine, other = best(timed(partial(curves, ch.IDE(culture(dilution)))), ecoli)
        yield Row(f"Yeast IDE, {name}", mine / other, "× E. coli", 5)

    def load() -> float:
        antimony.loadAntimonyString(EQUATIONS)
        text = antimony.getSBMLString()
        roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True)
        return timed(partial(roadrunner.RoadRunner, text))()

    mine, other = best(timed(partial(ch.ODE, culture(0.2))), load)
    yield Row("Making the yeast ODE", mine / other, "× libRoadRunner's load", 1)
    for kind, target in [(ch.BDP, 15), (ch.IBM, 25)]:
        for dilution, cells in [(0.2, 20_000), (0.35, 20_000), (0.2, 300)]:
            cost = per_event(kind(settled(dilution, cells)), 22, after=2)
            event, r = best(cost, rebop_event, rounds=4)
            name = f"Yeast {kind.__name__} event, D = {dilution:g}, {cells:,} cells"
            yield Row(name, event / r, "R", target if cells > 300 else None)
