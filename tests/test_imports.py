"""The package is imported part by part, so each check here takes a fresh process."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import chemostat as ch

CULTURE = """
import chemostat as ch
strain = ch.Strain(ch.Monod(1.0, 2.0), ch.PowerDivision(1, 1, 10), ch.BetaKernel(7), m_max=4)
culture = ch.Culture(ch.Reactor(100.0, 0.2, 5.0), ch.Inoculum(strain, 20, 0.7), 5.0)
"""
EXTRAS = {"pandas", "matplotlib", "xarray", "h5py", "tqdm", "distributed", "cloudpickle"}
BEYOND_MODELS = {f"chemostat.{part}" for part in ("analysis", "fitting", "io", "plotting", "cli")}
AT_ONCE = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import chemostat as ch
names = "plot Monod ODE fit Culture load invasion Ensemble paper Schedule ODE".split()
barrier = threading.Barrier(len(names))
def touch(name):
    barrier.wait()
    return getattr(ch, name)
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(len(names)) as pool:
    assert [*pool.map(touch, names)] == [getattr(ch, name) for name in names]
"""


def imported_by(code, given=b""):
    code += "\nimport sys; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], input=given, timeout=120)
    return {*printed.decode().splitlines()[-1].split()}


def test_the_package_alone_imports_no_part():
    modules = imported_by("import chemostat as ch; assert {*ch.__all__, 'models'} <= {*dir(ch)}")
    assert {each for each in modules if each.startswith("chemostat.")} == {"chemostat._version"}
    assert "numpy" not in modules


@pytest.mark.parametrize(
    ("name", "needed"), [("ODE", ()), ("BDP", ()), ("IBM", ["linalg"]), ("IDE", ["linalg"])]
)
def test_a_first_run_imports_only_what_it_uses(name, needed):
    modules = imported_by(f"{CULTURE}ch.{name}(culture).simulate([1.0], rng=1)")
    assert not modules & (EXTRAS | BEYOND_MODELS | {"chemostat._numerics.tracing"})
    parts = {"linalg", "special", "stats", "optimize", "integrate", "interpolate"}
    assert {part for part in parts if f"scipy.{part}" in modules} == {*needed}


def test_the_list_of_commands_imports_none_of_them():
    code = "from chemostat.cli import main\ntry: main(['--help'])\nexcept SystemExit: pass"
    assert not imported_by(code) & {"numpy", "chemostat.cli._run"}


def test_threads_may_be_the_first_to_ask():
    assert "chemostat.plotting" in imported_by(AT_ONCE)


def test_a_pickle_finds_its_own_parts():
    scope = {}
    exec(CULTURE, scope)
    code = "import pickle, sys; pickle.load(sys.stdin.buffer).advance(1.0)"
    modules = imported_by(code, pickle.dumps(ch.IBM(scope["culture"]).start(1)))
    assert not modules & BEYOND_MODELS


def test_a_type_checker_sees_the_names_that_a_program_gets():
    nodes = ast.walk(ast.parse(Path(ch.__file__).read_text(encoding="utf-8")))
    ours = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level]
    seen = {each.name: node.module or each.name for node in ours for each in node.names}
    scope = {}
    exec("from chemostat import *", scope)
    assert seen.keys() == scope.keys() - {"__builtins__"}
    assert seen.items() - ch._HOMES.items() == {("__version__", "_version")}
    assert ch._HOMES.keys() - seen.keys() <= ch._PARTS.keys()
    with pytest.raises(AttributeError, match="no attribute 'Monad'"):
        _ = ch.Monad
