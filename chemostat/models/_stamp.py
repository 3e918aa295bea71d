"""The check that a pickle comes from this version of the package."""

from collections.abc import Callable

from .._version import __version__


class Stamp:
    """Keep it ahead of any tables or state, so that it is loaded before they are misread."""

    def __init__(self, version: str = __version__) -> None:
        if version != __version__:
            raise ValueError(
                f"this was pickled by chemostat {version}, not {__version__}; load it there, "
                "or install one version everywhere"
            )

    def __reduce__(self) -> tuple[Callable[[str], "Stamp"], tuple[str]]:
        return Stamp, (__version__,)
