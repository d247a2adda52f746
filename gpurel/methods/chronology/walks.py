"""`pseudo-sequential` and `pseudo-interval`: from a sampled shortage, back to its start and on to its end.

Each sampled state that is short anchors a history. Only the *window* around the anchor is wanted, which is the
succession of segments that are short without the stores; it is not a window of the `windows` sampler. Its length is not
known beforehand, so a few hours are drawn each way, and the histories whose window reaches the edge of those go on for
another, longer round.

The method is that of González-Fernández and Leite da Silva, and of CORAL 3.2. See "pseudo-sequential" in
docs/chronology.md.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.estimators.sequential import HistorySource
from gpurel.execution.streams import HISTORY_STAGE, host_draws
from gpurel.methods.chronology.anchors import Anchors, anchors_of, sample_short_states
from gpurel.methods.chronology.histories import Histories, Origin, Outages, PassAddress, joined_outages, outages_in
from gpurel.methods.chronology.networks.protocol import Shortage
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Timeline
from gpurel.samplers.base import Sampler
from gpurel_kernels.storage import Dispatch

# How far each way from its anchor a history is drawn in the first round, and the factor for each round after.
_FIRST_REACH_H = 8
_LEAST_REACH_STEPS = 2
_REACH_GROWTH = 4

# Dispatches the stores in some segments of a timeline, which make up whole windows.
Redispatch = Callable[[Timeline, np.ndarray], Dispatch]


class _Frontier(NamedTuple):
    """The n histories that are still being drawn, and how far they are known."""

    sample: np.ndarray  # [n]: the index of each one's anchor, rising
    low: np.ndarray  # [n]: the outages are known from this time
    high: np.ndarray  # [n]: and up to this one
    behind: Origin  # at `low`
    ahead: Origin  # at `high`
    outages: list[Outages]  # those that are known


class _Unfinished(NamedTuple):
    """The n histories whose window reaches the edge of what is drawn, with their states at both edges."""

    sample: np.ndarray  # [n]
    first_state: np.ndarray  # [n, components]
    last_state: np.ndarray  # [n, components]


def _extend(histories: Histories, frontier: _Frontier, runs: Runs, passes: Iterator[PassAddress]) -> Outages:
    """Draws each history out to both ends of its run, and returns all its outages, the earlier ones included."""
    true_rates = np.zeros(len(frontier.sample), int)  # rate set 0, the only one
    forwards = histories.draw(
        next(passes), frontier.ahead, forward=True, low=frontier.high, high=runs.end, rate_set=true_rates
    )
    backwards = histories.draw(
        next(passes), frontier.behind, forward=False, low=runs.first, high=frontier.low, rate_set=true_rates
    )
    drawn = joined_outages([outages_in(slots) for slots in itertools.chain(forwards, backwards)])
    drawn = drawn._replace(sample=frontier.sample[drawn.sample])  # from lanes to the indices of the anchors
    return joined_outages([*frontier.outages, drawn])


def _whole_windows(timeline: Timeline, shortage: Shortage, anchor_time: np.ndarray) -> tuple[np.ndarray, _Unfinished]:
    """Finds the window around each anchor, in a timeline that has one run for each sample.

    Returns bool[segments], which lie in a window whose start and end are both known, and the other windows' histories.
    """
    first = np.flatnonzero(timeline.starts_run)
    last = np.append(first[1:], len(timeline.key)) - 1
    sample = timeline.sample[first]

    # Successive segments have the same number for as long as they stay short, or stay served.
    interval = np.cumsum(timeline.starts_run | np.diff(shortage.suspect, prepend=False))
    window = interval[timeline.segment_at(sample, anchor_time[sample])]
    may_start_earlier = (interval[first] == window) & (timeline.step[first] > 0)
    may_end_later = (interval[last] == window) & (timeline.step[last] < timeline.layout.steps - 1)
    is_cut_off = may_start_earlier | may_end_later

    unfinished = _Unfinished(
        sample=sample[is_cut_off],
        first_state=timeline.states(timeline.key[first[is_cut_off]]),
        last_state=timeline.states(timeline.key[last[is_cut_off]]),
    )
    return np.isin(interval, window[~is_cut_off]), unfinished


def _next_frontier(
    histories: Histories,
    runs: Runs,
    outages: Outages,
    unfinished: _Unfinished,
    whole_steps: bool,
    rng: np.random.Generator,
) -> _Frontier:
    """Returns the unfinished histories, ready to go on from the states at the ends of their `runs`.

    The time that each outage has left is drawn afresh, which is right only for exponential repair times.
    """
    run = np.searchsorted(runs.sample, unfinished.sample)
    low = runs.first[run]
    high = runs.end[run]
    last_known = high - 1 if whole_steps else high
    true_rates = np.zeros(len(run), int)  # rate set 0, the only one
    # The two origins of a state are distributed alike, so the first serves for either direction.
    ahead, _ = histories.origins(last_known, unfinished.last_state, true_rates, rng)
    behind, _ = histories.origins(low, unfinished.first_state, true_rates, rng)
    known = outages.where(np.isin(outages.sample, unfinished.sample))
    return _Frontier(sample=unfinished.sample, low=low, high=high, behind=behind, ahead=ahead, outages=[known])


def _windows(
    simulation: Simulation,
    histories: Histories,
    anchors: Anchors,
    passes: Iterator[PassAddress],
    rng: np.random.Generator,
) -> Iterator[tuple[Timeline, Shortage]]:
    """Yields timelines, each with its shortage in the whole windows that hold anchors. Every window comes once."""
    case = simulation.case
    time = anchors.ahead.time
    frontier = _Frontier(
        sample=np.arange(len(time)), low=time, high=time, behind=anchors.behind, ahead=anchors.ahead, outages=[]
    )
    reach = max(round(_FIRST_REACH_H / case.step_hours), _LEAST_REACH_STEPS)
    while len(frontier.sample):
        anchor_step = time[frontier.sample].astype(int)
        runs = Runs(
            sample=frontier.sample,
            first=np.maximum(anchor_step - reach, 0),
            end=np.minimum(anchor_step + reach + 1, case.steps),
        )
        outages = _extend(histories, frontier, runs, passes)
        unfinished_by_timeline = []
        for timeline in simulation.layout.timelines(runs, outages, anchors.weather):
            shortage = simulation.over_time.shortage(timeline)
            in_whole_window, unfinished = _whole_windows(timeline, shortage, time)
            unfinished_by_timeline.append(unfinished)
            yield timeline, shortage.within(in_whole_window)
        unfinished = _Unfinished._make(np.concatenate(fields) for fields in zip(*unfinished_by_timeline))
        frontier = _next_frontier(histories, runs, outages, unfinished, simulation.components.whole_steps, rng)
        reach *= _REACH_GROWTH


def walks(simulation: Simulation, sampler: Sampler, redispatch: Redispatch | None) -> HistorySource:
    """Returns the source whose samples are the states of `sampler`, each short one with the losses of its window.

    `redispatch` dispatches the stores in those windows, and is None if there are no stores.
    """
    histories = simulation.histories(simulation.components.true, whole_years=False)

    def draw(block: int, count: int) -> Iterator[Losses]:
        short_in_block = sample_short_states(simulation, sampler, block, count)
        rng = host_draws(simulation.seed, HISTORY_STAGE, block)
        passes = (PassAddress(seed=simulation.seed, block=block, number=number) for number in itertools.count())
        for first in range(0, len(short_in_block.row), histories.lanes):
            short = short_in_block.where(slice(first, first + histories.lanes))
            anchors = anchors_of(simulation, histories, short, sampler.slope, rng)
            for timeline, shortage in _windows(simulation, histories, anchors, passes, rng):
                segments = np.flatnonzero(shortage.suspect)
                dispatched = redispatch(timeline, segments) if redispatch else None
                _, losses = simulation.losses(timeline, segments, dispatched)
                weight = anchors.history_weights(timeline, shortage)[losses.sample]
                # The samples are renumbered, from the indices of the anchors to the states' numbers in the block.
                yield losses._replace(sample=short.sample[losses.sample], weight=weight, entry_weight=weight)

    return HistorySource(
        draw=draw, block_size=sampler.block_size, max_weight=sampler.max_weight, weighs="events", from_shortages=True
    )
