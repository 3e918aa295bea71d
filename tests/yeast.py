"""Baker's yeast, by the bottleneck model of Sonnleitner and Käppeli."""

from dataclasses import dataclass

from scipy import stats

import chemostat as ch

MASSES = stats.beta(3, 4, 1e-11, 2.2e-11)


@dataclass
class Yeast(ch.Metabolism):
    """In g, l and h. Oxygen goes to glucose first, and what is left of it to ethanol."""

    q_s_max: float = 3.5
    q_o_max: float = 0.256

    def rates(self, substrate, ethanol, oxygen):
        q_s = self.q_s_max * substrate / (0.1 + substrate)
        capacity = self.q_o_max * oxygen / (1e-4 + oxygen)
        respired = min(q_s, capacity / 0.42)
        fermented = q_s - respired
        wanted = 0.236 * ethanol / (0.1 + ethanol) * 0.1 / (0.1 + substrate)
        used = min(wanted, (capacity - 0.42 * respired) / 1.12)
        return dict(
            growth=0.49 * respired + 0.05 * fermented + 0.72 * used,
            substrate=-q_s,
            ethanol=0.48 * fermented - used,
            oxygen=-0.42 * respired - 1.12 * used,
        )


def strain(metabolism=None, **changes):
    laws = ch.PowerDivision(1, 2.6e-11, 10), ch.BetaKernel(40)
    return ch.Strain(metabolism or Yeast(), *laws, m_max=8e-11, **changes)


def culture(dilution=0.2, volume=1.0, biomass=0.1, substrate=10.0, metabolism=None):
    solutes = [ch.Solute("ethanol"), ch.Solute("oxygen", 0.007, transfer=400.0, saturation=0.007)]
    cells = ch.Inoculum(strain(metabolism), biomass=biomass, masses=MASSES)
    return ch.Culture(ch.Reactor(volume, dilution, 10.0), cells, substrate, solutes=solutes)
