"""The ``chemostat`` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._version import __version__
from ..errors import SimulationError
from . import _figures, _fit, _inspect, _new, _run
from ._console import escaping

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="chemostat", description="Simulate continuous cultures of microbes.")
    parser.add_argument("--version", action="version", version=f"chemostat {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (_run, _new, _fit, _inspect, _figures):
        module.register(commands)
    return parser


@escaping()
def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gives one line and status 2."""
    words = [*(sys.argv[1:] if arguments is None else arguments)]
    options = _parser().parse_args(words, argparse.Namespace(words=words))
    try:
        options.act(options)
    except (ValueError, TypeError, OSError, ImportError, MemoryError, SimulationError) as error:
        print(f"chemostat: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("chemostat: interrupted", file=sys.stderr)
        return 130
    return 0
