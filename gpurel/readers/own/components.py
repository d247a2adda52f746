"""The generator, line and bus tables: their columns, and the checks on each row."""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from gpurel.case.components import Bus, CommonMode, Generator, Interface, Line
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of

OUTAGE_COLUMNS = ("forced_outage_rate", "mttf_h", "mttr_h", "failures_per_year")
_HOURS_A_YEAR = 8760
PACE = ("failure_profile", "repair_profile")
_RATINGS = ("reverse_capacity_mw", "profile", "reverse_profile")
ELECTRICAL = (
    "kind",
    "x_pu",
    "tap",
    "shift_deg",
    "shift_range_deg",
    "emergency_mw",
    "r_pu",
    "b_pu",
    "tap_min",
    "tap_max",
    "dc_limit_mw",
    "dc_reverse_limit_mw",
)
# The columns that only a power flow reads, each with its lowest and highest value.
_ANY, _VOLTAGE, _TAP = (-math.inf, math.inf), (0.01, 2.0), (0.1, 10.0)
PLANT_AC = {"q_min_mvar": _ANY, "q_max_mvar": _ANY, "voltage_pu": _VOLTAGE, "dispatch_mw": _ANY}
PLANT_AC |= {"cost_per_mwh": _ANY, "cost_per_mw2h": (0.0, math.inf), "mva": (1e-6, math.inf)}
BUS_AC = dict.fromkeys(("load_mvar", "shunt_mw", "shunt_mvar", "shunt_min_mvar", "shunt_max_mvar"), _ANY)
BUS_AC |= {"v_min_pu": (0.0, 2.0), "v_max_pu": _VOLTAGE}
LINE_AC = {"r_pu": _ANY, "b_pu": _ANY, "tap_min": _TAP, "tap_max": _TAP}
LINE_AC |= dict.fromkeys(("dc_limit_mw", "dc_reverse_limit_mw"), (0.0, math.inf))
_KINDS = {"": "ac", "ac": "ac", "line": "ac", "transformer": "ac", "dc": "dc", "hvdc": "dc", "converter": "dc"}
_DERATED = ("derated_capacity_mw", "derated_probability")
MOST_UNITS_IN_A_ROW = 100_000
# Published rates are rounded, so the three outage columns may differ by this share.
_OUTAGE_AGREEMENT = 0.02
_LISTED_IN = {
    "area": "the columns of load.csv",
    "bus": "the names in buses.csv",
    "profile": "the columns of profiles.csv",
    "generator": "the names in generators.csv",
    "scenario": "the scenarios of load.csv",
    "line": "the names in lines.csv",
    "class": "the classes in interruption_costs.csv",
}


def named_rows(
    sheet: Sheet, required: tuple[str, ...], optional: tuple[str, ...], notes: Notes
) -> Iterator[tuple[str, Row]]:
    seen: dict[str, int] = {}
    for row in rows_of(sheet, ("name", *required), optional, notes)[1]:
        name = row.text("name", required=True)
        if name and seen.setdefault(name, row.position) != row.position:
            row.report("name", f"'{name}' is also in row {seen[name]}; names must differ")
        yield name, row


def reference(row: Row, column: str, kind: str, known: Collection[str] | None) -> str:
    """`known` is None where the table that lists the names could not be read."""
    name = row.text(column, required=True)
    if name and known is not None and name not in known:
        if not (folded := row.table.folded.setdefault(kind, {})):
            for one in known:
                folded.setdefault(one.casefold(), []).append(one)
        if len(alike := folded.get(name.casefold(), [])) == 1:
            return alike[0]
        listed = ", ".join(itertools.islice(known, 12)) or "none"
        row.report(column, f"unknown {kind} '{name}'; use one of {_LISTED_IN[kind]} ({listed})")
    return name


def profiles_in(row: Row, columns: tuple[str, ...], profiles: Collection[str] | None) -> dict[str, Any]:
    return {column: reference(row, column, "profile", profiles) for column in columns if row.text(column)}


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
        if area and row.text("area").casefold() not in ("", area.casefold()):
            row.report("area", f"bus {bus} is in area '{area}'; correct or clear this cell")
        return area, bus


def question_a_lines_rate(row: Row) -> None:
    """Tables of lines give their "outage rate" in outages a year more often than as a probability."""
    table = row.table
    heading = table.headings.get("forced_outage_rate", "")
    settled = "forced_outage_rate" in table.percent or row.text("mttf_h") or row.text("failures_per_year")
    if spelled(heading) == "outage_rate" and not settled and "%" not in row.text("forced_outage_rate"):
        problem = (
            f"{table.source}, column {heading}: could be outages a year or the share of time out; name it "
            "failures_per_year or forced_outage_rate"
        )
        table.problems.extend([problem] * (problem not in table.problems))


def outage_of(row: Row, required: bool) -> tuple[float, float | None]:
    """The forced outage rate and the mean time to repair, from whichever columns are given."""
    rate, mttf, mttr = row.number("forced_outage_rate", high=1), row.number("mttf_h"), row.number("mttr_h")
    if (failures := row.number("failures_per_year")) is not None:
        if mttf is not None and not math.isclose(mttf * failures, _HOURS_A_YEAR, rel_tol=_OUTAGE_AGREEMENT):
            row.report("failures_per_year", f"{failures:g} contradicts mttf_h = {mttf:g}; correct or clear one")
        if not failures and not rate:
            return 0.0, mttr
        mttf = _HOURS_A_YEAR / failures if failures > 1e-300 else 1e300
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
    given = [column for column in OUTAGE_COLUMNS if row.text(column)]
    if "forced_outage_rate" not in given and not ("mttr_h" in given and len(given) > 1) and (required or given):
        row.report(
            "forced_outage_rate", "is blank; give it (0 for never failing), or mttr_h with mttf_h or failures_per_year"
        )
    if rate is not None and mttf is not None and rate < 1:
        mttr = mttf * rate / (1 - rate)
    return rate or 0.0, mttr


def _derated(row: Row, capacity: float, rate: float) -> tuple[tuple[float, float], ...]:
    cells = [row.cells.get(column, "") for column in _DERATED]
    sizes, chances = (cell.split("|") if "|" in cell else [cell] * bool(cell) for cell in cells)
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


def _given(row: Row, columns: dict[str, tuple[float, float]]) -> dict[str, Any]:
    values = {column: row.number(column, low=low, high=high) for column, (low, high) in columns.items()}
    return {column: value for column, value in values.items() if value is not None}


def _check_order(row: Row, first: str, others: str, *values: float) -> None:
    if list(values) != sorted(values):
        row.report(
            first, f"and {others} must not fall from one to the next, and are {', '.join(f'{one:g}' for one in values)}"
        )


def read_buses(sheet: Sheet, areas: Collection[str] | None, notes: Notes) -> list[Bus]:
    buses = []
    for name, row in named_rows(sheet, ("area",), ("load_mw", "priority", *BUS_AC), notes):
        load, priority = (row.number(column, low=-math.inf) or 0.0 for column in ("load_mw", "priority"))
        buses.append(bus := Bus(name, reference(row, "area", "area", areas), load, priority, **_given(row, BUS_AC)))
        _check_order(row, "v_min_pu", "v_max_pu", bus.v_min_pu, bus.v_max_pu)
        _check_order(
            row,
            "shunt_min_mvar",
            "shunt_mvar and shunt_max_mvar",
            bus.shunt_range[0],
            bus.shunt_mvar,
            bus.shunt_range[1],
        )
    return buses


def read_generators(sheet: Sheet, places: Places, profiles: Collection[str] | None, notes: Notes) -> list[Generator]:
    generators = []
    optional = ("area", "bus", "count", "profile", "class", *OUTAGE_COLUMNS, *PACE, *_DERATED, *PLANT_AC)
    for name, row in named_rows(sheet, ("capacity_mw",), optional, notes):
        area, bus = places.of(row)
        named = profiles_in(row, ("profile", *PACE), profiles)
        capacity, count = row.number("capacity_mw", required=True), row.number("count")
        if count is not None and (count != int(count) or count > MOST_UNITS_IN_A_ROW):
            row.report("count", f"{count:g} is not a whole number up to {MOST_UNITS_IN_A_ROW:,}; correct it")
        rate, mttr = outage_of(row, required=True)
        derated = _derated(row, math.inf if capacity is None else capacity, rate)
        units = 1 if count is None else int(count)
        named |= _given(row, PLANT_AC) | {"resource_class": row.text("class") or None}
        generators.append(unit := Generator(name, area, capacity or 0.0, units, rate, derated, bus, mttr, **named))
        _check_order(
            row,
            "q_min_mvar",
            "q_max_mvar",
            unit.q_min_mvar or 0,
            math.inf if unit.q_max_mvar is None else unit.q_max_mvar,
        )
    return generators


def rating_of(row: Row, column: str, required: bool = False) -> float | None:
    """Under MATPOWER's headings, 0 means that there is no limit."""
    if row.text(column).lower() == "unlimited":
        return math.inf
    mw, heading = row.number(column, required=required), row.table.headings.get(column, column)
    words = spelled(heading).split("_")
    if mw == 0 and "".join(words).startswith(("ratea", "rateb")):
        return math.inf if column == "capacity_mw" else None
    if mw == 0 and column == "capacity_mw" and "capacity" not in words:
        warning = f"{row.table.source}, column {heading}: 0 is taken to carry nothing; for no limit, write unlimited"
        row.table.notes.warnings.extend([warning] * (warning not in row.table.notes.warnings))
    return mw


def _link(row: Row, kind: str, ends: Collection[str] | None, profiles: Collection[str] | None) -> dict[str, Any]:
    """What a line and an interface both have. The way back is like the way there, unless it is given."""
    source, target = reference(row, "from", kind, ends), reference(row, "to", kind, ends)
    if source and source == target:
        row.report("to", f"both ends are '{source}'; a line joins two different places")
    forward, reverse = rating_of(row, "capacity_mw", required=True) or 0.0, rating_of(row, "reverse_capacity_mw")
    named = profiles_in(row, _RATINGS[1:], profiles)
    if reverse is None:
        reverse, named = forward, {"reverse_profile": named.get("profile")} | named
    for column, mw in zip(_RATINGS[1:], (forward, reverse)):
        if mw == math.inf and named.get(column):
            row.report(column, "cannot scale an unlimited rating; give the rating in MW")
    return {"source": source, "target": target, "capacity_mw": forward, "reverse_capacity_mw": reverse, **named}


def _electrical(row: Row) -> dict[str, Any]:
    fields: dict[str, Any] = {"x_pu": row.number("x_pu", low=-math.inf), "tap": row.number("tap")}
    fields |= {"emergency_mw": rating_of(row, "emergency_mw"), "shift_deg": row.number("shift_deg", low=-360) or 0.0}
    fields |= {
        "shift_range_deg": row.number("shift_range_deg") or 0.0,
        "kind": _KINDS.get(row.text("kind").lower(), "ac"),
    }
    if row.text("kind").lower() not in _KINDS:
        where = f"{row.table.source}, row {row.position}, column kind"
        row.table.notes.warnings.append(f"{where}: '{row.text('kind')}' is not ac, dc or converter, and is taken as ac")
    return fields


def read_lines(
    sheet: Sheet, kind: str, ends: Collection[str] | None, profiles: Collection[str] | None, notes: Notes
) -> list[Line]:
    lines = []
    for name, row in named_rows(
        sheet, ("from", "to", "capacity_mw"), (*_RATINGS, *ELECTRICAL, *OUTAGE_COLUMNS, *PACE, "class"), notes
    ):
        fields = _link(row, kind, ends, profiles) | profiles_in(row, PACE, profiles)
        question_a_lines_rate(row)
        fields["forced_outage_rate"], fields["mttr_h"] = outage_of(row, required=False)
        fields["resource_class"] = row.text("class") or None
        lines.append(line := Line(name, **fields, **_electrical(row), **_given(row, LINE_AC)))
        _check_order(row, "tap_min", "tap and tap_max", line.tap_range[0], line.tap or 1.0, line.tap_range[1])
    return lines


def read_common_modes(sheet: Sheet, lines: Collection[str], notes: Notes) -> list[CommonMode]:
    modes = []
    for name, row in named_rows(sheet, ("lines",), OUTAGE_COLUMNS, notes):
        members = [member.strip() for member in row.text("lines", required=True).split("|") if member.strip()]
        members = [reference(replace(row, cells={"lines": member}), "lines", "line", lines) for member in members]
        question_a_lines_rate(row)
        modes.append(CommonMode(name, tuple(dict.fromkeys(members)), *outage_of(row, required=True)))
    return modes


def read_interfaces(
    sheet: Sheet, areas: Collection[str] | None, profiles: Collection[str] | None, notes: Notes
) -> list[Interface]:
    interfaces: dict[frozenset[str], Interface] = {}
    for row in rows_of(sheet, ("from", "to", "capacity_mw"), ("name", *_RATINGS), notes)[1]:
        one = Interface(**_link(row, "area", areas, profiles))
        if interfaces.setdefault(frozenset((one.source, one.target)), one) is not one:
            row.report("to", "these two areas already have an interface; give the other way as reverse_capacity_mw")
    return list(interfaces.values())
