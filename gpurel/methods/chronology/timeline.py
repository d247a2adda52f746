"""Outages laid over steps: the segments in which nothing changes, and the balance of each area in them.

- A *sample* is one history, with one scenario and one load factor throughout.
- A *run* is a range of steps of one sample that is simulated without a gap.
- A *segment* is a step or, in continuous time, the part of a step between two failures or repairs.
- A *key* puts the times of all samples on one rising axis, so that a single search serves them all.

Each outage adds its size to a column at the segment where it starts, and takes it back where it ends. A running sum
along the segments then gives what is out in each, at a cost that does not grow with the length of the outages.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.methods.chronology.components import IN_SERVICE, Components
from gpurel.methods.chronology.histories import Outages
from gpurel.system.arrays import System

# The size at which a timeline is closed. A sample is never split, so a timeline can exceed it by one sample.
_MOST_SEGMENTS = 1 << 18
_MOST_CELLS = 1 << 23  # segments x columns
_GRAIN_MW = 2.0**-32  # sums of multiples of this are exact, so a repair takes back just what the failure took


class Runs(NamedTuple):
    """Ranges of steps, in order of sample and time; [runs] each."""

    sample: np.ndarray
    first: np.ndarray
    end: np.ndarray  # the step after the last

    def where(self, kept: np.ndarray) -> "Runs":
        return Runs._make(field[kept] for field in self)


class Weather(NamedTuple):
    """What holds throughout each sample; [samples] each."""

    scenario: np.ndarray
    load_factor: np.ndarray


def ranges(first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Returns `length[i]` successive integers from each `first[i]`, end to end."""
    return np.arange(length.sum()) + np.repeat(first - np.cumsum(length) + length, length)


@dataclass(frozen=True)
class Timeline:
    """The n segments of some runs, in order of sample and time."""

    layout: "Layout"
    outages: Outages  # at least those that touch the runs
    key: np.ndarray  # [n]: `Layout.key` of the segment's start, rising
    sample: np.ndarray  # [n]
    step: np.ndarray  # [n]: the step that it lies in
    steps: np.ndarray  # [n]: its length in steps, which is at most 1
    row: np.ndarray  # [n]: of the case's time series
    load_factor: np.ndarray  # [n]
    deficit: np.ndarray  # [areas, n]: load less available capacity in MW, without the stores
    # [arcs, n]: the share of the rating that is unavailable. An arc is a tie or, if ratings vary, one direction of it.
    tie_out: np.ndarray
    store_out: np.ndarray  # [stores, n]: 1 on outage, and otherwise 0

    @cached_property
    def starts_run(self) -> np.ndarray:
        """bool[n]: whether each segment is the first of its run."""
        step_key = self.step + self.sample * (self.layout.steps + 1)
        return np.diff(step_key, prepend=-2) > 1

    def where(self, kept: np.ndarray) -> "Timeline":
        """Returns the timeline of the segments that `kept` selects."""
        by_segment = ("key", "sample", "step", "steps", "row", "load_factor", "deficit", "tie_out", "store_out")
        return replace(self, **{name: getattr(self, name)[..., kept] for name in by_segment})

    def starts_of(self, chosen: np.ndarray) -> np.ndarray:
        """Returns, for each of the rising indices `chosen`, whether a gap in time parts it from the one before."""
        return (np.diff(chosen, prepend=-2) > 1) | self.starts_run[chosen]

    def segment_at(self, sample: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Returns the index of the segment that holds each `time` of each `sample`, which must lie in a run."""
        return np.searchsorted(self.key, self.layout.key(sample, time), "right") - 1

    def states(self, key: np.ndarray) -> np.ndarray:
        """Returns the components' states [keys, components] at each of `key`, which must be in rising order."""
        outages = self.outages
        components = self.layout.components
        first = np.searchsorted(key, self.layout.key(outages.sample, outages.start))
        keys_covered = np.searchsorted(key, self.layout.key(outages.sample, outages.end)) - first
        component_from_1, level = np.divmod(np.repeat(outages.kind, keys_covered), components.outage.shape[1])
        state = np.full((len(key), len(components.levels)), IN_SERVICE, np.int16)
        state[ranges(first, keys_covered), component_from_1 - 1] = level
        return state


class _Segments(NamedTuple):
    """Where some segments lie in time. The fields are those of `Timeline`."""

    key: np.ndarray
    sample: np.ndarray
    step: np.ndarray
    steps: np.ndarray


def _whole_step_indices(key: np.ndarray, run_length: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Returns `np.searchsorted(key, changes)` for whole steps. It searches the runs, which are far fewer."""
    first_segment = np.cumsum(run_length) - run_length
    first_key = key[first_segment]
    run = np.maximum(np.searchsorted(first_key, changes, "right") - 1, 0)
    return first_segment[run] + np.clip(changes - first_key[run], 0, run_length[run]).astype(np.intp)


def _split_steps(whole_steps: _Segments, changes: np.ndarray) -> _Segments:
    """Splits whole steps at each of the keys `changes` that lies strictly within one."""
    splits = np.unique(changes)
    containing = np.searchsorted(whole_steps.key, splits) - 1
    is_within = (containing >= 0) & (splits < whole_steps.key[containing] + 1)
    containing = containing[is_within]
    key = np.insert(whole_steps.key, containing + 1, splits[is_within])
    end_key = np.minimum(np.append(key[1:], np.inf), np.floor(key) + 1)
    return _Segments(
        key=key,
        sample=np.insert(whole_steps.sample, containing + 1, whole_steps.sample[containing]),
        step=np.insert(whole_steps.step, containing + 1, whole_steps.step[containing]),
        steps=end_key - key,
    )


class Layout:
    """The columns in which a case's outages add up, and the making of timelines from them.

    The first columns are the *places*: the areas, the ties and then the stores. One more follows for each *fleet* of
    units whose capacity varies with the row, and which share an area, a profile and a maintenance schedule. A fleet's
    outages are added up at full output, and scaled afterwards.

    Attributes:
        steps: the number of steps in the horizon.
        places: the number of places.
        place: [components], the place of each.
        is_unit: bool[components], whether that place is an area.
        most_lost: [components, outage levels], the most MW that a unit loses in any row; 1 for a tie or a store.
    """

    def __init__(self, case: Case, system: System, components: Components) -> None:
        self.system = system
        self.components = components
        self.steps = case.steps
        self._first_store = system.areas + len(system.ties.source)
        self.places = self._first_store + len(case.stores)
        outage_table = components.outage_table
        self.place = np.append(system.place[outage_table], self._first_store + components.store)
        self.is_unit = self.place < system.areas

        levels = components.outage.shape[1]
        lost = np.vstack([system.values[outage_table, :levels], np.ones((len(components.store), levels))])
        scale = np.ones(len(self.place))
        scale[: len(outage_table)] = system.top_scale[outage_table]
        self.most_lost = lost * scale[:, None]

        column = self.place.copy()
        self._fleet_tables: list[int] = []  # the outage table of each fleet's first unit
        fleet_numbers: dict[tuple[int, int, bytes], int] = {}
        for component in np.flatnonzero(np.isin(outage_table, system.varying)):
            table = outage_table[component]
            fleet = (system.place[table], system.profile[table], system.in_service[:, table].tobytes())
            if fleet not in fleet_numbers:
                fleet_numbers[fleet] = len(self._fleet_tables)
                self._fleet_tables.append(table)
            column[component] = self.places + fleet_numbers[fleet]
            scale[component] = 1.0  # `_deficit` scales the fleet's sum, row by row
        self._columns = self.places + len(self._fleet_tables)
        self._column_by_kind = self.by_kind(column[:, None])
        self._size_by_kind = self.by_kind(np.round(lost * scale[:, None] / _GRAIN_MW) * _GRAIN_MW)

    def by_kind(self, values: np.ndarray) -> np.ndarray:
        """Returns `values[components, outage levels or 1]` as a flat table that `Outages.kind` indexes.

        It starts with zeros for the kernel's first dummy component.
        """
        return np.pad(np.broadcast_to(values, self.most_lost.shape), ((1, 0), (0, 0))).ravel()

    def key(self, sample: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Returns the key of each `time` of each `sample`. The keys leave a gap of one step between samples."""
        return sample * (self.steps + 1.0) + time

    def timelines(self, runs: Runs, outages: Outages, weather: Weather) -> Iterator[Timeline]:
        """Yields the timelines of `runs`, each of whole samples and of a limited size.

        `outages` must hold at least those that touch the runs.
        """
        if not len(runs.sample):
            return
        samples = len(weather.scenario)
        segments_by_sample = np.bincount(runs.sample, weights=runs.end - runs.first, minlength=samples)
        if not self.components.whole_steps:
            # The start and the end of an outage can each split a step.
            segments_by_sample += 2 * np.bincount(outages.sample, minlength=len(segments_by_sample))
        batch_of_sample = np.cumsum(segments_by_sample) // min(_MOST_SEGMENTS, _MOST_CELLS // self._columns)
        batch_of_run = batch_of_sample[runs.sample]
        batch_of_outage = batch_of_sample[outages.sample]
        for batch in np.unique(batch_of_run):
            yield self._timeline(runs.where(batch_of_run == batch), outages.where(batch_of_outage == batch), weather)

    def _segments(self, runs: Runs, outages: Outages) -> tuple[_Segments, np.ndarray]:
        """Returns the segments of `runs`, and [2, outages]: the first segment from each outage's start and end on."""
        run_length = runs.end - runs.first
        sample = np.repeat(runs.sample, run_length)
        step = ranges(runs.first, run_length)
        segments = _Segments(key=self.key(sample, step), sample=sample, step=step, steps=np.ones(len(step)))
        changes = np.array([self.key(outages.sample, outages.start), self.key(outages.sample, outages.end)])
        if self.components.whole_steps:
            return segments, _whole_step_indices(segments.key, run_length, changes)
        segments = _split_steps(segments, changes)
        return segments, np.searchsorted(segments.key, changes)

    def _out_by_column(self, kind: np.ndarray, spans: np.ndarray, segment_count: int) -> np.ndarray:
        """Returns the sum [columns, segments] of the outages that cover each segment.

        `kind` is `Outages.kind`. `spans` is [2, outages]: each one's first segment, and the one after its last.
        """
        edges = segment_count + 1
        size = self._size_by_kind[kind]
        cells = self._column_by_kind[kind] * edges + spans
        changes = np.bincount(cells.ravel(), weights=np.append(size, -size), minlength=self._columns * edges)
        changes = changes.astype(float, copy=False)  # they are integers if there is no outage
        return changes.reshape(self._columns, edges).cumsum(1)[:, :-1]

    def _deficit(self, out: np.ndarray, row: np.ndarray, load_factor: np.ndarray) -> np.ndarray:
        """Returns `Timeline.deficit`, given what is `out[columns, segments]`."""
        system = self.system
        deficit = out[: system.areas] + system.load.take(row, 0).T * load_factor - system.capacity.take(row, 0).T
        for table, lost_at_full_output in zip(self._fleet_tables, out[self.places :]):
            scale = system.output[row, system.profile[table]] * system.in_service[system.maintenance_period[row], table]
            deficit[system.place[table]] += lost_at_full_output * scale
        return deficit

    def _timeline(self, runs: Runs, outages: Outages, weather: Weather) -> Timeline:
        segments, spans = self._segments(runs, outages)
        out = self._out_by_column(outages.kind, spans, len(segments.key))
        row = weather.scenario[segments.sample] * self.steps + segments.step
        load_factor = weather.load_factor[segments.sample]
        return Timeline(
            layout=self,
            outages=outages,
            key=segments.key,
            sample=segments.sample,
            step=segments.step,
            steps=segments.steps,
            row=row,
            load_factor=load_factor,
            deficit=self._deficit(out, row, load_factor),
            tie_out=self.system.arcs_out(out[self.system.areas : self._first_store], row),
            store_out=out[self._first_store : self.places],
        )
