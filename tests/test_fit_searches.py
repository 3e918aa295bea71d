"""Starts, failures, threads, progress and Ctrl-C in a fit."""

import itertools
import math
import signal
import threading

import numpy as np
import pytest
from calibration import TIMES, formula, line, measured, ode

import chemostat as ch

NAMES = ["mu_max", "k_s"]
LINE = {"time": TIMES[1:], "biomass": line(TIMES[1:], 2, 5)}


def wave(time, frequency, height):
    return 10 + height * math.sin(frequency * time)


def test_more_starts_find_the_best_of_several_optima():
    data = measured(formula(wave, 1.1, 3), 1, times=TIMES[1:], biomass=0.05)
    options = {"bounds": {"mu_max": (0.3, 3), "k_s": (1, 5)}}
    assert ch.fit(formula(wave, 2.5), data, NAMES, **options).values["mu_max"] > 2
    fit, twin = (ch.fit(formula(wave, 2.5), data, NAMES, starts=16, rng=1, **options) for _ in "ab")
    assert fit.values["mu_max"] == pytest.approx(1.1, abs=0.01) and fit.values == twin.values
    assert 1 <= fit.reached < 16 and f"{fit.reached} of 16 starts" in str(fit)


def test_all_starts_reach_a_lone_optimum():
    data = measured(formula(line, 2, 5), 1, times=TIMES[1:], biomass=0.1)
    assert ch.fit(formula(line), data, NAMES, starts=5, rng=0).reached == 5


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: {}["key"], lambda: math.nan])
def test_a_failure_is_stepped_back_from_unless_it_is_at_the_first_guess(fault):
    failures = []

    def fragile(time, slope, intercept):
        if slope > 2.1 or intercept > 5.2:
            failures.append(slope)
            return fault()
        return line(time, slope, intercept)

    fit = ch.fit(formula(fragile), LINE, NAMES)
    assert failures and fit.converged and [*fit.values.values()] == pytest.approx([2, 5])
    with pytest.raises((ZeroDivisionError, KeyError, ch.SimulationError)):
        ch.fit(formula(fragile, 3), LINE, NAMES)


def test_a_search_that_failures_block_says_so():
    fit = ch.fit(formula(lambda t, a, b: line(t, a, b) if a < 1.5 else 1 / 0), LINE, NAMES)
    assert not fit.converged and "fails just beyond" in fit.method


def test_threads_do_not_change_the_result():
    threads, data = set(), measured(ode(), 1, substrate=0.1, biomass=0.1)
    one, three = (ch.fit(ode(0.3, 1), data, NAMES, workers=workers) for workers in (1, 3))
    assert (one.values, one.stderr) == (three.values, three.stderr)
    model = formula(lambda *given: threads.add(threading.get_ident()) or line(*given))
    ch.fit(model, LINE, NAMES, workers=2)
    assert len(threads) > 1


def test_progress(capsys):
    seen = []
    fit = ch.fit(formula(line), LINE, NAMES, starts=2, rng=1, progress=lambda *n: seen.append(n))
    assert seen == sorted(seen) and seen[-1] == (200, 200) and len(set(seen)) > 3
    fit.profile("k_s", progress=True)
    assert "profile of k_s" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(("runs", "starts"), [(1, 1), (9, 1), (45, 9)])
def test_ctrl_c_keeps_the_best_so_far(workers, runs, starts):
    calls, misfits = itertools.count(), []

    def interrupted(time, *values):
        if time == 12:
            if next(calls) == runs:
                raise KeyboardInterrupt
            misfits.append(np.sum((line(LINE["time"], *values) - LINE["biomass"]) ** 2))
        return line(time, *values)

    with pytest.raises(KeyboardInterrupt) as caught:
        ch.fit(formula(interrupted), LINE, NAMES, starts=starts, rng=1, workers=workers)
    fit = caught.value.partial
    assert np.sum(fit.series[0].residuals ** 2) <= 1.05 * min(misfits) + 1e-12
    if fit.stderr["k_s"] == np.inf:
        (series,) = fit.series
        assert series.scatter[0] == pytest.approx(np.sqrt(np.mean(series.residuals**2)), abs=1e-4)
        assert "correlation" not in str(fit)
    assert not fit.converged and "interrupted" in str(fit) and fit.aic is None
    assert str(fit.values) in caught.value.__notes__[0]


def test_ctrl_c_in_the_first_run_has_nothing_to_keep():
    with pytest.raises(KeyboardInterrupt) as caught:
        ch.fit(formula(lambda *_: signal.raise_signal(signal.SIGINT)), LINE, NAMES)
    assert caught.value.partial is None


@pytest.mark.parametrize(
    "options", [{"starts": 0}, {"starts": 1e9}, {"workers": 0}, {"rng": -1}, {"progress": "yes"}]
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        ch.fit(formula(line), LINE, NAMES, **options)
