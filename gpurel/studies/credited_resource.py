"""The resource whose credit is asked for: its components, where it is, and the case without it."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpurel.case.case import RESOURCE_TABLES, Case, profile_of, ties_of
from gpurel.case.components import Generator, Line, Store
from gpurel.errors import InputError, listed, nearest
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.studies.scaling import matching, scaled_case

LEAST_MW = 1e-9  # stands for 0 where shares are taken, so that they are defined
Component = Generator | Store | Line


class Site(NamedTuple):
    """A place where some of a resource is, or where some MW are added."""

    area: str
    bus: str | None
    mw: float


class Resource(NamedTuple):
    """The components that `--of` names, taken together."""

    names: list[str]  # each with its kind, as in "plant:U400-18"
    without: Case  # the case without the resource, not yet scaled
    sites: list[Site]  # with their MW as studied
    nameplate_mw: float | None  # the sum of its capacities and ratings; None if one of its lines has no limit
    only_supplies: bool  # it gives from 0 to its nameplate in each step, and takes nothing that the load could have had
    firm: bool  # it is made of plants that always give their capacity


def _components_named(case: Case, patterns: Sequence[str]) -> dict[str, Component]:
    """Return the components by "kind:name", in the case's order. A pattern matches bare names, or else such keys."""
    known: dict[str, Component] = {
        f"{kind}:{component.name}": component
        for kind, table in RESOURCE_TABLES.items()
        for component in getattr(case, table)
    }
    bare_names = [component.name for component in known.values()]
    chosen: set[str] = set()
    for text in patterns:
        for pattern, names in matching(text, set(bare_names)).items():
            keys = {key for key, component in known.items() if component.name in names}
            keys = keys or matching(pattern, known)[pattern]
            if not keys:
                raise InputError(f"--of: no plant, store or line is named '{pattern}'{nearest(pattern, bare_names)}")
            for name, count in Counter(known[key].name for key in sorted(keys)).items():
                if count > 1:
                    alike = sorted(key for key in keys if known[key].name == name)
                    raise InputError(f"--of: '{name}' names more than one thing; write {' or '.join(alike)}")
            chosen |= keys
    return {key: component for key, component in known.items() if key in chosen}


def _check_units(units: int, components: list[Component], has_maintenance: bool) -> None:
    plant, *others = components
    if others or not isinstance(plant, Generator) or not 1 <= units <= plant.count:
        raise InputError(f"--units {units}: needs --of to name one plant, with at least that many units")
    if has_maintenance and units < plant.count:
        raise InputError("--units: the plant has maintenance, so give those units a row of their own in the case")


def _check_is_studied(case: Case, components: list[Component], options: Options) -> None:
    """Refuse a component that the study would leave out, as its credit would be 0 for that reason alone."""
    network = network_kind(options)
    ties = set() if network.one_node else {line.name for line, *_ in ties_of(case)}
    unlimited = [line.name for line in components if isinstance(line, Line) and line.name not in ties]
    if unlimited and not network.by_bus:
        raise InputError(
            f"--of: the network model does not limit {listed(unlimited)}; use --network areas for a tie, or dc"
        )
    if options.scaling.storage == "ignore" and any(isinstance(component, Store) for component in components):
        raise InputError("--of names a store, which --storage ignore leaves out; drop that option")


def _only_supplies(component: Component, case: Case, options: Options) -> bool:
    if isinstance(component, Line):
        return False
    if isinstance(component, Generator):
        profile = component.profile
    elif component.payback_h is not None or options.scaling.storage == "injection":
        return False
    else:
        profile = dict(component.profiles).get("power_mw")
    return bool(profile_of(case, profile).max() <= 1)


def _sites_of_line(line: Line, rating_mw: float, case: Case) -> list[Site]:
    """Return a site in the area at each end. They share the rating by their peaks, up to the sum of all the peaks."""
    area_of_bus = {bus.name: bus.area for bus in case.buses}
    peak_mw = dict(zip(case.areas, case.load_mw.max(0).clip(LEAST_MW)))
    areas = [area_of_bus.get(end, end) for end in (line.source, line.target)]
    useful_mw = min(rating_mw, sum(peak_mw.values()))
    both_peaks_mw = sum(peak_mw[area] for area in areas)
    return [Site(area, None, useful_mw * peak_mw[area] / both_peaks_mw) for area in areas]


def _sites_and_nameplate(
    case: Case, keys: Collection[str], units: int | None, options: Options
) -> tuple[list[Site], float]:
    """Return where the components `keys` are, and their MW in all, after scaling. `units` of None is all of them."""
    # These two options leave stores, lines and areas as the case names them, so that only the MW change.
    scaled = scaled_case(case, options.changed(network="single", storage="dispatch"))
    sites = [
        Site(plant.area, plant.bus, plant.capacity_mw * (units or plant.count))
        for plant in scaled.generators
        if f"plant:{plant.name}" in keys
    ]
    sites += [Site(store.area, store.bus, store.power_mw) for store in case.stores if f"store:{store.name}" in keys]
    nameplate_mw = sum(site.mw for site in sites)
    for line in scaled.lines:
        if f"line:{line.name}" in keys:
            rating_mw = max(line.capacity_mw, line.reverse_capacity_mw)
            sites += _sites_of_line(line, rating_mw, scaled)
            nameplate_mw += rating_mw
    return sites, nameplate_mw


def _without(case: Case, keys: Collection[str], units: int | None) -> Case:
    """Return the case without the components `keys`, or without `units` of its one plant's units.

    A plant stays with no units, and a line stays always out with no rating, so that whatever names them still holds.
    """

    def reduced(plant: Generator) -> Generator:
        return replace(plant, count=plant.count - (units or plant.count))

    def opened(line: Line) -> Line:
        emergency_mw = None if line.emergency_mw is None else 0.0
        return replace(
            line, forced_outage_rate=1.0, capacity_mw=0.0, reverse_capacity_mw=0.0, emergency_mw=emergency_mw
        )

    return replace(
        case,
        generators=tuple(reduced(plant) if f"plant:{plant.name}" in keys else plant for plant in case.generators),
        maintenance=tuple(work for work in case.maintenance if f"plant:{work.generator}" not in keys),
        stores=tuple(store for store in case.stores if f"store:{store.name}" not in keys),
        lines=tuple(opened(line) if f"line:{line.name}" in keys else line for line in case.lines),
    )


def _never_falls_short(component: Component) -> bool:
    if not isinstance(component, Generator):
        return False
    return not (component.forced_outage_rate or component.derated or component.profile)


def resource_of(case: Case, patterns: Sequence[str], units: int | None, options: Options) -> Resource:
    """What `--of` and `--units` name in the case as read. Raises `InputError`."""
    by_key = _components_named(case, patterns)
    components = list(by_key.values())
    has_maintenance = any(f"plant:{work.generator}" in by_key for work in case.maintenance)
    if units is not None:
        _check_units(units, components, has_maintenance)
    _check_is_studied(case, components, options)
    sites, nameplate_mw = _sites_and_nameplate(case, by_key, units, options)
    return Resource(
        names=list(by_key),
        without=_without(case, by_key, units),
        sites=sites,
        nameplate_mw=nameplate_mw if np.isfinite(nameplate_mw) else None,
        only_supplies=all(_only_supplies(component, case, options) for component in components),
        firm=not has_maintenance and all(map(_never_falls_short, components)),
    )
