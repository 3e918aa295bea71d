"""The examples in the README and the manual run, and print what the pages show.

A page's fenced blocks are taken in order, in one namespace and one empty folder:

- ``python`` is run. A ``text`` block right after it is what it must print.
- ``console`` holds ``$ chemostat ...`` commands, which are run, each with what it must print.
- In ``sh``, the ``chemostat`` commands are only parsed, since they may be long.
- A block after ``<!-- file: NAME -->`` is written to that file, and not run.
- A block after ``<!-- not run: WHY -->`` is only compiled.

In output, ``...`` stands for anything. With ``UPDATE_FIGURES=1`` in the environment, the figures
that the examples save replace those in docs/figures.
"""

import doctest
import io
import os
import re
import shlex
import sys
import types
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import chemostat as ch
from chemostat import bmi, cli

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
BLOCK = re.compile(
    r"^(?:<!-- (?:file: (?P<file>\S+)|(?P<skip>not run): [^\n]*) -->\n+)?"
    r"```(?P<language>\w*)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)


def text_of(page):
    return page.read_text(encoding="utf-8")


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    if re.search(r"^```(python|console|sh)$", text_of(page), re.MULTILINE)
]


def check_output(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), (
        f"The page shows:\n{shown}\nThe example prints:\n{printed}"
    )


def arguments_of(command):
    """Those after ``chemostat``, and the file that the output is sent to."""
    command, _, target = command.partition(" > ")
    return shlex.split(command, comments=True)[1:], target.strip()


def run_commands(session):
    for entry in re.split(r"(?m)^\$ ", session.replace("\\\n", ""))[1:]:
        command, _, shown = entry.partition("\n")
        assert command.startswith("chemostat ")
        arguments, target = arguments_of(command)
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
            status = cli.main(arguments)
        assert status == (2 if shown.startswith("chemostat: error") else 0), errors.getvalue()
        if target:
            Path(target).write_text(out.getvalue(), encoding="utf-8")
        else:
            check_output(shown, (errors if status else out).getvalue())


def run_block(block, page, namespace):
    code, language = block["code"], block["language"]
    if block["file"]:
        Path(block["file"]).write_text(code, encoding="utf-8")
    elif language == "python":
        # Padded, so that a traceback shows the line of the page.
        padding = "\n" * block.string.count("\n", 0, block.start("code"))
        compiled = compile(padding + code, page, "exec")
        if not block["skip"]:
            with redirect_stdout(io.StringIO()) as out:
                exec(compiled, namespace)
            if block["output"]:
                check_output(block["output"], out.getvalue())
    elif language == "console":
        run_commands(code)
    elif language == "sh":
        for command in re.findall(r"(?m)^chemostat .*", code.replace("\\\n", "")):
            cli._parser().parse_args(arguments_of(command)[0])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    script = types.ModuleType("__main__")  # a real module, so that its classes pickle
    monkeypatch.setitem(sys.modules, "__main__", script)
    monkeypatch.chdir(tmp_path)
    updating = os.environ.get("UPDATE_FIGURES")
    if not updating:  # rendering is slow, and the command's tests do it
        monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
    try:
        for block in BLOCK.finditer(text_of(page)):
            run_block(block, page, vars(script))
    finally:
        pyplot.close("all")
    if updating:
        for name in re.findall(r"figures/(\S+\.png)\)", text_of(page)):
            if Path(name).exists():
                with Image.open(name) as image:
                    small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
                small.save(DOCS / "figures" / name, optimize=True)


def test_the_reference_has_every_public_name():
    public = {
        f"{module.__name__}.{name}" for module in (ch, ch.paper, bmi) for name in module.__all__
    }
    listed = set(re.findall(r"(?m)^::: (\S+)", text_of(DOCS / "reference.md")))
    assert listed == public - {"chemostat.paper", "chemostat.__version__"}


@pytest.mark.parametrize("command", ["run", "new", "fit", "inspect", "plot", "paper"])
def test_every_flag_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    flags = set(re.findall(r"--\w+", capsys.readouterr().out))
    names = "commands", "measurements", "fitting"
    pages = "".join(text_of(DOCS / f"{name}.md") for name in names)
    assert flags <= set(re.findall(r"--\w+", pages))
