"""Limits on interfaces, turned into ties that every method can take."""

import math
from dataclasses import replace

import numpy as np

from gpurel.case.case import HIDDEN, Case, profile_of, ties_of
from gpurel.case.components import Interface, Line


def ratings_by_row(case: Case, link: Line | Interface) -> np.ndarray:
    """[forward or reverse, rows]"""
    ways = (link.capacity_mw, link.profile), (link.reverse_capacity_mw, link.reverse_profile)
    return np.array([mw * profile_of(case, name) for mw, name in ways])


def _rated(line: Line, ratings: np.ndarray, profiles: dict[str, np.ndarray]) -> Line:
    names: list[str | None] = []
    for mw in ratings:
        names.append(None if (mw == mw[0]).all() else f"{HIDDEN}{len(profiles)}")
        profiles |= {name: mw / mw.max() for name in names[-1:] if name}
    forward, reverse = ratings.max(1).tolist()
    return replace(line, capacity_mw=forward, reverse_capacity_mw=reverse, profile=names[0], reverse_profile=names[1])


def without_interfaces(case: Case) -> Case:
    """Over areas alone. Several ties that can fail lead to a hidden area, and a firm tie with the limit leads on."""
    if not case.interfaces:
        return case
    lines = [replace(line, source=case.areas[one], target=case.areas[other]) for line, one, other in ties_of(case)]
    areas, profiles = list(case.areas), dict(case.profiles)
    for interface in case.interfaces:
        ends = {interface.source, interface.target}
        own = [line for line in lines if {line.source, line.target} == ends]
        carried = sum(ratings_by_row(case, line)[:: 1 if line.source == interface.source else -1] for line in own)
        limit = np.minimum(ratings_by_row(case, interface), carried)
        if (limit == carried).all():
            continue
        lines = [line for line in lines if {line.source, line.target} != ends]
        whole = Line(
            f"{interface.source}-{interface.target} (interface)",
            interface.source,
            interface.target,
            math.inf,
            math.inf,
            0.0,
        )
        if len(own) == 1:
            whole = replace(own[0], source=interface.source, target=interface.target)
        elif any(line.forced_outage_rate for line in own):
            areas.append(hub := f"{HIDDEN}{len(areas)}")
            lines += [replace(line, **{"target" if line.target == interface.target else "source": hub}) for line in own]  # type: ignore[arg-type]
            whole = replace(whole, source=hub)
        lines.append(_rated(whole, limit, profiles))
    load = np.pad(case.load_mw, ((0, 0), (0, len(areas) - len(case.areas))))
    return replace(
        case, areas=tuple(areas), load_mw=load, lines=tuple(lines), buses=(), profiles=profiles, interfaces=()
    )
