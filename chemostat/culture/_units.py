"""The labels of a culture's numbers."""

from dataclasses import asdict, dataclass, fields

from .._checks import instance, store

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        0.001: "ms msec millisecond milliseconds",
        1: "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundos",
        60: "min mins minute minutes minuten mn minuto minutos minuti",
        3600: "h hr hrs hour hours std stunde stunden heure heures hora horas ore uur",
        86400: "d day days tag tage jour jours dia dias día días giorni dagen",
        604800: "wk week weeks woche wochen semaine semaines",
    }.items()
    for spelling in spellings.split()
}
_DIMENSIONS = {
    quantity: dimension
    for dimension, quantities in {
        "time": "time washout_time",
        "concentration": "substrate biomass feed solute",
        "mass": "mass",
        "volume": "volume",
        "volume/time": "inflow outflow",
        "1/time": "rate dilution transfer",
        "1/mass": "density",
        "mass/time": "speed",
        "concentration/time": "productivity",
    }.items()
    for quantity in quantities.split()
}


@dataclass(frozen=True)
class Units:
    """The names of the units that a culture's numbers are in, for plots, summaries and files.

    They change no number. Only `fit` converts anything: a table's times, to ``time``.

    Parameters
    ----------
    time, concentration, mass, volume : str, optional
        Such as ``"h"``, ``"g/l"``, ``"g"`` and ``"l"``. ``mass`` is that of a cell.
    """

    time: str | None = None
    concentration: str | None = None
    mass: str | None = None
    volume: str | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            if (label := getattr(self, each.name)) is not None:
                instance(each.name, label, str, "'h' or 'g/l'")
                store(self, **{each.name: label.strip() or None})


NO_UNITS = Units()


def unit_of(units: Units, quantity: str) -> str:
    """The label of a quantity, or "" if it is not stated or is a pure number."""
    labels = {**asdict(units), "1": "1"}
    top, *below = (labels.get(part) or "" for part in _DIMENSIONS.get(quantity, "").split("/"))
    if not (top and all(below)):
        return ""
    return "/".join([top, *(label if label.isalpha() else f"({label})" for label in below)])


def with_unit(value: float, units: Units, quantity: str) -> str:
    return f"{value:g} {unit_of(units, quantity)}".rstrip()


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, as a laboratory spells it, or None if it is unknown."""
    return _SECONDS.get(unit.strip().rstrip(".").lower())
