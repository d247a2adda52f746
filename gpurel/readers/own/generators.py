"""The table of generators."""

import math
from collections.abc import Collection

from gpurel.case.components import Generator
from gpurel.case.schema import GENERATORS, MOST_UNITS_IN_A_ROW, PROBABILITY_ROUNDING
from gpurel.readers.files.tables import Notes, Row, Sheet
from gpurel.readers.own.components import (
    TRANSITION_PROFILES,
    Fields,
    Places,
    check_order,
    named_rows,
    plain_fields,
    read_number,
    read_outage_data,
    read_profile_names,
)


def read_generators(sheet: Sheet, places: Places, profiles: Collection[str] | None, notes: Notes) -> list[Generator]:
    """The plants of the table. `profiles` are the names that they may use, or None if those could not be read."""
    return [_generator(name, row, places, profiles) for name, row in named_rows(sheet, GENERATORS, notes)]


def _generator(name: str, row: Row, places: Places, profiles: Collection[str] | None) -> Generator:
    fields: Fields = {"name": name}
    fields["area"], fields["bus"] = places.of(row)
    fields |= read_profile_names(row, ("profile", *TRANSITION_PROFILES), profiles)
    capacity_mw = read_number(row, GENERATORS["capacity_mw"])
    fields["capacity_mw"] = capacity_mw or 0.0
    fields["count"] = _unit_count(row)
    fields["forced_outage_rate"], fields["mttr_h"] = read_outage_data(row, required=True)
    fields["derated"] = _derated_states(row, capacity_mw, fields["forced_outage_rate"])
    unit = Generator(**fields, **plain_fields(row, GENERATORS, fields, profiles))
    q_max_mvar = math.inf if unit.q_max_mvar is None else unit.q_max_mvar
    check_order(row, "q_min_mvar", "q_max_mvar", unit.q_min_mvar or 0, q_max_mvar)
    return unit


def _unit_count(row: Row) -> int:
    count = row.number("count")
    if count is None:
        return Generator.count  # the default, 1
    if count != int(count) or count > MOST_UNITS_IN_A_ROW:
        row.report("count", f"{count:g} is not a whole number up to {MOST_UNITS_IN_A_ROW:,}; correct it")
    return int(count)


def _listed_texts(row: Row, column: str) -> list[str]:
    """The parts of a cell between its bars. One without bars is not copied, so that a `NumericText` stays one."""
    cell = row.cells.get(column, "")
    if "|" in cell:
        return cell.split("|")
    return [cell] if cell else []


def _listed_number(row: Row, column: str, text: str) -> float:
    allowed = GENERATORS[column].range
    return row.parse(column, text, allowed.low, allowed.high) or 0.0


def _derated_states(row: Row, capacity_mw: float | None, outage_rate: float) -> tuple[tuple[float, float], ...]:
    """The MW still available and the probability of each partial outage. `capacity_mw` is None if it was bad."""
    sizes = _listed_texts(row, "derated_capacity_mw")
    probabilities = _listed_texts(row, "derated_probability")
    if len(sizes) != len(probabilities):
        row.report("derated_probability", "needs one value for each value of derated_capacity_mw, separated by |")
    states = tuple(
        (_listed_number(row, "derated_capacity_mw", size), _listed_number(row, "derated_probability", probability))
        for size, probability in zip(sizes, probabilities)
    )
    if capacity_mw is not None and any(mw > capacity_mw for mw, _ in states):
        row.report("derated_capacity_mw", "exceeds capacity_mw; give the MW that remain available")
    if outage_rate + sum(probability for _, probability in states) > 1 + PROBABILITY_ROUNDING:
        row.report("derated_probability", "and forced_outage_rate add up to more than 1; lower one of them")
    return states
