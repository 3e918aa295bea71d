"""The ``chemostat`` command."""

import argparse
import importlib
import sys
from collections.abc import Container, Sequence
from typing import NoReturn

from .._version import __version__
from ..errors import SimulationError
from ._console import escaping

__all__ = ["main"]

# Each has a module of its name, which is imported only for that command.
_COMMANDS = {
    "run": "simulate a scenario, and write its results and a figure",
    "new": "print a commented scenario file to start from",
    "fit": "fit a scenario's parameters to measurements",
    "inspect": "show how a file of measurements is read",
    "plot": "draw saved results",
    "paper": "redo the paper's figures and its numbers",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _parser(wanted: Container[str] = _COMMANDS) -> argparse.ArgumentParser:
    parser = _Parser(prog="chemostat", description="Simulate continuous cultures of microbes.")
    parser.add_argument("--version", action="version", version=f"chemostat {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, about in _COMMANDS.items():
        command = commands.add_parser(name, help=about)
        if name in wanted:
            importlib.import_module(f"._{name}", __name__).register(command)
    return parser


@escaping()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gives one line and status 2."""
    words = [*(sys.argv[1:] if arguments is None else arguments)]
    options = _parser(words).parse_args(words, argparse.Namespace(words=words))
    try:
        options.act(options)
    except (ValueError, TypeError, OSError, ImportError, MemoryError, SimulationError) as error:
        print(f"chemostat: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("chemostat: interrupted", file=sys.stderr)
        return 130
    return 0
