"""A power system over areas as the CPU kernels take it, and the state of its areas, ties and stores in one step.

A *step* counts from the start of a weather year. A *row* of the tables is one step of one weather year, year after
year. Tables by area are flat, because nested loops over a few areas are slow: a *cell* is step x areas + area.

Some indices are cast to `np.uint64`. Numba checks a signed index for being negative, and an unsigned one it does not.
"""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, record, routine
from gpurel_kernels.cpu.store_state import reset_store
from gpurel_kernels.cpu.transport import serve_load

_MW_QUANTUM = 2.0**-32  # sums of multiples of this are exact, so a repair takes back just what the failure took

# What a component's outage does: a unit's takes capacity from an area, and a tie's or a store's switches it off.
OUTAGE_EFFECT = record(
    area=np.int32,  # of a unit
    outage_column=np.int32,  # of a tie or a store in `Workspace.switched_off`; -1 for a unit
    profile=np.int32,  # the column of `System.output` that scales a unit
    varies=np.bool_,  # whether a unit's profile or its maintenance changes from row to row
)
# A rating of a store that follows a series.
VARYING_RATING = record(
    store=np.int32,
    field=np.int32,  # its position among the fields of `Ratings`
    series=np.int32,  # the column of `System.series`
)


class System(NamedTuple):
    """The tables of a case. No kernel changes them, so all threads share them."""

    steps: int  # in a weather year
    step_hours: float
    full_sharing: bool  # whether a short area may shed all its load, and not only its own deficit
    load: np.ndarray  # [rows x areas] in MW
    capacity: np.ndarray  # [rows x areas] in MW, with no forced outage
    tie_scale: np.ndarray  # [rows, profiles]: the share of an arc's rating that each row leaves
    effect: Records  # OUTAGE_EFFECT[components]
    lost_mw: np.ndarray  # [components, levels]: the size of each outage; before its profile, for a unit that varies
    output: np.ndarray  # [rows, profiles]: the share of a unit's capacity that each row leaves
    maintenance_period: np.ndarray  # [rows]: the row of `in_service` that holds
    in_service: np.ndarray  # bool[maintenance periods, components]
    varying: Records  # VARYING_RATING
    series: np.ndarray  # [rows, series]: the values of those ratings
    day_end: np.ndarray  # [rows]: the first step of the next calendar day, or `steps` in a weather year's last day
    initial_energy: np.ndarray  # [weather years, stores] in MWh


class Workspace(NamedTuple):
    """Everything that the kernels change as they run. Each thread needs its own."""

    areas: Records  # AREA[areas]
    arcs: Records  # ARC[arcs]
    stores: Records  # STORE[stores]
    ratings: np.ndarray  # [stores, fields]: the same memory as `stores`, to set a rating by its position
    orders: np.ndarray  # [ORDER_ROWS, stores]: see `merit_order`
    outages: Records  # OUTAGE: room for one history
    tilt_densities: np.ndarray  # [the most tilts of a window]: see `chains.set_weight`
    unavailable: np.ndarray  # [(steps + 1) x areas]: MW on forced outage
    switched_off: np.ndarray  # bool[steps, the ties and stores that can fail]


@routine
def tabulate_outages(
    system: System, work: Workspace, count: int, first_row: int, first_step: int, end_step: int
) -> None:
    """Fills `unavailable` and `switched_off` from `first_step` up to `end_step`, by the first `count` outages.

    `first_row` is the row at which the history's weather year starts. The outages must lie within the span.
    """
    unavailable = work.unavailable
    area_count = len(work.areas)
    outage_columns = work.switched_off.shape[1]
    for cell in range(first_step * area_count, (end_step + 1) * area_count):
        unavailable[np.uint64(cell)] = 0.0
    if outage_columns > 0:
        for step in range(first_step, end_step):
            for column in range(outage_columns):
                work.switched_off[step, column] = False

    # `unavailable` first gets the changes from step to step, so that a long outage costs no more than a short one.
    for number in range(count):
        outage = work.outages[number]
        effect = system.effect[outage.component]
        mw = system.lost_mw[outage.component, outage.level]
        if effect.outage_column >= 0:
            for step in range(outage.start, outage.end):
                work.switched_off[step, effect.outage_column] = True
        elif effect.varies:
            for step in range(outage.start, outage.end):
                row = first_row + step
                in_service = system.in_service[system.maintenance_period[row], outage.component]
                scale = system.output[row, effect.profile] if in_service else 0.0
                step_mw = np.rint(mw * scale / _MW_QUANTUM) * _MW_QUANTUM
                unavailable[step * area_count + effect.area] += step_mw
                unavailable[(step + 1) * area_count + effect.area] -= step_mw
        else:
            rounded_mw = np.rint(mw / _MW_QUANTUM) * _MW_QUANTUM
            unavailable[outage.start * area_count + effect.area] += rounded_mw
            unavailable[outage.end * area_count + effect.area] -= rounded_mw

    # A running sum over time turns the changes into totals.
    for cell in range(first_step * area_count, (end_step - 1) * area_count):
        unavailable[np.uint64(cell + area_count)] += unavailable[np.uint64(cell)]


@inlined
def _surplus(system: System, work: Workspace, first_cell: int, cell: int, load_factor: float) -> float:
    """Returns available capacity less load in one cell, in MW. Its weather year starts at `first_cell` of `system`."""
    table_cell = np.uint64(first_cell + cell)
    return system.capacity[table_cell] - system.load[table_cell] * load_factor - work.unavailable[np.uint64(cell)]


@inlined
def set_balance(system: System, work: Workspace, row: int, step: int, load_factor: float) -> None:
    """Sets each area's `surplus` in a step, without the stores and before any flow."""
    area_count = len(work.areas)
    first_cell = (row - step) * area_count
    for area in range(area_count):
        work.areas[area].surplus = _surplus(system, work, first_cell, step * area_count + area, load_factor)


@inlined
def set_ties(system: System, work: Workspace, row: int, step: int) -> None:
    """Sets each arc's `residual` to the whole of its capacity in a step."""
    for arc in work.arcs:
        arc.residual = arc.rating
        if arc.profile >= 0:
            arc.residual *= system.tie_scale[row, arc.profile]
        if arc.outage_column >= 0 and work.switched_off[step, arc.outage_column]:
            arc.residual = 0.0


@routine
def next_shortage(system: System, work: Workspace, first_row: int, step: int, end: int, load_factor: float) -> int:
    """Returns the first step from `step` up to `end` in which generation alone cannot serve the load; or else `end`."""
    area_count = len(work.areas)
    cell = step * area_count
    while cell < end * area_count:
        # A step needs a flow only if some area cannot serve its own load.
        if _surplus(system, work, first_row * area_count, cell, load_factor) >= 0:
            cell += 1
            continue
        step = cell // area_count
        set_balance(system, work, first_row + step, step, load_factor)
        set_ties(system, work, first_row + step, step)
        if serve_load(work.areas, work.arcs) > 0:
            return step
        cell = (step + 1) * area_count
    return end


@inlined
def set_ratings(system: System, work: Workspace, row: int) -> None:
    """Sets those ratings of the stores that follow a series to their values in a row."""
    for rating in system.varying:
        work.ratings[rating.store, rating.field] = system.series[row, rating.series]


@inlined
def set_stores(system: System, work: Workspace, row: int, step: int) -> None:
    """Sets each store's ratings in a step, and whether it is `available`."""
    set_ratings(system, work, row)
    if work.switched_off.shape[1] > 0:
        for store in work.stores:
            store.available = store.outage_column < 0 or not work.switched_off[step, store.outage_column]


@inlined
def reset_stores(work: Workspace, energy: np.ndarray, row: int) -> None:
    """Starts every store afresh, with the MWh in `energy[row]`. Here `row` is any row of that array, not a time."""
    for index in range(len(work.stores)):
        reset_store(work.stores[index], energy[row, index])
