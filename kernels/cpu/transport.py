"""Power between areas as a maximum flow, by augmenting paths (Edmonds and Karp).

One residual network serves a whole step: first the load, then each store in turn.
"""

import numpy as np

from .compiling import Records, inlined, record, routine

NOISE_MW = 1e-9
IMPORT, EXPORT = 1, -1

AREA = record(
    spare=np.float64,  # MW of generation left over; below 0, MW of load not yet served
    wanted=np.float64,  # MW that its stores would charge
    saved_spare=np.float64,
    load=np.float64,  # MW; this and the next three are for `share_shed`
    most_shed=np.float64,
    shed=np.float64,
    block=np.int32,
    first_arc=np.uint32,
    end_arc=np.uint32,
    via=np.uint32,  # the arc by which a search reached it
    queued=np.uint32,  # the searches' queue of areas is kept in this column
    seen=np.bool_,
    no_import=np.bool_,  # no spare generation can reach it
    no_export=np.bool_,  # it can reach no unserved load
    short=np.bool_,  # behind the limiting cuts
)
# One direction of a tie. The arcs that leave an area are consecutive.
ARC = record(
    room=np.float64,  # MW that it can still carry
    saved_room=np.float64,
    rating=np.float64,
    target=np.uint32,
    opposite=np.uint32,  # the same tie's arc the other way
    switch=np.int32,  # its tie's column among the outages, or -1 if that never fails
    profile=np.int32,  # the column of the series that scales its rating, or -1
)


@inlined
def _carrier(arcs: Records, arc: int, way: int) -> int:
    """A search follows `arc` away from its start. Imports flow against it, and exports along it."""
    return arcs[arc].opposite if way == IMPORT else arc


@inlined
def _is_exhausted(area: Records, way: int) -> bool:
    return area.no_import if way == IMPORT else area.no_export


@inlined
def _augment(areas: Records, arcs: Records, start: int, end: int, mw: float, way: int) -> float:
    """Sends up to `mw` along the path by which the search from `start` reached `end`. Returns the MW sent."""
    area = end
    while area != start:
        arc = areas[area].via
        mw = min(mw, arcs[_carrier(arcs, arc, way)].room)
        area = arcs[arcs[arc].opposite].target
    area = end
    while area != start:
        arc = areas[area].via
        carrier = arcs[_carrier(arcs, arc, way)]
        carrier.room -= mw
        arcs[carrier.opposite].room += mw
        area = arcs[arcs[arc].opposite].target
    areas[end].spare -= way * mw
    return mw


@routine
def _over_ties(areas: Records, arcs: Records, start: int, mw: float, way: int) -> float:
    """Exchanges up to `mw` with the other areas, nearest first. Returns the MW that are left."""
    for arc in range(areas[start].first_arc, areas[start].end_arc):  # mostly enough, and quicker than a search
        neighbour = areas[arcs[arc].target]
        carrier = arcs[_carrier(arcs, arc, way)]
        sent = max(min(mw, carrier.room, way * neighbour.spare), 0.0)
        carrier.room -= sent
        arcs[carrier.opposite].room += sent
        neighbour.spare -= way * sent
        mw -= sent
    while mw > NOISE_MW:
        areas[0].queued = start
        areas[start].seen = True
        reached = 1
        searched = 0
        found_any = False
        while searched < reached and mw > NOISE_MW:
            area = areas[areas[searched].queued]
            searched += 1
            for arc in range(area.first_arc, area.end_arc):
                target = arcs[arc].target
                neighbour = areas[target]
                if neighbour.seen or _is_exhausted(neighbour, way) or arcs[_carrier(arcs, arc, way)].room <= NOISE_MW:
                    continue
                neighbour.seen = True
                neighbour.via = arc
                areas[reached].queued = target
                reached += 1
                if way * neighbour.spare > NOISE_MW:
                    found_any = True
                    mw -= _augment(areas, arcs, start, target, min(mw, way * neighbour.spare), way)
                    if mw <= NOISE_MW:
                        break
        for place in range(reached):
            area = areas[areas[place].queued]
            area.seen = False
            if not found_any:
                area.no_import |= way == IMPORT
                area.no_export |= way == EXPORT
        if not found_any:
            break
    return mw


@inlined
def exchange(areas: Records, arcs: Records, start: int, mw: float, way: int) -> float:
    """Imports up to `mw` of spare generation to an area, or exports that much to unserved load. Returns the MW moved.

    The area's own generation or load comes first.
    """
    area = areas[start]
    local = min(max(way * area.spare, 0.0), mw)
    area.spare -= way * local
    left = mw - local
    if left > NOISE_MW and not _is_exhausted(area, way):
        left = _over_ties(areas, arcs, start, left, way)
    return mw - left if left > NOISE_MW else mw


@inlined
def serve_load(areas: Records, arcs: Records) -> float:
    """Serves as much load as the ties allow, and returns the MW that are left unserved.

    The areas with `no_import` are then those behind the smallest of the most violated cuts.
    """
    for area in areas:
        area.no_import = False
        area.no_export = False
    unserved = 0.0
    for index in range(len(areas)):
        area = areas[index]
        if area.spare < -NOISE_MW:
            need = -area.spare
            if not area.no_import:
                need = _over_ties(areas, arcs, index, need, IMPORT)
            need = need if need > NOISE_MW else 0.0
            area.spare = -need
            unserved += need
    return unserved


@inlined
def save_flows(areas: Records, arcs: Records) -> None:
    for area in areas:
        area.saved_spare = area.spare
        area.short = area.no_import
    for arc in arcs:
        arc.saved_room = arc.room


@inlined
def restore_flows(areas: Records, arcs: Records) -> None:
    for area in areas:
        area.spare = area.saved_spare
        area.no_import = area.short
    for arc in arcs:
        arc.room = arc.saved_room


@routine
def _shed_evenly(areas: Records, block: int) -> None:
    """Spreads a block's shed and unserved load as one fraction of its areas' load, each up to its `most_shed`."""
    total = 0.0
    for area in areas:
        if area.block == block:
            total += area.shed - area.spare
    fraction = 0.0
    for _ in range(len(areas)):
        capped_mw = 0.0
        free_load = 0.0
        for area in areas:
            if area.block == block and fraction * area.load >= area.most_shed:
                capped_mw += area.most_shed
            elif area.block == block:
                free_load += area.load
        if free_load == 0 or (total - capped_mw) / free_load <= fraction:
            break
        fraction = (total - capped_mw) / free_load
    for area in areas:
        if area.block == block:
            even = min(fraction * area.load, area.most_shed)
            area.spare += even - area.shed
            area.shed = even


@routine
def share_shed(areas: Records, arcs: Records) -> None:
    """After `serve_load`, sets each area's `shed` and `short`: in proportion to load, as far as the ties allow.

    The short areas shed a common fraction. Those that the ties cannot bring down to it split off as a block of their
    own, behind ties that stay full, and every block starts again (Fujishige's decomposition).
    """
    for area in areas:
        area.short = area.no_import
        area.block = 0 if area.short else -1
        area.shed = 0.0
        area.spare = min(area.spare, 0.0) if area.short else 0.0
    blocks = 1
    block = 0
    while block < blocks:
        for area in areas:
            for arc in range(area.first_arc, area.end_arc):
                if areas[arcs[arc].target].block != area.block:
                    arcs[arc].room = 0.0
        _shed_evenly(areas, block)
        for area in areas:
            area.no_import = False
        for index in range(len(areas)):
            area = areas[index]
            if area.block == block and area.spare < -NOISE_MW and not area.no_import:
                area.spare = -_over_ties(areas, arcs, index, -area.spare, IMPORT)
        worse = 0
        others = 0
        for area in areas:
            if area.block == block:
                worse += area.no_import
                others += not area.no_import
        if worse and others:
            for area in areas:
                if area.block == block and area.no_import:
                    area.block = blocks
            blocks += 1
        else:
            block += 1
