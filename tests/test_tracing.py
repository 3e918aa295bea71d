"""A metabolism's Python, as a graph; and what happens where it cannot be one."""

import builtins
import functools
import math
import pickle
import random
import sys
import textwrap
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yeast
from scipy import interpolate, special

import chemostat as ch
from chemostat._numerics.graph import DECISIONS, Graph
from chemostat._numerics.medium import Medium
from chemostat._numerics.tracing import UntraceableError, trace
from chemostat._numerics.tracing.formulas import MATH, UFUNCS

RANDOM = np.random.default_rng(1).uniform(0.05, 3, (60, 2))
ROUND = np.array([(s, e) for s in (0, 0.5, 1, 1.5, 2, 3) for e in (0, 0.5, 1, 2)], float)
POINTS = np.vstack([RANDOM, ROUND])
NAMES = dict(np=np, math=math, special=special, exp=math.exp, functools=functools, random=random)


def defined(source, **names):
    """In a module of its own, as a user's law is."""
    module = types.ModuleType("law")
    vars(module).update(NAMES, **names)
    exec(compile(textwrap.dedent(source), "law.py", "exec"), vars(module))
    return module


def body(lines, indent):
    *first, last = textwrap.dedent(lines).strip().splitlines()
    last = last if "return" in lines else f"return {last}"
    return textwrap.indent("\n".join([*first, last]), " " * indent)


def law(lines, **names):
    return defined(f"def f(s, e):\n{body(lines, 4)}", **names).f


def traced(function):
    graph = Graph()
    return graph, trace(graph, lambda s, e: [function(s, e)], 2)


def by_graph(graph, nodes, points):
    return np.broadcast_to(graph.evaluate(nodes, [*points.T])[0], len(points))


def by_python(function, points):
    def value(point):
        try:
            return float(function(*point))
        except (ValueError, ArithmeticError, AssertionError):
            return math.nan

    with np.errstate(all="ignore"):
        return np.array([value(point) for point in points])


def agrees(function, points=POINTS):
    graph, nodes = traced(function)
    true = by_python(function, points)
    assert np.isfinite(true).any()
    np.testing.assert_allclose(by_graph(graph, nodes, points), true, rtol=1e-10, atol=1e-13)
    return graph, nodes


def operations(graph, nodes):
    return [graph.nodes[i].op for i in graph.needed_by(nodes) if graph.nodes[i].operands]


FORMS = [
    *("2 - s / (1 + e) * 3", "1 / -s", "s / e", "+s - -e", "2**s + s**e + s**1.7", "s**0"),
    *("s**2 + s**7 - e**-3 + s**0.5 + e**12", "abs(s - e)", "s // 0.5 + 7 // (e + 1)"),
    *("(s - 2) % 0.75 + 5 % (e + 1)", "sum(divmod(s, 0.5))", "1.0 if 16 * s % 24 < 12 else e"),
    *("math.floor(s) + math.ceil(e) + math.trunc(s - 2)", "round(s) + round(e, 1)", "int(s - 2)"),
    *("(s == e) * 2 + (s != 1) * 3", "((s > 1) & (e <= 1) | ~(s >= e)) * e", "(s > 1) ^ (e > 1)"),
    *("(s > 1) + (e > 1)", "sum([s > 1, e > 1])", "int(s > 1) + int(e > 1)", "s and e or 7"),
    *("float(s > 1) + float(e > 1)", "not s", "3 if 0.5 < s <= e < 2 else s", "e if s else 5"),
    *("min(s, e, 1) + max([s, 2 * e])", "max(x * e for x in (s, 1))", "min(s / e, 1)"),
    "min(1, s / e)",
    "max(s, e, key=lambda x: -x)",
    "sorted([s, e, 1])[1]",
    "max((s, 1), (e, 2))[1]",
    *("np.minimum(s / e, e / s)", "np.maximum((s - 1) / (e - 1), s / e)", "np.fmin(1, s / e)"),
    *("np.fmax(s / e, (s - 1) / (e - 1))", "np.minimum(np.log(s - 1), np.log(e - 1))"),
    *("np.clip(s, 0.5, e) + np.clip(e, None, 1) + s.clip(1, 2)", "np.clip(1.0, s, 2)"),
    *("np.where(s > e, s, 2)", "np.where(s - 1, e, 2)", "np.select([s < 1, s < 2], [e, 2 * e], 5)"),
    *("np.isclose(s, e) * 2", "np.isclose(s, 1, atol=0.3) * 2", "math.isclose(s, e, rel_tol=0.2)"),
    *("np.nan_to_num(s / e, nan=3, posinf=4)", "np.isnan(s / e) * 1 + np.isinf(s / e) * 2"),
    *("np.interp(s, [0.5, 1, 2], [1, 3, 2])", "np.interp(s, [0.5, 2], [1, 3], left=7, right=e)"),
    *("np.interp(np.log(s), [-1, 0, 0, 1], [1, 3, 4, 2])", "np.polyval([1, 2, 3], s)"),
    *("np.sum([s, e]) + np.prod([s, e, 2])", "np.min([s, e]) + np.max(np.array([s, e, 1]))"),
    *("np.sum(s) + np.max(e) + np.mean([s, e])", "np.dot([1, 2], [s, e]) + np.dot(s, e)"),
    *("(np.array([[1, 2], [3, 4.0]]) @ np.array([s, e]))[1]", "np.exp(-np.array([s, e])).sum()"),
    "(s / (np.array([1, 2.0]) + s)).prod()",
    "np.maximum(s, [1, 2]).sum()",
    "np.hstack([s, 1])[0]",
    "np.where(s > np.array([1, 2]), e, 0).sum()",
    "np.tanh(np.asarray(s))",
    "np.ones_like(s) * e",
    *("np.float64(2) * s + np.float32(0.5) ** e + np.array(3) / (1 + s)", "np.atleast_1d(s)[0]"),
    "exp(-s) + math.log(1 + e, 3)",
    "math.hypot(s, e, 1)",
    "math.fsum([s, e]) + math.prod([s, e])",
    *("sum(map(exp, [s, e]))", "float(s) * e", "math.exp(np.asarray(s))", "s.item() + e.real"),
    *("np.sum([exp(s), 1], dtype=object) + np.ones(1, dtype=float)[0] * float(e)", "0.25"),
    "from math import sqrt\nimport math as m\nsqrt(s) * m.cos(e)",
    "for _ in range(4):\n    s = s - 0.75\n    if s < e:\n        break\ns",
    "n = 0\nwhile n < 5 and n < s:\n    n += 1\nn * e",
    "if s < 1:\n    y = e\nelif s >= 1:\n    y = s\ny",
    "x = s / (e + 0.5) ** 0.3\nif x < 1:\n    y = e\nelif x >= 1:\n    y = s\ny",
    "x = np.sqrt(s - 1)\n1 if x < 1 else 2 if x >= 1 else 3",
    "if s > 2:\n    raise ValueError(f'{s:.3g} is too much')\nassert e < 2, e\ns * e",
    "def g(x):\n    if x < 1: return 2\n    if x >= 1: return x\nreturn g(s**1.5) * e",
    "try:\n    return exp(s)\nexcept BaseException:\n    return 0.0",
    "with np.errstate(all='ignore'):\n    return s / e",
]


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_what_the_python_does(form):
    agrees(law(form))


@pytest.mark.parametrize("ufunc", UFUNCS, ids=lambda ufunc: ufunc.__name__)
def test_each_ufunc(ufunc):
    def function(s, e):
        if ufunc.__name__.startswith("bitwise") or ufunc is np.invert:
            return ufunc(*[s > 1, e > 1][: ufunc.nin])
        return ufunc(*[s - 1.5, e - 1][: ufunc.nin])

    agrees(function)


@pytest.mark.parametrize("name", [function.__name__ for function in MATH])
def test_each_function_of_math(name):
    two = name in ("atan2", "copysign", "fmod", "hypot", "isclose", "pow")
    agrees(law(f"math.{name}(s - 1.5{', e - 1' * two})"), RANDOM)


def test_math_is_found_in_closures_defaults_attributes_and_other_modules():
    other = defined("from math import log1p\ndef helper(x): return min(log1p(x), 1)")
    module = defined(
        """
        def make():
            from math import sin
            return lambda x: sin(x)

        def given(x, f=math.cos, *, g=math.tanh):
            return f(x) * g(x)

        class Law:
            closure = staticmethod(make())

            def __init__(self):
                self.parts = {"root": math.sqrt}

            def __call__(self, s, e):
                return [self.closure(s) + given(e) + self.parts["root"](s) + other.helper(e)]
        """,
        other=other,
    )
    graph, function = Graph(), module.Law()
    true = by_python(lambda s, e: function(s, e)[0], POINTS)
    np.testing.assert_allclose(by_graph(graph, trace(graph, function, 2), POINTS), true)
    assert module.Law.closure.__closure__[0].cell_contents is math.sin
    assert (module.given.__defaults__, module.given.__kwdefaults__) == (
        (math.cos,),
        {"g": math.tanh},
    )
    assert other.log1p is math.log1p


def test_a_module_keeps_its_own_min():
    agrees(law("min(s, e) + max(s, e)", min=lambda a, b: a + 2 * b))


@pytest.mark.parametrize(
    ("form", "most"),
    [
        ("sum(min(s, k * e) for k in range(2, 22))", 79),
        ("y = 0\nfor k in range(1, 31):\n    if s > k / 10:\n        y = k\ny * e", 90),
        ("y = 2 * s if s < e else 3 + e\nfor _ in range(9):\n    y = np.tanh(y + e)\ny", 22),
        ("y = s\nfor k in range(2, 8):\n    y = np.sin(y * k if y < e else y + k)\ny", 30),
        ("(2 if s < 1 else 3) * (e if s < 1 else s)", 4),
        ("np.minimum(s / (1 + s), e / (2 + e))", 6),
    ],
)
def test_the_graph_is_small(form, most):
    assert len(operations(*agrees(law(form)))) <= most


def test_nan_stands_once():
    graph = Graph()
    first = graph.constant(math.nan)
    assert pickle.loads(pickle.dumps(graph)).constant(float("nan")) == first != graph.zero


@pytest.mark.parametrize("form", ["max(1 - s, 0) ** 0.3", "np.sqrt(max(1 - s, 0) / 2)", "0.0**s"])
def test_a_root_that_is_held_at_zero_is_flat(form):
    graph, nodes = traced(law(form))
    assert graph.evaluate(graph.derivatives(nodes, 0), [2.0, 1.0]) == [0]


def expression(rng, names, depth):
    if not depth:
        return rng.choice([*names, *names, f"{rng.uniform(0.2, 2):.2f}"])
    form = rng.choice(
        [
            *("({} + {})", "({} - {})", "({} * {})", "({} / (1 + {}**2))", "min({}, {})", "(-{})"),
            *("max({}, {}, 0.3)", "np.minimum({}, {})", "abs({})", "math.tanh({})", "np.sin({})"),
            *(
                "exp(-abs({}))",
                "math.log(1.5 + math.cos({}))",
                "np.sqrt(1 + {}**2)",
                "math.erf({})",
            ),
            *("np.where({} > 1, {}, {})", "special.expit({})", "(2 + np.cos({})) ** np.tanh({})"),
            *("self.helper({}, {})", "np.arctan({})", "({} % 0.7)", "np.log1p(np.square({}))"),
        ]
    )
    return form.format(*(expression(rng, names, rng.randrange(depth)) for _ in range(3)))


def block(rng, depth):
    def part():
        return expression(rng, ["s", "e", "a", "b"], 2)

    def test():
        word = rng.choice(["<", "<=", ">", ">="])
        return f"{part()} {word} {part()} + 0.013" + rng.choice(["", " and s < 2", " or e > 2"])

    lines = [f"{rng.choice('ab')} = {part()}"]
    if depth:
        for head in [f"if {test()}:", f"elif {test()}:", "else:"][:: rng.choice([1, 2, 3])]:
            lines += [head, *("    " + line for line in block(rng, rng.randrange(depth)))]
    return [*lines, f"{rng.choice('ab')} = {part()}"]


@pytest.mark.parametrize("seed", range(100))
def test_random_source_agrees_in_value_and_slope(seed):
    rng = random.Random(seed)
    helper = expression(rng, "xy", 2).replace("self.helper", "max")
    lines = "\n".join(["a, b = s * e, s - e", *block(rng, 2), "a + s * b"])
    source = f"class Law:\n  def helper(self, x, y): return {helper}\n  def f(self, s, e):\n"
    function = defined(source + body(lines, 4)).Law().f
    graph, nodes = agrees(function, RANDOM)
    decisions = [i for i in graph.needed_by(nodes) if graph.nodes[i].op in DECISIONS]
    for variable, step in enumerate(1e-6 * np.eye(2)):
        sides = RANDOM + step, RANDOM - step
        smooth = np.ones(len(RANDOM), bool)
        for up, down in zip(*(graph.evaluate(decisions, [*x.T]) for x in sides), strict=True):
            smooth &= up == down
        assert smooth.mean() > 0.5
        difference = (by_python(function, sides[0]) - by_python(function, sides[1])) / 2e-6
        slope = by_graph(graph, graph.derivatives(nodes, variable), RANDOM)
        np.testing.assert_allclose(slope[smooth], difference[smooth], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("form", "why"),
    [
        ("while s > 1:\n    s = s / 2\ns", "decisions in a row"),
        ("sum(1 if np.sin(k * s) > e else 0 for k in range(30))", "paths|steps"),
        ("while True:\n    s = s + 1\ns", "too many steps"),
        ("f(s, e)", "nested too deeply"),
    ],
)
def test_endless_work_is_refused_promptly(form, why):
    start = time.process_time()
    with pytest.raises(UntraceableError, match=why):
        traced(law(form))
    assert time.process_time() - start < 1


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
