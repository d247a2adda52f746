"""The case as it is studied: scaled, rerated, and with its stores treated as the options ask."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpurel.case.case import Case, check_outage_data
from gpurel.case.components import CommonMode, Generator, Interface, Line, Store
from gpurel.case.interfaces import without_interfaces
from gpurel.case.schema import PROBABILITY_ROUNDING
from gpurel.case.storage import charging_away_from_its_bus, with_storage_treatment
from gpurel.errors import InputError, listed
from gpurel.networks.registry import network_kind
from gpurel.options import Options, ScalingOptions

Link = TypeVar("Link", Line, Interface)
Fallible = TypeVar("Fallible", Line, Store, CommonMode)
_PLANT_SIZES = ("capacity_mw", "q_min_mvar", "q_max_mvar", "dispatch_mw", "mva")


def matching(patterns: str, names: Collection[str]) -> dict[str, set[str]]:
    """The names that fit each of `patterns`, which are separated by commas and in which * stands for any text."""
    if patterns in names:  # a name may itself hold a comma or a star
        return {patterns: {patterns}}
    fitting = {}
    for pattern in map(str.strip, patterns.split(",")):
        expression = re.compile(".*".join(map(re.escape, pattern.split("*"))))
        fitting[pattern] = set(filter(expression.fullmatch, names))
    return fitting


def _at_emergency_rating(line: Line) -> Line:
    """Return the line at its emergency rating, if it has one. A reverse rating that differs from the forward stays."""
    if line.emergency_mw is None:
        return line
    if line.reverse_capacity_mw == line.capacity_mw:
        return replace(line, capacity_mw=line.emergency_mw, reverse_capacity_mw=line.emergency_mw)
    return replace(line, capacity_mw=line.emergency_mw)


def _with_ratings(case: Case, ratings: str) -> Case:
    if ratings == "continuous":
        return case
    if all(line.emergency_mw is None for line in case.lines):
        raise InputError("--ratings emergency: no line has one; add the column emergency_mw to lines.csv")
    return replace(case, lines=tuple(map(_at_emergency_rating, case.lines)))


def _never_failing(component: Fallible) -> Fallible:
    """Return the component with no forced outages, unless it is always out."""
    if component.forced_outage_rate == 1:
        return component
    return replace(component, forced_outage_rate=0.0)


def _never_failing_plant(plant: Generator) -> Generator:
    return plant if plant.forced_outage_rate == 1 else replace(plant, forced_outage_rate=0.0, derated=())


def _with_outages(case: Case, outages: str) -> Case:
    """Return the case with only those components failing that `--outages` names. Stores count as generation."""
    if outages == "generation":
        lines = tuple(_never_failing(line) for line in case.lines)
        return replace(case, lines=lines, common_modes=tuple(_never_failing(mode) for mode in case.common_modes))
    if outages == "transmission":
        plants = tuple(map(_never_failing_plant, case.generators))
        return replace(case, generators=plants, stores=tuple(_never_failing(store) for store in case.stores))
    return case


def _resized(plant: Generator, factor: float) -> Generator:
    if factor == 1:
        return plant
    sizes: dict[str, Any] = {name: getattr(plant, name) * factor for name in _PLANT_SIZES if getattr(plant, name)}
    derated = tuple((mw * factor, probability) for mw, probability in plant.derated)
    return replace(plant, derated=derated, **sizes)


def _with_renewables(case: Case, scaling: ScalingOptions) -> Case:
    if scaling.renewable_scale == 1 and scaling.renewables == ScalingOptions.renewables:
        return case
    with_profiles = [plant.name for plant in case.generators if plant.profile]
    chosen: set[str] = set()
    for pattern, names in matching(scaling.renewables, with_profiles).items():
        if not names:
            hint = (
                f"the plants with one are {listed(with_profiles)}"
                if with_profiles
                else "give profiles in generators.csv"
            )
            raise InputError(f"--renewable-scale: no plant with a profile is named '{pattern}'; {hint}")
        chosen |= names
    plants = (_resized(plant, scaling.renewable_scale) if plant.name in chosen else plant for plant in case.generators)
    return replace(case, generators=tuple(plants))


def _scaled_load(load_mw: np.ndarray, scaling: ScalingOptions) -> np.ndarray:
    if scaling.load_scale != 1 or scaling.load_add != 0:  # it may be large, so it is copied only if it changes
        load_mw = load_mw * scaling.load_scale + scaling.load_add
    if scaling.peak:
        return np.broadcast_to(load_mw[load_mw.sum(1).argmax()], load_mw.shape)
    return load_mw


def _scaled_plant(plant: Generator, scaling: ScalingOptions) -> Generator:
    plant = _resized(plant, scaling.generation_scale)
    factor = scaling.outage_scale
    outage_rate = plant.forced_outage_rate * factor
    derated = tuple((mw, probability * factor) for mw, probability in plant.derated)
    if outage_rate + sum(probability for _, probability in derated) > 1 + PROBABILITY_ROUNDING:
        raise InputError(f"--outage-scale {factor:g} takes the outage rate of '{plant.name}' above 1; lower it")
    return replace(plant, forced_outage_rate=outage_rate, derated=derated)


def _rerated(link: Link, factor: float) -> Link:
    if not factor:  # a rating may be infinite, and 0 times that is NaN
        return replace(link, capacity_mw=0.0, reverse_capacity_mw=0.0)
    return replace(link, capacity_mw=link.capacity_mw * factor, reverse_capacity_mw=link.reverse_capacity_mw * factor)


def _within_dc_limits(line: Line) -> Line:
    """Return the line with its ratings lowered to the limits that an angle or an interface sets."""
    forward_mw = math.inf if line.dc_limit_mw is None else line.dc_limit_mw
    reverse_mw = math.inf if line.dc_reverse_limit_mw is None else line.dc_reverse_limit_mw
    if min(forward_mw, reverse_mw) < math.inf and (line.profile or line.reverse_profile):
        raise InputError(f"--network dc: '{line.name}' has a dc_limit_mw and a profile; put the limit in the profile")
    return replace(
        line,
        capacity_mw=min(line.capacity_mw, forward_mw),
        reverse_capacity_mw=min(line.reverse_capacity_mw, reverse_mw),
    )


def _with_warning_of_spread_charging(case: Case) -> Case:
    """Return the case with a warning if a power flow will put some store's given charging at other buses."""
    names = charging_away_from_its_bus(case)
    if not names:
        return case
    warning = (
        f"--storage injection: the charging of {listed(names)} is spread over the buses as the area's load is, not "
        "drawn at the store's bus, so flows and shedding may be off either way; use --storage dispatch, or make that "
        "bus an area of its own, with a load_mw above 0 in buses.csv and its true load, even 0, in load.csv"
    )
    return replace(case, warnings=(*case.warnings, warning))


def scaled_case(case: Case, options: Options) -> Case:
    """The case as studied: scaled, at its peak if asked, and with only the stores that are to be dispatched."""
    scaling = options.scaling
    network = network_kind(options)
    case = _with_ratings(case, scaling.ratings)
    case = _with_outages(case, scaling.outages)
    case = _with_renewables(case, scaling)
    check_outage_data(case)
    plants = tuple(_scaled_plant(plant, scaling) for plant in case.generators)
    lines = tuple(_rerated(line, scaling.tie_scale) for line in case.lines)
    if network.holds_dc_limits:
        lines = tuple(map(_within_dc_limits, lines))
    interfaces = tuple(_rerated(interface, scaling.tie_scale) for interface in case.interfaces)
    load_mw = _scaled_load(case.load_mw, scaling)
    case = replace(case, load_mw=load_mw, generators=plants, lines=lines, interfaces=interfaces)
    if network.by_bus and scaling.storage == "injection":
        case = _with_warning_of_spread_charging(case)
    case = with_storage_treatment(case, scaling.storage)
    if network.one_node or network.by_bus:
        return case
    return without_interfaces(case)  # each becomes a hidden area, which the ties pass through
