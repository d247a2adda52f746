"""The tables of the network: buses, lines, common-mode outages and interfaces.

Throughout, a collection of known names (`areas`, `ends`, `profiles`) is None if its table could not be read.
"""

import math
from collections.abc import Collection
from dataclasses import replace

from gpurel.case.components import Bus, CommonMode, Interface, Line
from gpurel.case.schema import BUSES, COMMON_MODES, INTERFACES, LINES
from gpurel.readers.files.columns import spelled
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.components import (
    TRANSITION_PROFILES,
    Fields,
    check_order,
    named_rows,
    plain_fields,
    read_number,
    read_outage_data,
    read_profile_names,
    reference,
    refuse_ambiguous_line_rate,
    warn_of_cell,
)

# The `Line.kind` for each word that the column may hold.
_LINE_KINDS = {"": "ac", "ac": "ac", "line": "ac", "transformer": "ac", "dc": "dc", "hvdc": "dc", "converter": "dc"}


def read_buses(sheet: Sheet, areas: Collection[str] | None, notes: Notes) -> list[Bus]:
    """The buses of the table, each in one of the `areas`."""
    buses = []
    for name, row in named_rows(sheet, BUSES, notes):
        fields: Fields = {
            "name": name,
            "load_mw": read_number(row, BUSES["load_mw"]) or 0.0,
            "priority": read_number(row, BUSES["priority"]) or 0.0,
            "area": reference(row, "area", "area", areas),
        }
        bus = Bus(**fields, **plain_fields(row, BUSES, fields, profiles=None))
        least_mvar, most_mvar = bus.shunt_range
        check_order(row, "v_min_pu", "v_max_pu", bus.v_min_pu, bus.v_max_pu)
        check_order(row, "shunt_min_mvar", "shunt_mvar and shunt_max_mvar", least_mvar, bus.shunt_mvar, most_mvar)
        buses.append(bus)
    return buses


def read_lines(
    sheet: Sheet, end_kind: str, ends: Collection[str] | None, profiles: Collection[str] | None, notes: Notes
) -> list[Line]:
    """The lines of the table. `end_kind` is "bus" or "area", and `ends` are the names of those."""
    lines = []
    for name, row in named_rows(sheet, LINES, notes):
        fields = _link_fields(row, end_kind, ends, profiles)
        fields |= read_profile_names(row, TRANSITION_PROFILES, profiles)
        refuse_ambiguous_line_rate(row)
        fields["forced_outage_rate"], fields["mttr_h"] = read_outage_data(row, required=False)
        fields |= _dc_network_fields(row)
        line = Line(name=name, **fields, **plain_fields(row, LINES, fields, profiles))
        lowest_tap, highest_tap = line.tap_range
        check_order(row, "tap_min", "tap and tap_max", lowest_tap, line.tap or 1.0, highest_tap)
        lines.append(line)
    return lines


def read_common_modes(sheet: Sheet, lines: Collection[str], notes: Notes) -> list[CommonMode]:
    """The common-mode outages of the table. `lines` are the names of the case's lines."""
    modes = []
    for name, row in named_rows(sheet, COMMON_MODES, notes):
        fields: Fields = {"name": name, "lines": _lines_taken(row, lines)}
        refuse_ambiguous_line_rate(row)
        fields["forced_outage_rate"], fields["mttr_h"] = read_outage_data(row, required=True)
        modes.append(CommonMode(**fields, **plain_fields(row, COMMON_MODES, fields, profiles=None)))
    return modes


def read_interfaces(
    sheet: Sheet, areas: Collection[str] | None, profiles: Collection[str] | None, notes: Notes
) -> list[Interface]:
    """The interfaces of the table, at most one for each pair of areas."""
    _, rows = rows_of(sheet, INTERFACES.required, INTERFACES.optional, notes)
    by_area_pair: dict[frozenset[str], Interface] = {}
    for row in rows:
        fields = _link_fields(row, "area", areas, profiles)
        interface = Interface(**fields, **plain_fields(row, INTERFACES, fields, profiles))
        pair = frozenset((interface.source, interface.target))
        if pair in by_area_pair:
            row.report("to", "these two areas already have an interface; give the other way as reverse_capacity_mw")
        else:
            by_area_pair[pair] = interface
    return list(by_area_pair.values())


def _lines_taken(row: Row, lines: Collection[str]) -> tuple[str, ...]:
    """The distinct lines that a common-mode outage lists, each looked up as if it were alone in the cell."""
    names = []
    for part in row.text("lines", required=True).split("|"):
        if part.strip():
            names.append(reference(replace(row, cells={"lines": part.strip()}), "lines", "line", lines))
    return tuple(dict.fromkeys(names))


def _rating(row: Row, column: str) -> float | None:
    """A rating in MW, infinite for "unlimited", or None if the cell is blank or bad.

    Under MATPOWER's heading rateA, 0 means that there is no limit. Under rateB it counts as a blank, so the emergency
    rating is the normal one.
    """
    if row.text(column).lower() == "unlimited":
        return math.inf
    mw = read_number(row, LINES[column])
    if mw != 0:
        return mw
    heading = row.table.headings.get(column, column)
    words = spelled(heading).split("_")
    if "".join(words).startswith(("ratea", "rateb")):
        return math.inf if column == "capacity_mw" else None
    if column == "capacity_mw" and "capacity" not in words:
        warning = f"{row.table.source}, column {heading}: 0 is taken to carry nothing; for no limit, write unlimited"
        if warning not in row.table.notes.warnings:
            row.table.notes.warnings.append(warning)
    return mw


def _link_fields(row: Row, end_kind: str, ends: Collection[str] | None, profiles: Collection[str] | None) -> Fields:
    """The fields that a line and an interface both have.

    Without a reverse rating, the forward rating holds both ways, and so does its profile unless a reverse one is named.
    """
    source = reference(row, "from", end_kind, ends)
    target = reference(row, "to", end_kind, ends)
    if source and source == target:
        row.report("to", f"both ends are '{source}'; a line joins two different places")
    forward_mw = _rating(row, "capacity_mw") or 0.0
    reverse_mw = _rating(row, "reverse_capacity_mw")
    fields = read_profile_names(row, ("profile", "reverse_profile"), profiles)
    if reverse_mw is None:
        reverse_mw = forward_mw
        fields["reverse_profile"] = fields["reverse_profile"] or fields["profile"]
    for column, mw in (("profile", forward_mw), ("reverse_profile", reverse_mw)):
        if mw == math.inf and fields[column]:
            row.report(column, "cannot scale an unlimited rating; give the rating in MW")
    return fields | {"source": source, "target": target, "capacity_mw": forward_mw, "reverse_capacity_mw": reverse_mw}


def _dc_network_fields(row: Row) -> Fields:
    """The fields that make a line a branch of the DC network."""
    return {
        "x_pu": read_number(row, LINES["x_pu"]),
        "tap": read_number(row, LINES["tap"]),
        "emergency_mw": _rating(row, "emergency_mw"),
        "shift_deg": read_number(row, LINES["shift_deg"]) or 0.0,
        "shift_range_deg": read_number(row, LINES["shift_range_deg"]) or 0.0,
        "kind": _line_kind(row),
    }


def _line_kind(row: Row) -> str:
    word = row.text("kind")
    if word.lower() not in _LINE_KINDS:
        warn_of_cell(row, "kind", f"'{word}' is not ac, dc or converter, and is taken as ac")
    return _LINE_KINDS.get(word.lower(), "ac")
