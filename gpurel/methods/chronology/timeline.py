"""Outages laid over steps: the segments in which nothing changes, and the balance of each area in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.methods.chronology.components import IN_SERVICE, Components
from gpurel.methods.chronology.histories import Outages
from gpurel.system.arrays import System

_MOST_SEGMENTS = 1 << 18
_MOST_CELLS = 1 << 23  # segments x columns
_GRAIN_MW = 2.0**-32  # sums of multiples of this are exact, so a repair takes back just what the failure took


class Runs(NamedTuple):
    """Ranges of steps, in order of sample and time."""

    sample: np.ndarray
    first: np.ndarray
    end: np.ndarray


class Weather(NamedTuple):
    """What holds throughout each sample."""

    scenario: np.ndarray
    load_factor: np.ndarray


def ranges(first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """The ranges from each `first`, end to end."""
    return np.arange(length.sum()) + np.repeat(first - np.cumsum(length) + length, length)


@dataclass(frozen=True)
class Timeline:
    """A segment is a step or, in continuous time, the part of one between two events."""

    layout: "Layout"
    outages: Outages
    key: np.ndarray  # `Layout.key` of its start, rising
    sample: np.ndarray
    step: np.ndarray
    steps: np.ndarray  # its length
    row: np.ndarray
    load_factor: np.ndarray
    deficit: np.ndarray  # [areas, n], without the stores
    tie_out: np.ndarray  # [arcs, n]
    store_out: np.ndarray  # [stores, n]

    @cached_property
    def starts_run(self) -> np.ndarray:
        return np.diff(self.step + self.sample * (self.layout.steps + 1), prepend=-2) > 1

    def where(self, kept: np.ndarray) -> "Timeline":
        by_segment = ("key", "sample", "step", "steps", "row", "load_factor", "deficit", "tie_out", "store_out")
        return replace(self, **{name: getattr(self, name)[..., kept] for name in by_segment})

    def starts_of(self, chosen: np.ndarray) -> np.ndarray:
        """Which of the rising `chosen` do not follow the one before."""
        return (np.diff(chosen, prepend=-2) > 1) | self.starts_run[chosen]

    def states(self, key: np.ndarray) -> np.ndarray:
        """[n, components] at the rising `key`."""
        outages, components = self.outages, self.layout.components
        first, end = (np.searchsorted(key, self.layout.key(outages.sample, time)) for time in outages[1:3])
        component, level = np.divmod(np.repeat(outages.kind, end - first), components.outage.shape[1])
        state = np.full((len(key), len(components.levels)), IN_SERVICE, np.int16)
        state[ranges(first, end - first), component - 1] = level
        return state


class Layout:
    """Outages add up in columns: the areas, the ties, the stores, then each fleet that the row scales."""

    def __init__(self, case: Case, system: System, components: Components) -> None:
        self.system, self.components, self.steps = system, components, case.steps
        self.first_store = system.areas + len(system.ties.source)
        self.places = self.first_store + len(case.stores)
        outage_table = components.outage_table
        self.place = np.append(system.place[outage_table], self.first_store + components.store)
        levels = components.outage.shape[1]
        self.lost = np.vstack([system.values[outage_table, :levels], np.ones((len(components.store), levels))])
        column, scale, self._fleets = self.place.copy(), np.ones(len(self.place)), list[int]()
        scale[: len(outage_table)] = system.top_scale[outage_table]
        self.most_lost = self.lost * scale[:, None]
        known: dict[tuple[int, int, bytes], int] = {}
        for index in np.flatnonzero(np.isin(outage_table, system.varying)):
            one = outage_table[index]
            fleet = known.setdefault(
                (system.place[one], system.profile[one], system.in_service[:, one].tobytes()), len(known)
            )
            self._fleets += [one] * (fleet == len(self._fleets))
            column[index], scale[index] = self.places + fleet, 1.0
        self._column = self.by_kind(column[:, None])
        self._mw = self.by_kind(np.round(self.lost * scale[:, None] / _GRAIN_MW) * _GRAIN_MW)

    def by_kind(self, values: np.ndarray) -> np.ndarray:
        """`values[components, outage levels]` as a table for `Outages.kind`."""
        return np.pad(np.broadcast_to(values, self.lost.shape), ((1, 0), (0, 0))).ravel()

    def key(self, sample: np.ndarray, time: np.ndarray) -> np.ndarray:
        """One axis for the times of all samples."""
        return sample * (self.steps + 1.0) + time

    def timelines(self, runs: Runs, outages: Outages, weather: Weather) -> Iterator[Timeline]:
        """A few whole samples at a time. `outages` holds at least those that touch the runs."""
        if not len(runs.sample):
            return
        size = np.bincount(runs.sample, runs.end - runs.first, len(weather.scenario))
        if not self.components.whole_steps:
            size += 2 * np.bincount(outages.sample, minlength=len(size))
        part = np.cumsum(size) // min(_MOST_SEGMENTS, _MOST_CELLS // (self.places + len(self._fleets)))
        run_part, outage_part = part[runs.sample], part[outages.sample]
        for one in np.unique(run_part):
            some = Runs(*(column[run_part == one] for column in runs))
            yield self._timeline(some, outages.where(outage_part == one), weather)

    def _timeline(self, runs: Runs, outages: Outages, weather: Weather) -> Timeline:
        system, length = self.system, runs.end - runs.first
        sample, step = np.repeat(runs.sample, length), ranges(runs.first, length)
        key, steps = self.key(sample, step), np.ones(len(step))
        start, end = self.key(outages.sample, outages.start), self.key(outages.sample, outages.end)
        if self.components.whole_steps:  # the runs are far fewer to search than their steps
            run = np.maximum(np.searchsorted(key[firsts := np.cumsum(length) - length], [start, end], "right") - 1, 0)
            places = firsts[run] + np.clip([start, end] - key[firsts][run], 0, length[run]).astype(np.intp)
        else:
            events = np.unique([start, end])
            within = np.searchsorted(key, events) - 1
            inside = (within >= 0) & (events < key[within] + 1)
            events, within = events[inside], within[inside]
            sample, step = (np.insert(values, within + 1, values[within]) for values in (sample, step))
            key = np.insert(key, within + 1, events)
            steps = np.minimum(np.append(key[1:], np.inf), np.floor(key) + 1) - key
            places = np.searchsorted(key, [start, end])

        edges, columns, mw = len(key) + 1, self.places + len(self._fleets), self._mw[outages.kind]
        cells = self._column[outages.kind] * edges + places
        changes = np.bincount(cells.ravel(), np.append(mw, -mw), columns * edges).astype(float, copy=False)
        out = changes.reshape(columns, edges).cumsum(1)[:, :-1]
        row, factor = weather.scenario[sample] * self.steps + step, weather.load_factor[sample]
        deficit = out[: system.areas] + system.load.take(row, 0).T * factor - system.capacity.take(row, 0).T
        for outage_table, lost in zip(self._fleets, out[self.places :]):
            scale = (
                system.output[row, system.profile[outage_table]]
                * system.in_service[system.maintenance_period[row], outage_table]
            )
            deficit[system.place[outage_table]] += lost * scale
        ties, stores = system.arcs_out(out[system.areas : self.first_store], row), out[self.first_store : self.places]
        return Timeline(self, outages, key, sample, step, steps, row, factor, deficit, ties, stores)
