"""The labels of a culture's numbers."""

from dataclasses import dataclass, fields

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


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, as a laboratory spells it, or None if it is unknown."""
    return _SECONDS.get(unit.strip().rstrip(".").lower())
