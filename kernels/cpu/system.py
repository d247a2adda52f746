"""A power system over areas as the CPU kernels take it, and its state in one step."""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.compiling import Records, inlined, record, routine
from gpurel_kernels.cpu.storage import start_with
from gpurel_kernels.cpu.transport import serve_load

_GRAIN_MW = 2.0**-32  # sums of multiples of this are exact, so a repair takes back just what the failure took

# What a component's outage does.
EFFECT = record(
    area=np.int32,  # of a generating unit
    switch=np.int32,  # the column of a tie or a store among the outages; -1 for a unit
    profile=np.int32,  # the column of `System.output` that scales a unit
    varies=np.bool_,  # whether its profile or its maintenance changes from row to row
)
# A rating of a store that follows a series.
VARYING = record(store=np.int32, field=np.int32, series=np.int32)


class System(NamedTuple):
    """A row is one step of one weather year, year after year."""

    steps: int  # in a weather year
    step_hours: float
    full_sharing: bool
    load: np.ndarray  # [rows x areas] in MW; flat, as nested loops over a few areas are slow
    capacity: np.ndarray  # [rows x areas] with no forced outage
    tie_scale: np.ndarray  # [rows, profiles]
    effect: Records  # EFFECT[components]
    lost_mw: np.ndarray  # [components, levels]
    output: np.ndarray  # [rows, profiles]
    maintenance_period: np.ndarray  # [rows]: the maintenance period
    in_service: np.ndarray  # bool[spells, components]
    varying: Records  # VARYING
    series: np.ndarray  # [rows, series]
    day_end: np.ndarray  # [rows]: the first step of the next calendar day
    initial_energy: np.ndarray  # [weather years, stores] in MWh


class Workspace(NamedTuple):
    """What one thread changes."""

    areas: Records
    arcs: Records
    stores: Records
    ratings: np.ndarray  # [stores, fields]: the same memory as `stores`
    orders: np.ndarray
    outages: Records
    outage_tables: np.ndarray  # [the most tilts of a window]
    unavailable: np.ndarray  # [(steps + 1) x areas] in MW
    switched_off: np.ndarray  # bool[steps, the ties and stores that can fail]


@routine
def lay_outages(system: System, work: Workspace, count: int, first_row: int, low: int, high: int) -> None:
    """Sets `unavailable` and `switched_off` from step `low` up to `high`, by the first `count` outages."""
    unavailable = work.unavailable
    areas = len(work.areas)
    for cell in range(low * areas, (high + 1) * areas):
        unavailable[np.uint64(cell)] = 0.0
    for step in range(low, high if work.switched_off.shape[1] else low):
        for switch in range(work.switched_off.shape[1]):
            work.switched_off[step, switch] = False
    for number in range(count):
        outage = work.outages[number]
        effect = system.effect[outage.component]
        mw = system.lost_mw[outage.component, outage.level]
        if effect.switch >= 0:
            for step in range(outage.start, outage.end):
                work.switched_off[step, effect.switch] = True
        elif effect.varies:
            for step in range(outage.start, outage.end):
                row = first_row + step
                scale = (
                    system.output[row, effect.profile]
                    * system.in_service[system.maintenance_period[row], outage.component]
                )
                scaled = np.rint(mw * scale / _GRAIN_MW) * _GRAIN_MW
                unavailable[step * areas + effect.area] += scaled
                unavailable[(step + 1) * areas + effect.area] -= scaled
        else:
            rounded = np.rint(mw / _GRAIN_MW) * _GRAIN_MW
            unavailable[outage.start * areas + effect.area] += rounded
            unavailable[outage.end * areas + effect.area] -= rounded
    for cell in range(low * areas, (high - 1) * areas):
        unavailable[np.uint64(cell + areas)] += unavailable[np.uint64(cell)]


@inlined
def _spare(system: System, work: Workspace, first_cell: int, cell: int, load_factor: float) -> float:
    """`cell` is step x areas + area, and `first_cell` is its weather year's first in the tables."""
    in_tables = np.uint64(first_cell + cell)  # an unsigned index is not checked for a sign
    return system.capacity[in_tables] - system.load[in_tables] * load_factor - work.unavailable[np.uint64(cell)]


@inlined
def set_balance(system: System, work: Workspace, row: int, step: int, load_factor: float) -> None:
    """Sets each area's `spare` without the stores."""
    areas = len(work.areas)
    for area in range(areas):
        work.areas[area].spare = _spare(system, work, (row - step) * areas, step * areas + area, load_factor)


@inlined
def set_ties(system: System, work: Workspace, row: int, step: int) -> None:
    for arc in work.arcs:
        arc.room = arc.rating
        if arc.profile >= 0:
            arc.room *= system.tie_scale[row, arc.profile]
        if arc.switch >= 0 and work.switched_off[step, arc.switch]:
            arc.room = 0.0


@routine
def next_shortage(system: System, work: Workspace, first_row: int, step: int, end: int, load_factor: float) -> int:
    """The first step from `step` on in which generation alone does not serve the load; `end` if none comes sooner."""
    areas = len(work.areas)
    cell = step * areas
    while cell < end * areas:
        if _spare(system, work, first_row * areas, cell, load_factor) >= 0:
            cell += 1
            continue
        step = cell // areas
        set_balance(system, work, first_row + step, step, load_factor)
        set_ties(system, work, first_row + step, step)
        if serve_load(work.areas, work.arcs) > 0:
            return step
        cell = (step + 1) * areas
    return end


@inlined
def set_ratings(system: System, work: Workspace, row: int) -> None:
    for rating in system.varying:
        work.ratings[rating.store, rating.field] = system.series[row, rating.series]


@inlined
def set_stores(system: System, work: Workspace, row: int, step: int) -> None:
    set_ratings(system, work, row)
    if work.switched_off.shape[1]:
        for store in work.stores:
            store.working = store.switch < 0 or not work.switched_off[step, store.switch]


@inlined
def start_stores(work: Workspace, energy: np.ndarray, row: int) -> None:
    """From a row of `energy[rows, stores]`."""
    for index in range(len(work.stores)):
        start_with(work.stores[index], energy[row, index])
