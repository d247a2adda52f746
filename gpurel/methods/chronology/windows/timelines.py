"""From windows to their losses through timelines, which a GPU or a power flow dispatches and evaluates.

The host draws the outages, and finds the steps at which the stores' charge is known; see "A known charge" in
docs/daily-storage.md. The CPU kernel lengthens one window's history whenever it needs to. Here many windows are laid
out at once, and those whose history proves too short are simulated again in a further round.

In these timelines a segment is a whole step, and a sample is a window. A window's *run-in* is the steps before it that
are drawn in order to find a known charge.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.histories import Outages
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Timeline, Weather
from gpurel.methods.chronology.windows.sampler import WindowSampler
from gpurel.methods.chronology.windows.simulators import WindowLosses, concatenate_losses, with_more_outage_room
from gpurel_kernels.cpu import segments
from gpurel_kernels.cpu import windows as kernel
from gpurel_kernels.cpu.chains import OUTAGE
from gpurel_kernels.store_ratings import Ratings
from gpurel_kernels.tables import Table

if TYPE_CHECKING:  # it imports the solvers, which are slow to import and which areas do not need
    from gpurel.methods.chronology.networks.dc import DcOverTime

MOST_STORE_BUSES = 6  # a power flow's bound on the charge tries every corner of a box with this many dimensions
_FIRST_OUTAGE_ROOM = 256  # for one history; it grows as needed


class _TimelineLosses(NamedTuple):
    """The outcome of dispatching one timeline."""

    losses: Losses | None  # complete from the step before each window on; None if no step had to be dispatched
    needs_longer_run_in: np.ndarray  # the windows that may lose load before their charge is known


def _rating_in_rows(rating: Table, row: np.ndarray) -> Table:
    """Returns [stores, n] from one of the stores' `Ratings`, which has a single column if it never changes."""
    column = row if rating.shape[1] > 1 else np.zeros_like(row)
    return rating[:, column]


def _run_in_start(windows: np.ndarray) -> np.ndarray:
    """Returns the step at which each window's run-in begins."""
    return np.asarray(np.maximum(windows["first"] - windows["run_in"], 0))


def _draw_outages(sampler: WindowSampler, windows: np.ndarray, runs: Runs) -> Outages:
    """Draws the history of each run's window, from its run-in up to the run's end, and sets the window's weight."""
    buffer = np.empty(_FIRST_OUTAGE_ROOM, OUTAGE)
    tilt_densities = np.empty(sampler.most_tilts)
    histories = []
    for number, end in zip(runs.sample.tolist(), runs.end.tolist()):
        while True:
            count = kernel.draw_history(sampler.chains, sampler.tilts, windows, number, end, buffer, tilt_densities)
            if count <= len(buffer):
                break
            buffer = np.empty(2 * count, OUTAGE)
        histories.append(buffer[:count].copy())

    outages = np.concatenate(histories)
    level_count = sampler.chains.depth.shape[1]
    return Outages(
        sample=np.repeat(runs.sample, [len(history) for history in histories]),
        start=outages["start"].astype(float),
        end=outages["end"].astype(float),
        kind=(outages["component"] + 1) * level_count + outages["level"],
    )


class _TimelineSimulator(ABC):
    """A `Simulator` that lengthens each window's history, backwards or forwards, until its losses are certain."""

    def __init__(self, simulation: Simulation, tables: CpuTables) -> None:
        self._simulation = simulation
        self._tables = tables

    @abstractmethod
    def _first_steps(self, sampler: WindowSampler, windows: np.ndarray) -> np.ndarray:
        """Returns the step at which each window's timeline starts; its `end` or later, if it needs no timeline."""

    @abstractmethod
    def _dispatch(self, timeline: Timeline, windows: np.ndarray) -> _TimelineLosses:
        """Dispatches the stores through a timeline of some of `windows`, and evaluates its steps."""

    def __call__(self, sampler: WindowSampler, windows: np.ndarray, by_area: bool) -> WindowLosses:
        """Simulates `windows`, and changes them as `Simulator` says. The shed is split whatever `by_area` is."""
        steps = self._simulation.case.steps
        weather = Weather(scenario=windows["weather_year"].astype(int), load_factor=windows["load_factor"])
        first_row = weather.scenario * steps
        # A history first reaches one step past the calendar day in which its window ends.
        last_day_end = self._tables.system.day_end[first_row + windows["end"] - 1]
        history_end = np.minimum(last_day_end + 1, steps).astype(int)
        history_start = self._first_steps(sampler, windows)

        is_pending = history_start < windows["end"]
        parts = []
        while is_pending.any():
            pending = np.flatnonzero(is_pending)
            is_pending[:] = False
            runs = Runs(sample=pending, first=history_start[pending], end=history_end[pending])
            outages = _draw_outages(sampler, windows, runs)
            for timeline in self._simulation.layout.timelines(runs, outages, weather):
                losses, starts_too_late = self._dispatch(timeline, windows)
                windows["run_in"][starts_too_late] *= 2
                history_start[starts_too_late] = _run_in_start(windows)[starts_too_late]
                is_pending[starts_too_late] = True
                if losses is None:
                    continue

                own_losses = self._events_that_start_in(windows, losses)
                ends_too_soon = self._needing_a_later_end(own_losses, first_row, history_end)
                history_end[ends_too_soon] = np.minimum(2 * history_end - windows["first"], steps)[ends_too_soon]
                is_pending[ends_too_soon] = True
                is_final = ~is_pending[own_losses.losses["window"]]
                parts.append(own_losses.where(np.flatnonzero(is_final)))

        if not parts:
            return WindowLosses(losses=np.empty(0, kernel.LOSS), shed=np.empty((0, 0)), short=np.empty((0, 0), bool))
        result = concatenate_losses(parts)
        return result.where(np.argsort(result.losses["window"], kind="stable"))

    def _events_that_start_in(self, windows: np.ndarray, losses: Losses) -> WindowLosses:
        """Returns the steps of those events among `losses` that start within their own windows."""
        window = losses.sample
        records = np.zeros(len(window), kernel.LOSS)
        records["window"] = window
        records["step"] = losses.row % self._simulation.case.steps
        records["shed_mw"] = losses.shed.sum(1)
        records["starts_event"] = losses.starts
        is_last_of_window = np.diff(window, append=-1) != 0
        next_is_on_a_later_day = np.roll(records["step"], -1) >= self._tables.system.day_end[losses.row]
        records["ends_day"] = is_last_of_window | next_is_on_a_later_day

        event_number = np.cumsum(losses.starts) - 1
        event_start = records["step"][losses.starts][event_number]
        is_own = (event_start >= windows["first"][window]) & (event_start < windows["end"][window])
        every_loss = WindowLosses(losses=records, shed=losses.shed, short=losses.short, items=losses.items)
        return every_loss.where(np.flatnonzero(is_own))

    def _needing_a_later_end(self, result: WindowLosses, first_row: np.ndarray, history_end: np.ndarray) -> np.ndarray:
        """Returns the windows whose history ends too soon to show whether a loss is the last of its event and its day.

        `first_row[windows]` is the first row of each one's weather year.
        """
        window = result.losses["window"]
        step = result.losses["step"]
        day_end = self._tables.system.day_end[first_row[window] + step]
        needed_end = np.minimum(np.maximum(day_end, step + 2), self._simulation.case.steps)
        return np.unique(window[needed_end > history_end[window]])

    def _known_energy(self, timeline: Timeline) -> np.ndarray:
        """Returns the MWh [stores, runs] at the start of runs that begin with the horizon or with every store full."""
        if self._simulation.stores is None:
            return np.empty((0, timeline.starts_run.sum()))
        stores, initial_energy = self._simulation.stores
        row = timeline.row[timeline.starts_run]
        weather_year, step = np.divmod(row, self._simulation.case.steps)
        full_energy = _rating_in_rows(stores.ratings.ceiling, row - 1)  # they were full at the end of the step before
        return np.where(step == 0, initial_energy[:, weather_year], full_energy)

    def _losses_from_known_charge(self, timeline: Timeline, may_lose_load: np.ndarray | None = None) -> Losses:
        """Dispatches a timeline whose runs start from `_known_energy`.

        `may_lose_load` marks the steps to evaluate. Without it, the network finds those that are short.
        """
        charge = self._known_energy(timeline) if self._simulation.stores else None
        _, losses = self._simulation.losses_with_stores(timeline, charge, may_lose_load)
        return losses


class GpuSimulator(_TimelineSimulator):
    """Simulates over areas with the JAX kernels, from the same starts as `CpuSimulator`."""

    def _first_steps(self, sampler: WindowSampler, windows: np.ndarray) -> np.ndarray:
        work = self._tables.workspace()
        done = 0
        while done < len(windows):
            done += kernel.find_starts(self._tables.system, sampler.chains, work, windows[done:])
            work = with_more_outage_room(work)  # the kernel stops early only at a history that does not fit
        return np.where(windows["start"] == kernel.NO_LOSS, windows["end"], windows["start"]).astype(int)

    def _dispatch(self, timeline: Timeline, windows: np.ndarray) -> _TimelineLosses:
        return _TimelineLosses(losses=self._losses_from_known_charge(timeline), needs_longer_run_in=np.empty(0, int))


class PowerFlowSimulator(_TimelineSimulator):
    """Simulates under the DC power flow, whose screen says when the stores may be needed and when they can charge.

    Only the steps from a known charge up to a possible loss are dispatched, in a whole year as in a day.
    """

    @property
    def _network(self) -> "DcOverTime":
        return cast("DcOverTime", self._simulation.over_time)

    def _first_steps(self, sampler: WindowSampler, windows: np.ndarray) -> np.ndarray:
        return _run_in_start(windows).astype(int)

    def _can_charge(self, timeline: Timeline, at: np.ndarray) -> np.ndarray:
        """Returns whether the stores surely get any power that they ask for, in each of the timeline's steps `at`.

        With stores at more than `MOST_STORE_BUSES` buses no proof is tried, and the answer is False throughout.
        """
        assert self._simulation.stores is not None
        if len(np.unique(self._network.store_bus)) > MOST_STORE_BUSES:
            return np.zeros(len(at), bool)
        stores, _ = self._simulation.stores
        ratings = Ratings._make(_rating_in_rows(rating, timeline.row[at]) for rating in stores.ratings)
        in_service = 1 - timeline.store_out[:, at]
        inflow_to_grid_mw = np.minimum(ratings.inflow, ratings.output)
        most_charge_mw = np.minimum(ratings.charge, inflow_to_grid_mw + ratings.draw)
        return self._network.can_charge(
            timeline, at, (in_service * inflow_to_grid_mw).T, (in_service * most_charge_mw).T
        )

    def _bound_charge(self, timeline: Timeline) -> np.ndarray:
        """Follows a lower bound on the stores' charge through a timeline, and returns BOUNDED_STEP[steps].

        It takes power flows to prove that the stores can charge. So that is first assumed, and then checked only in the
        steps where, by the bound so far, they may want to. The bound is followed again until no such step is unchecked.
        """
        steps = np.zeros(len(timeline.key), segments.BOUNDED_STEP)
        steps["row"] = timeline.row
        steps["starts_run"] = timeline.starts_run
        steps["may_be_short"] = self._network.may_be_short(timeline)
        steps["can_charge"] = True
        starts_horizon = timeline.step[timeline.starts_run] == 0
        least_energy = np.where(starts_horizon, self._known_energy(timeline), kernel.EMPTIEST_MWH)
        energy_by_run = np.array(least_energy.T, order="C")
        store_out = np.array(timeline.store_out.T, order="C")

        work = self._tables.workspace()
        is_unchecked = ~steps["may_be_short"]
        while True:
            segments.bound_steps(self._tables.system, work, steps, store_out, energy_by_run)
            to_check = np.flatnonzero(is_unchecked & steps["may_charge"])
            if not len(to_check):
                return steps
            steps["can_charge"][to_check] = self._can_charge(timeline, to_check)
            is_unchecked[to_check] = False

    def _dispatch(self, timeline: Timeline, windows: np.ndarray) -> _TimelineLosses:
        """Dispatches from each known charge up to the last possible loss before the next.

        A window that may lose load before its charge is known is left out, and named as needing a longer run-in.
        """
        steps = self._bound_charge(timeline)
        position = np.arange(len(steps))
        charge_is_known = np.where(timeline.starts_run, timeline.step == 0, np.roll(steps["ends_full"], 1))
        # The step before a window matters too: an event that is under way there belongs to an earlier window.
        may_lose_load = steps["may_lose_load"] & (timeline.step >= windows["first"][timeline.sample] - 1)

        # Here a stretch is not the screen's: it goes from a known charge, or the start of a run, up to the next.
        starts_stretch = charge_is_known | timeline.starts_run
        stretch_start = np.flatnonzero(starts_stretch)
        stretch = np.cumsum(starts_stretch) - 1
        last_possible_loss = np.maximum.reduceat(np.where(may_lose_load, position, -1), stretch_start)
        lacks_charge = ~charge_is_known[stretch_start] & (last_possible_loss >= 0)
        needs_longer_run_in = np.unique(timeline.sample[stretch_start[lacks_charge]])

        leads_to_a_loss = position <= last_possible_loss[stretch]
        needed = np.flatnonzero(leads_to_a_loss & ~np.isin(timeline.sample, needs_longer_run_in))
        losses = None
        if len(needed):
            losses = self._losses_from_known_charge(timeline.where(needed), may_lose_load[needed])
        return _TimelineLosses(losses=losses, needs_longer_run_in=needs_longer_run_in)
