import ast
import re
from pathlib import Path

from setuptools.command.egg_info import FileList

import chemostat

ROOT = Path(chemostat.__file__).parent
ORDER = [
    *("kinetics", "inputs", "culture", "_core", "_numerics", "results", "_solvers", "_runs"),
    *("models", "analysis", "fitting", "io", "plotting", "paper", "_scenarios", "cli", "bmi"),
]


def test_a_part_imports_only_from_those_above_it():
    imports = {
        (place[0], node.module.partition(".")[0])
        for path in ROOT.rglob("*.py")
        for place in [path.relative_to(ROOT).with_suffix("").parts]
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module and node.level == len(place)
    }
    pairs = [pair for pair in imports if set(pair) <= set(ORDER)]
    assert ("_solvers", "_core") in pairs
    assert [(user, used) for user, used in pairs if ORDER.index(used) > ORDER.index(user)] == []


def test_the_sdist_has_every_file_that_the_makefile_names(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent.parent)
    shipped = FileList()
    for line in Path("MANIFEST.in").read_text().splitlines():
        shipped.process_template_line(line)
    words = re.findall(r"[\w./-]+", Path("Makefile").read_text())
    named = {Path(word) for word in words if Path(word).is_file()}
    always_shipped = {Path("setup.py"), Path("pyproject.toml")}
    assert named - set(map(Path, shipped.files)) == always_shipped
