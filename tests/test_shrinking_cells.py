"""The analyses of strains that divide however small they are, and so shrink as they starve."""

from dataclasses import replace

import numpy as np
import pytest
import zoo

import chemostat as ch
from chemostat.analysis import _reduction

LOGISTIC = ch.Logistic(zoo.MONOD, zoo.M_MAX)
UNEVEN = {"withdrawal": lambda x: 1 - 0.45 * x}
SHRINKS = "'cells' divide faster than they regrow.*StepDivision"
each_growth = pytest.mark.parametrize(
    "growth", [ch.Gompertz(zoo.MONOD, zoo.M_MAX), LOGISTIC], ids=["Gompertz", "logistic"]
)


def shrinking(**changes):
    return zoo.culture(**{"division": ch.ConstantDivision(0.05), **changes})


@each_growth
@pytest.mark.parametrize("changes", [{"dilution": 0.05, **UNEVEN}, {"dilution": 0.02}])
def test_cells_that_multiply_without_substrate_have_no_steady_state(growth, changes):
    culture = shrinking(growth=growth, **changes)
    with pytest.raises(ch.SimulationError, match=SHRINKS):
        ch.reduce(culture)
    with pytest.warns(ch.AccuracyWarning, match=SHRINKS):
        (washout,) = ch.steady_states(culture)
    assert not washout.stable


@each_growth
@pytest.mark.parametrize("back", [0, 0.01])
def test_nor_have_those_that_switch(growth, back):
    def switching(**changes):
        culture = shrinking(growth=growth, **changes)
        (cells,) = culture.inocula
        others = replace(cells, strain=replace(cells.strain, name="others", death=0.04))
        switches = [ch.Switch("cells", "others", rate=0.01)]
        switches += [ch.Switch("others", "cells", rate=back)] if back else []
        return replace(culture, inocula=[cells, others], switches=switches)

    with pytest.warns(ch.AccuracyWarning, match=SHRINKS):
        (washout,) = ch.steady_states(switching(dilution=0.02))
    assert not washout.stable
    assert not ch.steady_states(switching(dilution=0.06))[0].biomass


@each_growth
def test_a_distribution_of_no_mass_is_refused(growth):
    with pytest.raises(ch.SimulationError, match=SHRINKS):
        ch.stable_distribution(shrinking(growth=growth).strains[0], 0.01)


@each_growth
def test_their_number_still_grows_at_the_rate_of_division(growth):
    culture = shrinking(growth=growth)
    diagram = ch.operating_diagram(culture, [0.05005, 0.1])
    assert diagram.critical_dilution == pytest.approx(0.05)
    assert diagram.stable.tolist() == [True, True]
    found = ch.invasion(zoo.culture(dilution=0.01), replace(culture.strains[0], name="mutant"))
    assert [found.rate, found.probability(1.0)] == pytest.approx([0.04, 0.8], rel=1e-4)


@pytest.mark.parametrize(
    "changes", [{"dilution": 0.07}, {"dilution": 0.05, "division": ch.PowerDivision(0.3, 1, 1)}]
)
def test_a_steady_state_above_the_shrinking_is_reduced(changes):
    culture = shrinking(growth=LOGISTIC, **UNEVEN, **changes)
    with pytest.warns(ch.AccuracyWarning, match="proportional to the substrate under"):
        reduced = ch.reduce(culture)
    expected, found = ch.IDE(culture).simulate([4000]), ch.ODE(reduced).simulate([4000])
    for curve in ("substrate", "biomass", "count"):
        assert getattr(found, curve) == pytest.approx(getattr(expected, curve), rel=1e-5)


def test_a_noisy_growth_rate_is_given_up_on(monkeypatch):
    tabulate, rng = _reduction.tabulate, np.random.default_rng(0)

    def with_noise(rates, *rest, **options):
        return tabulate(lambda s: rates(s) + 1e-3 * rng.random((len(s), 3)), *rest, **options)

    monkeypatch.setattr(_reduction, "tabulate", with_noise)
    with pytest.raises(ch.SimulationError, match="'cells' is too irregular"):
        ch.reduce(zoo.culture("exponential"))
