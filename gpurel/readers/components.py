"""The generator, line and bus tables: their columns, and the checks on each row."""

import difflib
import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..case import Bus, Generator, Line
from ..errors import InputError
from .tables import Row, Table

OUTAGE = ("forced_outage_rate", "mttf_h", "mttr_h")
_DERATED = ("derated_capacity_mw", "derated_probability")
_MOST_UNITS_IN_A_ROW = 100_000
# Published rates are rounded, so the three outage columns may differ by this share.
_OUTAGE_AGREEMENT = 0.02
_LISTED_IN = {
    "area": "the columns of load.csv",
    "bus": "the names in buses.csv",
    "profile": "the columns of profiles.csv",
    "generator": "the names in generators.csv",
    "scenario": "the scenarios of load.csv",
    "class": "the classes in interruption_costs.csv",
}


def filled_rows(table: Table, required: tuple[str, ...], optional: tuple[str, ...], warnings: list[str]) -> list[Row]:
    """The rows that are not blank, once the header is checked."""
    table.header = [name.lower() for name in table.header]
    known = (*required, *optional)
    for index, column in enumerate(table.header):
        if column in table.header[:index]:
            raise InputError(f"{table.source}, column {column}: appears twice; keep one")
        if column not in known:
            absent = [name for name in known if name not in table.header]
            near = difflib.get_close_matches(column, absent, 1, 0.8)
            if near:  # a misspelt outage column would otherwise make a component firm
                table.problems.append(f"{table.source}, column {column}: is unknown; did you mean {near[0]}?")
            else:
                warnings.append(f"{table.source}, column {column}: is unknown and not used; known: {', '.join(known)}")
    missing = [column for column in required if column not in table.header]
    if missing:
        raise InputError(*(f"{table.source}, row 1, column {name}: is missing; add it" for name in missing))
    return [row for row in table.rows() if any(row.cells.values())]


def named_rows(
    table: Table, required: tuple[str, ...], optional: tuple[str, ...], warnings: list[str]
) -> Iterator[tuple[str, Row]]:
    seen: dict[str, int] = {}
    for row in filled_rows(table, ("name", *required), optional, warnings):
        name = row.text("name", required=True)
        if name and seen.setdefault(name, row.position) != row.position:
            row.report("name", f"'{name}' is also in row {seen[name]}; names must differ")
        yield name, row


def reference(row: Row, column: str, kind: str, known: Collection[str] | None) -> str:
    """`known` is None where the table that lists the names could not be read."""
    name = row.text(column, required=True)
    if name and known is not None and name not in known:
        listed = ", ".join(itertools.islice(known, 12)) or "none"
        row.report(column, f"unknown {kind} '{name}'; use one of {_LISTED_IN[kind]} ({listed})")
    return name


class Places(NamedTuple):
    """Each is None where the table that lists it could not be read."""

    areas: Collection[str] | None
    bus_areas: dict[str, str] | None

    def of(self, row: Row) -> tuple[str, str | None]:
        """The row's area and bus."""
        if not row.text("bus"):
            return reference(row, "area", "area", self.areas), None
        bus = reference(row, "bus", "bus", self.bus_areas)
        area = (self.bus_areas or {}).get(bus, "")
        if area and row.text("area") not in ("", area):
            row.report("area", f"bus {bus} is in area '{area}'; correct or clear this cell")
        return area, bus


def outage_of(row: Row, required: bool) -> tuple[float, float | None]:
    """The forced outage rate and the mean time to repair, from whichever columns are given."""
    rate, mttf, mttr = row.number("forced_outage_rate", high=1), row.number("mttf_h"), row.number("mttr_h")
    if mttf == 0 and mttr == 0:
        if rate is None:
            row.report("mttf_h", "is 0 and so is mttr_h, which gives no outage rate; give forced_outage_rate")
        return rate or 0.0, None
    if mttf is not None and mttr is not None:
        implied = mttr / (mttf + mttr)
        if rate is not None and not math.isclose(rate, implied, rel_tol=_OUTAGE_AGREEMENT):
            row.report(
                "forced_outage_rate",
                f"{rate:g} contradicts mttr_h / (mttf_h + mttr_h) = {implied:.4g}; correct or clear one of the three",
            )
        return implied if rate is None else rate, mttr
    given = [column for column in OUTAGE if row.text(column)]
    if "forced_outage_rate" not in given and len(given) < 2 and (required or given):
        row.report("forced_outage_rate", "is blank; give it (0 for never failing), or both mttf_h and mttr_h")
    if rate is not None and mttf is not None and rate < 1:
        mttr = mttf * rate / (1 - rate)
    return rate or 0.0, mttr


def _derated(row: Row, capacity: float, rate: float) -> tuple[tuple[float, float], ...]:
    sizes, chances = (row.text(column).split("|") if row.text(column) else [] for column in _DERATED)
    if len(sizes) != len(chances):
        row.report("derated_probability", "needs one value for each value of derated_capacity_mw, separated by |")
    states = tuple(
        (row.parse(_DERATED[0], size, 0, math.inf) or 0.0, row.parse(_DERATED[1], chance, 0, 1) or 0.0)
        for size, chance in zip(sizes, chances)
    )
    if any(size > capacity for size, _ in states):
        row.report("derated_capacity_mw", "exceeds capacity_mw; give the MW that remain available")
    if rate + sum(chance for _, chance in states) > 1 + 1e-12:
        row.report("derated_probability", "and forced_outage_rate add up to more than 1; lower one of them")
    return states


def read_buses(table: Table, areas: Collection[str] | None, warnings: list[str]) -> list[Bus]:
    return [
        Bus(name, reference(row, "area", "area", areas), row.number("load_mw", low=-math.inf) or 0.0)
        for name, row in named_rows(table, ("area",), ("load_mw",), warnings)
    ]


def read_generators(
    table: Table, places: Places, profiles: Collection[str] | None, warnings: list[str]
) -> list[Generator]:
    generators = []
    optional = ("area", "bus", "count", "profile", *OUTAGE, *_DERATED)
    for name, row in named_rows(table, ("capacity_mw",), optional, warnings):
        area, bus = places.of(row)
        profile = reference(row, "profile", "profile", profiles) if row.text("profile") else None
        capacity, count = row.number("capacity_mw", required=True), row.number("count")
        if count is not None and (count != int(count) or count > _MOST_UNITS_IN_A_ROW):
            row.report("count", f"{count:g} is not a whole number up to {_MOST_UNITS_IN_A_ROW:,}; correct it")
        rate, mttr = outage_of(row, required=True)
        derated = _derated(row, math.inf if capacity is None else capacity, rate)
        units = 1 if count is None else int(count)
        generators.append(Generator(name, area, capacity or 0.0, units, rate, derated, bus, mttr, profile))
    return generators


def read_lines(table: Table, kind: str, ends: Collection[str] | None, warnings: list[str]) -> list[Line]:
    lines = []
    optional = ("reverse_capacity_mw", "x_pu", "tap", *OUTAGE)
    for name, row in named_rows(table, ("from", "to", "capacity_mw"), optional, warnings):
        source, target = reference(row, "from", kind, ends), reference(row, "to", kind, ends)
        if source and source == target:
            row.report("to", f"both ends are '{source}'; a line joins two different places")
        forward, reverse = row.number("capacity_mw", required=True) or 0.0, row.number("reverse_capacity_mw")
        rate, mttr = outage_of(row, required=False)
        electrical = row.number("x_pu", low=-math.inf), row.number("tap")
        lines.append(
            Line(name, source, target, forward, forward if reverse is None else reverse, rate, mttr, *electrical)
        )
    return lines
