"""`pseudo-sequential` and `pseudo-interval`: from a sampled shortage, back to its start and on to its end."""

from collections.abc import Callable, Iterator
from itertools import count as numbers

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.estimators.sequential import Source
from gpurel.execution.streams import HISTORY_STAGE, host_draws
from gpurel.methods.chronology.anchors import Anchors, anchors_of, shortages
from gpurel.methods.chronology.histories import Edge, Histories, Outages, gathered, outages_in
from gpurel.methods.chronology.networks.protocol import Shortage
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Runs, Timeline
from gpurel.samplers.base import Sampler
from gpurel_kernels.storage import Dispatch

_FIRST_REACH_H = 8
_GROWTH = 4

Redispatch = Callable[[Timeline, np.ndarray], Dispatch]  # of the stores in the segments of some windows


def _windows(
    simulation: Simulation,
    histories: Histories,
    anchors: Anchors,
    passes: Iterator[tuple[int, int, int]],
    rng: np.random.Generator,
) -> Iterator[tuple[Timeline, Shortage]]:
    """Timelines, and their shortage within the whole windows that hold the anchors.

    A window that reaches the edge of what was drawn goes on from the state there, further each time.
    """
    layout, steps, whole_steps = simulation.layout, simulation.case.steps, simulation.components.whole_steps
    time, ahead, behind = anchors.ahead.time, anchors.ahead, anchors.behind
    active, low, high, outages = np.arange(len(time)), time, time, list[Outages]()
    reach = max(round(_FIRST_REACH_H / simulation.case.step_hours), 2)
    while len(active):
        zero, step = np.zeros(len(active), int), time[active].astype(int)
        runs = Runs(active, np.maximum(step - reach, 0), np.minimum(step + reach + 1, steps))
        for edge, forward, span in ((ahead, True, (high, runs.end)), (behind, False, (runs.first, low))):
            drawn = gathered([outages_in(slots) for slots in histories.draw(next(passes), edge, forward, *span, zero)])
            outages.append(drawn._replace(sample=active[drawn.sample]))
        known, unfinished = gathered(outages), []
        for timeline in layout.timelines(runs, known, anchors.weather):
            shortage = simulation.over_time.shortage(timeline)
            first = np.flatnonzero(timeline.starts_run)
            last, sample = np.append(first[1:], len(timeline.key)) - 1, timeline.sample[first]
            spell = np.cumsum(timeline.starts_run | np.diff(shortage.suspect, prepend=False))
            own = spell[np.searchsorted(timeline.key, layout.key(sample, time[sample]), "right") - 1]
            goes_back = (spell[first] == own) & (timeline.step[first] > 0)
            cut_off = goes_back | ((spell[last] == own) & (timeline.step[last] < steps - 1))
            yield timeline, shortage.within(np.isin(spell, own[~cut_off]))
            unfinished.append([sample[cut_off], *(timeline.states(timeline.key[at[cut_off]]) for at in (first, last))])
        left, first_state, last_state = map(np.concatenate, zip(*unfinished))
        low, high = (bound[np.searchsorted(active, left)] for bound in (runs.first, runs.end))
        edges: list[Edge] = [
            histories.edges(at, state, np.zeros(len(left), int), rng)[0]
            for at, state in ((high - whole_steps, last_state), (low, first_state))
        ]
        (ahead, behind), active, reach = edges, left, reach * _GROWTH
        outages = [known.where(np.isin(known.sample, left))]


def walks(simulation: Simulation, sampler: Sampler, redispatch: Redispatch | None) -> Source:
    histories = simulation.histories(simulation.components.true, whole_years=False)

    def draw(block: int, count: int) -> Iterator[Losses]:
        everything, rng = (
            shortages(simulation, sampler, block, count),
            host_draws(simulation.seed, HISTORY_STAGE, block),
        )
        passes = ((simulation.seed, number, block) for number in numbers())
        for first in range(0, len(everything.row), histories.lanes):
            found = everything.where(slice(first, first + histories.lanes))
            anchors = anchors_of(simulation, histories, found, sampler.slope, rng)
            for timeline, shortage in _windows(simulation, histories, anchors, passes, rng):
                inside = np.flatnonzero(shortage.suspect)
                _, losses = simulation.losses(timeline, inside, redispatch and redispatch(timeline, inside))
                weight = anchors.path_weights(timeline, shortage)[losses.sample]
                yield losses._replace(sample=found.sample[losses.sample], weight=weight, entry_weight=weight)

    return Source(draw, sampler.block_size, sampler.max_weight, "events", from_shortages=True)
