"""fit_masses: the division law from a sample of masses."""

import functools
import math
import pickle
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import zoo
from checks import LIMIT, frequency_distance, standard_errors
from matplotlib.figure import Figure
from scipy import optimize, stats

import chemostat as ch
from chemostat._parameters import Parameters

S = 5.0
long = pytest.mark.long


@dataclass
class Switch(ch.DivisionRate):
    """A user's law, which the substrate moves."""

    top: float
    middle: float
    steepness: float

    def __call__(self, s, x):
        return self.top * s / (1 + s) / (1 + (self.middle / x) ** self.steepness)


POWER = zoo.ecoli(k_s=2.0)  # in grams
SIZER = zoo.ecoli(k_s=2.0, division=ch.SizerDivision(stats.norm(600, 70)), m_max=1500.0)
OWN = ch.Strain(ch.Gompertz(ch.Monod(1.0, 4.0), 1e-3), Switch(6.0, 5e-4, 12.0), ch.BetaKernel(7))
STEP = replace(OWN, division=ch.StepDivision(3.0, 4.5e-4))
CASES = {
    "power": (POWER, ["mass", "exponent", "p"]),
    "sizer": (SIZER, ["loc", "scale", "p"]),
    "own": (OWN, ["middle", "steepness", "p"]),
    "step": (STEP, ["rate", "m_div", "p"]),
}


def truth_of(strain, names):
    return {name: Parameters(strain).value(name) for name in names}


def simulated(strain, cells, seed, dilution=None):
    """The IBM's cells, shuffled, after many generations at one substrate."""
    stable = ch.stable_distribution(strain, S)
    dilution = dilution or stable.rate
    first = stats.uniform(0.6 * stable.mean_mass, 0.7 * stable.mean_mass)
    inoculum = ch.Inoculum(replace(strain, biomass_yield=math.inf), cells, first)
    culture, end = ch.Culture(ch.Reactor(1.0, dilution, S), inoculum, S), 12 / stable.rate
    run = ch.IBM(culture).simulate([end], snapshots=[end], rng=seed)
    return np.random.default_rng(seed).permutation(run.snapshots[end].masses)


@functools.cache
def population(case, cells=30_000):
    return simulated(CASES[case][0], cells, seed=1)


def cumulative(strain):
    x = np.linspace(0, strain.m_max, 40_001)
    density = ch.stable_distribution(strain, S).density((x[1:] + x[:-1]) / 2)
    return x, np.append(0, np.cumsum(density)) / density.sum()


def drawn(strain, count, seed=1):
    """Independent masses, in any number."""
    x, below = cumulative(strain)
    return np.interp(np.random.default_rng(seed).random(count), below, x)


def distance(fit, truth):
    return max(abs(fit.values[name] - value) / fit.stderr[name] for name, value in truth.items())


def fit_power(masses, parameters=("mass", "exponent"), strain=POWER, **options):
    return ch.fit_masses(strain, masses, parameters, **{"substrate": S, **options})


def chance_of(fit):
    return float(re.search(r"p = ([\d.e+-]*\d)", repr(fit))[1])


@pytest.mark.parametrize("case", CASES)
def test_masses_from_the_ibm_give_back_its_laws(case):
    strain, names = CASES[case]
    truth = truth_of(strain, names)
    guess = dict(zip(names, np.multiply(list(truth.values()), [1.25, 0.7, 0.5]), strict=True))
    fit = ch.fit_masses(strain, population(case)[:5000], guess, substrate=S)
    assert distance(fit, truth) < LIMIT
    assert max(fit.stderr[name] / truth[name] for name in names[:2]) < 0.2
    assert fit.converged and not fit.undetermined and not fit.at_bound
    assert chance_of(fit) > 1e-5
    assert isinstance(fit.model, ch.Strain) and truth_of(fit.model, names) == fit.values


def test_that_check_sees_growth_that_is_a_third_too_fast():
    fast = replace(POWER, growth=ch.Monod(1.2, 2.0))
    fit = fit_power(population("power")[:5000], strain=fast)
    assert distance(fit, truth_of(POWER, ["mass"])) > LIMIT


def test_it_is_the_maximum_of_the_likelihood_of_each_mass():
    masses = population("power")[:300]
    fit = fit_power(masses, {"exponent": 6.0})

    def deviance(exponent):
        strain = Parameters(POWER).changed({"exponent": exponent})
        return -2 * np.log(ch.stable_distribution(strain, S).density(masses)).sum()

    best, error = fit.values["exponent"], fit.stderr["exponent"]
    found = optimize.minimize_scalar(deviance, bounds=(7, 14), options={"xatol": 1e-3})
    assert abs(best - found.x) < 0.02 * error
    assert fit.aic == pytest.approx(found.fun + 2, abs=0.1)
    for end in fit.profile("exponent").interval:
        assert deviance(end) - found.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.1)


def test_the_unit_of_mass_changes_nothing():
    masses = population("power")[:1000]
    grams = fit_power(masses)
    strain = replace(POWER, division=ch.PowerDivision(1, 3.9e8, 10), m_max=1.2e9)
    other = fit_power(masses * 1e21, strain=strain)
    assert distance(other, {"mass": grams.values["mass"] * 1e21}) < 0.01
    assert distance(other, {"exponent": grams.values["exponent"]}) < 0.01
    assert other.stderr["mass"] == pytest.approx(grams.stderr["mass"] * 1e21, rel=1e-3)


@pytest.mark.parametrize("factor", [0.1, 0.4, 2.5])
def test_a_first_guess_may_miss_the_sample_altogether(factor):
    strain, masses = replace(POWER, m_max=4e-12), population("power")[:1000]
    fit = fit_power(masses, {"mass": factor * 3.9e-13, "exponent": 20, "p": 100}, strain)
    assert distance(fit, fit_power(masses, ["mass", "exponent", "p"]).values) < 0.05


def test_a_million_masses():
    fit = fit_power(drawn(POWER, 10**6), {"mass": 4.2e-13, "exponent": 8, "p": 30})
    assert distance(fit, truth_of(POWER, fit.values)) < LIMIT
    assert fit.stderr["mass"] < 1e-3 * 3.9e-13 and chance_of(fit) > 1e-5


def test_a_detection_limit_cuts_the_law_as_it_cuts_the_sample():
    masses, limit = population("power")[:8000], 2.4e-13
    seen = masses[masses >= limit]
    fit = fit_power(seen, detection_limit=limit)
    assert distance(fit, truth_of(POWER, fit.values)) < LIMIT
    # What lies beyond the limit, even a reading of 0, is left out, and the fit says so.
    same = fit_power(np.append(masses, 0.0), detection_limit=limit)
    assert same.values == fit.values
    assert f"leaving out {8001 - len(seen)} beyond" in repr(same)
    with pytest.warns(ch.AccuracyWarning, match="does not describe the sample"):
        assert distance(fit_power(seen), truth_of(POWER, fit.values)) > LIMIT


@pytest.mark.parametrize(
    "edges",
    [np.geomspace(2e-13, 1.5e-12, 257), np.linspace(2e-13, 4e-13, 7), [0, 2e-13, 3e-13, np.inf]],
    ids=["a counter's channels", "a part of the range", "open ends"],
)
def test_counts_in_bins(edges):
    counts = np.histogram(population("power")[:8000], edges)[0]
    fit = fit_power(edges, {"mass": 4.5e-13, "exponent": 7}, counts=counts)
    assert distance(fit, truth_of(POWER, fit.values)) < LIMIT
    assert f"{counts.sum()} masses in {len(counts)} bins" in repr(fit)
    assert not fit.undetermined


def test_a_bin_that_a_limit_cuts_is_left_out():
    edges, masses = np.linspace(0, 6e-13, 31), population("power")[:8000]
    counts = np.histogram(masses[masses > 2.3e-13], edges)[0]
    fit = fit_power(edges, counts=counts, detection_limit=2.3e-13)
    assert fit.values == fit_power(edges[12:], counts=counts[12:]).values


def test_a_vessel_that_keeps_heavy_cells_back():
    strain = replace(POWER, withdrawal=lambda x: 2 / (1 + (x / 2.7e-13) ** 4))
    masses = simulated(strain, 30_000, seed=1, dilution=0.6)[:10_000]
    fit = fit_power(masses, strain=strain, dilution=0.6)
    assert distance(fit, truth_of(POWER, fit.values)) < LIMIT
    with pytest.raises(ValueError, match=r"withdrawal depends on mass.*dilution="):
        fit_power(masses, strain=strain)


def test_ridges_are_named_and_spare_the_other_parameters():
    masses = population("power")[:3000]
    plain = fit_power(masses)
    fit = fit_power(masses, ["rate", "mass", "exponent"])
    assert fit.undetermined == ("rate", "mass")
    assert fit.stderr["rate"] == fit.stderr["mass"] == math.inf
    assert distance(plain, {"exponent": fit.values["exponent"]}) < 0.02
    assert fit.stderr["exponent"] == pytest.approx(plain.stderr["exponent"], rel=0.01)
    power = re.search(r"fix only rate / mass\^([\d.]*\d)", repr(fit))[1]
    assert float(power) == pytest.approx(fit.values["exponent"], rel=0.01)
    assert fit.aic == pytest.approx(plain.aic, abs=0.02)
    assert fit.correlation[0] == pytest.approx([1, 1, 0], abs=1e-6)


def test_a_users_law_has_its_ridges_found_too():
    fit = ch.fit_masses(OWN, population("own")[:3000], ["top", "mu_max", "middle"], substrate=S)
    assert fit.undetermined == ("top", "mu_max")
    assert "fix only top / mu_max" in repr(fit)


@pytest.mark.parametrize(
    "names", [["mu_max"], pytest.param(["mu_max", "loc", "death"], marks=long)]
)
def test_parameters_that_do_not_shape_the_masses(names):
    fit = ch.fit_masses(SIZER, population("sizer")[:1000], names, substrate=S)
    assert set(fit.undetermined) == set(names) - {"loc"}
    assert fit.stderr["mu_max"] == math.inf
    assert "do not depend on mu_max" in repr(fit)


def test_a_bound_holds():
    fit = fit_power(population("power")[:300], bounds={"exponent": (None, 8.5)})
    assert fit.at_bound == ("exponent",)
    assert fit.values["exponent"] == pytest.approx(8.5, rel=1e-3)


def test_doublets_and_debris_are_named_and_the_limits_cure_them():
    clean = population("power")[:2000]
    masses = np.append(clean, [1e-15, 2e-15, 3e-15, 8.5e-13])
    named = r"3 masses, from .*e-1[56] to 3.*e-15.*detection_limit.*1 mass, near 8.*upper_limit"
    with pytest.warns(ch.AccuracyWarning, match=named) as caught:
        fit = fit_power(masses)
    assert caught[0].filename == __file__
    assert re.search(named, repr(fit), re.DOTALL)
    cured = fit_power(masses, detection_limit=1e-13, upper_limit=6e-13)
    assert distance(cured, fit_power(clean).values) < 0.05


@pytest.mark.parametrize("kind", ["doublets with upper_limit", "debris with detection_limit"])
def test_intruders_that_the_law_widens_to_take_in(kind):
    cells = population("power")
    others = cells[-60:] + cells[-120:-60] if "doublets" in kind else np.linspace(5e-14, 1e-13, 60)
    with pytest.warns(ch.AccuracyWarning, match=rf"about \d+ in all.*{kind}") as caught:
        fit_power(np.append(cells[:2000], others), ["mass", "exponent", "p"])
    assert 1 / 3 < int(re.search(r"about (\d+)", str(caught[0].message))[1]) / len(others) < 3


def test_the_wrong_law_is_rejected_and_has_the_higher_aic():
    masses = population("step")[:10_000]
    right = ch.fit_masses(STEP, masses, ["rate", "m_div"], substrate=S)
    with pytest.warns(ch.AccuracyWarning, match="does not describe the sample"):
        wrong = fit_power(masses, strain=replace(STEP, division=ch.PowerDivision(1, 4e-4, 4)))
    assert wrong.aic > right.aic + 50


def test_points_at_which_a_law_fails_are_stepped_back_from():
    failed = set()

    class Brittle(ch.PowerDivision):
        """It fails at the first two values that are far from the guess."""

        def __call__(self, s, x):
            if self.exponent > 7.1 and len(failed) < 2:
                failed.add(self.exponent)
            return np.nan * x if self.exponent in failed else super().__call__(s, x)

    masses = population("power")[:5000]
    fit = fit_power(masses, strain=replace(POWER, division=Brittle(1, 3.7e-13, 7)))
    assert len(failed) == 2 and fit.converged
    assert distance(fit, fit_power(masses).values) < 0.05


def test_a_search_that_m_max_holds_back_says_so():
    masses = population("power")[:2000]
    with pytest.warns(ch.AccuracyWarning, match="would grow past m_max"):
        fit = fit_power(
            masses[masses < 5e-13], {"mass": 3e-13, "exponent": 20}, replace(POWER, m_max=5e-13)
        )
    assert not fit.converged


def test_ctrl_c_stops_it():
    calls = []

    class Interrupted(ch.PowerDivision):
        def __post_init__(self):
            calls.append(self)
            if len(calls) > 12:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_power(population("power"), strain=replace(POWER, division=Interrupted(1, 3e-13, 8)))
    assert len(calls) == 13


def test_a_fit_pickles():
    fit = fit_power(population("power")[:300], ["mass"])
    twin = pickle.loads(pickle.dumps(fit))
    assert repr(twin) == repr(fit)
    assert twin.profile("mass").interval == pytest.approx(fit.interval("mass"), rel=3e-3, abs=0)


@pytest.mark.parametrize("binned", [False, True])
def test_the_plot_has_a_histogram_and_a_density_of_one_area(binned):
    masses, edges = population("power")[:5000], [*np.geomspace(1e-13, 6e-13, 30), np.inf]
    counts = np.histogram(masses, edges)[0] if binned else None
    fit = fit_power(edges if binned else masses, counts=counts, detection_limit=2.2e-13)
    panel = ch.plot(fit, figure=Figure()).axes[0]
    heights, steps, _ = panel.patches[0].get_data()
    x, density = panel.lines[0].get_data()
    assert heights @ np.diff(steps) == pytest.approx(1, abs=2e-3)
    assert np.diff(x) @ (density[1:] + density[:-1]) / 2 == pytest.approx(1, abs=2e-3)


MASSES = np.linspace(2e-13, 4e-13, 50)
EDGES = [1e-13, 2e-13, 3e-13, 4e-13]


@pytest.mark.parametrize(
    ("masses", "options", "message"),
    [
        ([*MASSES, np.nan], {}, r"masses\[50\] is nan"),
        ([*MASSES, np.inf], {"upper_limit": 1e-12}, r"masses\[50\] is inf"),
        ([-1e-13, *MASSES], {}, r"masses\[0\] is -1e-13"),
        ([], {}, "at least one number"),
        ([MASSES, MASSES], {}, "flat sequence"),
        (MASSES[:5], {}, "at least 30 masses, but there are 5"),
        ([3e-13] * 50, {}, "all the masses are 3e-13"),
        ([*MASSES, 2e-12], {}, r"1 mass, near .*e-12.*m_max = 1.2e-12.*upper_limit"),
        (MASSES * 1e12, {}, r"50 masses.*m_max = 1.2e-12.*units"),
        (MASSES * 1e-3, {"upper_limit": 1e-15}, "next to none.*units"),
        (MASSES, {"detection_limit": 0.2}, "0 lie between detection_limit = 0.2"),
        (MASSES, {"detection_limit": np.nan}, "detection_limit must be finite"),
        (MASSES, {"detection_limit": 2, "upper_limit": 1}, "must be below upper_limit"),
        (EDGES, {"counts": [10, 20, 30, 40]}, "the 5 edges of their bins"),
        (EDGES[::-1], {"counts": [10, 20, 30]}, "bin 0 runs from 4e-13 to 3e-13"),
        ([1e-13, np.nan, 3e-13], {"counts": [10, 20]}, "bin 0 runs from 1e-13 to nan"),
        (EDGES, {"counts": [10, np.nan, 30]}, r"counts\[1\] is nan"),
        (EDGES, {"counts": [10, -1, 30]}, r"counts\[1\] is -1"),
        (EDGES, {"counts": [20.5, 49.5, 30]}, "raw counts"),
        (EDGES, {"counts": [0, 50, 0]}, "in one bin"),
        (MASSES, {"substrate": 0}, "do not grow at substrate = 0"),
        (MASSES, {"substrate": -1}, "substrate must be finite"),
        (MASSES, {"parameters": ["exponant"]}, "did you mean 'exponent'"),
        (MASSES, {"parameters": []}, "parameters is empty"),
        (MASSES, {"strain": ch.Strain(ch.Monod(1, 1))}, "needs division, kernel and m_max"),
        (MASSES, {"strain": replace(POWER, kernel=ch.HalvingKernel())}, "cycle for ever"),
        (
            MASSES,
            {"strain": replace(POWER, growth=ch.Contois(1, 1, 0.5), biomass_yield=1)},
            "Metabolism Contois; put ConstantSpecificGrowth",
        ),
    ],
)
def test_bad_input(masses, options, message):
    with pytest.raises(ValueError, match=message):
        fit_power(masses, **options)


def random_strain(rng):
    """With the parameters of its division that masses can determine."""
    unit, hour = 10 ** rng.uniform(-15, 5), 10 ** rng.uniform(-3, 2)
    mu = ch.Monod(1 / hour, rng.uniform(0.1, 10))
    growth = [mu, ch.LinearGrowth(mu, unit), ch.Gompertz(mu, 6 * unit), ch.Logistic(mu, 6 * unit)]
    spread = rng.uniform(0.05, 0.2)
    division, names = [
        (ch.PowerDivision(1 / hour, unit, rng.uniform(4, 20)), ["division.mass", "exponent"]),
        (ch.SizerDivision(stats.lognorm(spread, scale=unit)), ["s", "scale"]),
        (ch.SizerDivision(stats.norm(unit, spread * unit)), ["loc", "scale"]),
        (ch.StepDivision(rng.uniform(10, 20) / hour, unit), ["rate", "m_div"]),
        (Switch(rng.uniform(20, 40) / hour, unit, rng.uniform(8, 20)), ["middle", "steepness"]),
    ][rng.integers(5)]
    kernel = ch.BetaKernel(10 ** rng.uniform(0.5, 1.5))
    return ch.Strain(growth[rng.integers(4)], division, kernel, m_max=6 * unit), [*names, "p"]


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=long) for n in range(2, 40))])
def test_random_strains(seed):
    rng = np.random.default_rng(seed)
    strain, names = random_strain(rng)
    truth, masses = truth_of(strain, names), simulated(strain, 30_000, seed)[:4000]
    guess = {name: value * rng.uniform(0.7, 1.3) for name, value in truth.items()}
    limit = np.quantile(masses, 0.1) * (seed % 2)
    fit = ch.fit_masses(strain, masses, guess, substrate=S, detection_limit=limit)
    # The kernel shows in the lightest cells, which a limit hides.
    assert fit.converged and set(fit.undetermined) <= ({"p"} if limit else set())
    assert distance(fit, truth) < LIMIT


@long
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_ibms_laws(case):
    """Half of the samples have a detection limit, and half are in bins.

    The kernel's likelihood is lopsided, so its interval is the profile's.
    """
    strain, names = CASES[case]
    truth, cells = truth_of(strain, names), population(case, 250_000)
    edges, limit = np.linspace(0, strain.m_max, 101), np.quantile(cells, 0.05)
    covered, errors, chances, alarms = [], [], [], 0
    for number, masses in enumerate(cells[:180_000].reshape(60, -1)):
        options = {"detection_limit": limit * (number % 2), "substrate": S}
        if number % 4 >= 2:
            masses, options["counts"] = edges, np.histogram(masses, edges)[0]
        with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
            fit = ch.fit_masses(strain, masses, names, **options)
        held = fit._likelihood.minimised(truth, "p").deviance - fit._likelihood.least
        inside = [fit.interval(n)[0] < truth[n] < fit.interval(n)[1] for n in names[:2]]
        covered.append([*inside, held < stats.chi2.ppf(0.95, 1)])
        errors.append(
            [*((fit.values[n] - truth[n]) ** 2 / fit.stderr[n] ** 2 for n in names[:2]), held]
        )
        chances.append(chance_of(fit))
        alarms += "Leave out" in repr(fit)
    print(case, np.mean(covered, axis=0), np.mean(errors, axis=0), alarms, np.mean(chances))
    assert max(frequency_distance(each, 0.95) for each in np.transpose(covered)) < LIMIT
    assert standard_errors(errors, 1) < LIMIT
    assert standard_errors(chances, 0.5) < LIMIT
    assert alarms <= 2  # where chance gives 0.03
