"""A program written against a release keeps working. Never rewrite the files in released/."""

import importlib
import json
from pathlib import Path

import pytest
import surface

import chemostat as ch

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def takes_the_same_calls(old, new):
    """Parameters may be added at the end with defaults, and needed ones may become optional."""
    if old is None or new is None:
        return old is None
    by_name = {name: (kind, default) for name, kind, default in new}
    places = [[name for name, kind, _ in each if kind in POSITIONAL] for each in (old, new)]
    added = by_name.keys() - {name for name, _, _ in old}
    return (
        places[1][: len(places[0])] == places[0]
        and all(by_name[name][1] or by_name[name][0].startswith("VAR") for name in added)
        and all(
            name in by_name and by_name[name][0] == kind and default in (None, by_name[name][1])
            for name, kind, default in old
        )
    )


def test_every_name_is_at_every_path(released):
    for path, names in released["paths"].items():
        module = importlib.import_module(path)
        assert set(names) <= set(module.__all__)
        for name in names:
            if f"{path}.{name}" not in released["objects"]:
                assert getattr(module, name) is getattr(ch, name)


def test_every_signature_and_member_holds(released):
    for dotted, old in released["objects"].items():
        path, _, name = dotted.rpartition(".")
        new = surface.describe(getattr(importlib.import_module(path), name))
        assert takes_the_same_calls(old.get("parameters"), new.get("parameters")), dotted
        assert set(old.get("bases", ())) <= set(new.get("bases", ())), dotted
        assert set(old.get("abstract", ())) >= set(new.get("abstract", ())), dotted
        for member, parameters in old.get("members", {}).items():
            assert takes_the_same_calls(parameters, new["members"][member]), f"{dotted}.{member}"


def test_every_flag_holds(released):
    flags = surface.flags()
    for command, old in released["flags"].items():
        assert set(old) <= set(flags[command])


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        (lambda a=0, b=1, more=None, *, c=2: None, True),
        (lambda a, b=1, *, c=2, needed: None, False),
        (lambda a, first=0, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1: None, False),
    ],
)
def test_that_comparison_sees_a_break(new, holds):
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert takes_the_same_calls(old, surface.parameters(new)) == holds
