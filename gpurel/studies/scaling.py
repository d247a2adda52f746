"""The case as it is studied: scaled, rerated and with its stores treated as the options ask."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gpurel.case.case import Case, check_outage_data
from gpurel.case.components import Generator, Interface, Line
from gpurel.case.interfaces import without_interfaces
from gpurel.case.storage import with_storage_treatment
from gpurel.errors import InputError, listed
from gpurel.networks.registry import network_kind
from gpurel.options import Options, ScalingOptions

Link = TypeVar("Link", Line, Interface)


def _rerated(link: Link, factor: float) -> Link:
    forward, reverse = (mw * factor if factor else 0.0 for mw in (link.capacity_mw, link.reverse_capacity_mw))
    return replace(link, capacity_mw=forward, reverse_capacity_mw=reverse)


def _with_ratings(case: Case, ratings: str) -> Case:
    if ratings == "continuous":
        return case
    if not any(line.emergency_mw is not None for line in case.lines):
        raise InputError("--ratings emergency: no line has one; add the column emergency_mw to lines.csv")

    def rerated(line: Line) -> Line:
        if line.emergency_mw is None:
            return line
        alike = line.reverse_capacity_mw == line.capacity_mw
        return replace(
            line,
            capacity_mw=line.emergency_mw,
            reverse_capacity_mw=line.emergency_mw if alike else line.reverse_capacity_mw,
        )

    return replace(case, lines=tuple(map(rerated, case.lines)))


def _within_dc_limits(line: Line) -> Line:
    forward, reverse = (math.inf if mw is None else mw for mw in (line.dc_limit_mw, line.dc_reverse_limit_mw))
    if min(forward, reverse) < math.inf and (line.profile or line.reverse_profile):
        raise InputError(f"--network dc: '{line.name}' has a dc_limit_mw and a profile; put the limit in the profile")
    return replace(
        line, capacity_mw=min(line.capacity_mw, forward), reverse_capacity_mw=min(line.reverse_capacity_mw, reverse)
    )


def _with_outages(case: Case, outages: str) -> Case:
    """What is always out stays out."""

    def firm(components: tuple[Any, ...], **more: Any) -> tuple[Any, ...]:
        return tuple(
            one if one.forced_outage_rate == 1 else replace(one, forced_outage_rate=0.0, **more) for one in components
        )

    if outages == "generation":
        return replace(case, lines=firm(case.lines), common_modes=firm(case.common_modes))
    if outages == "transmission":
        return replace(case, generators=firm(case.generators, derated=()), stores=firm(case.stores))
    return case


def matching(patterns: str, names: Collection[str]) -> dict[str, set[str]]:
    """The names that fit each of `patterns`, which are separated by commas and in which * stands for any text."""
    if patterns in names:
        return {patterns: {patterns}}
    fitting = {
        one.strip(): re.compile(".*".join(map(re.escape, one.strip().split("*")))) for one in patterns.split(",")
    }
    return {text: set(filter(pattern.fullmatch, names)) for text, pattern in fitting.items()}


def _resized(unit: Generator, factor: float) -> Generator:
    if factor == 1:
        return unit
    sizes = {name: getattr(unit, name) for name in ("capacity_mw", "q_min_mvar", "q_max_mvar", "dispatch_mw", "mva")}
    derated = tuple((mw * factor, chance) for mw, chance in unit.derated)
    return replace(unit, derated=derated, **{name: size and size * factor for name, size in sizes.items()})


def _with_renewables(case: Case, scaling: ScalingOptions) -> Case:
    if (factor := scaling.renewable_scale) == 1 and scaling.renewables == ScalingOptions.renewables:
        return case
    plants = [unit.name for unit in case.generators if unit.profile]
    found = matching(scaling.renewables, plants)
    chosen, unknown = set().union(*found.values()), [text for text, names in found.items() if not names]
    if unknown:
        have = f"the plants with one are {listed(plants)}" if plants else "give profiles in generators.csv"
        raise InputError(f"--renewable-scale: no plant with a profile is named '{unknown[0]}'; {have}")
    generators = (_resized(unit, factor) if unit.name in chosen else unit for unit in case.generators)
    return replace(case, generators=tuple(generators))


def scaled_case(case: Case, options: Options) -> Case:
    """The case as studied: scaled, at its peak if asked, and with only the stores that are to be dispatched."""
    scaling = options.scaling
    network = network_kind(options)
    case = _with_renewables(_with_outages(_with_ratings(case, scaling.ratings), scaling.outages), scaling)
    check_outage_data(case)
    load = (
        case.load_mw
        if (scaling.load_scale, scaling.load_add) == (1, 0)
        else case.load_mw * scaling.load_scale + scaling.load_add
    )
    if scaling.peak:
        load = np.broadcast_to(load[load.sum(1).argmax()], load.shape)
    size, outage, rating = scaling.generation_scale, scaling.outage_scale, scaling.tie_scale
    generators = tuple(
        replace(
            unit,
            forced_outage_rate=unit.forced_outage_rate * outage,
            derated=tuple((mw, chance * outage) for mw, chance in unit.derated),
        )
        for unit in (_resized(unit, size) for unit in case.generators)
    )
    for unit in generators:
        if unit.forced_outage_rate + sum(chance for _, chance in unit.derated) > 1 + 1e-12:
            raise InputError(f"--outage-scale {outage:g} takes the outage rate of '{unit.name}' above 1; lower it")
    lines, interfaces = (
        tuple(_rerated(line, rating) for line in case.lines),
        tuple(_rerated(one, rating) for one in case.interfaces),
    )
    if network.holds_dc_limits:
        lines = tuple(map(_within_dc_limits, lines))
    case = with_storage_treatment(
        replace(case, load_mw=load, generators=generators, lines=lines, interfaces=interfaces), scaling.storage
    )
    return case if network.one_node or network.by_bus else without_interfaces(case)
