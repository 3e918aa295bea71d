"""The parts of a culture that a simulation must say it handles."""

from ..culture import Culture
from ..culture._parts import metabolic_parts, switching_parts
from ..culture._reactor import special_parts, varies
from ._operation import sources_of

PARTS = (
    "varying",
    "flows",
    "liquids",
    "solutes",
    "maintenance",
    "products",
    "metabolism",
    "switches",
)


def parts_of(culture: Culture) -> dict[str, str]:
    """Those of `PARTS` that it has, each with an example for a message."""
    parts = special_parts(culture.reactor) | metabolic_parts(culture) | switching_parts(culture)
    if any(map(varies, sources_of(culture).values())):
        parts.setdefault("varying", "a solute's input that varies smoothly")
    return parts
