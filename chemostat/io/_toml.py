"""Parsing TOML whose depth is bounded, so that nothing after it can recurse without end."""

import re
import tomllib
from pathlib import Path
from typing import Any

_DEEPEST = 50
# Closing quotes are optional, so that a broken file is scanned only once.
_COMMENT_OR_TEXT = re.compile(
    r"#.*"
    r'|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
_LONG_KEY = re.compile(rf"\.(?:[^.=,\n]*+\.){{{_DEEPEST}}}")


def parse(text: str, path: Path) -> dict[str, Any]:
    too_deep = ValueError(f"{path} nests keys, tables or arrays over {_DEEPEST} deep; flatten them")
    # The parser's time and memory grow as the square of a dotted key's length.
    if _LONG_KEY.search(_COMMENT_OR_TEXT.sub("", text)):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    level: list[Any] = [document]
    for _ in range(_DEEPEST + 1):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inside for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return document
