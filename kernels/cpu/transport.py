"""Power between areas as a maximum flow, by shortest augmenting paths with distance labels (Ahuja and Orlin).

The flow is held as a residual network: each area's `surplus`, and the `residual` capacity of each direction of each
tie. One such network serves a whole step: first the load, then each store in turn.

A search starts at one area and has a `direction`. To `IMPORT`, it looks for spare generation, and to `EXPORT`, for
unserved load. The two constants are signs, so that `direction * area.surplus` is the MW that an area has of what the
search looks for. An area from which a search can reach none of it is *exhausted* in that direction.
"""

import numpy as np

from gpurel_kernels.cpu.compiling import Record, Records, inlined, record, routine

NOISE_MW = 1e-9  # any power up to this is rounding error
IMPORT = 1
EXPORT = -1
_UNREACHABLE = 1 << 20  # a distance beyond that of any path
_NO_ARC = -1

AREA = record(
    surplus=np.float64,  # MW of generation left over; below 0, MW of load not yet served
    charging_demand=np.float64,  # MW that its stores would take from the grid
    saved_surplus=np.float64,  # see `save_flows`
    # For `sharing.share_shed`.
    load=np.float64,  # MW
    max_shed=np.float64,  # MW
    shed=np.float64,  # MW
    block=np.int32,  # the group of areas with which it sheds one fraction of load
    # The arcs that leave it are those from `first_arc` up to `end_arc`.
    first_arc=np.uint32,
    end_arc=np.uint32,
    # For the searches.
    distance=np.int32,  # in ties, to what the search looks for; only a guide, which may be out of date
    entry_arc=np.uint32,  # the arc by which the search reached it
    queue_entry=np.uint32,  # not about this area: the column as a whole holds a breadth-first search's queue of areas
    no_import=np.bool_,  # it is known that no spare generation can reach it
    saved_no_import=np.bool_,
    no_export=np.bool_,  # it is known that it can reach no unserved load
    short=np.bool_,  # it lies behind the limiting cuts: in a set of areas whose imports cannot serve its load
)
# One direction of a tie. The arcs that leave an area are consecutive.
ARC = record(
    residual=np.float64,  # MW that it can still carry
    saved_residual=np.float64,
    rating=np.float64,  # MW
    target=np.uint32,  # the area that it leads to
    opposite=np.uint32,  # the same tie's arc the other way
    outage_column=np.int32,  # its tie's column in the table of outages, or -1 if the tie never fails
    profile=np.int32,  # the column of `System.tie_scale` that scales its rating, or -1 for none
)


@inlined
def carrying_arc(arcs: Records, arc: int, direction: int) -> int:
    """Returns the arc that carries the power when a search follows `arc` away from its start.

    Imports flow against the search, and exports along it.
    """
    return arcs[arc].opposite if direction == IMPORT else arc


@inlined
def _is_exhausted(area: Record, direction: int) -> bool:
    return area.no_import if direction == IMPORT else area.no_export


@inlined
def _mark_exhausted(area: Record, direction: int) -> None:
    area.no_import |= direction == IMPORT
    area.no_export |= direction == EXPORT


@inlined
def _augment(areas: Records, arcs: Records, start: int, end: int, mw: float, direction: int) -> float:
    """Sends up to `mw` along the path by which the search from area `start` reached area `end`. Returns the MW sent."""
    # Walk back along the path once to find its bottleneck, and once more to load it.
    area = end
    while area != start:
        arc = areas[area].entry_arc
        mw = min(mw, arcs[carrying_arc(arcs, arc, direction)].residual)
        area = arcs[arcs[arc].opposite].target
    area = end
    while area != start:
        arc = areas[area].entry_arc
        carrier = arcs[carrying_arc(arcs, arc, direction)]
        carrier.residual -= mw
        arcs[carrier.opposite].residual += mw
        area = arcs[arcs[arc].opposite].target
    areas[end].surplus -= direction * mw
    return mw


@routine
def _measure_distances(areas: Records, arcs: Records, direction: int) -> None:
    """Sets each area's exact `distance` to what a search looks for, and marks those that reach none as exhausted.

    This is a breadth-first search backwards, from all the areas with spare generation, or all with unserved load.
    """
    queue_end = 0
    for index in range(len(areas)):
        areas[index].distance = _UNREACHABLE
        if direction * areas[index].surplus > NOISE_MW:
            areas[index].distance = 0
            areas[queue_end].queue_entry = index
            queue_end += 1

    queue_head = 0
    while queue_head < queue_end:
        area = areas[areas[queue_head].queue_entry]
        queue_head += 1
        for arc in range(area.first_arc, area.end_arc):
            neighbour = areas[arcs[arc].target]
            if neighbour.distance == _UNREACHABLE and arcs[carrying_arc(arcs, arc, -direction)].residual > NOISE_MW:
                neighbour.distance = area.distance + 1
                areas[queue_end].queue_entry = arcs[arc].target
                queue_end += 1

    for area in areas:
        if area.distance == _UNREACHABLE:
            _mark_exhausted(area, direction)


@routine
def _exchange_over_ties(areas: Records, arcs: Records, start: int, mw: float, direction: int) -> float:
    """Exchanges up to `mw` between area `start` and the others, nearest first. Returns the MW that could not be moved.

    The search builds a path by advancing from each area to the neighbour with the least distance label. At a dead end
    it raises that area's label and retreats, and after several dead ends all the labels are measured again.
    The caller accounts for the power at `start` itself.
    """
    # The direct neighbours are mostly enough, and trying them is quicker than a search.
    for arc in range(areas[start].first_arc, areas[start].end_arc):
        neighbour = areas[arcs[arc].target]
        carrier = arcs[carrying_arc(arcs, arc, direction)]
        sent = max(min(mw, carrier.residual, direction * neighbour.surplus), 0.0)
        carrier.residual -= sent
        arcs[carrier.opposite].residual += sent
        neighbour.surplus -= direction * sent
        mw -= sent

    path_end = start
    dead_ends = 0
    max_dead_ends = 2 + len(areas) // 8  # measuring visits every area, so a larger network does it less often
    while mw > NOISE_MW:
        area = areas[path_end]

        # Augment, if the path has reached what it looks for.
        if direction * area.surplus > NOISE_MW:
            mw -= _augment(areas, arcs, start, path_end, min(mw, direction * area.surplus), direction)
            path_end = start
            continue

        # Advance, if an open arc leads nearer.
        best_arc = _NO_ARC
        best_distance = _UNREACHABLE + 1
        for arc in range(area.first_arc, area.end_arc):
            neighbour = areas[arcs[arc].target]
            has_capacity = arcs[carrying_arc(arcs, arc, direction)].residual > NOISE_MW
            if has_capacity and not _is_exhausted(neighbour, direction) and neighbour.distance < best_distance:
                best_arc = int(np.int64(arc))  # signed, as `_NO_ARC` is
                best_distance = neighbour.distance
        if best_distance < area.distance:
            path_end = arcs[best_arc].target
            areas[path_end].entry_arc = best_arc
            continue

        # Otherwise relabel, and retreat.
        area.distance = min(best_distance + 1, _UNREACHABLE)
        dead_ends += 1
        if best_arc == _NO_ARC:
            _mark_exhausted(area, direction)
        if dead_ends > max_dead_ends:
            _measure_distances(areas, arcs, direction)
            dead_ends = 0
            path_end = start
        elif path_end != start:
            path_end = arcs[arcs[area.entry_arc].opposite].target
        if _is_exhausted(areas[start], direction):
            break
    return mw


@inlined
def exchange(areas: Records, arcs: Records, start: int, mw: float, direction: int) -> float:
    """Imports up to `mw` of spare generation to area `start`, or exports that much from it to unserved load.

    The area's own generation or load comes first. Returns the MW moved: exactly `mw` if only rounding error is left.
    """
    area = areas[start]
    local_mw = min(max(direction * area.surplus, 0.0), mw)
    area.surplus -= direction * local_mw
    remaining = mw - local_mw
    if remaining > NOISE_MW and not _is_exhausted(area, direction):
        remaining = _exchange_over_ties(areas, arcs, start, remaining, direction)
    return mw - remaining if remaining > NOISE_MW else mw


@inlined
def serve_load(areas: Records, arcs: Records) -> float:
    """Serves as much load as the ties allow, and returns the MW that are left unserved.

    It starts from each area's `surplus` and each arc's `residual`, and updates both. Every area that could still send
    power to unserved load then has `no_import`.
    """
    for area in areas:
        area.no_import = False
        area.no_export = False
    unserved = 0.0
    for index in range(len(areas)):
        area = areas[index]
        if area.surplus < -NOISE_MW:
            deficit = -area.surplus
            if not area.no_import:
                deficit = _exchange_over_ties(areas, arcs, index, deficit, IMPORT)
            deficit = deficit if deficit > NOISE_MW else 0.0
            area.surplus = -deficit
            unserved += deficit
    return unserved


@inlined
def save_flows(areas: Records, arcs: Records) -> None:
    """Keeps a copy of the residual network, so that `restore_flows` can undo the imports that follow."""
    for area in areas:
        area.saved_surplus = area.surplus
        area.saved_no_import = area.no_import
    for arc in arcs:
        arc.saved_residual = arc.residual


@inlined
def restore_flows(areas: Records, arcs: Records) -> None:
    """Puts the residual network back as it was at the last `save_flows`."""
    for area in areas:
        area.surplus = area.saved_surplus
        area.no_import = area.saved_no_import
    for arc in arcs:
        arc.residual = arc.saved_residual
