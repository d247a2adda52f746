"""Histories drawn through a shortage, so that any sampler of states gives exact weights to whole histories.

An *anchor* is the start of a segment that is short without the stores. Its state comes from the sampler, and the
history runs both ways from it under the true rates, so the state's weight is the history's. A history with several
short segments could have been reached through any of them, so each takes a share (Karp and Luby's argument, over time):

    weight of the history = weight of the anchor x score of its segment / sum of the scores of all short segments.

The *score* is 1 + `Sampler.slope` x the shortfall in MW. Segments are counted, never timed, which keeps the weights
bounded in continuous time too. See "From a shortage" in docs/chronology.md.
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.streams import ANCHOR_STAGE, MAIN_STAGE, host_draws
from gpurel.methods.chronology.components import IN_SERVICE, Chains
from gpurel.methods.chronology.histories import Histories, Origin
from gpurel.methods.chronology.networks.protocol import Shortage
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Timeline, Weather
from gpurel.samplers.base import Sampler


class ShortStates(NamedTuple):
    """The n sampled states of a block that are short without the stores, or on which every solver failed."""

    sample: np.ndarray  # [n]: its number within the block, rising
    row: np.ndarray  # [n]
    load_factor: np.ndarray  # [n]
    state: np.ndarray  # [n, units and ties]
    weight: np.ndarray  # [n]: the likelihood ratio

    def where(self, kept: np.ndarray | slice) -> "ShortStates":
        return ShortStates._make(field[kept] for field in self)


def sample_short_states(simulation: Simulation, sampler: Sampler, block: int, count: int) -> ShortStates:
    """Draws the first `count` states of a block, and returns those that can be anchors."""
    components = simulation.components
    rng = host_draws(simulation.seed, MAIN_STAGE, block)
    # The sampler may yield no batch at all, so each list starts with an empty array.
    rows = [np.empty(0, int)]
    load_factors = [np.empty(0)]
    states = [np.empty((0, len(components.outage_table)), np.int16)]
    weights = [np.empty(0)]
    for batch in sampler.draw(block, count):
        evaluation = sampler.network.evaluate_sampled(batch.states, rng)
        drawn = len(batch.log_weight)  # the rest of the batch is padding
        may_be_short = evaluation.shed[:drawn].sum(1) > TOLERANCE_MW
        if evaluation.unsettled is not None:
            may_be_short |= evaluation.unsettled[:drawn]
        short = np.flatnonzero(may_be_short & (batch.log_weight > -np.inf))
        rows.append(evaluation.row[short])
        load_factors.append(evaluation.load_factor[short])
        states.append(components.states_of(np.asarray(batch.states.level)[short]).astype(np.int16))
        weights.append(np.exp(batch.log_weight[short]))

    row = np.concatenate(rows)
    # A sampler may skip the states that cannot fail. Draws are exchangeable, so any numbers will do for the others.
    sample = host_draws(simulation.seed, ANCHOR_STAGE, block).choice(count, len(row), replace=False)
    return ShortStates(
        sample=np.sort(sample),
        row=row,
        load_factor=np.concatenate(load_factors),
        state=np.concatenate(states),
        weight=np.concatenate(weights),
    )


class Anchors(NamedTuple):
    """The points from which n histories are drawn both ways."""

    weather: Weather
    ahead: Origin  # for drawing forwards
    behind: Origin  # for drawing backwards
    weight: np.ndarray  # [n]: before it is shared among the history's short segments
    slope: float  # a short segment's score is 1 + slope x its shortfall in MW

    def history_weights(self, timeline: Timeline, shortage: Shortage) -> np.ndarray:
        """Returns the weight [n] of each anchor's history, or 0 if the timeline has no shortage of that history.

        `shortage` must hold just the segments that could have anchored each history.
        """
        score = shortage.suspect + self.slope * shortage.mw
        present = np.unique(timeline.sample[shortage.suspect])
        anchor_score = score[timeline.segment_at(present, self.ahead.time[present])]
        total_score = np.bincount(timeline.sample, score)[present]
        weight = np.zeros(len(self.weight))
        weight[present] = self.weight[present] * anchor_score / total_score
        return weight


def _in_continuous_time(simulation: Simulation, anchors: Anchors, rng: np.random.Generator) -> Anchors:
    """Draws what starts each anchor's segment: the start of its step, or a failure or repair within that step.

    A step starts once per step. A state is entered as often as it is left, so each component's change leads into it at
    the rate at which that component leaves it. One of these is picked in proportion to its rate, and the weight is
    multiplied by their sum. The `remaining` of both origins is changed in place.
    """
    chains = simulation.components.true
    ahead = anchors.ahead
    behind = anchors.behind
    state = ahead.state
    count = len(state)

    cumulative_rate = np.cumsum(np.where(state == IN_SERVICE, chains.failure, chains.repair), axis=1)
    starts_per_step = 1 + cumulative_rate[:, -1:].sum(1)  # the slice is empty if nothing can fail
    pick = rng.random(count) * starts_per_step - 1  # below 0 it picks the start of the step
    starts_with_change = pick >= 0
    lane = np.flatnonzero(starts_with_change)
    component = (cumulative_rate[lane, :-1] <= pick[lane, None]).sum(1)

    # The whole outage lies ahead of a failure, and behind a repair.
    has_failed = state[lane, component] != IN_SERVICE
    length = simulation.law.draw(len(lane), rng, under_way=False) / chains.repair[0, component]
    ahead.remaining[component, lane] = np.where(has_failed, length, 0.0)
    behind.remaining[component, lane] = np.where(has_failed, 0.0, length)

    level_cdf = np.cumsum(chains.outage[0, component], axis=1)
    level_before_repair = (level_cdf < rng.random((len(lane), 1)) * level_cdf[:, -1:]).sum(1)
    state_before = state.copy()
    state_before[lane, component] = np.where(has_failed, IN_SERVICE, level_before_repair)

    time = ahead.time + np.where(starts_with_change, rng.random(count), 0.0)
    return anchors._replace(
        ahead=ahead._replace(time=time),
        behind=behind._replace(time=time, state=state_before),
        weight=anchors.weight * starts_per_step,
    )


def anchors_of(
    simulation: Simulation, histories: Histories, short: ShortStates, slope: float, rng: np.random.Generator
) -> Anchors:
    """Makes anchors of sampled states, by drawing the stores' outages and how long each outage lasts either way."""
    steps = simulation.case.steps
    scenario, step = np.divmod(short.row, steps)
    true_rates = np.zeros(len(short.row), int)  # rate set 0, which must be the true one in `histories`
    first_store = short.state.shape[1]
    store_chains = Chains._make(table[:, first_store:] for table in simulation.components.true)
    state = np.hstack([short.state, store_chains.draw(true_rates, rng)])
    ahead, behind = histories.origins(step.astype(float), state, true_rates, rng)
    anchors = Anchors(
        weather=Weather(scenario=scenario, load_factor=short.load_factor),
        ahead=ahead,
        behind=behind,
        weight=short.weight * steps,  # a state stands for one step, and a history for all of them
        slope=slope,
    )
    if simulation.components.whole_steps:
        return anchors
    return _in_continuous_time(simulation, anchors, rng)
