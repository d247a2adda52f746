"""The simulation behind the `windows` sampler, which docs/daily-storage.md describes.

A *window* is a span of steps of one history, usually a day. It counts the loss-of-load events that start in the span,
and follows them to their end. It is simulated in three parts:

1. The run-in. The history is drawn ever further back, until a lower bound on the charge shows that every store has been
   full, whatever came before; or else to the start of the horizon. Either way the charge there is known exactly.
2. The dispatch, from that step to the end of the window's last event.
3. The weight, if the window loses load.
"""

from typing import NamedTuple

import numpy as np

from gpurel_kernels.cpu.chains import Chains, draw_outages, set_weight
from gpurel_kernels.cpu.charge_bound import bound_step
from gpurel_kernels.cpu.compiling import Record, Records, kernel, record, routine
from gpurel_kernels.cpu.losses import next_loss, split_shed
from gpurel_kernels.cpu.store_state import reset_store
from gpurel_kernels.cpu.system import (
    System,
    Workspace,
    reset_stores,
    set_balance,
    set_stores,
    set_ties,
    tabulate_outages,
)

EMPTIEST_MWH = -1e30  # a lower bound on the charge of any store

# What is returned in place of a step or a count.
NO_LOSS = -1  # the bound alone shows that the window loses no load
_HISTORY_TOO_SHORT = -2  # the history must be drawn further back, or further on
_TOO_MANY_OUTAGES = -3  # the history does not fit into `Workspace.outages`

_LONG_AGO = -2  # a step that no step of the horizon follows directly

# The columns of `LossBuffers.squares`.
_HOURS = 0
_ENERGY = 1

WINDOW = record(
    key=np.uint64,  # from which its history's random numbers come
    load_factor=np.float64,  # of the load forecast
    load_error=np.float64,  # the load factor less 1, at the point of its cell of the forecast error nearest to 1
    # The tilt that it is drawn under.
    theta=np.float64,  # per MW
    direction=np.int32,  # or `chains.UNTILTED`
    anchor=np.int32,  # the step that is tilted
    # It counts the events that start from step `first` up to `end` of this weather year.
    weather_year=np.int32,
    first=np.int32,
    end=np.int32,
    run_in=np.int32,  # steps to go back, at least 1 and doubled as needed; no tilt of its own lies further back
    # All the tilts that it could have been drawn under are those from `first_tilt` up to `end_tilt`.
    first_tilt=np.int32,
    end_tilt=np.int32,
    untilted_rate=np.float64,  # the mean number of windows over these steps that a year draws with no tilt
    # Set by the simulation.
    weight=np.float64,  # only if it loses load
    start=np.int32,  # the step from which its charge is known, or `NO_LOSS`
    steps_taken=np.int64,  # bounded or dispatched, not counting those that `next_loss` skips
    steps_drawn=np.int64,  # of history, counted again each time that it is drawn
)
# One step that loses load.
LOSS = record(
    window=np.int32,  # its index among the `windows` of that call of `simulate`
    step=np.int32,
    shed_mw=np.float64,
    starts_event=np.bool_,
    ends_day=np.bool_,  # no later step of its calendar day loses load, in this window or the next
)


class LossBuffers(NamedTuple):
    """The buffers into which `simulate` writes the steps that lose load."""

    losses: Records  # LOSS[losses]
    shed: np.ndarray  # [losses, areas] in MW; if it has no columns, the shed is not split among the areas
    short: np.ndarray  # bool[losses, areas]
    # [tilts, 2]: sums of the squares of the windows' weighted hours and MWh of loss, each shared among the tilts in
    # proportion to their densities. It has no rows unless the sampler is being trained.
    squares: np.ndarray


@routine
def _find_known_charge(system: System, work: Workspace, window: Record, first_step: int) -> int:
    """Returns the first step from `first_step` on at which the stores' state is certain, and leaves them in that state.

    Returns `_HISTORY_TOO_SHORT` if a loss that matters to the window may come sooner, and `NO_LOSS` if the window ends
    before either.
    """
    if first_step == 0:
        reset_stores(work, system.initial_energy, window.weather_year)
        return 0
    for store in work.stores:
        reset_store(store, EMPTIEST_MWH)
    for step in range(first_step, window.end):
        row = window.weather_year * system.steps + step
        set_balance(system, work, row, step, window.load_factor)
        set_ties(system, work, row, step)
        set_stores(system, work, row, step)
        may_lose_load, ends_full = bound_step(work.areas, work.arcs, work.stores, system.step_hours)
        window.steps_taken += 1
        # The step before the window matters too: an event that is under way there belongs to an earlier window.
        if may_lose_load and step >= window.first - 1:
            return _HISTORY_TOO_SHORT
        if ends_full:
            for store in work.stores:
                reset_store(store, store.ceiling)
            return step + 1
    return NO_LOSS


@routine
def _run_in(system: System, chains: Chains, work: Workspace, window: Record, history_end: int) -> int:
    """Draws a window's history from ever further back, until its `start` is known or it is sure to lose no load.

    The history is drawn up to step `history_end`. Returns the number of its outages, or `_TOO_MANY_OUTAGES`.
    """
    first_row = window.weather_year * system.steps
    while True:
        history_start = max(window.first - window.run_in, 0)
        outage_count = draw_outages(
            chains, window.key, window.anchor, window.direction, window.theta, history_start, history_end, work.outages
        )
        if outage_count > len(work.outages):
            return _TOO_MANY_OUTAGES
        tabulate_outages(system, work, outage_count, first_row, history_start, history_end)
        window.steps_drawn += history_end - history_start
        window.start = _find_known_charge(system, work, window, history_start)
        if window.start != _HISTORY_TOO_SHORT:
            return outage_count
        window.run_in *= 2


@routine
def _dispatch_window(
    system: System, work: Workspace, window: Record, history_end: int, buffers: LossBuffers, loss_count: int
) -> int:
    """Dispatches a window from its `start`, and appends its losses to the `loss_count` that are in `buffers`.

    The last event is followed to its end, and the dispatch goes on to the end of that calendar day to set `ends_day`.
    Returns the new count of losses, or `_HISTORY_TOO_SHORT` if that would take it beyond step `history_end`.
    """
    first_row = window.weather_year * system.steps
    is_counting = False  # from the first event that starts within the window
    previous_loss_step = _LONG_AGO
    day_end = 0  # of the last loss that counts
    step = window.start - 1
    while True:
        needed_end = max(window.end, day_end)
        if is_counting and previous_loss_step == step:  # the event may go on into the next step
            needed_end = max(needed_end, step + 2)
        needed_end = min(needed_end, system.steps)
        dispatch_end = min(needed_end, history_end)

        loss = next_loss(system, work, window.weather_year, step + 1, dispatch_end, window.load_factor)
        step = loss.step
        window.steps_taken += loss.steps_dispatched
        if step == dispatch_end:
            return loss_count if needed_end <= history_end else _HISTORY_TOO_SHORT

        if step < day_end:
            buffers.losses[loss_count - 1].ends_day = False
        starts_event = previous_loss_step != step - 1
        if starts_event and step >= window.end:  # this event belongs to a later window
            return loss_count
        is_counting |= starts_event and step >= window.first
        if is_counting:
            day_end = system.day_end[first_row + step]
            entry = buffers.losses[loss_count]
            entry.step = step
            entry.shed_mw = loss.unserved_mw + loss.defaulted_mw
            entry.starts_event = starts_event
            entry.ends_day = True
            if buffers.shed.shape[1] > 0:
                split_shed(system, work, first_row + step, step, window.load_factor, loss.unserved_mw)
                for area in range(len(work.areas)):
                    buffers.shed[loss_count, area] = work.areas[area].shed
                    buffers.short[loss_count, area] = work.areas[area].short
            loss_count += 1
        previous_loss_step = step


@routine
def _add_squares(
    system: System, work: Workspace, window: Record, buffers: LossBuffers, first_loss: int, end_loss: int
) -> None:
    """Adds to `buffers.squares` the window just weighed, whose losses are those from `first_loss` up to `end_loss`."""
    weighted_hours = (end_loss - first_loss) * system.step_hours * window.weight
    weighted_mwh = 0.0
    for index in range(first_loss, end_loss):
        weighted_mwh += buffers.losses[index].shed_mw * system.step_hours * window.weight
    for tilt in range(window.first_tilt, window.end_tilt):
        share = work.tilt_densities[tilt - window.first_tilt] * window.weight
        buffers.squares[tilt, _HOURS] += share * weighted_hours * weighted_hours
        buffers.squares[tilt, _ENERGY] += share * weighted_mwh * weighted_mwh


@routine
def _simulate_window(
    system: System,
    chains: Chains,
    tilts: Records,
    work: Workspace,
    window: Record,
    buffers: LossBuffers,
    loss_count: int,
) -> int:
    """Runs in, dispatches and weighs one window, and appends its losses to the `loss_count` that are in `buffers`.

    Returns the new count of losses, or `_TOO_MANY_OUTAGES`.
    """
    # The history first reaches one step past the calendar day in which the window ends. Its reach from the
    # window's first step is doubled as needed.
    last_row = window.weather_year * system.steps + window.end - 1
    history_end = min(system.day_end[last_row] + 1, system.steps)
    while True:
        outage_count = _run_in(system, chains, work, window, history_end)
        if outage_count == _TOO_MANY_OUTAGES:
            return _TOO_MANY_OUTAGES
        if window.start == NO_LOSS:
            return loss_count
        new_count = _dispatch_window(system, work, window, history_end, buffers, loss_count)
        if new_count != _HISTORY_TOO_SHORT:
            break
        history_end = min(2 * history_end - window.first, system.steps)

    if new_count > loss_count:
        set_weight(chains, tilts, work.outages, outage_count, window, work.tilt_densities)
        if len(buffers.squares) > 0:
            _add_squares(system, work, window, buffers, loss_count, new_count)
    return new_count


@kernel
def simulate(
    system: System, chains: Chains, tilts: Records, work: Workspace, windows: Records, buffers: LossBuffers
) -> tuple[int, int]:
    """Simulates `windows` in turn, and writes their losses into `buffers` from the start.

    It stops early where `buffers` has no room for a whole year's losses, or a history's outages do not fit into `work`.
    The caller then makes room, and calls again with the other windows.
    Returns the number of windows that are done, and the number of losses written.
    """
    loss_count = 0
    for number in range(len(windows)):
        window = windows[number]
        if loss_count + system.steps > len(buffers.losses):
            return number, loss_count
        new_count = _simulate_window(system, chains, tilts, work, window, buffers, loss_count)
        if new_count == _TOO_MANY_OUTAGES:
            return number, loss_count
        for index in range(loss_count, new_count):
            buffers.losses[index].window = number
        loss_count = new_count
    return len(windows), loss_count


@kernel
def find_starts(system: System, chains: Chains, work: Workspace, windows: Records) -> int:
    """Runs in each window and sets its `start`, for another device to dispatch from.

    Returns the number of windows that are done. It stops early at a history whose outages do not fit into `work`.
    """
    for number in range(len(windows)):
        window = windows[number]
        if _run_in(system, chains, work, window, window.end) == _TOO_MANY_OUTAGES:
            return number
    return len(windows)


@kernel
def draw_history(
    chains: Chains,
    tilts: Records,
    windows: Records,
    number: int,
    history_end: int,
    outages: Records,
    tilt_densities: np.ndarray,
) -> int:
    """Fills `outages` with the history of window `number`, from its run-in up to `history_end`, and sets its `weight`.

    `tilt_densities` is scratch space, with room for each of the window's tilts. Returns the number of outages. If that
    is more than fit, the weight is not set, and the caller must draw again with a longer array.
    """
    window = windows[number]
    history_start = max(window.first - window.run_in, 0)
    outage_count = draw_outages(
        chains, window.key, window.anchor, window.direction, window.theta, history_start, history_end, outages
    )
    if outage_count <= len(outages):
        set_weight(chains, tilts, outages, outage_count, window, tilt_densities)
    return outage_count
