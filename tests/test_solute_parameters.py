"""The paths of solutes, maintenance, products and metabolisms."""

import math
from dataclasses import dataclass, replace

import pytest
import yeast

import chemostat as ch
from chemostat._parameters import Parameters
from chemostat.io._exponential import Exponential

MONOD = ch.Monod(0.5, 1.0)


def culture(*strains, **poured):
    strains = strains or [ch.Strain(MONOD, products=[ch.Product("acid", 1), ch.Product("O2", 2)])]
    return ch.Culture(
        ch.Reactor(1, 0.1, 10, actions=[ch.Pour(1, 0.5, solutes=poured or {"acid": 3})]),
        [ch.Inoculum(strain, biomass=1) for strain in strains],
        5,
        solutes=[ch.Solute("acid", 1, Exponential(2, 0.1)), ch.Solute("O2", transfer=4)],
    )


def test_each_path_changes_its_own_number_and_no_other():
    known = Parameters(culture())
    before = {path: known.value(path) for path in known}
    new = [path for path in known if {"acid", "O2", "maintenance"} & {*path.split(".")}]
    assert len(new) == 17
    for path in {*new} - {"acid.feed"}:  # a number there takes the function's arguments away
        after = Parameters(known.changed({path: 7}))
        found = {each: after.value(each) for each in after}
        assert found == pytest.approx(before | {path: 7}, nan_ok=True)


def test_the_changed_culture_holds_the_values():
    changes = {"acid.feed": 8, "O2.saturation": 9, "maintenance": 0.1, "O2.per_biomass": 6}
    changed = Parameters(culture()).changed(changes | {"0.solutes.O2": 2})
    assert changed.solutes == (ch.Solute("acid", 1, 8), ch.Solute("O2", transfer=4, saturation=9))
    assert changed.strains[0].products == (ch.Product("acid", 1), ch.Product("O2", 2, 6))
    assert changed.strains[0].maintenance == 0.1
    assert changed.reactor.actions[0].solutes == {"acid": 3, "O2": 2}
    assert math.isnan(Parameters(culture()).value("solutes.O2"))  # it follows the feed


@dataclass(eq=False)
class Herbert(ch.SpecificGrowthRate):
    maintenance: float

    def mu(self, s):
        return s / (1 + s + self.maintenance)


def test_short_names_stay_with_what_they_named():
    own = ch.Strain(Herbert(0.1))
    assert Parameters(culture(own)).paths(["feed", "maintenance"]) == [
        "reactor.feed",
        "cells.growth.maintenance",
    ]
    kept = ch.Strain(MONOD, maintenance=0.1)
    for strains in ([replace(own, maintenance=0.2)], [kept, ch.Strain(MONOD, name="other")]):
        with pytest.raises(ValueError, match="'maintenance' could be"):
            Parameters(culture(*strains)).path("maintenance")


@pytest.mark.parametrize("shape", [lambda law: law, lambda law: ch.Gompertz(law, 1.0)])
def test_a_metabolism_has_its_own_and_its_strain_has_no_exchanges(shape):
    known = Parameters(culture(ch.Strain(shape(ch.DoubleMonod(1, 2, 0.5, "O2", 3, 4)))))
    growth = known.changed({"biomass_yield": 0.25, "k_solute": 6}).strains[0].growth
    law = getattr(growth, "specific", growth)
    assert vars(law) == vars(ch.DoubleMonod(1, 2, 0.25, "O2", 6, 4))
    for name in ("cells.biomass_yield", "maintenance"):
        with pytest.raises(ValueError, match=f"no parameter '{name}'; a Metabolism .*k_solute"):
            known.path(name)


def test_a_users_metabolism_has_its_attributes():
    changed = Parameters(yeast.culture()).changed({"q_o_max": 0.3})
    assert changed.strains[0].growth == yeast.Yeast(q_o_max=0.3)
