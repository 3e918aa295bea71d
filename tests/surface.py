"""The package's public surface as plain data. `python tests/surface.py` prints it for a release."""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil

import chemostat
from chemostat import cli


def is_public(dotted):
    return not any(part.startswith("_") for part in dotted.split("."))


def is_offered(base):
    return base.__module__ == "builtins" or getattr(chemostat, base.__name__, None) is base


def parameters(function):
    """Each as [name, kind, default], or None for what has no signature of ours."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in found
    ]


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("chemostat")]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    protocols = {"__call__", "__len__", "__getitem__", "__iter__"}
    return sorted(name for name in names if is_public(name) or name in protocols)


def describe(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if callable(thing) else {}
    methods = {name: getattr(thing, name, None) for name in members(thing)}
    return {
        "parameters": parameters(thing),
        "bases": [base.__name__ for base in thing.__mro__[1:] if is_offered(base)],
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "members": {
            name: parameters(each) if inspect.isfunction(each) else None
            for name, each in methods.items()
        },
    }


def flags():
    (commands,) = (
        action.choices
        for action in cli._parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {
        name: sorted(flag for action in parser._actions for flag in action.option_strings)
        for name, parser in commands.items()
    }


def surface():
    found = pkgutil.walk_packages(chemostat.__path__, "chemostat.")
    paths, objects = {}, {}
    for name in ["chemostat", *(each.name for each in found if is_public(each.name))]:
        module = importlib.import_module(name)
        paths[name] = sorted(module.__all__)
        for each in module.__all__:
            thing = getattr(module, each)
            if name == "chemostat" or getattr(chemostat, each, None) is not thing:
                objects[f"{name}.{each}"] = describe(thing)
    return {"paths": paths, "objects": objects, "flags": flags()}


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in entries.items())
        + "\n}"
        for section, entries in surface().items()
    ]
    print("{" + ",\n".join(sections) + "}")
