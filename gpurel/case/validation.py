"""The readers' rules, held against a `Case` that was built or changed in Python. Every problem is listed at once."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, TABLES, Case
from gpurel.case.components import (
    RELAY_KINDS,
    Bus,
    CommonMode,
    ConsumerClass,
    Generator,
    Interface,
    Line,
    Maintenance,
    Store,
)
from gpurel.case.dynamic_models import MODELS, SUPPORTED, faults_of, misfits, names_in
from gpurel.case.limits import check_limit
from gpurel.case.maintenance import schedule_of
from gpurel.errors import InputError, nearest
from gpurel.readers.own.components import BUS_AC, LINE_AC, MOST_UNITS_IN_A_ROW, PLANT_AC
from gpurel.readers.own.storage import DEMAND_RESPONSE, STORAGE

Problems = Iterator[str]
_SHARE_ROUNDING = 1e-6


class _Range(NamedTuple):
    low: float = 0.0
    high: float = math.inf
    unlimited: bool = False  # whether it may be infinite

    def fault(self, value: object) -> str:
        """Empty if `value` is a number within the range."""
        if isinstance(value, Real) and not isinstance(value, bool):
            number = float(value)
            if self.low <= number <= self.high and (math.isfinite(number) or self.unlimited):
                return ""
        if self.high < math.inf:
            return f"is {value!r}; give a number from {self.low:g} to {self.high:g}"
        return f"is {value!r}; give a finite number" + f" of {self.low:g} or more" * (self.low > -math.inf)


_ANY, _SIZE, _FRACTION, _RATING = _Range(-math.inf), _Range(), _Range(0, 1), _Range(unlimited=True)
_OUTAGE = {"forced_outage_rate": _FRACTION, "mttr_h": _SIZE}
_RATINGS = {"capacity_mw": _RATING, "reverse_capacity_mw": _RATING}
_RANGES: dict[type, dict[str, _Range]] = {
    Generator: {"capacity_mw": _SIZE, **_OUTAGE},
    Line: _RATINGS | _OUTAGE,
    Interface: _RATINGS,
    CommonMode: _OUTAGE,
    Bus: {"load_mw": _ANY},
}
_LINE_RANGES = {
    "x_pu": _ANY,
    "tap": _SIZE,
    "emergency_mw": _RATING,
    "shift_deg": _Range(-360),
    "shift_range_deg": _SIZE,
}
_ELECTRICAL_RANGES: dict[type, dict[str, _Range]] = {
    Generator: {name: _Range(*ends) for name, ends in PLANT_AC.items()},
    Line: {name: _Range(*ends) for name, ends in LINE_AC.items()} | _LINE_RANGES,
    Bus: {name: _Range(*ends) for name, ends in BUS_AC.items()} | {"priority": _ANY},
}


def _is_name(name: object) -> bool:
    return isinstance(name, str) and bool(name.strip()) and HIDDEN not in name


def _is_whole(value: object, low: int, high: int) -> bool:
    return isinstance(value, Integral) and low <= int(value) <= high


def _are_pairs(pairs: object) -> bool:
    return isinstance(pairs, tuple | list) and all(isinstance(one, tuple | list) and len(one) == 2 for one in pairs)


def _numbers(one: Any, ranges: Mapping[str, _Range]) -> Problems:
    for name, allowed in ranges.items():
        value = getattr(one, name)
        may_be_absent = value is None and getattr(type(one), name, 0) is None
        if not may_be_absent and (fault := allowed.fault(value)):
            yield f"{name} {fault}"


def _reference(field: str, name: object, kind: str, known: Collection[str]) -> Problems:
    if not (isinstance(name, str) and name in known):
        yield f"{field} is {name!r}, and the case has no such {kind}{nearest(str(name), known)}"


def _rising(names: str, *values: float) -> Problems:
    if list(values) != sorted(values):
        yield f"{names} must not fall from one to the next, and are {', '.join(f'{one:g}' for one in values)}"


def _repeated(kind: str, names: list[Any]) -> Problems:
    for name, count in Counter(map(str, names)).items():
        if count > 1:
            yield f"{count} {kind} are named '{name}'; names must differ"


def _shapes(case: Case) -> Problems:
    """What the other checks rely on."""
    for table, kind in TABLES.items():
        components = getattr(case, table)
        if not isinstance(components, tuple | list) or not all(isinstance(one, kind) for one in components):
            yield f"{table} must be a tuple of gpurel.{kind.__name__}"
    for name in ("scenarios", "stages"):
        if not isinstance(getattr(case, name), Mapping):
            yield f"{name} must be a dictionary"
            return
    if not (isinstance(case.areas, tuple | list) and case.areas and all(map(_is_name, case.areas))):
        yield f"areas is {case.areas!r}; give a tuple of one name or more"
    elif case.load_mw.ndim != 2 or case.load_mw.shape[1] != len(case.areas) or not len(case.load_mw):
        yield f"load_mw has the shape {case.load_mw.shape}; give a row for each step, and {len(case.areas)} columns"
    elif len(case.load_mw) % max(len(case.scenarios), 1):
        yield f"load_mw has {len(case.load_mw):,} rows; give each of {len(case.scenarios)} scenarios the same steps"
    if _SIZE.fault(case.step_hours) or not case.step_hours:
        yield f"step_hours is {case.step_hours!r}; give a number above 0"


def _series(case: Case) -> Problems:
    rows = len(case.load_mw)
    yield from _repeated("areas", list(case.areas))
    if not np.isfinite(case.load_mw).all():
        row, area = np.argwhere(~np.isfinite(case.load_mw))[0]
        yield f"load_mw[{row}, {area}], of area '{case.areas[area]}', is {case.load_mw[row, area]}; give a number"
    for name, values in case.profiles.items():
        if not _is_name(name) or values.shape != (rows,):
            yield f"profile {name!r} has the shape {values.shape}; it needs a name, and {rows:,} values, one a row"
        elif not 0 <= values.min() <= values.max() <= 1:
            row = np.argmin((values >= 0) & (values <= 1))
            yield f"profile '{name}' is {values[row]} at [{row}]; give a fraction of capacity, from 0 to 1"
    for name, weight in case.scenarios.items():
        if not _is_name(name) or _SIZE.fault(weight) or not weight:
            yield f"scenario {name!r} has the weight {weight!r}; give it a name, and a number above 0"
    for kind, labels in case.stages.items():
        if kind not in ("stage", "block") or np.shape(labels) != (rows,) or not all(map(_is_name, set(labels))):
            yield f"stages[{kind!r}] must be 'stage' or 'block', with a name for each of {rows:,} rows"
    times = case.times
    if times is not None and not (isinstance(times, np.ndarray) and times.dtype.kind == "M" and times.shape == (rows,)):
        yield f"times must be None, or an array of {rows:,} datetime64, one for each row"
    elif times is not None and 0 < np.isnat(times).sum() < rows:
        yield "times has gaps; give every row its time"
    if not isinstance(case.start, datetime | None):
        yield f"start is {case.start!r}; give a datetime, or None"
    if not (isinstance(case.name, str) and isinstance(case.description, str)):
        yield "name and description must be text"
    yield from _numbers(case, {"frequency_hz": _Range(1, 1000)})


class _Components:
    """The rules of each kind of component. Those across its numbers apply once each number is in range."""

    def __init__(self, case: Case, electrical: bool) -> None:
        self._case, self._electrical = case, electrical
        self._areas = dict.fromkeys(case.areas)
        self._bus_areas = {str(bus.name): bus.area for bus in case.buses}
        self._plants = {str(unit.name): unit for unit in case.generators}
        self._lines = dict.fromkeys(str(line.name) for line in case.lines)

    def problems(self) -> Problems:
        case = self._case
        kinds: tuple[tuple[str, Sequence[Any], Callable[[Any], Problems]], ...] = (
            ("bus", case.buses, self._bus),
            ("generator", case.generators, self._generator),
            ("line", case.lines, self._line),
            ("store", case.stores, self._store),
            ("interface", case.interfaces, self._interface),
            ("common mode", case.common_modes, self._common_mode),
            ("maintenance", case.maintenance, self._maintenance),
            ("consumer class", case.consumers, self._consumer_class),
        )
        for kind, components, rules in kinds:
            for at, one in enumerate(components):
                label = f"{kind} {one.name!r}" if hasattr(one, "name") else f"{kind} [{at}]"
                if hasattr(one, "name") and not _is_name(one.name):
                    yield f"{label}: give it a name, as text"
                for problem in list(self._figures(one)) or rules(one):
                    yield f"{label}: {problem}"
        yield from _repeated("buses", [bus.name for bus in case.buses])
        pairs = ["-".join(sorted(map(str, (one.source, one.target)))) for one in case.interfaces]
        yield from (f"{pair} has {count} interfaces; keep one" for pair, count in Counter(pairs).items() if count > 1)

    def _figures(self, one: Any) -> Problems:
        ranges = _RANGES.get(type(one), {}) | (_ELECTRICAL_RANGES.get(type(one), {}) if self._electrical else {})
        if isinstance(one, Store):
            ranges = self._store_ranges(one)
        elif isinstance(one, Generator) and one.forced_outage_rate != one.forced_outage_rate:
            del ranges["forced_outage_rate"]  # NaN says that there is none, which a study reports
        yield from _numbers(one, ranges)
        if (label := getattr(one, "resource_class", None)) is not None and not _is_name(label):
            yield f"resource_class is {label!r}; give text, or None"
        for field, name in vars(one).items():
            if (field.endswith("profile") or field.startswith("given_")) and name is not None:
                yield from _reference(field, name, "profile", self._case.profiles)

    def _place(self, one: Generator | Store) -> Problems:
        yield from _reference("area", one.area, "area", self._areas)
        if one.bus is not None:
            yield from _reference("bus", one.bus, "bus", self._bus_areas)
            if (area := self._bus_areas.get(str(one.bus), one.area)) != one.area:
                yield f"area is {one.area!r}, but bus {one.bus} is in area {area!r}"

    def _bus(self, bus: Bus) -> Problems:
        yield from _reference("area", bus.area, "area", self._areas)
        if self._electrical:
            least, most = bus.shunt_range
            yield from _rising("v_min_pu and v_max_pu", bus.v_min_pu, bus.v_max_pu)
            yield from _rising("shunt_min_mvar, shunt_mvar and shunt_max_mvar", least, bus.shunt_mvar, most)

    def _generator(self, unit: Generator) -> Problems:
        yield from self._place(unit)
        if not _is_whole(unit.count, 0, MOST_UNITS_IN_A_ROW):
            yield f"count is {unit.count!r}; give an int from 0 to {MOST_UNITS_IN_A_ROW:,}"
        derated, available = unit.derated, _Range(0, unit.capacity_mw)
        if not _are_pairs(derated) or any(available.fault(mw) or _FRACTION.fault(chance) for mw, chance in derated):
            yield f"derated is {derated!r}; give pairs of the MW that remain, up to capacity_mw, and a probability"
        elif unit.forced_outage_rate + sum(chance for _, chance in derated) > 1 + 1e-12:
            yield "forced_outage_rate and the probabilities in derated add up to more than 1"
        if self._electrical and unit.q_max_mvar is not None:
            yield from _rising("q_min_mvar and q_max_mvar", unit.q_min_mvar or 0, unit.q_max_mvar)

    def _link(self, one: Line | Interface, kind: str, ends: Collection[str]) -> Problems:
        yield from _reference("source", one.source, kind, ends)
        yield from _reference("target", one.target, kind, ends)
        if one.source == one.target:
            yield f"both ends are {one.source!r}; it joins two different places"
        for mw, profile in ((one.capacity_mw, one.profile), (one.reverse_capacity_mw, one.reverse_profile)):
            if mw == math.inf and profile:
                yield f"profile '{profile}' cannot scale an unlimited rating; give the rating in MW"

    def _line(self, line: Line) -> Problems:
        yield from self._link(line, *(("bus", self._bus_areas) if self._bus_areas else ("area", self._areas)))
        if line.kind not in ("ac", "dc"):
            yield f"kind is {line.kind!r}; give 'ac' or 'dc'"
        if self._electrical:
            yield from _rising("tap_min, tap and tap_max", line.tap_range[0], line.tap or 1.0, line.tap_range[1])

    def _interface(self, interface: Interface) -> Problems:
        return self._link(interface, "area", self._areas)

    def _common_mode(self, mode: CommonMode) -> Problems:
        if not (isinstance(mode.lines, tuple | list) and mode.lines):
            yield f"lines is {mode.lines!r}; give a tuple of names"
            return
        for name in mode.lines:
            yield from _reference("one of lines", name, "line", self._lines)

    @staticmethod
    def _store_ranges(store: Store) -> dict[str, _Range]:
        ranges = dict(_OUTAGE)
        for column in (STORAGE if store.payback_h is None else DEMAND_RESPONSE).values():
            unlimited = getattr(Store, column.field, None) == math.inf
            # Interest is kept as a self-discharge below 0.
            ranges[column.field] = _Range(-math.inf, 1) if column.sign < 0 else _Range(0, column.high, unlimited)
        return ranges

    def _store(self, store: Store) -> Problems:
        yield from self._place(store)
        for name in ("charge_efficiency", "discharge_efficiency"):
            if not getattr(store, name):
                yield f"{name} is 0, so nothing would pass; give a fraction above 0"
        columns = STORAGE if store.payback_h is None else DEMAND_RESPONSE
        if store.payback_h is not None:
            if store.payback_h < self._case.step_hours * (1 - 1e-3):
                yield f"payback_h is less than a step of {self._case.step_hours:g} h, so nothing could be paid back"
            foreign = {one.field for one in STORAGE.values()} - {one.field for one in columns.values()}
            for field in fields(store):
                if field.name in foreign and getattr(store, field.name) != field.default:
                    yield f"{field.name} belongs to a store, and with payback_h this is demand response; drop it"
        if not _are_pairs(store.profiles):
            yield f"profiles is {store.profiles!r}; give pairs of a field and the profile that multiplies it"
            return
        scalable = [one.field for one in columns.values() if one.profile and getattr(store, one.field) is not None]
        for name, profile in store.profiles:
            if name not in scalable:
                yield f"profiles names {name!r}; a profile can multiply {', '.join(scalable)}"
            yield from _reference(f"the profile of {name}", profile, "profile", self._case.profiles)

    def _maintenance(self, work: Maintenance) -> Problems:
        yield from _reference("generator", work.generator, "generator", self._plants)
        if work.scenario is not None:
            yield from _reference("scenario", work.scenario, "scenario", self._case.scenarios)
        steps = self._case.steps
        if not (_is_whole(work.first_step, 0, steps - 1) and _is_whole(work.end_step, work.first_step + 1, steps)):
            yield f"the steps are {work.first_step!r} to {work.end_step!r}; give 0 <= first_step < end_step <= {steps}"
        if not _is_whole(work.units, 0, MOST_UNITS_IN_A_ROW):
            yield f"units is {work.units!r}; give an int of 0 or more"

    @staticmethod
    def _consumer_class(one: ConsumerClass) -> Problems:
        for name, curve, allowed in (("costs", one.costs, _SIZE), ("shares", one.shares, _FRACTION)):
            if not (_are_pairs(curve) and curve) or any(_SIZE.fault(at) or allowed.fault(value) for at, value in curve):
                yield f"{name} is {curve!r}; give pairs of numbers of 0 or more, with shares up to 1"
            elif any(later[0] <= earlier[0] for earlier, later in zip(curve, curve[1:])):
                yield f"{name} must be in rising order of their first numbers"


def _totals(case: Case) -> Problems:
    """The rules across components, which are each valid."""
    check_limit(case.name, "areas", len(case.areas))
    check_limit(case.name, "units", sum(unit.count for unit in case.generators))
    if case.maintenance:
        for unit, out in zip(case.generators, schedule_of(case).units_out.max(0)):
            if out > unit.count:
                yield f"maintenance takes {out} units of '{unit.name}' out at once, and it has {unit.count}"
    depths = {tuple(mw for mw, _ in one.shares) for one in case.consumers}
    if len(depths) > 1 or any(own[0] for own in depths):
        yield "the consumer classes must have their shares at the same depths, from 0 MW"
    elif any(
        abs(sum(share for _, share in at) - 1) > _SHARE_ROUNDING for at in zip(*(c.shares for c in case.consumers))
    ):
        yield "the shares of the consumer classes must add up to 1 at each depth"


def _dynamics(case: Case) -> Problems:
    plants, sound = dict.fromkeys(unit.name for unit in case.generators), []
    for device in case.devices:
        faults = list(_reference("generator", device.generator, "generator", plants))
        if device.model not in MODELS:
            faults.append(f"it is not supported; {SUPPORTED}")
        elif not _are_pairs(device.parameters) or {name for name, _ in device.parameters} != set(
            names_in(device.model)
        ):
            faults.append(f"give pairs of a name and a number for each of {', '.join(names_in(device.model))}")
        else:
            faults += [f"{name} {fault}" for name, value in device.parameters if (fault := _ANY.fault(value))]
            faults = faults or faults_of(device)
            sound.append(device)
        yield from (f"{device.model} of {device.generator!r}: {fault}" for fault in faults)
    yield from misfits(sound)
    shares = 0.0
    for relay in case.relays:
        normal = case.frequency_hz if str(relay.kind).endswith(("frequency", "shedding")) else 1.0
        if faults := list(_numbers(relay, {"threshold": _SIZE, "delay_s": _SIZE, "shed_share": _FRACTION})):
            yield from (f"relay {relay.kind!r}: {fault}" for fault in faults)
        elif relay.kind not in RELAY_KINDS:
            yield f"relay {relay.kind!r}: use one of {', '.join(RELAY_KINDS)}"
        elif not (relay.threshold > normal if relay.kind.startswith("over") else relay.threshold < normal):
            yield f"relay '{relay.kind}': a threshold of {relay.threshold:g} would act at the normal {normal:g}"
        elif relay.shed_share and relay.kind != "load-shedding":
            yield f"relay '{relay.kind}': shed_share belongs to load-shedding; a plant trips whole"
        else:
            shares += relay.shed_share
    if shares > 1 + 1e-9:
        yield "the relays' shed_share adds up to more than 1; give each stage's own share"


def _names(case: Case) -> Problems:
    """Stores are left out: PRAS lets two of different kinds share a name."""
    for table in ("generators", "lines", "common_modes", "consumers"):
        yield from _repeated(table.replace("_", " "), [one.name for one in getattr(case, table)])


def check_case(case: object, caller: str, electrical: bool, by_name: bool = True) -> None:
    """Raises `InputError`. What a study does not read cannot refuse it.

    The fields that only power flows and dynamics read are checked if the study is `electrical`. Names may repeat only
    where nothing looks a component up `by_name`.
    """
    if not isinstance(case, Case):
        raise InputError(f"{caller} needs a case, not a {type(case).__name__}; read one with gpurel.load_case")
    problems = list(_shapes(case))
    if not problems:
        problems = [*_series(case), *_Components(case, electrical).problems()]
        if by_name or electrical or case.maintenance or case.common_modes or case.interfaces:
            problems += _names(case)
    problems = problems or [*_totals(case), *(_dynamics(case) if electrical else ())]
    if problems:
        raise InputError(*(f"{case.name}: {problem}" for problem in problems))
