"""A metabolism's Python, as a graph."""

import math
import pickle
import random
import time

import numpy as np
import pytest
from sources import (
    POINTS,
    RANDOM,
    agrees,
    body,
    by_graph,
    by_python,
    defined,
    law,
    operations,
    traced,
)

from chemostat._numerics.graph import DECISIONS, Graph
from chemostat._numerics.tracing import UntraceableError, trace
from chemostat._numerics.tracing.formulas import MATH, UFUNCS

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
