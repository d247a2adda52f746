"""The split of the unserved load among the areas: in proportion to their load, as far as the ties allow.

A maximum flow fixes the total that is shed, but not where. The short areas are first asked to shed one common fraction
of their load. Those that the ties cannot bring down to it split off as a *block* of their own, behind ties that stay
full, and each block is then treated in the same way (Fujishige's decomposition).
"""

from gpurel_kernels.cpu.compiling import Records, routine
from gpurel_kernels.cpu.transport import IMPORT, NOISE_MW, carrying_arc, serve_load

_NO_BLOCK = -1  # the block of an area that is not short


@routine
def _mark_short(areas: Records, arcs: Records, block: int) -> int:
    """Marks as `short` the areas of a block that have unserved load, and all that those could still import from.

    After a maximum flow, that is the smallest of the most violated cuts. Returns the number of its areas.
    """
    queue_end = 0
    for index in range(len(areas)):
        areas[index].short = areas[index].block == block and areas[index].surplus < -NOISE_MW
        if areas[index].short:
            areas[queue_end].queue_entry = index
            queue_end += 1

    queue_head = 0
    while queue_head < queue_end:
        area = areas[areas[queue_head].queue_entry]
        queue_head += 1
        for arc in range(area.first_arc, area.end_arc):
            neighbour = areas[arcs[arc].target]
            if not neighbour.short and arcs[carrying_arc(arcs, arc, IMPORT)].residual > NOISE_MW:
                neighbour.short = True
                areas[queue_end].queue_entry = arcs[arc].target
                queue_end += 1
    return queue_end


@routine
def _shed_evenly(areas: Records, block: int) -> None:
    """Spreads a block's shed and unserved load as one fraction of its areas' load, each up to its `max_shed`.

    The ties are ignored. Each area's `surplus` takes up the change in its `shed`, for the next flow to even out.
    """
    total_mw = 0.0
    for area in areas:
        if area.block == block:
            total_mw += area.shed - area.surplus

    # An area that reaches its limit leaves more for the others, so the fraction rises until no further area does.
    fraction = 0.0
    for _ in range(len(areas)):
        capped_mw = 0.0
        uncapped_load = 0.0
        for area in areas:
            if area.block != block:
                continue
            if fraction * area.load >= area.max_shed:
                capped_mw += area.max_shed
            else:
                uncapped_load += area.load
        if uncapped_load == 0:
            break
        next_fraction = (total_mw - capped_mw) / uncapped_load
        if next_fraction <= fraction:
            break
        fraction = next_fraction

    for area in areas:
        if area.block == block:
            even_shed = min(fraction * area.load, area.max_shed)
            area.surplus += even_shed - area.shed
            area.shed = even_shed


@routine
def share_shed(areas: Records, arcs: Records) -> None:
    """Sets each area's `shed` and `short`, from its `load` and `max_shed`.

    It must follow `serve_load`, whose residual network it uses up.
    """
    # The first block holds every area behind the limiting cuts.
    for area in areas:
        area.block = 0
    _mark_short(areas, arcs, 0)
    for area in areas:
        area.block = 0 if area.short else _NO_BLOCK
        area.shed = 0.0
        area.surplus = min(area.surplus, 0.0) if area.short else 0.0

    block_count = 1
    block = 0
    while block < block_count:
        block_size = 0
        for area in areas:
            if area.block == block:
                block_size += 1
            # The flows between blocks are final.
            for arc in range(area.first_arc, area.end_arc):
                if areas[arcs[arc].target].block != area.block:
                    arcs[arc].residual = 0.0
        _shed_evenly(areas, block)
        serve_load(areas, arcs)
        still_short = _mark_short(areas, arcs, block)
        if 0 < still_short < block_size:
            # These areas must shed more than the common fraction. The rest of the block is tried again without them.
            for area in areas:
                if area.short:
                    area.block = block_count
            block_count += 1
        else:
            block += 1

    for area in areas:
        area.short = area.block != _NO_BLOCK
