"""A number that is not known yet, and that writes down what is done to it."""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from ..graph import Op
from .formulas import FUNCTIONS, MATH, UFUNCS, Formula
from .frames import is_traced, module_of, stack
from .tape import Tape

_NUMBERS = (float, int, np.floating, np.integer, np.bool_)
_METHODS = {ufunc.__name__: ufunc for ufunc in UFUNCS}  # NumPy calls these in arrays of objects


def _unary(ufunc: np.ufunc) -> Callable[["Symbol"], "Symbol"]:
    return lambda self: _call(ufunc, UFUNCS[ufunc], self)


def _binary(ufunc: np.ufunc, reflected: bool = False) -> Callable[["Symbol", Any], "Symbol"]:
    def method(self: "Symbol", other: Any) -> Any:
        if not issubclass(type(other), (Symbol, *_NUMBERS, np.ndarray, list, tuple)):
            return NotImplemented
        return _call(ufunc, UFUNCS[ufunc], *((other, self) if reflected else (self, other)))

    return method


class Symbol:
    """It acts as an ``np.float64`` does, or an ``np.bool_``.

    One that outlives its trace, say in a global list, is the number it would have been at the
    tape's point.
    """

    __slots__ = ("is_truth", "node", "tape")
    shape, ndim, size = (), 0, 1

    def __init__(self, tape: Tape, node: int, is_truth: bool = False) -> None:
        self.tape, self.node, self.is_truth = tape, node, is_truth

    @property
    def constant(self) -> float | None:
        op, _, value = self.tape.graph.nodes[self.node]
        return value if op == Op.CONSTANT else None

    @property
    def may_be_nan(self) -> bool:
        return self.tape.may_be_nan(self.node)

    def lift(self, value: Any) -> "Symbol":
        return lift(self.tape, value)

    def apply(self, op: Op, *others: "Symbol", is_truth: bool = False) -> "Symbol":
        node = self.tape.apply(op, self.node, *[each.node for each in others])
        return Symbol(self.tape, node, is_truth)

    def truth(self) -> "Symbol":
        return self if self.is_truth else self != 0

    def select(self, yes: Any, no: Any) -> "Symbol":
        yes, no = self.lift(yes), self.lift(no)
        return self.truth().apply(Op.SELECT, yes, no, is_truth=yes.is_truth and no.is_truth)

    __add__, __radd__ = _binary(np.add), _binary(np.add, True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, True)
    __mul__, __rmul__ = _binary(np.multiply), _binary(np.multiply, True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, True)
    __floordiv__, __rfloordiv__ = _binary(np.floor_divide), _binary(np.floor_divide, True)
    __mod__, __rmod__ = _binary(np.remainder), _binary(np.remainder, True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)
    __and__ = __rand__ = _binary(np.bitwise_and)
    __or__ = __ror__ = _binary(np.bitwise_or)
    __xor__ = __rxor__ = _binary(np.bitwise_xor)
    __lt__, __le__ = _binary(np.less), _binary(np.less_equal)
    __gt__, __ge__ = _binary(np.greater), _binary(np.greater_equal)
    __eq__, __ne__ = _binary(np.equal), _binary(np.not_equal)  # type: ignore[assignment]
    __neg__, __pos__, __abs__ = _unary(np.negative), _unary(np.positive), _unary(np.absolute)
    __floor__, __ceil__, __trunc__ = _unary(np.floor), _unary(np.ceil), _unary(np.trunc)
    __invert__ = _unary(np.invert)

    def __divmod__(self, other: Any) -> tuple["Symbol", "Symbol"]:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> tuple["Symbol", "Symbol"]:
        return other // self, other % self

    def __round__(self, digits: int = 0) -> Any:
        return np.round(self, digits)

    def __bool__(self) -> bool:
        return self.tape.decide(self.truth().node) if self.tape.open else bool(_settled(self))

    def __float__(self) -> float:
        return self.tape.need_number("float") if self.tape.open else float(_settled(self))

    def __int__(self) -> int:
        return self.tape.need_number("int") if self.tape.open else int(_settled(self))

    def __index__(self) -> NoReturn:
        if not self.tape.open:
            raise TypeError("a float is no index")
        self.tape.refuse("it uses a variable as an index or a count")

    def __hash__(self) -> int:
        if self.tape.open:
            self.tape.refuse("it uses a variable as a key, as a cache or a dict does")
        return hash(_settled(self))

    def __format__(self, form: str) -> str:
        return repr(self) if self.tape.open else format(_settled(self), form)

    def __repr__(self) -> str:
        return "<Symbol>" if self.tape.open else repr(_settled(self))

    def __deepcopy__(self, memo: object = None) -> Any:
        return _settled(self)

    __copy__ = __deepcopy__

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return np.float64, (float(self),)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """``isinstance`` asks for this before it says no, where a number might have got yes."""
        if self.tape.open:
            asker = next(f for f in stack() if module_of(f) not in (__name__, "abc"))
            code = asker.f_code
            if (is_traced(asker) and "isinstance" in code.co_names) or code.co_name == "isscalar":
                self.tape.refuse("it tests the type of a variable")
        return Symbol

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return partial(_METHODS[name], self)
        if name in ("clip", "round", "sum", "prod", "min", "max", "mean", "any", "all"):
            return partial(getattr(np, name), self)
        # NumPy asks whatever is in an array of objects for a dtype, and does well without one.
        if name.startswith("_") or name == "dtype" or not hasattr(np.float64, name):
            raise AttributeError(f"a Symbol has no attribute {name!r}")
        if not self.tape.open:
            return getattr(_settled(self), name)
        if name in ("item", "copy"):
            return lambda: self
        return self if name == "real" else self.tape.refuse(f"it uses .{name} of a variable")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *values: Any, **options: Any) -> Any:
        if not self.tape.open:
            return getattr(ufunc, method)(*map(_settled, values), **options)
        if ufunc not in UFUNCS:
            self.tape.refuse(f"it calls {ufunc.__name__}, which has no compiled form")
        if method != "__call__":
            return getattr(ufunc, method)(*map(_boxed, values), **options)
        result = _call(ufunc, UFUNCS[ufunc], *values)
        (out,) = options.pop("out", [None])
        if options:
            self.tape.refuse(f"it gives {next(iter(options))} to {ufunc.__name__}")
        if out is not None:
            out[...] = result
        return result if out is None else out

    def __array_function__(self, function: Any, _: Any, values: Any, options: Any) -> Any:
        if not self.tape.open:
            return function(*map(_settled, values), **{k: _settled(v) for k, v in options.items()})
        if function is np.where and len(values) == 3:
            return _call(function, Symbol.select, *values)
        if function in FUNCTIONS:
            return FUNCTIONS[function](*values, **options)
        if function in (np.ones_like, np.zeros_like):
            return function(0.0, *values[1:], **options)
        if not hasattr(function, "_implementation"):
            self.tape.refuse(f"it calls {function.__name__}, which has no compiled form")
        return function._implementation(*map(_boxed, values), **options)


def lift(tape: Tape, value: Any) -> Symbol:
    if type(value) is Symbol and value.tape is tape:
        return value
    if type(value) is np.ndarray and not value.ndim:
        return lift(tape, value[()])
    value = _settled(value)
    if not issubclass(type(value), _NUMBERS):
        tape.refuse(f"it has a {type(value).__name__} where one real number should be")
    return Symbol(tape, tape.graph.constant(value), type(value) in (bool, np.bool_))


def _settled(value: Any) -> Any:
    if type(value) is not Symbol or value.tape.open:
        return value
    (number,) = value.tape.graph.evaluate([value.node], value.tape.point)
    return np.bool_(number) if value.is_truth else np.float64(number)


def _boxed(value: Any) -> Any:
    return np.array(value, object) if type(value) is Symbol else value


def _tape_of(values: Iterable[Any]) -> Tape | None:
    for each in values:
        if type(each) is Symbol and each.tape.open:
            return each.tape
    return None


def _call(original: Formula, formula: Formula, /, *values: Any, **options: Any) -> Any:
    """The formula, element by element, if there is a symbol among the values."""
    if (tape := _tape_of(values)) is None:
        return original(*map(_settled, values), **options)
    for each in values:
        if type(each) in (list, tuple) or (issubclass(type(each), np.ndarray) and each.ndim):
            single = np.frompyfunc(lambda *v: formula(*[lift(tape, x) for x in v]), len(values), 1)
            return single(*map(_boxed, values))
    return formula(*[lift(tape, each) for each in values], **options)


def _unboxed(value: Any) -> Any:
    is_box = type(value) is np.ndarray and value.dtype == object and not value.ndim
    return value[()] if is_box else value


def _of_scalars(original: Formula, formula: Formula, /, *values: Any, **options: Any) -> Any:
    return _call(original, formula, *map(_unboxed, values), **options)


def _choose(original: Formula, /, *values: Any, **options: Any) -> Any:
    """As Python's min and max do, keep the earlier unless the later beats it."""
    if "key" in options or (options and len(values) > 1) or not values:
        return original(*values, **options)
    items = list(values[0] if len(values) == 1 else values)
    tape = _tape_of(items)
    if tape is None or not all(issubclass(type(each), (Symbol, *_NUMBERS)) for each in items):
        return original(items, **options)
    return reduce(
        lambda best, new: (new < best if original is min else new > best).select(new, best),
        [lift(tape, each) for each in items],
    )


def _fsum(original: Formula, values: Iterable[Any]) -> Any:
    items = list(values)
    return sum(items) if _tape_of(items) else original(items)


# What stands in for each built-in function while a law is traced.
BUILT_IN: dict[Any, Formula] = {
    **{function: partial(_of_scalars, function, formula) for function, formula in MATH.items()},
    math.fsum: partial(_fsum, math.fsum),
    min: partial(_choose, min),
    max: partial(_choose, max),
    float: partial(_of_scalars, float, lambda x: Symbol(x.tape, x.node)),
    int: partial(_of_scalars, int, lambda x: x + 0 if x.is_truth else math.trunc(x)),
}
