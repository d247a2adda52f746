"""`check_case`: the rules of the case format, held against a `Case` that was built or changed in Python.

The checks run in three rounds, each of which relies on the one before: the types and shapes of the case's fields; its
series and each of its components; and the rules across components. The problems of a round are listed together,
with only the first bad value of each series.
"""

from collections.abc import Collection, Mapping
from datetime import datetime

import numpy as np

from gpurel.case import schema
from gpurel.case.case import TABLES, Case
from gpurel.case.columns import ANY_NUMBER, NON_NEGATIVE
from gpurel.case.component_rules import (
    ComponentRules,
    Problems,
    are_pairs,
    field_ranges,
    is_name,
    range_problems,
    reference_problems,
    repeated_names,
)
from gpurel.case.components import RELAY_KINDS, Device, Relay
from gpurel.case.dynamic_models import MODELS, SUPPORTED, combination_problems, parameter_names, parameter_problems
from gpurel.case.limits import check_limit
from gpurel.case.maintenance import schedule_of
from gpurel.errors import InputError

_SHED_SHARE_ROUNDING = 1e-9  # by which the stages of load shedding may add up to more than 1


def check_case(case: object, caller: str, electrical: bool, by_name: bool = True) -> None:
    """Raise `InputError` with the problems of a case, if it has any. What a study does not read cannot refuse it.

    Args:
        case: What the user passed as a case.
        caller: The function that needs it, for the message if it is no `Case`.
        electrical: Whether to check the fields that only power flows and dynamics read.
        by_name: Whether the caller looks components up by name. Repeated names are refused if it does, if
            `electrical` is set, or if the case has maintenance, common modes or interfaces.
    """
    if not isinstance(case, Case):
        raise InputError(f"{caller} needs a case, not a {type(case).__name__}; read one with gpurel.load_case")
    problems = list(_shape_problems(case))
    if not problems:
        problems += _series_problems(case)
        problems += _setting_problems(case)
        problems += ComponentRules(case, electrical).problems()
        if by_name or electrical or case.maintenance or case.common_modes or case.interfaces:
            problems += _name_problems(case)
    if not problems:
        check_limit(case.name, "areas", len(case.areas))
        check_limit(case.name, "units", sum(unit.count for unit in case.generators))
        problems += _maintenance_problems(case)
        problems += _consumer_share_problems(case)
        if electrical:
            problems += _device_problems(case)
            problems += _relay_problems(case)
    if problems:
        raise InputError(*(f"{case.name}: {problem}" for problem in problems))


def _is_positive(value: object) -> bool:
    return NON_NEGATIVE.allows(value) and bool(value)


def _shape_problems(case: Case) -> Problems:
    """The fields whose type or shape is not what the other checks rely on."""
    for table, kind in TABLES.items():
        components = getattr(case, table)
        if not isinstance(components, tuple | list) or not all(isinstance(item, kind) for item in components):
            yield f"{table} must be a tuple of gpurel.{kind.__name__}"
    for name in ("scenarios", "stages"):
        if not isinstance(getattr(case, name), Mapping):
            yield f"{name} must be a dictionary"
            return
    if not (isinstance(case.areas, tuple | list) and case.areas and all(map(is_name, case.areas))):
        yield f"areas is {case.areas!r}; give a tuple of one name or more"
    elif case.load_mw.ndim != 2 or case.load_mw.shape[1] != len(case.areas) or not len(case.load_mw):
        yield f"load_mw has the shape {case.load_mw.shape}; give a row for each step, and {len(case.areas)} columns"
    elif len(case.load_mw) % max(len(case.scenarios), 1):
        yield f"load_mw has {len(case.load_mw):,} rows; give each of {len(case.scenarios)} scenarios the same steps"
    if not _is_positive(case.step_hours):
        yield f"step_hours is {case.step_hours!r}; give a number above 0"


def _series_problems(case: Case) -> Problems:
    """The problems of the load, the profiles, and the scenarios, stages and times of the rows."""
    rows = len(case.load_mw)
    yield from repeated_names("areas", case.areas)
    if not np.isfinite(case.load_mw).all():
        row, area = np.argwhere(~np.isfinite(case.load_mw))[0]
        yield f"load_mw[{row}, {area}], of area '{case.areas[area]}', is {case.load_mw[row, area]}; give a number"
    for name, values in case.profiles.items():
        if not is_name(name) or values.shape != (rows,):
            yield f"profile {name!r} has the shape {values.shape}; it needs a name, and {rows:,} values, one a row"
        elif not 0 <= values.min() <= values.max() <= 1:
            row = np.argmin((values >= 0) & (values <= 1))
            yield f"profile '{name}' is {values[row]} at [{row}]; give a fraction of capacity, from 0 to 1"
    for name, weight in case.scenarios.items():
        if not (is_name(name) and _is_positive(weight)):
            yield f"scenario {name!r} has the weight {weight!r}; give it a name, and a number above 0"
    for kind, labels in case.stages.items():
        if kind not in schema.STAGE_KINDS or np.shape(labels) != (rows,) or not all(map(is_name, set(labels))):
            yield f"stages[{kind!r}] must be 'stage' or 'block', with a name for each of {rows:,} rows"
    times = case.times
    if times is None:
        return
    if not (isinstance(times, np.ndarray) and times.dtype.kind == "M" and times.shape == (rows,)):
        yield f"times must be None, or an array of {rows:,} datetime64, one for each row"
    elif 0 < np.isnat(times).sum() < rows:
        yield "times has gaps; give every row its time"


def _setting_problems(case: Case) -> Problems:
    """The problems of the fields that case.toml would give."""
    if not isinstance(case.start, datetime | None):
        yield f"start is {case.start!r}; give a datetime, or None"
    if not (isinstance(case.name, str) and isinstance(case.description, str)):
        yield "name and description must be text"
    yield from range_problems(case, {"frequency_hz": schema.FREQUENCY_RANGE_HZ})


def _name_problems(case: Case) -> Problems:
    """The names that repeat. Stores are left out, as PRAS lets two of different kinds share a name."""
    for table in ("generators", "lines", "common_modes", "consumers"):
        names = [component.name for component in getattr(case, table)]
        yield from repeated_names(table.replace("_", " "), names)


def _maintenance_problems(case: Case) -> Problems:
    """The plants of which overlapping maintenance outages take out more units than there are."""
    if not case.maintenance:
        return
    for unit, most_out in zip(case.generators, schedule_of(case).units_out.max(0)):
        if most_out > unit.count:
            yield f"maintenance takes {most_out} units of '{unit.name}' out at once, and it has {unit.count}"


def _consumer_share_problems(case: Case) -> Problems:
    """Shares that are not given at the same depths (MW curtailed), or do not add up to 1 at each."""
    depth_lists = {tuple(mw for mw, _ in consumer.shares) for consumer in case.consumers}
    if len(depth_lists) > 1 or any(depths[0] != 0 for depths in depth_lists):
        yield "the consumer classes must have their shares at the same depths, from 0 MW"
        return
    for at_depth in zip(*(consumer.shares for consumer in case.consumers)):
        if abs(sum(share for _, share in at_depth) - 1) > schema.SHARE_ROUNDING:
            yield "the shares of the consumer classes must add up to 1 at each depth"
            return


def _has_every_parameter(device: Device) -> bool:
    """Whether the device is of a known model, and names just that model's parameters."""
    if device.model not in MODELS or not are_pairs(device.parameters):
        return False
    return {name for name, _ in device.parameters} == set(parameter_names(device.model))


def _faults_of_device(device: Device, plants: Collection[str]) -> list[str]:
    faults = list(reference_problems("generator", device.generator, "generator", plants))
    if device.model not in MODELS:
        return [*faults, f"it is not supported; {SUPPORTED}"]
    if not _has_every_parameter(device):
        return [*faults, f"give pairs of a name and a number for each of {', '.join(parameter_names(device.model))}"]
    for name, value in device.parameters:
        if not ANY_NUMBER.allows(value):
            faults.append(f"{name} {ANY_NUMBER.refusal(value)}")
    return faults or parameter_problems(device)


def _device_problems(case: Case) -> Problems:
    """The faults of each dynamic model, and the models that do not go together in a plant."""
    plants = dict.fromkeys(unit.name for unit in case.generators)
    for device in case.devices:
        for fault in _faults_of_device(device, plants):
            yield f"{device.model} of {device.generator!r}: {fault}"
    yield from combination_problems([device for device in case.devices if _has_every_parameter(device)])


def _faults_of_relay(relay: Relay, frequency_hz: float) -> list[str]:
    faults = list(range_problems(relay, field_ranges(schema.PROTECTION, electrical=True)))
    if faults:
        return faults
    if relay.kind not in RELAY_KINDS:
        return [f"use one of {', '.join(RELAY_KINDS)}"]
    normal = frequency_hz if relay.kind.endswith(("frequency", "shedding")) else 1.0
    acts_at_normal = relay.threshold <= normal if relay.kind.startswith("over") else relay.threshold >= normal
    if acts_at_normal:
        return [f"a threshold of {relay.threshold:g} would act at the normal {normal:g}"]
    if relay.shed_share and relay.kind != "load-shedding":
        return ["shed_share belongs to load-shedding; a plant trips whole"]
    return []


def _relay_problems(case: Case) -> Problems:
    total_share = 0.0
    for relay in case.relays:
        faults = _faults_of_relay(relay, case.frequency_hz)
        for fault in faults:
            yield f"relay {relay.kind!r}: {fault}"
        if not faults:
            total_share += relay.shed_share
    if total_share > 1 + _SHED_SHARE_ROUNDING:
        yield "the relays' shed_share adds up to more than 1; give each stage's own share"
