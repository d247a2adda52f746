"""What the columns of a series are, going by their headings and their first cells.

Grid operators head their tables in many ways, and the words and patterns here are theirs. Throughout, `names` holds
the areas or profiles that other tables refer to, in lower case: a heading among those is a series, whatever else it
could mean, unless it is "time" or "scenario". A label is a cell that says when its row is, or in which scenario.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from gpurel.readers.files.columns import spelled
from gpurel.readers.files.dates import is_dated, is_time_of_day
from gpurel.readers.files.numbers import UNIT_NAMES, starts_as_number
from gpurel.readers.files.tables import TOP_ROWS, Table

# A column's kind is one of these three, or else a kind of label: a value of `_LABEL_KINDS`.
NUMBERS = "numbers"
TEXT = "text"  # which may name the zone of each row
UNUSED = ""
# The headings that mean a label whatever their cells hold, each with the kind of that label.
_LABEL_KINDS = {
    **dict.fromkeys(("time", "timestamp", "time_stamp", "datetime", "date_time", "time_utc", "snapshot"), "time"),
    **dict.fromkeys(("hour", "hour_ending", "period"), "period"),
    **dict.fromkeys(("step", "index"), "step"),
    **dict.fromkeys(("scenario", "weather_year"), "scenario"),
    **{name: name for name in ("date", "year", "month", "day")},
}
# `_PERIOD`, `_DATE` and `_ENDING` are matched against a `_squeezed` heading.
# A period is a numbered part of a day. These headings could as well be areas, so they mean periods only if most of
# their first cells are small whole numbers.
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
_LOAD_UNITS = ("mw", "kw", "gw", "mwh", "kwh", "gwh", "pu", "pct")  # `spelled`
_WITH_UNIT = re.compile(r"(?P<name>.{1,200}?)(?: ?[(\[](?P<bracketed>\w+|%)[)\]]|[ _](?P<suffix>[a-zA-Z]+))")
_ONE_NUMBER = re.compile(r"[-+]?\d*([.,]\d*)?")
_ENTSOE_LOAD = re.compile(r"Actual Total Load \[MW\] - (?P<zone>.{1,200})", re.IGNORECASE)


class OneZoneLayout(NamedTuple):
    """An operator's table that gives one zone's load in several ways, among prices and flows."""

    headings: set[str]  # `spelled`; a table that has all of these has this layout
    load: str  # the heading that is used, unless a component names another


_ONE_ZONE_LAYOUTS = (
    OneZoneLayout(headings={"nd", "tsd"}, load="nd"),  # NESO: national demand
    OneZoneLayout(headings={"da_demand", "rt_demand"}, load="rt_demand"),  # ISO New England: in real time
    OneZoneLayout(headings={"da_demd", "demand"}, load="demand"),  # the same, until 2015
)


def _words(heading: str) -> set[str]:
    """Return the words of a heading in lower case. HourEnding has two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    return set(spelled(spaced).split("_"))


def _squeezed(heading: str) -> str:
    """Return a heading in lower case, with nothing between its words."""
    return spelled(heading[:80]).replace("_", "")


def says_end(heading: str) -> bool:
    """Return whether the heading says that its times are the ends of their intervals."""
    return bool(_words(heading) & _ENDING_WORDS or _ENDING.fullmatch(_squeezed(heading)))


def says_utc(heading: str) -> bool:
    """Return whether the heading says that its times are in UTC."""
    return bool(_words(heading) & {"utc", "gmt"})


def says_zone(heading: str) -> bool:
    """Return whether the heading says that its cells name places. "Time Zone" does not."""
    words = _words(heading)
    return bool(words & _ZONE_WORDS) and "time" not in words


def says_load(heading: str) -> bool:
    """Return whether the heading says that its numbers are load."""
    if _words(heading) & _LOAD_WORDS:
        return True
    return any(spelled(heading) == layout.load for layout in _ONE_ZONE_LAYOUTS)


def unit_of_load(heading: str, names: Collection[str]) -> str | None:
    """Return the unit that a heading of load has anywhere among its words, if any. A word among `names` is none."""
    words = _words(heading) | set(spelled(heading).split("_"))  # the first splits LoadGW, and the second keeps kW whole
    return next((UNIT_NAMES[word] for word in _LOAD_UNITS if word in words and word not in names), None)


def is_usual(heading: str) -> bool:
    """Return whether the header of a series is likely to hold this heading, whatever the case's names are."""
    squeezed = _squeezed(heading)
    return bool(
        spelled(heading[:40]) in _LABEL_KINDS
        or _DATE.fullmatch(squeezed)
        or (len(squeezed) > 2 and _PERIOD.fullmatch(squeezed))
        or _ENTSOE_LOAD.fullmatch(heading)
        or squeezed in ("zone", "area", "region")
    )


def zone_name(text: str, names: Collection[str]) -> str:
    """Return the part of a zone's label that is among `names`, or else the whole label.

    ENTSO-E's `BZN|FR` may be FR, and its `France (FR)` may be France or FR.
    """
    country, _, code = text.removesuffix(")").partition(" (")
    _, _, after_bar = text.rpartition("|")
    for candidate in (text, after_bar, country, code):
        if candidate and candidate.casefold() in names:
            return candidate
    return text


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split a heading such as "A (MW)" or "A_mw" into its name and its unit, if it has a known one."""
    match = _WITH_UNIT.fullmatch(heading)
    if match:
        unit = UNIT_NAMES.get((match["bracketed"] or match["suffix"]).lower())
        if unit:
            return match["name"], unit
    return heading, None


def _series_name_and_unit(heading: str, names: Collection[str]) -> tuple[str, str | None]:
    """Return what `name_and_unit` does, but leave one of `names` whole, and know ENTSO-E's heading of load."""
    if heading.casefold() in names:
        return heading, None
    match = _ENTSOE_LOAD.fullmatch(heading)
    if match:
        return zone_name(match["zone"], names), "mw"
    return name_and_unit(heading)


def take_off_units(table: Table, names: Collection[str]) -> None:
    """Move the units from the table's headings to `table.units`, in place.

    This is done only if other tables refer to some column without its unit. A heading stays whole if it is among
    `names`, or would otherwise repeat another or become that of a label.
    """
    split_headings = [_series_name_and_unit(heading, names) for heading in table.header]
    if not any(unit and name.casefold() in names for name, unit in split_headings):
        return
    taken = {"time", "scenario", *table.header}
    for position, (name, unit) in enumerate(split_headings):
        would_be_a_label = name.casefold() not in names and spelled(name) in _LABEL_KINDS
        if unit and name not in taken and not would_be_a_label:
            table.header[position] = name
            table.units[position] = unit
            taken.add(name)


def _first_cells(table: Table, position: int) -> list[str]:
    """Return the cells of a column's first rows that are not blank."""
    return [row[position] for row in table.sample[:TOP_ROWS] if position < len(row) and row[position]]


def _are_mostly_period_numbers(cells: list[str]) -> bool:
    period_numbers = sum(1 for cell in cells if _PERIOD_NUMBER.fullmatch(cell))
    return 2 * period_numbers > len(cells)


def _kind_by_cells(heading: str, cells: list[str], names: Collection[str]) -> str:
    """Return the kind of a column whose heading alone does not decide it. `cells` are its first, and not blank."""
    first = cells[0]
    if _DATE.fullmatch(_squeezed(heading)) and is_dated([first]) and ":" not in first:
        return "date"
    if _PERIOD.fullmatch(_squeezed(heading)) and _are_mostly_period_numbers(cells):
        return "period"
    if says_zone(heading) and first.isdigit() and all(cell in names for cell in cells[:2]):
        return TEXT  # zones that are named by numbers
    if _ONE_NUMBER.fullmatch(first):
        return NUMBERS
    if not any(map(starts_as_number, cells)):
        return TEXT
    if is_time_of_day(first) or is_dated([first]):
        return "time"
    if says_zone(heading) and first[-1].isalpha():
        return TEXT  # a code such as 10YFR-RTE------C
    return NUMBERS


def _kind(heading: str, cells: list[str], names: Collection[str]) -> str:
    """Return the kind of one column, without regard to the others."""
    if heading.casefold() in names and heading.lower() not in ("time", "scenario"):
        return NUMBERS
    if spelled(heading) in _LABEL_KINDS:
        return _LABEL_KINDS[spelled(heading)]
    if not heading or not cells:
        return NUMBERS
    return _kind_by_cells(heading, cells, names)


def kinds_of(table: Table, names: Collection[str]) -> list[str]:
    """Return the kind of each column: `NUMBERS`, `TEXT`, `UNUSED`, or the kind of label that it holds."""
    kinds = [_kind(heading, _first_cells(table, position), names) for position, heading in enumerate(table.header)]
    has_dates = bool({"time", "date", "day"} & set(kinds))
    for position, heading in enumerate(table.header):
        if not heading:  # the first may be an index that pandas wrote
            kinds[position] = "time" if position == 0 and not has_dates else UNUSED
        elif kinds[position] == "period" and not has_dates and len(heading) < 3:
            kinds[position] = NUMBERS  # without dates, HE is Hesse and not "hour ending"
    return kinds


def other_than_load(table: Table, kinds: list[str], names: Collection[str]) -> list[int]:
    """Return the positions of the numeric columns that nothing refers to, and that are headed as other than load."""
    numeric = {position: table.header[position] for position, kind in enumerate(kinds) if kind == NUMBERS}
    unreferenced = {position: heading for position, heading in numeric.items() if heading.casefold() not in names}
    spellings = set(map(spelled, numeric.values()))
    for layout in _ONE_ZONE_LAYOUTS:
        if layout.headings <= spellings:
            if len(unreferenced) < len(numeric):  # a component has chosen its column
                return list(unreferenced)
            return [position for position, heading in unreferenced.items() if spelled(heading) != layout.load]
    others = [position for position, heading in unreferenced.items() if _words(heading) & _NOT_LOAD_WORDS]
    return others if len(others) < len(numeric) else []  # some column has to be the load


def _holds_zones(table: Table, position: int, names: Collection[str]) -> bool:
    if says_zone(table.header[position]):
        return True
    return any(zone_name(cell, names).casefold() in names for cell in _first_cells(table, position))


def long_table_values(table: Table, kinds: list[str], names: Collection[str]) -> int | None:
    """Return the position of the one column of values if the table has a row for each zone and time, or else None."""
    numeric = [position for position, kind in enumerate(kinds) if kind == NUMBERS]
    if any(table.header[position].casefold() in names for position in numeric):
        return None
    if not any(_holds_zones(table, position, names) for position, kind in enumerate(kinds) if kind == TEXT):
        return None
    if len(numeric) > 1:
        numeric = [position for position in numeric if says_load(table.header[position])]
    return numeric[0] if len(numeric) == 1 else None
