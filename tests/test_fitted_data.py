"""How a fit takes a table's columns, units, gaps and error bars."""

import numpy as np
import pytest

import chemostat as ch

TIMES = np.linspace(0, 12, 7)


def mixture(names, rates=(0.6, 0.4), units=None):
    inocula = [
        ch.Inoculum(ch.Strain(ch.Monod(rate, 2.0), name=name), biomass=0.2)
        for name, rate in zip(names, rates, strict=False)
    ]
    return ch.ODE(ch.Culture(ch.Reactor(1, 0.2, 10), inocula, 10, units=units))


@pytest.mark.parametrize("names", [("K12", "K12 (evolved)"), ("lacZ", "LacZ"), ("A", "A [g/l]")])
@pytest.mark.parametrize("form", ["biomass of {}", "{}.Biomass (mg/l)"])
def test_a_strains_name_is_exact(names, form):
    run = mixture(names).simulate(TIMES)
    data = {"time": TIMES} | {form.format(name): run.strains[name].biomass for name in names}
    fit = ch.fit(mixture(names, (0.5, 0.5)), data, [f"{name}.growth.mu_max" for name in names])
    assert list(fit.values.values()) == pytest.approx([0.6, 0.4], rel=1e-4)


@pytest.mark.parametrize("other", ["biomass of K12 (evolved)", "k12.biomass"])
def test_another_strains_column_is_not_taken_for_a_near_name(other):
    run = mixture(["K12"]).simulate(TIMES)
    data = {"time": TIMES, "substrate": run.substrate, other: 2 * run.biomass}
    with pytest.raises(ValueError, match="not of the strain 'K12'"):
        ch.fit(mixture(["K12"], [0.5]), data, ["mu_max"])
    fit = ch.fit(mixture(["K12"], [0.5]), data | {"biomass of K12": run.biomass}, ["mu_max"])
    assert fit.values["mu_max"] == pytest.approx(0.6, rel=1e-4)


def test_strains_in_brackets_are_not_pooled():
    data = {"time": TIMES, "biomass (wild)": TIMES, "biomass (mutant)": TIMES}
    with pytest.raises(ValueError, match=r"name it 'wild\.biomass'"):
        ch.fit(mixture(["wild", "mutant"]), data, ["substrate"])
