"""What the columns of a series are, by their headings and their first cells."""

import re
from collections.abc import Collection
from typing import NamedTuple

from gpurel.readers.files.columns import spelled
from gpurel.readers.files.dates import is_dated, is_time_of_day
from gpurel.readers.files.numbers import UNIT_NAMES, starts_as_number
from gpurel.readers.files.tables import TOP_ROWS, Table

# The kinds of column, beside those of `LABELS`. A column of numbers has none.
TEXT, UNUSED = "text", ""
LABELS = {
    **dict.fromkeys(("time", "timestamp", "time_stamp", "datetime", "date_time", "time_utc", "snapshot"), "time"),
    **dict.fromkeys(("hour", "hour_ending", "period"), "period"),
    **dict.fromkeys(("step", "index"), "step"),
    **dict.fromkeys(("scenario", "weather_year"), "scenario"),
    **{name: name for name in ("date", "year", "month", "day")},
}
# These could as well be areas, so they are labels only if their cells are small whole numbers. Without underscores.
_PERIOD = re.compile(
    r"(settlement|trading|delivery|market|operating|opr|half)?(hour|hr|period|interval)"
    r"(end|ending|begin|beginning|start|starting|id|no|number|ofday)?([a-z]{1,2}t|utc)?|he|hb|sp|hora|heure|stunde"
)
_PERIOD_NUMBER = re.compile(r"[012]?\d?\d([xX*]|\.0)?", re.ASCII)
_DATE = re.compile(r"(settlement|trading|delivery|market|operating|oper|opr)(date|day|dt)")
_ENDING_WORDS = {"end", "ending", "ends", "ended", "he", "until", "ende", "bis", "fin", "fim"}
# The last two are AEMO's, whose times end their intervals.
_ENDING = re.compile(r".*(hour|hr|interval|period|time)end.*|end(time|date).*|settlementdate|intervaldatetime")
_ZONE_WORDS = {*"zone area region regionid name node bus subsistema subsystem country bzn profile".split()}
_LOAD_WORDS = {*"load demand totaldemand mw carga cargaenergiahomwmed consumption value".split()}
_NOT_LOAD_WORDS = {
    *"price rrp lmp lbmp forecast flow generation capacity pumping temperature bulb dew ptid flag dstflag".split()
}
_WITH_UNIT = re.compile(r"(.{1,200}?)(?: ?[(\[](\w+|%)[)\]]|[ _]([a-zA-Z]+))")
_ONE_NUMBER = re.compile(r"[-+]?\d*([.,]\d*)?")
_ENTSOE_LOAD = re.compile(r"Actual Total Load \[MW\] - (.{1,200})", re.IGNORECASE)


class OneZoneLayout(NamedTuple):
    """An operator's table that gives one zone's load in several ways, among prices and flows."""

    marks: set[str]  # the headings that tell it
    load: str


_ONE_ZONE_LAYOUTS = (
    OneZoneLayout({"nd", "tsd"}, "nd"),  # NESO: national demand
    OneZoneLayout({"da_demand", "rt_demand"}, "rt_demand"),  # ISO New England: in real time
    OneZoneLayout({"da_demd", "demand"}, "demand"),  # the same, until 2015
)


def _words(heading: str) -> set[str]:
    return set(spelled(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])).split("_"))


def _joined(heading: str) -> str:
    return spelled(heading[:80]).replace("_", "")


def says_end(heading: str) -> bool:
    """Whether the times under it are the ends of their intervals."""
    return bool(_words(heading) & _ENDING_WORDS or _ENDING.fullmatch(_joined(heading)))


def says_utc(heading: str) -> bool:
    return bool(_words(heading) & {"utc", "gmt"})


def says_zone(heading: str) -> bool:
    words = _words(heading)
    return bool(words & _ZONE_WORDS) and "time" not in words


def says_load(heading: str) -> bool:
    return bool(_words(heading) & _LOAD_WORDS) or any(spelled(heading) == one.load for one in _ONE_ZONE_LAYOUTS)


def is_usual(heading: str) -> bool:
    """Whether a header is likely to hold it."""
    joined = _joined(heading)
    label = spelled(heading[:40]) in LABELS or _DATE.fullmatch(joined) or (joined[2:] and _PERIOD.fullmatch(joined))
    return bool(label or _ENTSOE_LOAD.fullmatch(heading)) or joined in ("zone", "area", "region")


def zone_name(text: str, names: Collection[str]) -> str:
    """ENTSO-E's `BZN|FR` or `France (FR)` is FR, or France if that is among `names`, which are in lower case."""
    country, _, code = text.removesuffix(")").partition(" (")
    readings = text, text.rpartition("|")[2], country, code
    return next((one for one in readings if one and one.casefold() in names), text)


def name_and_unit(header: str) -> tuple[str, str | None]:
    found = _WITH_UNIT.fullmatch(header)
    unit = UNIT_NAMES.get((found[2] or found[3]).lower()) if found else None
    return (found[1], unit) if found and unit else (header, None)


def take_off_units(table: Table, names: Collection[str]) -> None:
    """Reads A (MW) as A, if the other tables refer to a column so."""
    split = {
        position: (zone_name(found[1], names), "mw")
        if (found := _ENTSOE_LOAD.fullmatch(header))
        else name_and_unit(header)
        for position, header in enumerate(table.header)
        if header.casefold() not in names
    }
    if any(unit and name.casefold() in names for name, unit in split.values()):
        taken = {"time", "scenario", *table.header}
        for position, (name, unit) in split.items():
            if unit and name not in taken and (name.casefold() in names or spelled(name) not in LABELS):
                table.header[position], table.units[position] = name, unit
                taken.add(name)


def _first_cells(table: Table, position: int) -> list[str]:
    return [row[position] for row in table.sample[:TOP_ROWS] if row[position:] and row[position]]


def _kind(heading: str, cells: list[str], names: Collection[str]) -> str | None:
    if heading.casefold() in names and heading.lower() not in ("time", "scenario"):
        return None
    if (kind := LABELS.get(spelled(heading))) or not heading or not cells:
        return kind
    if _DATE.fullmatch(_joined(heading)) and is_dated(cells[:1]) and ":" not in cells[0]:
        return "date"
    if _PERIOD.fullmatch(_joined(heading)) and 2 * sum(bool(_PERIOD_NUMBER.fullmatch(one)) for one in cells) > len(
        cells
    ):
        return "period"
    if says_zone(heading) and cells[0].isdigit() and all(cell in names for cell in cells[:2]):
        return TEXT
    if _ONE_NUMBER.fullmatch(cells[0]):
        return None
    if not any(map(starts_as_number, cells)):
        return TEXT
    if is_time_of_day(cells[0]) or is_dated(cells[:1]):
        return "time"
    return TEXT if says_zone(heading) and cells[0][-1].isalpha() else None  # a code such as 10YFR-RTE------C


def kinds_of(table: Table, names: Collection[str]) -> list[str | None]:
    """What each column labels, or None for numbers. A name that a component uses is no label."""
    kinds = [_kind(heading, _first_cells(table, position), names) for position, heading in enumerate(table.header)]
    dated = bool({"time", "date", "day"} & set(kinds))
    for position, heading in enumerate(table.header):
        if not heading:
            kinds[position] = UNUSED if position or dated else "time"
        elif kinds[position] == "period" and not dated and len(heading) < 3:
            kinds[position] = None  # HE is Hesse
    return kinds


def other_than_load(table: Table, kinds: list[str | None], names: Collection[str]) -> list[int]:
    """The columns of numbers that no component refers to and whose headings say that they are no area's load."""
    numeric = {position: table.header[position] for position, kind in enumerate(kinds) if kind is None}
    free = {position: heading for position, heading in numeric.items() if heading.casefold() not in names}
    spellings = set(map(spelled, numeric.values()))
    for layout in _ONE_ZONE_LAYOUTS:
        if layout.marks <= spellings:
            chosen = len(free) < len(numeric)  # by a component
            return [position for position, heading in free.items() if chosen or spelled(heading) != layout.load]
    others = [position for position, heading in free.items() if _words(heading) & _NOT_LOAD_WORDS]
    return others if len(others) < len(numeric) else []


def long_value(table: Table, kinds: list[str | None], names: Collection[str]) -> int | None:
    """The one column of values, if the table has a row for each zone and time."""
    numeric = [position for position, kind in enumerate(kinds) if kind is None]
    if any(table.header[position].casefold() in names for position in numeric):
        return None
    zones = any(
        says_zone(heading) or any(zone_name(cell, names).casefold() in names for cell in _first_cells(table, position))
        for position, heading in enumerate(table.header)
        if kinds[position] == TEXT
    )
    if len(numeric) > 1:
        numeric = [position for position in numeric if says_load(table.header[position])]
    return numeric[0] if zones and len(numeric) == 1 else None
