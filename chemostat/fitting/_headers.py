"""What the name of a column says: its variable, its strain or solute, and its unit."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ..culture._units import seconds_in
from ..results._series import key_of, title_of

VARIABLES = ("substrate", "biomass", "count")

_REPEAT = re.compile(r"\.\d+$")
_BRACKETS = re.compile(r"\s*(\(.*\)|\[.*\]|\s/\s*\S+|\sin\s\S+)$")
_STATED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)$|\[([^\[\]]*)\]$|\s(?:/|in\s)\s*(\S+)$")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/%°].*|-|.*(-1|⁻¹)|units?|cells|cfu|rpm|[mµμunk]?(g|l|m|mol)|od\d*|a\.?u\.?"
    r"|[hm]+:[a-z:]+",
    re.IGNORECASE,
)
_ERROR = r"[ _.-]+(?i:error|err|sd|std|se|sem|stderr|sigma)"


class Meaning(NamedTuple):
    name: str  # time, a variable, a strain's own, a solute's key, a signal or a model's curve
    is_error: bool


def plain_name(header: object) -> str:
    """A column's name without its case, its unit, or the number of a repeat."""
    name = _REPEAT.sub("", str(header).strip())
    return " ".join(_BRACKETS.sub("", name).lower().split())


def unit_in(header: object) -> str | None:
    stated = _STATED.search(_REPEAT.sub("", str(header).strip()))
    return ("".join(stated.groups("")).strip() if stated else None) or None


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text)) or seconds_in(text) is not None


def meanings(
    headers: Sequence[str],
    strains: Sequence[str],
    units: Collection[str | None],
    solutes: Sequence[str] = (),
    signals: Collection[str] = (),
    curves: Collection[str] = (),
) -> list[Meaning | None]:
    """None for a column that a fit has no use for. ``units`` are labels known to be units.

    ``signals`` name columns whatever else those may seem to be, and ``curves`` are a model's own.
    """
    # `save` and `to_pandas` put this word first where the plain name means something else.
    spelt = {
        f"solute {name}" if f"solute {name}" in headers else name: key_of("solutes", name)
        for name in solutes
    }
    read, named = {name: name for name in signals}, {name: name for name in curves} | spelt
    found = [
        _named(header, read)
        or (Meaning(spelt[header], False) if header in spelt else None)
        or _meaning(header, headers, strains, units)
        or _named(header, named)
        for header in headers
    ]
    for header in (header for header, each in zip(headers, found, strict=True) if each is None):
        for strain in strains:
            near = _of_strain(plain_name(header), [" ".join(strain.lower().split())])
            if near and Meaning(strain + near.name[near.name.rindex(".") :], near[1]) not in found:
                raise ValueError(
                    f"column {header!r} is not of the strain {strain!r}, since a strain's name is "
                    "exact; rename the column with columns= (--column), or leave it out"
                )
    return found


def _meaning(
    header: str, headers: Sequence[str], strains: Sequence[str], units: Collection[str | None]
) -> Meaning | None:
    # The longest reading comes first, since a strain's name may end like a unit or a repeat.
    readings = [header, header.strip()]
    if _REPEAT.sub("", header) in headers or unit_in(header):
        readings.append(_REPEAT.sub("", readings[-1]))
    if (unit := unit_in(header)) and (is_unit(unit) or unit in units):
        readings.append(_STATED.sub("", readings[-1]).rstrip())
    for each in readings:
        if found := _of_strain(each, strains):
            return found
    whole = re.fullmatch(rf"(time|{'|'.join(VARIABLES)})({_ERROR})?", plain_name(header))
    if whole and unit and unit in strains and len(strains) > 1 and not is_unit(unit):
        raise ValueError(
            f"column {header!r} would be taken for that of all strains; if it is one strain's, "
            f"name it '{unit}.{whole[0]}' with columns= (--column)"
        )
    return Meaning(whole[1], bool(whole[2])) if whole else None


def _of_strain(header: str, strains: Sequence[str]) -> Meaning | None:
    variable = rf"((?i:{'|'.join(VARIABLES[1:])}))({_ERROR})?"
    # The second form is that of `save` and `to_pandas`.
    for form in (rf"{{}}\.{variable}", rf"{variable} (?i:of) {{}}"):
        for strain in strains:
            if strain in header and (found := re.fullmatch(form.format(re.escape(strain)), header)):
                return Meaning(f"{strain}.{found[1].lower()}", bool(found[2]))
    return None


def _named(header: str, spelt: Mapping[str, str]) -> Meaning | None:
    """Case counts only if it tells names apart, and a name may itself end like a unit."""
    if not spelt:
        return None
    single = _REPEAT.sub("", header.strip())
    for reading in (header.strip(), single, _STATED.sub("", single).rstrip()):
        for ending, flags in itertools.product(("", _ERROR), (0, re.IGNORECASE)):
            names = [
                name
                for text, name in spelt.items()
                if re.fullmatch(re.escape(text) + ending, reading, flags)
            ]
            if len(names) > 1:
                raise ValueError(
                    f"column {header!r} could be {' or '.join(repr(title_of(n)) for n in names)}; "
                    "give it the exact name with columns= (--column)"
                )
            if names:
                return Meaning(names[0], bool(ending))
    return None
