"""The analyses, in vessels with flows, ramps and actions."""

from dataclasses import replace

import pytest
import zoo

import chemostat as ch

RAMP = ch.Schedule([0, 10], [0.1, 0.3], linear=True)
PARTS = {
    "inflow": {"inflow": 0.1},
    "outflow": {"outflow": ch.Schedule([0, 5], [0, 0.01])},
    "Draw": {"actions": [ch.Draw(5, 0.1)]},
    "Pour": {"actions": [ch.Pour(5, 0.1)]},
    "Transfer": {"actions": [ch.Transfer(5, 0.1)]},
    "feed, not a linear Schedule": {"feed": RAMP},
    "feed, not a function of time": {"feed": lambda t: 10 + t},
}


def operated(culture, **parts):
    return replace(culture, reactor=replace(culture.reactor, **parts))


def invasion(culture):
    return ch.invasion(culture, ch.Strain(ch.Monod(1, 1), name="mutant"))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(
    "ask", [ch.steady_states, ch.critical_dilution, ch.operating_diagram, invasion]
)
def test_what_needs_a_constant_vessel_names_the_part(ask, part):
    with pytest.raises(ValueError, match=f"{ask.__name__} needs .*{part}"):
        ask(operated(zoo.unstructured(), **PARTS[part]))


def test_the_washout_law_is_not_fitted_across_a_transfer():
    culture = operated(zoo.unstructured(count=3, dilution=2), **PARTS["Transfer"])
    with pytest.raises(ValueError, match=r"washout law needs .*Transfer"):
        ch.WashoutLaw.fit(ch.BDP(culture).ensemble([6], 5, rng=1, workers=1))


def test_a_count_is_reduced_to_a_biomass_in_the_volume_at_its_time():
    culture = operated(
        zoo.culture("exponential"), inflow=lambda t: 50 * t, actions=[ch.Draw(4, 100)]
    )
    culture = replace(culture, inocula=replace(culture.inocula[0], time=4))
    reduced = ch.reduce(culture)
    assert reduced.inocula[0].biomass == pytest.approx(2000 * 0.925 / (500 + 400 - 100))
    # With exponential growth, the reduction is exact for the biomass.
    full, short = (model.simulate([4, 10]) for model in (ch.IDE(culture), ch.ODE(reduced)))
    assert short.biomass == pytest.approx(full.biomass, rel=1e-5)


def test_a_reduction_keeps_the_reactor_and_a_plain_withdrawal():
    plain = zoo.culture(dilution=0, withdrawal=0.5)
    culture = operated(
        plain, dilution=lambda t: t, inflow=RAMP, outflow=0.1, actions=[ch.Transfer(5, 0.1)]
    )
    reduced = ch.reduce(culture)
    assert reduced.reactor == culture.reactor
    assert (reduced.strains[0].withdrawal, reduced.strains[0].death) == (0.5, None)
    at_the_feed = ch.stable_distribution(plain.strains[0], 10)
    assert reduced.inocula[0].masses == pytest.approx(at_the_feed.mean_mass)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"outflow": 0.1}, "an outflow"),
        ({"dilution": RAMP}, "a linear Schedule as dilution"),
        ({"dilution": abs}, "a function of time as dilution"),
    ],
)
def test_a_withdrawal_by_mass_is_reduced_at_one_dilution_only(parts, message):
    with pytest.raises(ValueError, match=message):
        ch.reduce(operated(zoo.culture(**zoo.LOSSES), **parts))


def test_a_count_cannot_be_reduced_in_a_volume_that_a_controller_sets():
    culture = operated(zoo.culture(), inflow=ch.Feedback(lambda _: 0.1, 1))
    assert ch.reduce(culture).reactor == culture.reactor
    with pytest.raises(ValueError, match="Feedback as inflow"):
        ch.reduce(replace(culture, inocula=replace(culture.inocula[0], time=2)))
