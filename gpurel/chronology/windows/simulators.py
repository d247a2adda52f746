"""From windows to their losses: all in one CPU kernel, or through a timeline for a GPU or a power flow."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gpurel_kernels.cpu import windows as kernel
from gpurel_kernels.cpu.chains import OUTAGE
from gpurel_kernels.cpu.system import Workspace

from ...periods import day_ends
from ..cpu_tables import CpuTables
from ..histories import Outages
from ..simulation import Simulation
from ..timeline import Runs, Timeline, Weather
from .proposal import WindowSampler

_SPARE_LOSSES = 1 << 14


class WindowLosses(NamedTuple):
    """The steps of the events that start in some windows, in order."""

    losses: np.ndarray  # LOSS
    shed: np.ndarray  # [losses, areas] in MW
    short: np.ndarray  # bool[losses, areas]
    items: Any = None  # as in `Judged`


class Simulator(Protocol):
    def __call__(self, sampler: WindowSampler, windows: np.ndarray, by_area: bool) -> WindowLosses:
        """Also sets the `weight` of each window that loses load. Without `by_area`, the shed need not be split."""


def _with_more_outages(work: Workspace) -> Workspace:
    return work._replace(outages=np.empty(2 * len(work.outages), OUTAGE))


def _joined(parts: list[WindowLosses]) -> WindowLosses:
    losses, shed, short, items = zip(*parts)
    joined_items = None if items[0] is None else sparse.vstack(items, "csr")
    return WindowLosses(np.concatenate(losses), np.concatenate(shed), np.concatenate(short), joined_items)


class CpuSimulator:
    def __init__(self, tables: CpuTables) -> None:
        self._tables = tables

    def __call__(
        self, sampler: WindowSampler, windows: np.ndarray, by_area: bool, squares: np.ndarray | None = None
    ) -> WindowLosses:
        """`squares` is as in `Found`."""
        system, work = self._tables.system, self._tables.workspace(sampler.most_tilts)
        shape = system.steps + _SPARE_LOSSES, len(work.areas) * by_area
        found = kernel.Found(
            losses=np.empty(shape[0], kernel.LOSS),
            shed=np.empty(shape),
            short=np.empty(shape, bool),
            squares=np.empty((0, 2)) if squares is None else squares,
        )
        parts: list[WindowLosses] = []
        done = 0
        while done < len(windows) or not parts:
            more, count = kernel.simulate(system, sampler.chains, sampler.tilts, work, windows[done:], found)
            parts.append(WindowLosses(*(values[:count].copy() for values in found[:3])))
            parts[-1].losses["window"] += done
            done += more
            if not more:
                work = _with_more_outages(work)
        return _joined(parts)


class TimelineSimulator:
    """The host draws the outages and finds each window's start. The network then dispatches and judges the steps.

    Without `tables`, every window must be a whole year.
    """

    def __init__(self, simulation: Simulation, tables: CpuTables | None) -> None:
        self._simulation, self._tables = simulation, tables
        self._day_end = day_ends(simulation.case)

    def _starting_energy(self, windows: np.ndarray) -> np.ndarray:
        """[stores, windows]: full, or as at the start of the horizon."""
        assert self._simulation.stores is not None
        stores, initial = self._simulation.stores
        ceiling = stores.ratings.ceiling
        row_before = windows["weather_year"] * self._simulation.case.steps + windows["start"] - 1
        full = ceiling[:, row_before * (ceiling.shape[1] > 1)]
        return np.where(windows["start"] == 0, initial[:, windows["weather_year"]], full)

    def _outages(self, sampler: WindowSampler, windows: np.ndarray, chosen: np.ndarray, high: np.ndarray) -> Outages:
        room, terms, parts = np.empty(256, OUTAGE), np.empty(sampler.most_tilts), []
        for number, end in zip(chosen.tolist(), high.tolist()):
            draw = sampler.chains, sampler.tilts, windows, number, end
            while (count := kernel.draw_history(*draw, room, terms)) > len(room):
                room = np.empty(2 * count, OUTAGE)
            parts.append(room[:count].copy())
        outages = np.concatenate(parts)
        kind = (outages["component"] + 1) * sampler.chains.depth.shape[1] + outages["level"]
        window = np.repeat(chosen, [len(part) for part in parts])
        return Outages(window, outages["start"].astype(float), outages["end"].astype(float), kind)

    def _losses(self, timeline: Timeline, windows: np.ndarray) -> WindowLosses:
        simulation = self._simulation
        charge = self._starting_energy(windows[timeline.sample[timeline.starts_run]]) if simulation.stores else None
        chosen, found = simulation.losses_with_stores(timeline, charge)
        losses = np.zeros(len(chosen), kernel.LOSS)
        losses["window"] = found.sample
        losses["step"] = timeline.step[chosen]
        losses["shed_mw"] = found.shed.sum(1)
        losses["starts_event"] = found.starts
        next_is_own = np.diff(found.sample, append=-1) == 0
        losses["ends_day"] = ~next_is_own | (np.roll(losses["step"], -1) >= self._day_end[found.row])
        event_start = losses["step"][found.starts][np.cumsum(found.starts) - 1]
        own = windows[found.sample]
        counted = np.flatnonzero((event_start >= own["first"]) & (event_start < own["end"]))
        items = None if found.items is None else found.items[counted]
        return WindowLosses(losses[counted], found.shed[counted], found.short[counted], items)

    def _up_to(self, sampler: WindowSampler, windows: np.ndarray, chosen: np.ndarray, high: np.ndarray) -> WindowLosses:
        runs = Runs(chosen, windows["start"][chosen].astype(int), high)
        weather = Weather(windows["weather_year"].astype(int), windows["load_factor"])
        timelines = self._simulation.layout.timelines(runs, self._outages(sampler, windows, chosen, high), weather)
        return _joined([self._losses(timeline, windows) for timeline in timelines])

    def __call__(self, sampler: WindowSampler, windows: np.ndarray, by_area: bool) -> WindowLosses:
        steps = self._simulation.case.steps
        if self._tables:
            work, done = self._tables.workspace(), 0
            while (done := done + kernel.find_starts(self._tables.system, sampler.chains, work, windows[done:])) < len(
                windows
            ):
                work = _with_more_outages(work)
        chosen = np.flatnonzero((windows["start"] != kernel.NO_LOSS) & (windows["start"] < windows["end"]))
        if not len(chosen):
            return WindowLosses(np.empty(0, kernel.LOSS), np.empty((0, 0)), np.empty((0, 0), bool))
        first_row = windows["weather_year"].astype(int) * steps
        high = np.minimum(self._day_end[first_row + windows["end"] - 1] + 1, steps)
        while True:
            found = self._up_to(sampler, windows, chosen, high[chosen])
            window, step = found.losses["window"], found.losses["step"]
            needed = np.minimum(np.maximum(self._day_end[first_row[window] + step], step + 2), steps)
            if not len(cut_short := np.unique(window[needed > high[window]])):
                return found
            high[cut_short] = np.minimum(2 * high - windows["first"], steps)[cut_short]
