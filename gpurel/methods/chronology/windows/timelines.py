"""From windows to their losses through timelines, which a GPU or a power flow dispatches and judges.

The host draws the outages, and finds the steps at which the stores' charge is known.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.methods.chronology.cpu_tables import CpuTables
from gpurel.methods.chronology.histories import Outages
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Timeline, Weather
from gpurel.methods.chronology.windows.proposal import WindowSampler
from gpurel.methods.chronology.windows.simulators import WindowLosses, joined, with_more_outages
from gpurel_kernels.cpu import segments
from gpurel_kernels.cpu import windows as kernel
from gpurel_kernels.cpu.chains import OUTAGE
from gpurel_kernels.store_ratings import Ratings

MOST_STORE_BUSES = 6  # a power flow's bound tries every corner of a box with this many sides


class _TimelineSimulator(ABC):
    """Goes further back, or further on, with each window until its losses are settled."""

    def __init__(self, simulation: Simulation, tables: CpuTables) -> None:
        self._simulation, self._tables = simulation, tables

    @abstractmethod
    def _first_steps(self, sampler: WindowSampler, windows: np.ndarray) -> np.ndarray:
        """Where each window's timeline starts; at its end or later, if it needs none."""

    @abstractmethod
    def _dispatched(self, timeline: Timeline, windows: np.ndarray) -> tuple[Losses | None, np.ndarray]:
        """The losses from just before each window's first step on, and the windows that must go further back."""

    def _known_energy(self, timeline: Timeline) -> np.ndarray:
        """[stores, runs], for runs that start with the horizon or with every store full."""
        if self._simulation.stores is None:
            return np.empty((0, timeline.starts_run.sum()))
        stores, initial = self._simulation.stores
        weather_year, step = np.divmod(timeline.row[timeline.starts_run], self._simulation.case.steps)
        ceiling = stores.ratings.ceiling
        full = ceiling[:, (timeline.row[timeline.starts_run] - 1) * (ceiling.shape[1] > 1)]
        return np.where(step == 0, initial[:, weather_year], full)

    def _outages(self, sampler: WindowSampler, windows: np.ndarray, runs: Runs) -> Outages:
        room, outage_tables, parts = np.empty(256, OUTAGE), np.empty(sampler.most_tilts), []
        for number, high in zip(runs.sample.tolist(), runs.end.tolist()):
            history = sampler.chains, sampler.tilts, windows, number, high
            while (count := kernel.draw_history(*history, room, outage_tables)) > len(room):
                room = np.empty(2 * count, OUTAGE)
            parts.append(room[:count].copy())
        outages = np.concatenate(parts)
        window = np.repeat(runs.sample, [len(part) for part in parts])
        kind = (outages["component"] + 1) * sampler.chains.depth.shape[1] + outages["level"]
        return Outages(window, outages["start"].astype(float), outages["end"].astype(float), kind)

    def _counted(self, found: Losses, windows: np.ndarray) -> WindowLosses:
        """Of the events that start within their windows."""
        losses = np.zeros(len(found.row), kernel.LOSS)
        losses["window"] = found.sample
        losses["step"] = found.row % self._simulation.case.steps
        losses["shed_mw"] = found.shed.sum(1)
        losses["starts_event"] = found.starts
        next_is_own = np.diff(found.sample, append=-1) == 0
        losses["ends_day"] = ~next_is_own | (np.roll(losses["step"], -1) >= self._tables.system.day_end[found.row])
        event_start = losses["step"][found.starts][np.cumsum(found.starts) - 1]
        counted = (event_start >= windows["first"][found.sample]) & (event_start < windows["end"][found.sample])
        return WindowLosses(losses, found.shed, found.short, found.items).where(np.flatnonzero(counted))

    def __call__(self, sampler: WindowSampler, windows: np.ndarray, by_area: bool) -> WindowLosses:
        steps, day_end = self._simulation.case.steps, self._tables.system.day_end
        weather = Weather(windows["weather_year"].astype(int), windows["load_factor"])
        first_row = weather.scenario * steps
        high = np.minimum(day_end[first_row + windows["end"] - 1] + 1, steps).astype(int)
        low = self._first_steps(sampler, windows)
        again, parts = low < windows["end"], []
        while len(pending := np.flatnonzero(again)):
            again[:] = False
            runs = Runs(pending, low[pending], high[pending])
            for timeline in self._simulation.layout.timelines(runs, self._outages(sampler, windows, runs), weather):
                found, unknown = self._dispatched(timeline, windows)
                windows["run_in"][unknown] *= 2
                low[unknown] = np.maximum(windows["first"] - windows["run_in"], 0)[unknown]
                again[unknown] = True
                if found is None:
                    continue
                counted = self._counted(found, windows)
                window, step = counted.losses["window"], counted.losses["step"]
                needed = np.minimum(np.maximum(day_end[first_row[window] + step], step + 2), steps)
                cut_short = np.unique(window[needed > high[window]])
                high[cut_short] = np.minimum(2 * high - windows["first"], steps)[cut_short]
                again[cut_short] = True
                parts.append(counted.where(np.flatnonzero(~again[window])))
        if not parts:
            return WindowLosses(np.empty(0, kernel.LOSS), np.empty((0, 0)), np.empty((0, 0), bool))
        every = joined(parts)
        return every.where(np.argsort(every.losses["window"], kind="stable"))


class GpuSimulator(_TimelineSimulator):
    """Over areas, with the same starts as on the CPU."""

    def _first_steps(self, sampler: WindowSampler, windows: np.ndarray) -> np.ndarray:
        work, done = self._tables.workspace(), 0
        while done < len(windows):
            done += kernel.find_starts(self._tables.system, sampler.chains, work, windows[done:])
            work = with_more_outages(work)
        return np.where(windows["start"] == kernel.NO_LOSS, windows["end"], windows["start"]).astype(int)

    def _dispatched(self, timeline: Timeline, windows: np.ndarray) -> tuple[Losses | None, np.ndarray]:
        charge = self._known_energy(timeline) if self._simulation.stores else None
        return self._simulation.losses_with_stores(timeline, charge)[1], np.empty(0, int)


class PowerFlowSimulator(_TimelineSimulator):
    """Under the DC power flow, whose screen says in which steps the stores may be needed and in which they can charge.

    Only the steps from a known charge up to a possible loss are dispatched, in a whole year as in a window.
    """

    def _first_steps(self, sampler: WindowSampler, windows: np.ndarray) -> np.ndarray:
        return np.maximum(windows["first"] - windows["run_in"], 0).astype(int)

    def _can_charge(self, timeline: Timeline, at: np.ndarray) -> np.ndarray:
        assert self._simulation.stores is not None
        network: Any = self._simulation.over_time
        if len(np.unique(network.store_bus)) > MOST_STORE_BUSES:
            return np.zeros(len(at), bool)
        tables = self._simulation.stores[0].ratings
        rated = Ratings(*(table[:, timeline.row[at] * (table.shape[1] > 1)] for table in tables))
        working = 1 - timeline.store_out[:, at]
        passed = np.minimum(rated.inflow, rated.output)
        want = np.minimum(rated.charge, passed + rated.draw)
        return np.asarray(network.can_charge(timeline, at, (working * passed).T, (working * want).T))

    def _bounded(self, timeline: Timeline) -> np.ndarray:
        """BOUNDED[steps]. Whether the stores can charge is asked only where, by the bound so far, they may want to."""
        network: Any = self._simulation.over_time
        steps = np.zeros(len(timeline.key), segments.BOUNDED_STEP)
        steps["row"] = timeline.row
        steps["starts_run"] = timeline.starts_run
        steps["may_be_short"] = network.may_be_short(timeline)
        steps["can_charge"] = True
        energy = np.where(timeline.step[timeline.starts_run] == 0, self._known_energy(timeline), kernel.EMPTIEST_MWH)
        given = np.array(timeline.store_out.T, order="C"), np.array(energy.T, order="C")
        work, unasked = self._tables.workspace(), ~steps["may_be_short"]
        while True:
            segments.bound_steps(self._tables.system, work, steps, *given)
            if not len(at := np.flatnonzero(unasked & steps["may_want"])):
                return steps
            steps["can_charge"][at] = self._can_charge(timeline, at)
            unasked[at] = False

    def _dispatched(self, timeline: Timeline, windows: np.ndarray) -> tuple[Losses | None, np.ndarray]:
        steps, starts_run = self._bounded(timeline), timeline.starts_run
        known = np.where(starts_run, timeline.step == 0, np.roll(steps["ends_full"], 1))
        matters = steps["may_lose_load"] & (timeline.step >= windows["first"][timeline.sample] - 1)
        # A stretch runs from one known charge to the next.
        starts = np.flatnonzero(known | starts_run)
        stretch = np.cumsum(known | starts_run) - 1
        last_that_matters = np.maximum.reduceat(np.where(matters, np.arange(len(steps)), -1), starts)
        unknown = np.unique(timeline.sample[starts[~known[starts] & (last_that_matters >= 0)]])
        needed = np.flatnonzero(
            (np.arange(len(steps)) <= last_that_matters[stretch]) & ~np.isin(timeline.sample, unknown)
        )
        if not len(needed):
            return None, unknown
        timeline = timeline.where(needed)
        charge = self._known_energy(timeline) if self._simulation.stores else None
        return self._simulation.losses_with_stores(timeline, charge, matters[needed])[1], unknown
