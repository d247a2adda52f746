"""Power between areas as a maximum flow, by shortest augmenting paths with distance labels (Ahuja and Orlin).

One residual network serves a whole step: first the load, then each store in turn.
"""

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, record, routine

NOISE_MW = 1e-9
IMPORT, EXPORT = 1, -1
_UNREACHABLE = 1 << 20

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
    distance=np.int32,  # in ties, to the nearest area that can take part; only a guide, which may be out of date
    via=np.uint32,  # the arc by which a search reached it
    queued=np.uint32,  # the searches' queue of areas is kept in this column
    no_import=np.bool_,  # no spare generation can reach it
    saved_no_import=np.bool_,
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


@inlined
def _exhaust(area: Records, way: int) -> None:
    area.no_import |= way == IMPORT
    area.no_export |= way == EXPORT


@routine
def _measure_distances(areas: Records, arcs: Records, way: int) -> None:
    """Sets each area's `distance` to spare generation, or to unserved load. One that reaches none is exhausted."""
    reached = 0
    for index in range(len(areas)):
        areas[index].distance = _UNREACHABLE
        if way * areas[index].spare > NOISE_MW:
            areas[index].distance = 0
            areas[reached].queued = index
            reached += 1
    searched = 0
    while searched < reached:
        area = areas[areas[searched].queued]
        searched += 1
        for arc in range(area.first_arc, area.end_arc):
            neighbour = areas[arcs[arc].target]
            if neighbour.distance == _UNREACHABLE and arcs[_carrier(arcs, arc, -way)].room > NOISE_MW:
                neighbour.distance = area.distance + 1
                areas[reached].queued = arcs[arc].target
                reached += 1
    for area in areas:
        if area.distance == _UNREACHABLE:
            _exhaust(area, way)


@routine
def _over_ties(areas: Records, arcs: Records, start: int, mw: float, way: int) -> float:
    """Exchanges up to `mw` with the other areas, nearest first. Returns the MW that are left.

    A path goes from each area to its nearest neighbour. At a dead end it raises that area's distance and steps back,
    and after several of those the distances are measured again.
    """
    for arc in range(areas[start].first_arc, areas[start].end_arc):  # mostly enough, and quicker than a search
        neighbour = areas[arcs[arc].target]
        carrier = arcs[_carrier(arcs, arc, way)]
        sent = max(min(mw, carrier.room, way * neighbour.spare), 0.0)
        carrier.room -= sent
        arcs[carrier.opposite].room += sent
        neighbour.spare -= way * sent
        mw -= sent
    index = start
    dead_ends = 0
    while mw > NOISE_MW:
        area = areas[index]
        if way * area.spare > NOISE_MW:
            mw -= _augment(areas, arcs, start, index, min(mw, way * area.spare), way)
            index = start
            continue
        nearest = -1
        least = _UNREACHABLE + 1
        for arc in range(area.first_arc, area.end_arc):
            neighbour = areas[arcs[arc].target]
            is_open = arcs[_carrier(arcs, arc, way)].room > NOISE_MW and not _is_exhausted(neighbour, way)
            if is_open and neighbour.distance < least:
                nearest = int(np.int64(arc))
                least = neighbour.distance
        if least < area.distance:
            index = arcs[nearest].target
            areas[index].via = nearest
            continue
        area.distance = min(least + 1, _UNREACHABLE)
        dead_ends += 1
        if nearest < 0:
            _exhaust(area, way)
        if dead_ends > 2 + len(areas) // 8:
            _measure_distances(areas, arcs, way)
            dead_ends = 0
            index = start
        elif index != start:
            index = arcs[arcs[area.via].opposite].target
        if _is_exhausted(areas[start], way):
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

    Every area that could still send power to unserved load then has `no_import`.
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
        area.saved_no_import = area.no_import
    for arc in arcs:
        arc.saved_room = arc.room


@inlined
def restore_flows(areas: Records, arcs: Records) -> None:
    for area in areas:
        area.spare = area.saved_spare
        area.no_import = area.saved_no_import
    for arc in arcs:
        arc.room = arc.saved_room


@routine
def _mark_short(areas: Records, arcs: Records, block: int) -> int:
    """Marks the areas of a block that have unserved load, and all that those could still import from.

    After a maximum flow, that is the smallest of the most violated cuts. Returns the number of its areas.
    """
    reached = 0
    for index in range(len(areas)):
        areas[index].short = areas[index].block == block and areas[index].spare < -NOISE_MW
        if areas[index].short:
            areas[reached].queued = index
            reached += 1
    searched = 0
    while searched < reached:
        area = areas[areas[searched].queued]
        searched += 1
        for arc in range(area.first_arc, area.end_arc):
            neighbour = areas[arcs[arc].target]
            if not neighbour.short and arcs[_carrier(arcs, arc, IMPORT)].room > NOISE_MW:
                neighbour.short = True
                areas[reached].queued = arcs[arc].target
                reached += 1
    return reached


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
        area.block = 0
    _mark_short(areas, arcs, 0)
    for area in areas:
        area.block = 0 if area.short else -1
        area.shed = 0.0
        area.spare = min(area.spare, 0.0) if area.short else 0.0
    blocks = 1
    block = 0
    while block < blocks:
        size = 0
        for area in areas:
            size += area.block == block
            for arc in range(area.first_arc, area.end_arc):
                if areas[arcs[arc].target].block != area.block:
                    arcs[arc].room = 0.0
        _shed_evenly(areas, block)
        serve_load(areas, arcs)
        if 0 < _mark_short(areas, arcs, block) < size:
            for area in areas:
                area.block = blocks if area.short else area.block
            blocks += 1
        else:
            block += 1
    for area in areas:
        area.short = area.block >= 0
