"""Which code page a file is in, where its few letters outside ASCII can show that."""

import re
from contextlib import suppress

from ..._extras import require

WESTERN = "cp1252"
_OTHERS = ("cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "cp950")
_ENOUGH_LETTERS = 40  # for statistics to tell a language

_LETTER, _CONSONANT = r"[^\W\d_²³¹]", "[b-df-hj-np-tv-z]"
# Every other code page can be read as the Western one too, but not with its accents in such places.
_LIKELY = re.compile(
    rf"""[áàâäåçéíîóôöúüë](?=[a-z]) | (?<=[a-zé])[áàäåéíóöúüë]\b | \bà\b | (?<=[a-zäöü])ß
    | é(?=[éè]) | ç(?=[ãõ]) | [öü](?=ß) | è(?={_CONSONANT}{{1,2}}e(?!t)|s\b)
    | ê(?=[tmnvcl][ehrc]|t\b) | ñ(?=[aeo]) | ã(?=[oe]) | õ(?=e) | (?<![A-Z]{{2}})’(?=[a-zéè])
    | [æø](?={_CONSONANT})(?<![tpbkdvh]ø(?=[zk])) | (?<=[oa])[ïû] | (?<=[a-z]{{2}})[òù]\b
    | (?<![a-z])[ÁÂÄÅÇÉÍÎÓÔÖÚÜ](?=[A-Za-z]) | (?<=[A-Z]{{2}})[ÁÉÓ] | (?<![^\s,;"(\[])[Øø]\b
    | (?<![^\x00-\x7f\xa0])(?: [°ºµ±×·–—…€‰®™©´‘“”„«»½¼§\xa0] | ’(?![A-Za-z]))
      (?![^\x00-\x7f°²³µ\xa0])
    | (?<=[m\d⁻-])[²³¹](?!{_LETTER}) | (?<=[A-Z])²
    """,
    re.VERBOSE,
)


# What two bytes of a Chinese character give, where they happen to be UTF-8 as well.
_ACCIDENT = re.compile("[A-Za-z][\u0250-\u02af\u0530-\u07ff]|[\u0530-\u07ff][A-Za-z]")


def is_doubtful(text: str, encoding: str = WESTERN) -> bool:
    """Whether text that was read as UTF-8, or in the Western code page, looks like another's."""
    if text.isascii() or encoding != WESTERN:
        return bool(_ACCIDENT.search(text))
    foreign = any(len(word) > 1 and not re.search("[A-Za-z]", word) for word in _words(text))
    return foreign or not _LIKELY.sub("", text).isascii()


def _words(text: str) -> list[str]:
    return re.findall(f"{_LETTER}+", text)


def code_page(lines: bytes) -> str | None:
    """That of lines that are not UTF-8, or None if they do not show it."""
    if not is_doubtful(lines.decode(WESTERN, "replace")):
        return WESTERN
    if sum(byte > 127 for byte in lines) < _ENOUGH_LETTERS:
        return None
    detect = require("charset_normalizer", "data", "A file that is not UTF-8").from_bytes
    found = [each for each in detect(lines, cp_isolation=list(_OTHERS)) if each.chaos < 0.05]
    return found[0].encoding if len(found) == 1 and found[0].coherence > 0.3 else None


def check_cell(text: str, encoding: str) -> None:
    if is_doubtful(text, encoding):
        raw, readings = text.encode(encoding, "surrogateescape"), dict[str, str]()
        for name in (encoding, *_OTHERS):
            with suppress(UnicodeDecodeError):
                readings.setdefault(raw.decode(name), name)
        raise ValueError(
            "it does not show its encoding; name that with encoding= (--encoding). One cell could "
            f"be {', '.join(f'{text!r} in {name}' for text, name in readings.items())}"
        )
