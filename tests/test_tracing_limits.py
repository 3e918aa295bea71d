"""What happens where a metabolism cannot be traced, and what tracing leaves behind."""

import builtins
import functools
import math
import pickle
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yeast
from scipy import interpolate, special
from sources import (
    RANDOM,
    agrees,
    body,
    by_python,
    defined,
    law,
    operations,
    traced,
)

import chemostat as ch
from chemostat._numerics.medium import Medium
from chemostat._numerics.tracing import UntraceableError


def metabolism(lines, **names):
    """Its growth is what the lines give. The first of them is line 4 of law.py."""
    source = f"""class Law(ch.Metabolism):
    def rates(self, substrate, ethanol): return dict(growth=self.mu(substrate, ethanol))
    def mu(self, s, e):\n{body(lines, 8)}"""
    return defined(source, ch=ch, **names).Law()


def rates_of(metabolism):
    return Medium(yeast.culture(metabolism=metabolism)).metabolisms[0]


def growth(rates):
    return rates.on(np.column_stack([RANDOM, np.ones((len(RANDOM), 3))]))[:, 0]


HELPERS = dict(
    spline=interpolate.CubicSpline([0, 5, 10, 20], [0, 1, 1.5, 2]),
    cached=functools.lru_cache(lambda s: s / (1 + s)),
)


@pytest.mark.parametrize(
    ("form", "why"),
    [
        ("spline(s)", r"plain float \(law.py, line 4\)"),
        ("y = 1\ncached(s)", r"as a key.*\(law.py, line 5\)"),
        ("s if isinstance(s, float) else 0", r"tests the type.*line 4"),
        ("s if np.isscalar(s) else 0", r"tests the type.*line 4"),
        ("s if type(s) is np.float64 else 0", "other values for numbers"),
        (
            "if type(s) is not np.float64:\n    raise TypeError\ns",
            "raises an exception for symbols",
        ),
        ("special.gamma(1 + s / 9)", r"calls gamma.*line 4"),
        ("math.gamma(1 + s / 9)", r"plain float.*line 4"),
        ("[1, 2, 3][min(int(s), 2)]", r"as an index.*line 4"),
        ("np.array([s, e], dtype=float).sum()", r"plain float.*line 4"),
        ("np.exp(np.array([-s, 1.0])).sum()", r"raises TypeError.*line 4"),
        ("np.interp(s, np.arange(99), np.arange(99))", "more than 64 rows"),
        ("try:\n    return spline(s)\nexcept BaseException:\n    return 0", r"plain float.*line 5"),
        ("try:\n    return 1 + math.sqrt(s - 1)\nexcept ValueError:\n    return 0", "other values"),
    ],
)
def test_what_cannot_be_traced_is_called_after_one_warning(form, why):
    given = metabolism(form, **HELPERS)
    with pytest.warns(ch.SpeedWarning, match=f"Law.rates will be called.*{why}") as caught:
        rates = rates_of(given)
    assert [each.filename for each in caught] == [__file__]
    assert rates.nodes is None
    np.testing.assert_array_equal(growth(rates), by_python(given.mu, RANDOM))


@pytest.mark.parametrize(
    "form",
    [
        "s * random.random()",
        "self.mean = (getattr(self, 'mean', 0) + s) / 2\nself.mean",
        "self.peak = max(getattr(self, 'peak', 0), s)\nself.peak",
        "if s > 99:\n    self.spoilt = True\n0 if hasattr(self, 'spoilt') else s",
        "kept[0] = (kept[0] + s) / 2\nkept[0]",
    ],
)
def test_chance_and_memory_are_not_traced(form):
    with pytest.warns(ch.SpeedWarning, match="random, or depends on its earlier calls") as caught:
        rates = rates_of(metabolism(form, kept=[0.0]))
    assert len(caught) == 1
    assert np.isfinite(growth(rates)).all()


def test_the_warning_points_past_the_package():
    inside = {"__name__": "chemostat.models", "Medium": Medium}
    exec("def outer(c): return inner(c)\ndef inner(c): return Medium(c)", inside)
    with pytest.warns(ch.SpeedWarning) as caught:
        inside["outer"](yeast.culture(metabolism=metabolism("spline(s)", **HELPERS)))
    assert (caught[0].filename, caught[0].lineno) == (__file__, sys._getframe().f_lineno - 1)


class Recorder(ch.Metabolism):
    def __init__(self, extra):
        self.seen, self.extra = [], extra

    def rates(self, substrate):
        self.seen.append(substrate)
        return dict(growth=substrate / (1 + substrate))


@pytest.mark.parametrize("extra", [None, threading.Lock(), np], ids=["plain", "lock", "module"])
def test_no_symbol_stays_in_the_metabolism(extra):
    medium = Medium(yeast.culture(metabolism=Recorder(extra)))
    assert medium.metabolisms[0].nodes
    assert {*map(type, medium.culture.strains[0].growth.seen)} == {np.float64}


def test_a_symbol_that_is_kept_elsewhere_becomes_a_number():
    kept = []
    rates_of(metabolism("kept.append(2 * s)\ns", kept=kept))
    symbol = next(each for each in kept if type(each) is not np.float64)
    assert [symbol + 1, float(symbol), np.sqrt(symbol + 5), f"{symbol:.0f}"] == [21, 20, 5, "20"]
    assert pickle.loads(pickle.dumps(symbol)) == 20


def test_rates_pickle():
    rates = rates_of(yeast.Yeast())
    twin = pickle.loads(pickle.dumps(rates))
    assert twin.nodes
    np.testing.assert_array_equal(growth(twin), growth(rates))


@pytest.mark.parametrize("below", [1, 99])
def test_an_unknown_name_is_an_error_in_any_branch(below):
    class Misspelt(ch.Metabolism):
        def rates(self, substrate):
            return dict(growth=1, etanol=1) if substrate < below else dict(growth=1)

    with pytest.raises(ch.KineticsError, match=r"returns 'etanol'.*'ethanol'"):
        rates_of(Misspelt())


def test_the_users_exception_passes_where_the_graph_has_nan():
    rates = rates_of(metabolism("if s > 50:\n    raise KeyError('toxic')\ns"))
    point = [60.0, 0, 0, 1, 0]
    assert rates.nodes and np.isnan(rates.on(np.array([point]))).all()
    with pytest.raises(KeyError, match="toxic"):
        rates.checked(point)


@pytest.mark.parametrize("error", [UntraceableError, KeyboardInterrupt])
def test_all_is_restored_after_a_failure(error):
    def fail(x):
        raise KeyboardInterrupt

    last = special.gamma if error is UntraceableError else fail
    function = law("last(float(min(exp(s), math.sin(e))))", last=last)
    spaces = function.__globals__, vars(math), vars(builtins), vars(np)
    before = [{**names} for names in spaces]
    with pytest.raises(error):
        traced(function)
    for names, old in zip(spaces, before, strict=True):
        assert names.keys() == old.keys() and all(names[key] is old[key] for key in old)


def test_other_threads_see_no_difference_meanwhile():
    module = defined(
        """
        def f(s, e):
            y = float(min(exp(s), e))
            found.append(pool.submit(use).result())
            return y

        def use():
            class Holder:
                f = math.exp
            try:
                math.log(0)
            except ValueError as error:
                return (
                    Holder().f(0), min([], default=2), max(3, -4, key=abs), float("1.5"),
                    isinstance(1.0, float), isinstance(1, float | None), np.ones(1, float).dtype,
                    float.fromhex("0x2"), exp.__name__, pickle.loads(pickle.dumps(exp))(0),
                    str(error),
                )
        """,
        found=[],
        pickle=pickle,
    )
    with ThreadPoolExecutor(1) as module.pool:
        traced(module.f)
    assert module.found and set(module.found) == {module.use()}


def test_two_threads_trace_at_once():
    def pause():
        time.sleep(1e-4)  # so that the other thread runs
        return 0

    function, original = law("min(exp(s), 3) + pause() + math.sin(e)", pause=pause), math.sin
    with ThreadPoolExecutor(2) as pool:
        sizes = [*pool.map(lambda _: len(operations(*agrees(function, RANDOM[:2]))), range(20))]
    assert sizes == [5] * 20
    assert math.sin is original and "min" not in function.__globals__


@pytest.mark.parametrize(
    ("given", "most"),
    [
        (yeast.Yeast(), 36),
        (ch.Contois(1, 0.5, 0.5), 9),
        (ch.DoubleMonod(1, 0.1, 0.5, "oxygen", 1e-3, 2), 12),
        (ch.Liebig(1, 0.1, 0.5, "oxygen", 1e-3, 2), 14),
        (ch.Diauxie(1, 0.1, 0.5, "ethanol", 0.1, 0.6, 0.2, 0.3), 18),
        (ch.ProductInhibition(1, 0.1, 0.5, "ethanol", 2, 5), 13),
        (ch.Levenspiel(1, 0.1, 0.5, "ethanol", 2, 5, 0.6), 16),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_known_metabolisms_make_short_programs(given, most):
    with warnings.catch_warnings(action="error"):
        assert Medium(yeast.culture(metabolism=given)).program.values <= most
