"""Optional dependencies, imported when they are first needed."""

import importlib
from types import ModuleType


def require(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which the extra chemostat[{extra}] brings: run "
            f'pip install ".[{extra}]" in the source folder, or pip install {package}'
        ) from error
