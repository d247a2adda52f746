"""Limits on interfaces, turned into ties that every method can take.

An interface limits what all the ties between two areas carry together. Where that limit can bind, a single tie is
derated to it, and ties that cannot fail are merged into one. Several ties of which some can fail are led to a hidden
area without load (a hub), from which a firm tie, one that never fails, leads on with the limit. A tie can
fail on its own or by a common mode.
"""

import math
from dataclasses import replace

import numpy as np

from gpurel.case.case import HIDDEN, Case, profile_of, ties_of
from gpurel.case.components import Interface, Line


def ratings_by_row(case: Case, link: Line | Interface) -> np.ndarray:
    """Return the ratings of a line or an interface in MW, [2, rows]: forward, then reverse."""
    forward = link.capacity_mw * profile_of(case, link.profile)
    reverse = link.reverse_capacity_mw * profile_of(case, link.reverse_profile)
    return np.array([forward, reverse])


def _ratings_along(case: Case, tie: Line, interface: Interface) -> np.ndarray:
    """Return a tie's ratings, [2, rows], with forward in the direction of the interface."""
    ratings = ratings_by_row(case, tie)
    return ratings if tie.source == interface.source else ratings[::-1]


def _add_profile(mw: np.ndarray, profiles: dict[str, np.ndarray]) -> str | None:
    """Add `mw`, a rating for each row, to `profiles` as a fraction of its peak, and return the new name.

    A constant needs no profile, and gives None.
    """
    if (mw == mw[0]).all():
        return None
    name = f"{HIDDEN}{len(profiles)}"
    profiles[name] = mw / mw.max()
    return name


def _with_ratings(line: Line, ratings: np.ndarray, profiles: dict[str, np.ndarray]) -> Line:
    """Return the line with `ratings`, of shape [2, rows], and add any profiles that it needs to `profiles`."""
    forward, reverse = ratings
    return replace(
        line,
        capacity_mw=forward.max().item(),
        reverse_capacity_mw=reverse.max().item(),
        profile=_add_profile(forward, profiles),
        reverse_profile=_add_profile(reverse, profiles),
    )


def _firm_tie(interface: Interface, source: str) -> Line:
    """Return a tie from `source` to the interface's target that never fails and has no limit yet."""
    return Line(
        name=f"{interface.source}-{interface.target} (interface)",
        source=source,
        target=interface.target,
        capacity_mw=math.inf,
        reverse_capacity_mw=math.inf,
        forced_outage_rate=0.0,
    )


def _rerouted(tie: Line, old_end: str, new_end: str) -> Line:
    if tie.target == old_end:
        return replace(tie, target=new_end)
    return replace(tie, source=new_end)


def without_interfaces(case: Case) -> Case:
    """Return a case of areas and ties alone, without buses, in which ties enforce the limits of the interfaces.

    A case without interfaces is returned as it is, with its buses. Hubs follow the other areas, which keep their
    indices.
    """
    if not case.interfaces:
        return case
    lines = [
        replace(tie, source=case.areas[source], target=case.areas[target]) for tie, source, target in ties_of(case)
    ]
    areas = list(case.areas)
    profiles = dict(case.profiles)
    in_common_modes = {name for mode in case.common_modes if mode.forced_outage_rate for name in mode.lines}
    for interface in case.interfaces:
        ends = {interface.source, interface.target}
        ties = [line for line in lines if {line.source, line.target} == ends]
        total_rating = sum(_ratings_along(case, tie, interface) for tie in ties)
        limit = np.minimum(ratings_by_row(case, interface), total_rating)
        if (limit == total_rating).all():
            continue  # the interface never binds

        lines = [line for line in lines if {line.source, line.target} != ends]
        if len(ties) == 1:
            limiting_tie = replace(ties[0], source=interface.source, target=interface.target)
        elif any(tie.forced_outage_rate or tie.name in in_common_modes for tie in ties):
            hub = f"{HIDDEN}{len(areas)}"
            areas.append(hub)
            lines += [_rerouted(tie, interface.target, hub) for tie in ties]
            limiting_tie = _firm_tie(interface, hub)
        else:
            limiting_tie = _firm_tie(interface, interface.source)
        lines.append(_with_ratings(limiting_tie, limit, profiles))

    hubs = len(areas) - len(case.areas)
    load = np.pad(case.load_mw, ((0, 0), (0, hubs)))
    return replace(
        case, areas=tuple(areas), load_mw=load, lines=tuple(lines), buses=(), profiles=profiles, interfaces=()
    )
