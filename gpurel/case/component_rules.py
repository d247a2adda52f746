"""The rules for each component of a case that was built in Python, which `check_case` applies.

The range of each number comes from `gpurel.case.schema`. The rules that involve several fields, or that refer to
other parts of the case, are written out here. Every check yields its problems as text, so that all can be listed.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from itertools import pairwise
from numbers import Integral
from typing import TypeVar

from gpurel.case import schema
from gpurel.case.case import HIDDEN, Case
from gpurel.case.columns import FRACTION, CellType, Range, TableSchema
from gpurel.case.components import Bus, CommonMode, ConsumerClass, Generator, Interface, Line, Maintenance, Store
from gpurel.errors import nearest

Problems = Iterator[str]
Component = TypeVar("Component")


def is_name(name: object) -> bool:
    """Whether it is text that is not blank, and that cannot be taken for a name that a study adds."""
    return isinstance(name, str) and bool(name.strip()) and HIDDEN not in name


def _is_whole(value: object, low: int, high: int) -> bool:
    return isinstance(value, Integral) and low <= int(value) <= high


def are_pairs(pairs: object) -> bool:
    return isinstance(pairs, tuple | list) and all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs)


def field_ranges(table: TableSchema, electrical: bool) -> dict[str, Range]:
    """The range of each numeric field of the table's component, in the order of the columns.

    The fields that only the DC and AC networks read are included if `electrical`.
    """
    columns = table.by_field(CellType.NUMBER, CellType.RATING)
    return {field: column.field_range for field, column in columns.items() if electrical or not column.network}


def range_problems(component: object, ranges: Mapping[str, Range]) -> Problems:
    """The fields that are out of range. A field may be None if that is its default."""
    for field, allowed in ranges.items():
        value = getattr(component, field)
        defaults_to_none = getattr(type(component), field, MISSING) is None
        if value is None and defaults_to_none:
            continue
        if not allowed.allows(value):
            yield f"{field} {allowed.refusal(value)}"


def reference_problems(field: str, name: object, kind: str, known: Collection[str]) -> Problems:
    """A problem if `name` is not among the `known` names of that kind of thing."""
    if not (isinstance(name, str) and name in known):
        yield f"{field} is {name!r}, and the case has no such {kind}{nearest(str(name), known)}"


def repeated_names(kind: str, names: Iterable[object]) -> Problems:
    for name, count in Counter(map(str, names)).items():
        if count > 1:
            yield f"{count} {kind} are named '{name}'; names must differ"


def _order_problems(names: str, *values: float) -> Problems:
    if list(values) != sorted(values):
        shown = ", ".join(f"{value:g}" for value in values)
        yield f"{names} must not fall from one to the next, and are {shown}"


def _are_pairs_within(pairs: Sequence[tuple[float, float]], first: Range, second: Range) -> bool:
    return are_pairs(pairs) and all(first.allows(pair[0]) and second.allows(pair[1]) for pair in pairs)


def _curve_problems(field: str, curve: Sequence[tuple[float, float]], first: Range, second: Range) -> Problems:
    """`first` and `second` are the ranges of each pair's numbers. Both start at 0."""
    if not (_are_pairs_within(curve, first, second) and curve):
        upper_limit = ", with shares up to 1" if second == FRACTION else ""
        yield f"{field} is {curve!r}; give pairs of numbers of 0 or more{upper_limit}"
    elif any(later[0] <= earlier[0] for earlier, later in pairwise(curve)):
        yield f"{field} must be in rising order of their first numbers"


class _FieldRules:
    """The checks of single fields that follow from a table's schema: ranges, labels and the names of profiles."""

    def __init__(self, table: TableSchema, electrical: bool) -> None:
        self._ranges = field_ranges(table, electrical)
        self._labels = tuple(table.by_field(CellType.LABEL))
        # Stores and demand response are both `Store` objects, so each is checked for both tables' profile fields.
        self._profile_fields = {
            field
            for other in schema.SCHEMA.values()
            if other.component is table.component
            for field in other.by_field(CellType.PROFILE)
        }

    def problems(self, component: object, profiles: Collection[str]) -> Problems:
        ranges = self._ranges
        # NaN says that a plant has no outage data, which a study reports. Only NaN differs from itself, and unlike
        # math.isnan the comparison takes a value of any type.
        if isinstance(component, Generator) and component.forced_outage_rate != component.forced_outage_rate:
            ranges = {field: allowed for field, allowed in ranges.items() if field != "forced_outage_rate"}
        yield from range_problems(component, ranges)
        for field in self._labels:
            label = getattr(component, field)
            if label is not None and not is_name(label):
                yield f"{field} is {label!r}; give text, or None"
        for field, name in vars(component).items():
            if name is not None and field in self._profile_fields:
                yield from reference_problems(field, name, "profile", profiles)


class ComponentRules:
    """The rules of each kind of component. Those across its fields apply once each field is valid by itself."""

    def __init__(self, case: Case, electrical: bool) -> None:
        self._case = case
        self._electrical = electrical
        # These dictionaries are sets that keep the case's order, so that a hint of the nearest name never varies.
        self._areas = dict.fromkeys(case.areas)
        self._bus_areas = {str(bus.name): bus.area for bus in case.buses}
        self._plants = dict.fromkeys(str(unit.name) for unit in case.generators)
        self._lines = dict.fromkeys(str(line.name) for line in case.lines)
        self._field_rules = {
            table.name: _FieldRules(table, electrical)
            for table in (
                schema.BUSES,
                schema.GENERATORS,
                schema.LINES,
                schema.STORAGE,
                schema.DEMAND_RESPONSE,
                schema.INTERFACES,
                schema.COMMON_MODES,
            )
        }
        self._store_quantities = {
            table.name: schema.store_quantities(table) for table in (schema.STORAGE, schema.DEMAND_RESPONSE)
        }

    def problems(self) -> Problems:
        case = self._case
        yield from self._check_each("bus", case.buses, schema.BUSES, self._bus_problems)
        yield from self._check_each("generator", case.generators, schema.GENERATORS, self._generator_problems)
        yield from self._check_each("line", case.lines, schema.LINES, self._line_problems)
        yield from self._check_each("store", case.stores, schema.STORAGE, self._store_problems)
        yield from self._check_each("interface", case.interfaces, schema.INTERFACES, self._interface_problems)
        yield from self._check_each("common mode", case.common_modes, schema.COMMON_MODES, self._common_mode_problems)
        yield from self._check_each("maintenance", case.maintenance, None, self._maintenance_problems)
        yield from self._check_each("consumer class", case.consumers, None, self._consumer_class_problems)
        yield from repeated_names("buses", [bus.name for bus in case.buses])
        area_pairs = [tuple(sorted((str(link.source), str(link.target)))) for link in case.interfaces]
        for pair, count in Counter(area_pairs).items():
            if count > 1:
                yield f"{'-'.join(pair)} has {count} interfaces; keep one"

    def _check_each(
        self,
        kind: str,
        components: Sequence[Component],
        table: TableSchema | None,
        rules: Callable[[Component], Problems],
    ) -> Problems:
        """The problems of each component, behind its name or index. `table` is None if `rules` check every field.

        A store is checked by the table that it belongs to, which may be that of demand response.
        """
        for index, component in enumerate(components):
            if hasattr(component, "name"):
                label = f"{kind} {component.name!r}"
                if not is_name(component.name):
                    yield f"{label}: give it a name, as text"
            else:
                label = f"{kind} [{index}]"
            own_table = schema.table_of_store(component) if isinstance(component, Store) else table
            problems: list[str] = []
            if own_table is not None:
                problems += self._field_rules[own_table.name].problems(component, self._case.profiles)
            if not problems:  # the rules across fields take each field to be valid
                problems += rules(component)
            for problem in problems:
                yield f"{label}: {problem}"

    def _location_problems(self, resource: Generator | Store) -> Problems:
        yield from reference_problems("area", resource.area, "area", self._areas)
        if resource.bus is not None:
            yield from reference_problems("bus", resource.bus, "bus", self._bus_areas)
            bus_area = self._bus_areas.get(str(resource.bus), resource.area)
            if bus_area != resource.area:
                yield f"area is {resource.area!r}, but bus {resource.bus} is in area {bus_area!r}"

    def _bus_problems(self, bus: Bus) -> Problems:
        yield from reference_problems("area", bus.area, "area", self._areas)
        if self._electrical:
            least, most = bus.shunt_range
            yield from _order_problems("v_min_pu and v_max_pu", bus.v_min_pu, bus.v_max_pu)
            yield from _order_problems("shunt_min_mvar, shunt_mvar and shunt_max_mvar", least, bus.shunt_mvar, most)

    def _generator_problems(self, unit: Generator) -> Problems:
        yield from self._location_problems(unit)
        if not _is_whole(unit.count, 0, schema.MOST_UNITS_IN_A_ROW):
            yield f"count is {unit.count!r}; give an int from 0 to {schema.MOST_UNITS_IN_A_ROW:,}"
        derated = unit.derated
        if not _are_pairs_within(derated, Range(0, unit.capacity_mw), schema.GENERATORS["derated_probability"].range):
            yield f"derated is {derated!r}; give pairs of the MW that remain, up to capacity_mw, and a probability"
        elif unit.forced_outage_rate + sum(probability for _, probability in derated) > 1 + schema.PROBABILITY_ROUNDING:
            yield "forced_outage_rate and the probabilities in derated add up to more than 1"
        if self._electrical and unit.q_max_mvar is not None:
            yield from _order_problems("q_min_mvar and q_max_mvar", unit.q_min_mvar or 0, unit.q_max_mvar)

    @staticmethod
    def _link_problems(link: Line | Interface, end_kind: str, ends: Collection[str]) -> Problems:
        yield from reference_problems("source", link.source, end_kind, ends)
        yield from reference_problems("target", link.target, end_kind, ends)
        if link.source == link.target:
            yield f"both ends are {link.source!r}; it joins two different places"
        for mw, profile in ((link.capacity_mw, link.profile), (link.reverse_capacity_mw, link.reverse_profile)):
            if mw == math.inf and profile:
                yield f"profile '{profile}' cannot scale an unlimited rating; give the rating in MW"

    def _line_problems(self, line: Line) -> Problems:
        if self._bus_areas:
            yield from self._link_problems(line, "bus", self._bus_areas)
        else:
            yield from self._link_problems(line, "area", self._areas)
        if line.kind not in ("ac", "dc"):
            yield f"kind is {line.kind!r}; give 'ac' or 'dc'"
        if self._electrical:
            lowest, highest = line.tap_range
            yield from _order_problems("tap_min, tap and tap_max", lowest, line.tap or 1.0, highest)

    def _interface_problems(self, interface: Interface) -> Problems:
        return self._link_problems(interface, "area", self._areas)

    def _common_mode_problems(self, mode: CommonMode) -> Problems:
        if not (isinstance(mode.lines, tuple | list) and mode.lines):
            yield f"lines is {mode.lines!r}; give a tuple of names"
            return
        for name in mode.lines:
            yield from reference_problems("one of lines", name, "line", self._lines)

    def _store_problems(self, store: Store) -> Problems:
        yield from self._location_problems(store)
        for field in ("charge_efficiency", "discharge_efficiency"):
            if not getattr(store, field):
                yield f"{field} is 0, so nothing would pass; give a fraction above 0"
        if store.payback_h is not None:
            yield from self._demand_response_problems(store, store.payback_h)
        yield from self._store_profile_problems(store)

    def _demand_response_problems(self, store: Store, payback_h: float) -> Problems:
        step_hours = self._case.step_hours
        if payback_h < step_hours * (1 - schema.STEP_ROUNDING):
            yield f"payback_h is less than a step of {step_hours:g} h, so nothing could be paid back"
        quantities = self._store_quantities
        storage_only = quantities[schema.STORAGE.name].keys() - quantities[schema.DEMAND_RESPONSE.name].keys()
        for field in fields(store):
            if field.name in storage_only and getattr(store, field.name) != field.default:
                yield f"{field.name} belongs to a store, and with payback_h this is demand response; drop it"

    def _store_profile_problems(self, store: Store) -> Problems:
        if not are_pairs(store.profiles):
            yield f"profiles is {store.profiles!r}; give pairs of a field and the profile that multiplies it"
            return
        quantities = self._store_quantities[schema.table_of_store(store).name]
        scalable = [
            field for field, column in quantities.items() if column.profile_column and getattr(store, field) is not None
        ]
        for field, profile in store.profiles:
            if field not in scalable:
                yield f"profiles names {field!r}; a profile can multiply {', '.join(scalable)}"
            yield from reference_problems(f"the profile of {field}", profile, "profile", self._case.profiles)

    def _maintenance_problems(self, work: Maintenance) -> Problems:
        yield from reference_problems("generator", work.generator, "generator", self._plants)
        if work.scenario is not None:
            yield from reference_problems("scenario", work.scenario, "scenario", self._case.scenarios)
        steps = self._case.steps
        if not (_is_whole(work.first_step, 0, steps - 1) and _is_whole(work.end_step, work.first_step + 1, steps)):
            yield f"the steps are {work.first_step!r} to {work.end_step!r}; give 0 <= first_step < end_step <= {steps}"
        if not _is_whole(work.units, 0, schema.MOST_UNITS_IN_A_ROW):
            yield f"units is {work.units!r}; give an int from 0 to {schema.MOST_UNITS_IN_A_ROW:,}"

    @staticmethod
    def _consumer_class_problems(consumer: ConsumerClass) -> Problems:
        costs = schema.INTERRUPTION_COSTS
        shares = schema.CONSUMER_CLASSES
        yield from _curve_problems("costs", consumer.costs, costs["duration_h"].range, costs["cost_per_mwh"].range)
        yield from _curve_problems("shares", consumer.shares, shares["from_mw"].range, shares["share"].range)
