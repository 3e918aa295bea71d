"""How a fit takes a table's columns, units, gaps and error bars."""

import numpy as np
import pytest
from scipy import stats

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


HOURS = ch.Units(time="h", concentration="g/l")
RUN = mixture(["cells"]).simulate(TIMES)


def fitted(data, units=HOURS):
    return ch.fit(mixture(["cells"], [0.5], units), data, ["mu_max"])


@pytest.mark.parametrize(("unit", "per_hour"), [("min", 60), ("min.", 60), ("Tage", 1 / 24)])
def test_times_are_converted_to_the_cultures_unit(unit, per_hour, read):
    rows = "".join(f"{t * per_hour},{y}\n" for t, y in zip(TIMES, RUN.biomass, strict=True))
    in_minutes = {f"time ({unit})": TIMES * per_hour, "biomass": RUN.biomass}
    for data in (in_minutes, read(f"time,biomass\n{unit},g/l\n{rows}")):
        fit = fitted(data)
        assert fit.values["mu_max"] == pytest.approx(0.6, rel=1e-4)
        assert f"converted from {unit} to h" in str(fit)


def test_a_runs_times_are_converted_too():
    inoculum = ch.Inoculum(ch.Strain(ch.Monod(0.01, 2.0)), biomass=0.2)
    culture = ch.Culture(ch.Reactor(1, 0.2 / 60, 10), inoculum, 10, units=ch.Units(time="min"))
    run = ch.ODE(culture).simulate(60 * TIMES)
    assert fitted(run).values["mu_max"] == pytest.approx(0.6, rel=1e-4)


def test_units_that_cannot_be_matched_are_refused_or_named(read):
    data = {"time (cycles)": TIMES, "biomass (mg/l)": RUN.biomass}
    with pytest.raises(ValueError, match=r"'cycles'.*time_unit="):
        fitted(data)
    assert "is in mg/l, and is not" in fitted(data, ch.Units("cycles", "g/l")).method
    assert "in cycles, and were not converted" in fitted(data, None).method
    with pytest.raises(ValueError, match="one unit"):
        fitted(data | {"biomass (g/l)": RUN.biomass}, None)
    with pytest.raises(ValueError, match=r"had a column 't \(min\)'"):
        fitted(read("t (min),biomass\n0,1\n60,2\n").rename(columns={"t (min)": "time"}))


def test_what_a_mask_hides_is_a_gap():
    hidden = np.ma.masked_greater(np.where(TIMES == 4, 999, RUN.biomass), 100)
    for biomass in (hidden, list(hidden)):
        fit = fitted({"time": TIMES, "biomass": biomass})
        assert fit.values["mu_max"] == pytest.approx(0.6, rel=1e-4) and "6 values" in fit.method
    rates = np.ma.masked_equal([0.2, 0.3, 99, 0.48], 99)
    fit = ch.fit_growth_rate(ch.Monod(1.0, 1.0), [1, 2, 4, 8], rates)
    assert fit.values == pytest.approx({"mu_max": 0.6, "k_s": 2})


def test_an_error_bar_that_outweighs_all_others_is_named():
    data = {"time": TIMES, "biomass": RUN.biomass}
    with pytest.raises(ValueError, match=r"at time 4 is 3e-17.*identical replicates"):
        fitted(data | {"biomass_sd": np.where(TIMES == 4, 3e-17, 0.05)})
    fit = fitted(data | {"biomass_sd": np.where(TIMES == 0, 3e-13, 0.05)})
    assert "at time 0 is only 3e-13" in fit.method


@pytest.mark.parametrize(("mass", "time"), [(1, 1), (1e-13, 1e-5), (1e9, 3600)])
def test_a_first_guess_of_zero_finds_its_scale(mass, time):
    def model(death, substrate):
        strain = ch.Strain(ch.Monod(0.6 / time, 2 * mass), death=death)
        reactor = ch.Reactor(1, 0.2 / time, 10 * mass)
        return ch.ODE(ch.Culture(reactor, ch.Inoculum(strain, biomass=mass), substrate))

    fit = ch.fit(
        model(0, 0), model(0.1 / time, 5 * mass).simulate(TIMES * time), ["death", "substrate"]
    )
    assert list(fit.values.values()) == pytest.approx([0.1 / time, 5 * mass], rel=1e-4, abs=0)


@pytest.mark.long
def test_a_least_mass_can_start_at_zero():
    def model(least):
        strain = ch.Strain(
            ch.Monod(0.9, 2), ch.PowerDivision(1, 3.9e-13, 10), ch.BetaKernel(40), m_max=1.2e-12
        )
        inoculum = ch.Inoculum(strain, 1e10, stats.uniform(least, 3e-13))
        return ch.IDE(ch.Culture(ch.Reactor(1, 0.3, 5), inoculum, 5))

    fit = ch.fit(model(0), model(1.5e-13).simulate(TIMES / 2), ["masses.loc"])
    assert fit.values["masses.loc"] == pytest.approx(1.5e-13, rel=1e-3, abs=0)


def test_a_value_that_is_truly_zero_is_at_its_bound():
    fit = ch.fit(mixture(["cells"], [0.5]), RUN, {"mu_max": 0.5, "death": 0.05})
    assert fit.at_bound == ("death",) and fit.values["mu_max"] == pytest.approx(0.6, rel=1e-5)
