"""The cases that a capacity credit compares: without a resource, with more load, and with firm capacity."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, RESOURCE_TABLES, Case, profile_of, ties_of
from gpurel.case.components import Generator, Line, Store
from gpurel.errors import InputError, listed, nearest
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.studies.scaling import matching, scaled_case


class Resource(NamedTuple):
    names: list[str]  # each with its kind, as in "plant:U400-18"
    without: Case  # as read, not yet scaled
    sites: list[tuple[str, str | None, float]]  # area, bus, and MW as studied
    nameplate_mw: float | None  # None for a line without a limit
    only_supplies: bool  # from 0 to its nameplate in each step, and takes nothing that the load could have had
    firm: bool  # plants that always give their capacity


def _named(case: Case, patterns: Sequence[str]) -> dict[str, Any]:
    known = {f"{kind}:{one.name}": one for kind, table in RESOURCE_TABLES.items() for one in getattr(case, table)}
    chosen: set[str] = set()
    names = {one.name for one in known.values()}
    for pattern, bare in (item for text in patterns for item in matching(text, names).items()):
        found = {key for key, one in known.items() if one.name in bare} or matching(pattern, known)[pattern]
        if not found:
            hint = nearest(pattern, [one.name for one in known.values()])
            raise InputError(f"--of: no plant, store or line is named '{pattern}'{hint}")
        if twice := [name for name, count in Counter(known[key].name for key in found).items() if count > 1]:
            keys = sorted(key for key in found if known[key].name == twice[0])
            raise InputError(f"--of: '{twice[0]}' names more than one thing; write {' or '.join(keys)}")
        chosen |= found
    return {key: one for key, one in known.items() if key in chosen}


def _only_supplies(one: Generator | Store | Line, case: Case, options: Options) -> bool:
    if isinstance(one, Line):
        return False
    if isinstance(one, Store) and (one.payback_h is not None or options.scaling.storage == "injection"):
        return False
    profile = one.profile if isinstance(one, Generator) else dict(one.profiles).get("power_mw")
    return bool(profile_of(case, profile).max() <= 1)


def resource_of(case: Case, patterns: Sequence[str], units: int | None, options: Options) -> Resource:
    named = _named(case, patterns)
    plants = {one.name: one for one in named.values() if isinstance(one, Generator)}
    maintained = any(work.generator in plants for work in case.maintenance)
    if units is not None:
        if len(named) > 1 or not plants or not 1 <= units <= next(iter(plants.values())).count:
            raise InputError(f"--units {units}: needs --of to name one plant, with at least that many units")
        if maintained and units < next(iter(plants.values())).count:
            raise InputError("--units: the plant has maintenance, so give those units a row of their own in the case")
    ties = {line.name: ends for line, *ends in ties_of(case) if not network_kind(options).one_node}
    idle = [one.name for one in named.values() if isinstance(one, Line) and one.name not in ties]
    if idle and not network_kind(options).by_bus:
        raise InputError(f"--of: the network model does not limit {listed(idle)}; use --network areas for a tie, or dc")
    if options.scaling.storage == "ignore" and any(key.startswith("store:") for key in named):
        raise InputError("--of names a store, which --storage ignore leaves out; drop that option")
    scaled = scaled_case(case, options.changed(network="single", storage="dispatch"))
    sites: list[tuple[str, str | None, float]] = []
    sites += [
        (one.area, one.bus, one.capacity_mw * (units or one.count)) for one in scaled.generators if one.name in plants
    ]
    sites += [(one.area, one.bus, one.power_mw) for one in case.stores if f"store:{one.name}" in named]
    area_at, total = {bus.name: bus.area for bus in case.buses}, sum(mw for *_, mw in sites)
    peaks = dict(zip(case.areas, scaled.load_mw.max(0).clip(1e-9)))
    for line in (line for line in scaled.lines if f"line:{line.name}" in named):
        ends, mw = (
            [area_at.get(end, end) for end in (line.source, line.target)],
            max(line.capacity_mw, line.reverse_capacity_mw),
        )
        sites += [
            (area, None, min(mw, sum(peaks.values())) * peaks[area] / sum(map(peaks.__getitem__, ends)))
            for area in ends
        ]
        total += mw
    without = replace(
        case,
        # A plant stays, with no units, so that options that name it still hold.
        generators=tuple(
            replace(one, count=one.count - (units or one.count)) if one.name in plants else one
            for one in case.generators
        ),
        maintenance=tuple(work for work in case.maintenance if work.generator not in plants),
        stores=tuple(one for one in case.stores if f"store:{one.name}" not in named),
        lines=tuple(
            replace(
                one,
                forced_outage_rate=1.0,
                capacity_mw=0.0,
                reverse_capacity_mw=0.0,
                emergency_mw=one.emergency_mw and 0.0,
            )
            if f"line:{one.name}" in named
            else one
            for one in case.lines
        ),
    )
    firm = len(plants) == len(named) and not maintained
    firm &= not any(one.forced_outage_rate or one.derated or one.profile for one in plants.values())
    only_supplies = all(_only_supplies(one, case, options) for one in named.values())
    return Resource(list(named), without, sites, total if np.isfinite(total) else None, only_supplies, firm)


class Adjustment:
    """Where load or firm capacity goes, as shares of each MW."""

    def __init__(self, case: Case, at: Sequence[str], resource: Resource | None, options: Options) -> None:
        """`case` is as studied."""
        self._flows, self._uncertain = network_kind(options).by_bus, bool(options.uncertainty.load_uncertainty)
        visible = [area for area in case.areas if not area.startswith(HIDDEN)]
        for area in at:
            if area not in visible:
                raise InputError(f"--at: there is no area '{area}'; the areas are {listed(visible)}")
        peaks = dict(zip(case.areas, case.load_mw.max(0).clip(1e-9).tolist()))
        sites = (
            resource.sites
            if resource and not at
            else [
                (area, None, peaks[area])
                for area in dict.fromkeys(at or [one for one in visible if peaks[one] > 1e-9] or visible)
            ]
        )
        total = sum(max(mw, 1e-9) for *_, mw in sites)
        self._sites = [(area, bus, max(mw, 1e-9) / total) for area, bus, mw in sites]
        self.shares: dict[str, float] = {}
        for area, _, share in self._sites:
            self.shares[area] = self.shares.get(area, 0.0) + share

    def with_load(self, case: Case, mw: float, shaped: bool) -> Case:
        """Flat, or in the shape of each area's load with `mw` at the peak of the sum."""
        added = np.array([[self.shares.get(area, 0.0) for area in case.areas]])
        loaded = {bus.area for bus in case.buses if bus.load_mw}
        if self._flows and (
            empty := [area for area, share in self.shares.items() if area not in loaded and share > 1e-6]
        ):
            raise InputError(f"credit: area {empty[0]} has no load for more to follow; name another with --at")
        added *= added > 1e-6
        if shaped:
            added = added * case.load_mw.clip(0) / case.load_mw.max(0).clip(1e-9)
            if not added.any():
                raise InputError("--growth shaped: there is no load to follow in those areas; use flat, or --at others")
            added /= added.sum(1).max()
        return replace(case, load_mw=case.load_mw + mw * added)

    def with_firm(self, case: Case, mw: float) -> Case:
        """Without a bus of its own, it is spread as its area's load is. Less than none is as much flat load."""
        if mw < 0 and self._uncertain and self._flows:
            raise InputError(
                "credit: under a power flow, spare firm capacity cannot go with --load-uncertainty; drop that"
            )
        if mw < 0 and not self._uncertain:  # which would multiply it
            return self.with_load(case, -mw, shaped=False)
        firm: list[tuple[str, str | None, float]] = []
        for area, bus, share in self._sites:
            loaded = [one for one in case.buses if one.area == area and one.load_mw > 0 and bus is None]
            total = sum(one.load_mw for one in loaded)
            firm += [(area, one.name, share * one.load_mw / total) for one in loaded]
            if not loaded:
                firm.append((area, bus or next((one.name for one in case.buses if one.area == area), None), share))
        units = (
            Generator(f"{HIDDEN}firm {at}", area, mw * share, 1, 0.0, bus=bus)
            for at, (area, bus, share) in enumerate(firm)
        )
        return replace(case, generators=(*case.generators, *units))
