"""Simulating windows of a history: the events that start in some steps, from a charge that is known exactly.

A window goes back in time, drawing its history further, until a lower bound on the charge shows that every store has
been full, whatever came before; or else to the start of the horizon. From there it is dispatched.
"""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.chains import Chains, draw_outages, weigh
from gpurel_kernels.cpu.compiling import Records, kernel, record, routine
from gpurel_kernels.cpu.storage import bound_step, dispatch_step, start_with
from gpurel_kernels.cpu.system import (
    System,
    Workspace,
    lay_outages,
    next_shortage,
    set_balance,
    set_stores,
    set_ties,
    start_stores,
)
from gpurel_kernels.cpu.transport import serve_load, share_shed

TOLERANCE_MW = 1e-6
EMPTIEST_MWH = -1e30  # a bound that holds for any store
NO_LOSS, _UNKNOWN, _TOO_MANY_OUTAGES = -1, -2, -3

WINDOW = record(
    key=np.uint64,  # of its history
    load_factor=np.float64,
    load_error=np.float64,  # the load factor less 1, as the tilts see it
    theta=np.float64,  # this and the next two: the tilt that it is drawn under
    direction=np.int32,
    anchor=np.int32,
    weather_year=np.int32,
    first=np.int32,  # it counts the events that start from this step on
    end=np.int32,  # up to, but not including, this one
    run_in=np.int32,  # steps to go back, which grows as needed; no tilt of its own lies further back
    first_tilt=np.int32,  # all the tilts that it could have been drawn under
    end_tilt=np.int32,
    untilted_rate=np.float64,  # the windows over these steps that a year draws with no tilt
    # What the simulation finds.
    weight=np.float64,  # only if it loses load
    start=np.int32,  # the step from which its charge is known
    steps_taken=np.int64,  # bounded or dispatched, and not skipped as quiet
    steps_drawn=np.int64,
)
LOSS = record(
    window=np.int32,
    step=np.int32,
    shed_mw=np.float64,
    starts_event=np.bool_,
    ends_day=np.bool_,  # no later step of its calendar day loses load, in this window or the next
)


class Found(NamedTuple):
    """The steps that lose load."""

    losses: Records  # LOSS
    shed: np.ndarray  # [losses, areas] in MW; with no columns, the shed is not split
    short: np.ndarray  # bool[losses, areas]
    # [tilts, hours and MWh]: the squares of the weighted losses, each shared among the tilts by their densities.
    squares: np.ndarray  # with no rows unless the sampler is being trained


@routine
def _known_start(system: System, work: Workspace, window: Records, low: int) -> int:
    """The first step from `low` on at which the stores' state is certain; they are left in that state.

    It is `_UNKNOWN` if a loss that matters may come sooner, and `NO_LOSS` if the window ends with no such loss.
    """
    if low == 0:
        start_stores(work, system.initial_energy, window.weather_year)
        return 0
    for store in work.stores:
        start_with(store, EMPTIEST_MWH)
    for step in range(low, window.end):
        row = window.weather_year * system.steps + step
        set_balance(system, work, row, step, window.load_factor)
        set_ties(system, work, row, step)
        set_stores(system, work, row, step)
        may_lose_load, known = bound_step(work.areas, work.arcs, work.stores, system.step_hours)
        window.steps_taken += 1
        # An event that is under way at the window's first step belongs to an earlier window.
        if may_lose_load and step >= window.first - 1:
            return _UNKNOWN
        if known:
            for store in work.stores:
                start_with(store, store.ceiling)
            return step + 1
    return NO_LOSS


@routine
def split_shed(system: System, work: Workspace, row: int, step: int, load_factor: float, unserved: float) -> None:
    """After a step's dispatch, sets each area's `shed` and `short`. A store's output counts as its area's capacity."""
    areas = work.areas
    set_balance(system, work, row, step, load_factor)
    set_ties(system, work, row, step)
    for store in work.stores:
        areas[store.area].spare += store.passed + store.discharged
    for index in range(len(areas)):
        area = areas[index]
        area.load = max(system.load[row * len(areas) + index] * load_factor, 0.0)
        area.most_shed = area.load if system.full_sharing else min(max(-area.spare, 0.0), area.load)
    serve_load(areas, work.arcs)
    share_shed(areas, work.arcs)
    for area in areas:
        area.short &= unserved > TOLERANCE_MW
    for store in work.stores:
        if store.defaulted > 0:
            areas[store.area].shed += store.defaulted
            areas[store.area].short = True


@routine
def next_loss(
    system: System, work: Workspace, weather_year: int, step: int, end: int, load_factor: float
) -> tuple[int, float, float, int]:
    """Dispatches from `step` on, up to the first step that loses load or else to `end`.

    Returns that step, its MW of load unserved and of debt defaulted on, and how many steps were dispatched.
    """
    first_row = weather_year * system.steps
    dispatched = 0
    while step < end:
        set_balance(system, work, first_row + step, step, load_factor)
        set_ties(system, work, first_row + step, step)
        set_stores(system, work, first_row + step, step)
        unserved, defaulted, at_rest = dispatch_step(
            work.areas, work.arcs, work.stores, work.orders, system.step_hours, 1.0, step == system.steps - 1
        )
        dispatched += 1
        if unserved + defaulted > TOLERANCE_MW:
            return step, unserved, defaulted, dispatched
        step += 1
        if at_rest and len(system.varying) == 0:
            step = next_shortage(system, work, first_row, step, end, load_factor)
    return end, 0.0, 0.0, dispatched


@routine
def _dispatch(system: System, work: Workspace, window: Records, high: int, found: Found, count: int) -> int:
    """Adds a window's losses to the `count` that are in `found`, and returns the new count.

    The last event is followed to its end, and to the end of that calendar day. The count is `_UNKNOWN` if that lies
    beyond step `high`.
    """
    first_row = window.weather_year * system.steps
    counted = False
    last_loss = -2
    day_end = 0  # of the last loss that counts
    step = window.start - 1
    while True:
        under_way = counted and last_loss == step
        end = min(max(window.end, day_end, step + 2 if under_way else 0), system.steps)
        step, unserved, defaulted, dispatched = next_loss(
            system, work, window.weather_year, step + 1, min(end, high), window.load_factor
        )
        window.steps_taken += dispatched
        if step == min(end, high):
            return count if end <= high else _UNKNOWN
        if step < day_end:
            found.losses[count - 1].ends_day = False
        starts_event = last_loss != step - 1
        if starts_event and step >= window.end:
            return count
        counted |= starts_event and step >= window.first
        if counted:
            day_end = system.day_end[first_row + step]
            loss = found.losses[count]
            loss.step = step
            loss.shed_mw = unserved + defaulted
            loss.starts_event = starts_event
            loss.ends_day = True
            if found.shed.shape[1]:
                split_shed(system, work, first_row + step, step, window.load_factor, unserved)
                for area in range(len(work.areas)):
                    found.shed[count, area] = work.areas[area].shed
                    found.short[count, area] = work.areas[area].short
            count += 1
        last_loss = step


@routine
def _run_in(system: System, chains: Chains, work: Workspace, window: Records, high: int) -> int:
    """Draws a window's history from ever further back, until its `start` is known or it is sure to lose no load.

    Returns the number of outages, which are drawn up to step `high`; or `_TOO_MANY_OUTAGES`.
    """
    while True:
        low = max(window.first - window.run_in, 0)
        count = draw_outages(chains, window.key, window.anchor, window.direction, window.theta, low, high, work.outages)
        if count > len(work.outages):
            return _TOO_MANY_OUTAGES
        lay_outages(system, work, count, window.weather_year * system.steps, low, high)
        window.steps_drawn += high - low
        window.start = _known_start(system, work, window, low)
        if window.start != _UNKNOWN:
            return count
        window.run_in *= 2


@routine
def _add_squares(system: System, work: Workspace, window: Records, found: Found, first: int, end: int) -> None:
    """For the window whose losses are those from `first` up to `end`."""
    hours = (end - first) * system.step_hours * window.weight
    energy = 0.0
    for index in range(first, end):
        energy += found.losses[index].shed_mw * system.step_hours * window.weight
    for tilt in range(window.first_tilt, window.end_tilt):
        share = work.outage_tables[tilt - window.first_tilt] * window.weight
        found.squares[tilt, 0] += share * hours * hours
        found.squares[tilt, 1] += share * energy * energy


@routine
def _simulate_one(
    system: System, chains: Chains, tilts: Records, work: Workspace, window: Records, found: Found, count: int
) -> int:
    """Returns the new count of losses, or `_TOO_MANY_OUTAGES`."""
    high = min(system.day_end[window.weather_year * system.steps + window.end - 1] + 1, system.steps)
    while True:
        outages = _run_in(system, chains, work, window, high)
        if outages == _TOO_MANY_OUTAGES:
            return _TOO_MANY_OUTAGES
        if window.start == NO_LOSS:
            return count
        new_count = _dispatch(system, work, window, high, found, count)
        if new_count != _UNKNOWN:
            break
        high = min(2 * high - window.first, system.steps)
    if new_count > count:
        weigh(chains, tilts, work.outages, outages, window, work.outage_tables)
        if len(found.squares):
            _add_squares(system, work, window, found, count, new_count)
    return new_count


@kernel
def simulate(
    system: System, chains: Chains, tilts: Records, work: Workspace, windows: Records, found: Found
) -> tuple[int, int]:
    """Simulates `windows` in turn, for as long as `found` has room for a whole year's losses and the outages fit.

    Returns how many windows are done, and how many losses are in `found`.
    """
    count = 0
    for number in range(len(windows)):
        window = windows[number]
        if count + system.steps > len(found.losses):
            return number, count
        new_count = _simulate_one(system, chains, tilts, work, window, found, count)
        if new_count == _TOO_MANY_OUTAGES:
            return number, count
        for index in range(count, new_count):
            found.losses[index].window = number
        count = new_count
    return len(windows), count


@kernel
def find_starts(system: System, chains: Chains, work: Workspace, windows: Records) -> int:
    """Sets each window's `start`, for another device to dispatch from. Returns how many are done, as `simulate`."""
    for number in range(len(windows)):
        if _run_in(system, chains, work, windows[number], windows[number].end) == _TOO_MANY_OUTAGES:
            return number
    return len(windows)


@kernel
def draw_history(
    chains: Chains,
    tilts: Records,
    windows: Records,
    number: int,
    high: int,
    outages: Records,
    outage_tables: np.ndarray,
) -> int:
    """Weighs one window, and fills `outages` with its history up to step `high`. Returns their number, fit or not."""
    window = windows[number]
    low = max(window.first - window.run_in, 0)
    count = draw_outages(chains, window.key, window.anchor, window.direction, window.theta, low, high, outages)
    if count <= len(outages):
        weigh(chains, tilts, outages, count, window, outage_tables)
    return count
