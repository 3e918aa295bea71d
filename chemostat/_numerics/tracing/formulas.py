"""The functions of NumPy, SciPy and math, in the operations of a graph. Arguments are symbols."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..graph import Op

if TYPE_CHECKING:
    from .symbols import Symbol

Formula = Callable[..., Any]

_MOST_FACTORS = 8  # beyond this, a power is cheaper than its products
_MOST_ROWS = 64


def _plain(op: Op) -> Formula:
    return lambda x, *others: x.apply(op, *others)


_exp, _expm1, _log, _log1p = map(_plain, (Op.EXP, Op.EXPM1, Op.LOG, Op.LOG1P))
_floor, _sqrt, _arctan = map(_plain, (Op.FLOOR, Op.SQRT, Op.ARCTAN))


def _add(a: Symbol, b: Symbol) -> Symbol:
    return a | b if a.is_truth and b.is_truth else a.apply(Op.ADD, b)  # as NumPy's truths add


def _multiply(a: Symbol, b: Symbol) -> Symbol:
    return a.apply(Op.MULTIPLY, b, is_truth=a.is_truth and b.is_truth)


def _power(x: Symbol, exponent: Symbol) -> Symbol:
    n = exponent.constant
    if n == 0.5:
        return _sqrt(x)
    if n is None or abs(n) > _MOST_FACTORS or not n.is_integer():
        return x.apply(Op.POWER, exponent)
    product = x.lift(1.0)
    for digit in f"{int(abs(n)):b}":
        product = product * product * (x if digit == "1" else 1)
    return product if n >= 0 else 1 / product


def _less(a: Symbol, b: Symbol) -> Symbol:
    return a.apply(Op.LESS, b, is_truth=True)


def _at_most(a: Symbol, b: Symbol) -> Symbol:
    return a.apply(Op.AT_MOST, b, is_truth=True)


def _not(x: Symbol) -> Symbol:
    return x.lift(1).apply(Op.SUBTRACT, x, is_truth=True) if x.is_truth else x == 0


def _of_truths(formula: Formula) -> Formula:
    def checked(*truths: Symbol) -> Symbol:
        if not all(each.is_truth for each in truths):
            truths[0].tape.refuse("it uses &, |, ^ or ~ on what is no comparison")
        return formula(*truths)

    return checked


def _and(a: Symbol, b: Symbol) -> Symbol:
    return a.truth() * b.truth()


def _or(a: Symbol, b: Symbol) -> Symbol:
    return a.select(True, b.truth())


def _xor(a: Symbol, b: Symbol) -> Symbol:
    return a.select(_not(b), b.truth())


def _extreme(beats: Formula, keeps_nan: bool) -> Formula:
    def formula(a: Symbol, b: Symbol) -> Symbol:
        # A comparison with NaN fails, which picks b. So a NaN is seen to only if both may be one.
        if a.may_be_nan if keeps_nan else b.may_be_nan:
            a, b = b, a
        best, doubt = beats(a, b).select(a, b), a if keeps_nan else b
        return (doubt <= math.inf).select(best, a) if doubt.may_be_nan else best

    return formula


_minimum, _maximum = _extreme(_less, True), _extreme(lambda a, b: b < a, True)


def _absolute(x: Symbol) -> Symbol:
    return (x < 0).select(-x, x)


def _signum(x: Symbol) -> Symbol:
    return (x < 0).select(-1, 1)


def _step(x: Symbol, below: Any, at: Any, above: Any) -> Symbol:
    return (x > 0).select(above, (x < 0).select(below, x + at))  # the sum keeps a NaN


def _trunc(x: Symbol) -> Symbol:
    return (x < 0).select(-_floor(-x), _floor(x))


def _rint(x: Symbol) -> Symbol:
    up = _floor(x + 0.5)
    return (up - x < 0.5).select(up, 2 * _floor(up / 2))  # a tie goes to the even


def _round(x: Symbol, decimals: int = 0) -> Symbol:
    return _rint(x * 10.0**decimals) / 10.0**decimals


def _logaddexp(a: Symbol, b: Symbol) -> Symbol:
    high, low = (a < b).select(b, a), (a < b).select(a, b)
    return high + _log1p(_exp(low - high))


def _arcsinh(x: Symbol) -> Symbol:
    size = abs(x)
    return _signum(x) * _log1p(size + size * size / (1 + _sqrt(1 + size * size)))


def _arctan2(y: Symbol, x: Symbol) -> Symbol:
    turn = (x < 0).select((y < 0).select(-math.pi, math.pi), 0)
    return ((x == 0) & (y == 0)).select(0, _arctan(y / x) + turn)


def _clip(x: Symbol, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        x.tape.refuse(f"it gives {next(iter(named))} to clip")
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)


def _math_isclose(a: Symbol, b: Symbol, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Symbol:
    gap = abs(a - b)
    return (gap < math.inf) & ((gap <= rel_tol * _maximum(abs(a), abs(b))) | (gap <= abs_tol))


def _nan_to_num(x: Symbol, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Symbol:
    most = np.finfo(float).max
    value = (x >= math.inf).select(most if posinf is None else posinf, x)
    value = (x <= -math.inf).select(-most if neginf is None else neginf, value)
    return (x <= math.inf).select(value, nan)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = reversed([*zip(condlist, choicelist, strict=True)])
    return reduce(lambda rest, pair: np.where(pair[0], pair[1], rest), pairs, default)


def _interp(x: Symbol, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Symbol:
    xs, ys = np.asarray(xp, float).tolist(), list(fp)
    if len(xs) > _MOST_ROWS:
        x.tape.refuse(f"it gives np.interp a table of more than {_MOST_ROWS} rows")
    if len(xs) != len(ys) or sorted(xs) != xs:
        x.tape.refuse("it gives np.interp a table that is out of order")
    value = None
    for i in reversed(range(len(xs) - 1)):
        if xs[i] < xs[i + 1]:
            line = (x - xs[i]) * ((ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i])) + ys[i]
            value = line if value is None else (x < xs[i + 1]).select(line, value)
    value = (x >= xs[-1]).select(ys[-1], ys[-1] if value is None else value)
    value = value if right is None else (x > xs[-1]).select(right, value)
    return (x < xs[0]).select(ys[0] if left is None else left, value)


UFUNCS: dict[Any, Formula] = {
    np.add: _add,
    np.subtract: _plain(Op.SUBTRACT),
    np.multiply: _multiply,
    np.divide: _plain(Op.DIVIDE),
    np.negative: lambda x: x * -1,  # 0 - x would lose the sign of a zero
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.reciprocal: lambda x: 1 / x,
    np.power: _power,
    np.float_power: _power,
    np.square: lambda x: x * x,
    np.sqrt: _sqrt,
    np.cbrt: lambda x: _signum(x) * abs(x) ** (1 / 3),
    np.hypot: lambda a, b: _sqrt(a * a + b * b),
    np.less: _less,
    np.less_equal: _at_most,
    np.greater: lambda a, b: _less(b, a),
    np.greater_equal: lambda a, b: _at_most(b, a),
    np.equal: lambda a, b: _multiply(_at_most(a, b), _at_most(b, a)),
    np.not_equal: lambda a, b: _not(a == b),
    np.logical_and: _and,
    np.logical_or: _or,
    np.logical_xor: _xor,
    np.logical_not: _not,
    np.bitwise_and: _of_truths(_and),
    np.bitwise_or: _of_truths(_or),
    np.bitwise_xor: _of_truths(_xor),
    np.invert: _of_truths(_not),
    np.isnan: lambda x: _not(x <= math.inf),
    np.isinf: lambda x: (x >= math.inf) | (x <= -math.inf),
    np.isfinite: lambda x: (x < math.inf) & (x > -math.inf),
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.fmin: _extreme(_less, False),
    np.fmax: _extreme(lambda a, b: b < a, False),
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.copysign: lambda a, b: _signum(b) * abs(a),
    np.sign: lambda x: _step(x, -1, 0, 1),
    np.heaviside: lambda x, at: _step(x, 0, at, 1),
    np.floor: _floor,
    np.ceil: lambda x: -_floor(-x),
    np.trunc: _trunc,
    np.rint: _rint,
    np.floor_divide: lambda a, b: _floor(a / b),
    np.remainder: lambda a, b: a - b * _floor(a / b),
    np.fmod: lambda a, b: a - b * _trunc(a / b),
    np.exp: _exp,
    np.exp2: lambda x: 2**x,
    np.expm1: _expm1,
    np.log: _log,
    np.log2: lambda x: _log(x) / math.log(2),
    np.log10: lambda x: _log(x) / math.log(10),
    np.log1p: _log1p,
    np.logaddexp: _logaddexp,
    np.sin: _plain(Op.SIN),
    np.cos: _plain(Op.COS),
    np.tan: lambda x: x.apply(Op.SIN) / x.apply(Op.COS),
    np.arcsin: lambda x: _arctan(x / _sqrt((1 - x) * (1 + x))),
    np.arccos: lambda x: 2 * _arctan(_sqrt((1 - x) / (1 + x))),
    np.arctan: _arctan,
    np.arctan2: _arctan2,
    np.radians: lambda x: x * (math.pi / 180),
    np.deg2rad: lambda x: x * (math.pi / 180),
    np.degrees: lambda x: x * (180 / math.pi),
    np.rad2deg: lambda x: x * (180 / math.pi),
    np.sinh: lambda x: (_expm1(x) - _expm1(-x)) / 2,
    np.cosh: lambda x: (_exp(x) + _exp(-x)) / 2,
    np.tanh: _plain(Op.TANH),
    np.arcsinh: _arcsinh,
    np.arccosh: lambda x: _log1p(x - 1 + _sqrt(x - 1) * _sqrt(x + 1)),
    np.arctanh: lambda x: (_log1p(x) - _log1p(-x)) / 2,
    special.erf: _plain(Op.ERF),
    special.expit: lambda x: 1 / (1 + _exp(-x)),
    special.logit: lambda x: _log(x / (1 - x)),
    special.expm1: _expm1,
    special.log1p: _log1p,
}

# These get their arguments as they were given. The others of NumPy's run on arrays of objects.
FUNCTIONS: dict[Any, Formula] = {
    np.clip: _clip,
    np.isclose: _isclose,
    np.interp: _interp,
    np.select: _select,
    np.round: _round,
    np.around: _round,
    np.polyval: lambda p, x: reduce(lambda total, each: total * x + each, p, 0.0),
    np.nan_to_num: _nan_to_num,
}

_IN_NUMPY = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "pow": "power",
}
MATH: dict[Any, Formula] = {
    **{
        function: UFUNCS[ufunc]
        for name, function in vars(math).items()
        if name != "remainder"  # which is not NumPy's
        if isinstance(ufunc := vars(np).get(_IN_NUMPY.get(name, name)), np.ufunc)
        if ufunc in UFUNCS
    },
    math.log: lambda x, *base: _log(x) / _log(*base) if base else _log(x),
    math.hypot: lambda *sides: _sqrt(sum(side * side for side in sides)),
    math.erf: _plain(Op.ERF),
    math.isclose: _math_isclose,
}
