"""Stand-ins for the built-in functions that cannot be taught about symbols.

They are put in place only once a law is seen to need them, and all are taken away afterwards.
"""

import builtins
import contextlib
import gc
import math
import pkgutil
import threading
from collections.abc import Callable, Mapping, Sequence
from types import FrameType, FunctionType
from typing import Any

import numpy as np

_Function = Callable[..., Any]


class _StandIn:
    """No function, so that a class does not bind it. To other threads it is the original."""

    def __init__(self, original: _Function, symbolic: _Function) -> None:
        self.__wrapped__, self._symbolic = original, symbolic
        self.thread: int | None = threading.get_ident()

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        function = self._symbolic if threading.get_ident() == self.thread else self.__wrapped__
        return function(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def __reduce__(self) -> tuple[Any, ...]:
        original = self.__wrapped__
        return pkgutil.resolve_name, (f"{original.__module__}:{original.__name__}",)


class _TypeStandIn(_StandIn):
    @property
    def dtype(self) -> Any:
        return np.dtype(self.__wrapped__)  # type: ignore[call-overload]

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self.__wrapped__)  # type: ignore[arg-type]

    def __subclasscheck__(self, kind: type) -> bool:
        return issubclass(kind, self.__wrapped__)  # type: ignore[arg-type]

    def __or__(self, other: Any) -> Any:
        return self.__wrapped__ | other

    def __ror__(self, other: Any) -> Any:
        return other | self.__wrapped__


class Patches(contextlib.ExitStack):
    """Each ``cover`` says whether it changed anything. One thread at a time may hold patches."""

    def __init__(self, symbolic: Mapping[_Function, _Function]) -> None:
        super().__init__()
        self.stand_ins: dict[int, _StandIn] = {}  # by the id of the original, as in deepcopy's memo
        for original, function in symbolic.items():
            kind = _TypeStandIn if isinstance(original, type) else _StandIn
            self.stand_ins[id(original)] = stand_in = kind(original, function)
            self.callback(setattr, stand_in, "thread", None)
        self.functions = {key: s for key, s in self.stand_ins.items() if type(s) is _StandIn}

    def cover_choices(self, frames: Sequence[FrameType]) -> bool:
        return sum(self._shadow(frame, name) for frame in frames for name in ("min", "max")) > 0

    def cover_type(self, frames: Sequence[FrameType], name: str) -> bool:
        return any(self._shadow(frame, name) for frame in frames)

    def cover_math(self, frames: Sequence[FrameType]) -> bool:
        changed = self._cover_names(vars(math))
        for frame in frames:
            changed |= self._cover_names(frame.f_globals)
        # Looking for a frame's function is slow, so it comes last.
        return changed or any(map(self._cover_function, frames))

    def _shadow(self, frame: FrameType, name: str) -> bool:
        original = vars(builtins)[name]
        if name not in frame.f_code.co_names or name in frame.f_globals:
            return False
        if frame.f_builtins.get(name) is not original or id(original) not in self.stand_ins:
            return False
        self._put(frame.f_globals, name, self.stand_ins[id(original)])
        return True

    def _cover_names(self, names: dict[str, Any]) -> bool:
        found = {name: id(value) for name, value in names.copy().items()}
        found = {name: key for name, key in found.items() if key in self.functions}
        for name, key in found.items():
            self._put(names, name, self.functions[key])
        return bool(found)

    def _cover_function(self, frame: FrameType) -> bool:
        """Its closure and its defaults."""
        if not any(id(value) in self.functions for value in frame.f_locals.values()):
            return False
        changed = False
        for function in gc.get_referrers(frame.f_code):
            if type(function) is not FunctionType:
                continue
            changed |= self._cover_names(function.__kwdefaults__ or {})
            defaults = function.__defaults__ or ()
            if any(id(value) in self.functions for value in defaults):
                self.callback(setattr, function, "__defaults__", defaults)
                function.__defaults__ = tuple(self.functions.get(id(v), v) for v in defaults)
                changed = True
            for cell in function.__closure__ or ():
                with contextlib.suppress(ValueError):  # an empty cell
                    if stand_in := self.functions.get(id(cell.cell_contents)):
                        self.callback(setattr, cell, "cell_contents", cell.cell_contents)
                        cell.cell_contents, changed = stand_in, True
        return changed

    def _put(self, names: dict[str, Any], name: str, stand_in: _StandIn) -> None:
        before = {name: names[name]} if name in names else {}

        @self.callback
        def restore() -> None:
            if names.get(name) is stand_in:  # or else its owner has bound it anew
                names.update(before)
                if not before:
                    del names[name]

        names[name] = stand_in
