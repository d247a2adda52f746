"""Paths drawn through a shortage: any sampler of states then gives exact weights to whole paths.

An anchor is the start of a segment that is short without the stores. Its state comes from the sampler, and the path
runs both ways from it under the true rates, so the state's weight is the path's. A path with several short segments
could have been reached through any of them, so each takes a share of it (Karp and Luby's argument, over time). Segments
are counted, never timed, which keeps the weights bounded in continuous time too.
"""

from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.streams import ANCHOR_STAGE, MAIN_STAGE, host_draws
from gpurel.methods.chronology.components import IN_SERVICE, Chains
from gpurel.methods.chronology.histories import Edge, Histories
from gpurel.methods.chronology.networks.protocol import Shortage
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Timeline, Weather
from gpurel.samplers.base import Sampler


class Shortages(NamedTuple):
    """The states of a block that are short, or that no solver settled."""

    sample: np.ndarray  # within the block, rising
    row: np.ndarray
    load_factor: np.ndarray
    state: np.ndarray  # [n, components in the system]
    weight: np.ndarray

    def where(self, kept: np.ndarray | slice) -> "Shortages":
        return Shortages(*(part[kept] for part in self))


def shortages(simulation: Simulation, sampler: Sampler, block: int, count: int) -> Shortages:
    rng, components = host_draws(simulation.seed, MAIN_STAGE, block), simulation.components
    parts = [(np.empty(0, int), np.empty(0), np.empty((0, len(components.outage_table)), np.int16), np.empty(0))]
    for states, log_weight, _ in sampler.draw(block, count):
        evaluation = sampler.network.evaluate_sampled(states, rng)
        suspect = evaluation.shed[: len(log_weight)].sum(1) > TOLERANCE_MW
        if evaluation.unsettled is not None:
            suspect |= evaluation.unsettled[: len(log_weight)]
        short = np.flatnonzero(suspect & (log_weight > -np.inf))
        state = components.states_of(np.asarray(states.level)[short]).astype(np.int16)
        parts.append((evaluation.row[short], evaluation.load_factor[short], state, np.exp(log_weight[short])))
    row, *others = map(np.concatenate, zip(*parts))
    # A sampler may skip the states that cannot fail. Draws are exchangeable, so any places will do for the others.
    places = host_draws(simulation.seed, ANCHOR_STAGE, block).choice(count, len(row), replace=False)
    return Shortages(np.sort(places), row, *others)


class Anchors(NamedTuple):
    weather: Weather
    ahead: Edge
    behind: Edge
    weight: np.ndarray
    slope: float  # a short segment's share of its path goes with 1 + slope x MW

    def path_weights(self, timeline: Timeline, shortage: Shortage) -> np.ndarray:
        """By anchor. `shortage` holds only the segments that could have anchored the path."""
        score = shortage.suspect + self.slope * shortage.mw
        present, weight = np.unique(timeline.sample[shortage.suspect]), np.zeros(len(self.weight))
        own = score[np.searchsorted(timeline.key, timeline.layout.key(present, self.ahead.time[present]), "right") - 1]
        weight[present] = self.weight[present] * own / np.bincount(timeline.sample, score)[present]
        return weight


def anchors_of(
    simulation: Simulation, histories: Histories, found: Shortages, slope: float, rng: np.random.Generator
) -> Anchors:
    chains, count, steps = simulation.components.true, len(found.row), simulation.case.steps
    true_rates, (scenario, step) = np.zeros(count, int), np.divmod(found.row, steps)
    stores = Chains(*(table[:, found.state.shape[1] :] for table in chains)).draw(true_rates, rng)
    state = np.hstack([found.state, stores])
    ahead, behind = histories.edges(step.astype(float), state, true_rates, rng)
    weight = found.weight * steps
    if not simulation.components.whole_steps:
        # A segment starts with its step, or with an event, and a state is entered as often as it is left.
        leaving = np.cumsum(np.where(state == IN_SERVICE, chains.failure, chains.repair), axis=1)
        starts = 1 + leaving[:, -1:].sum(1)
        pick = rng.random(count) * starts - 1
        lane = np.flatnonzero(pick >= 0)
        component = (leaving[lane, :-1] <= pick[lane, None]).sum(1)
        failed = state[lane, component] != IN_SERVICE
        length = simulation.law.draw(len(lane), rng, under_way=False) / chains.repair[0, component]
        ahead.remaining[component, lane], behind.remaining[component, lane] = length * failed, length * ~failed
        cdf, before = np.cumsum(chains.outage[0, component], axis=1), state.copy()
        level = (cdf < rng.random((len(lane), 1)) * cdf[:, -1:]).sum(1)
        before[lane, component] = np.where(failed, IN_SERVICE, level)
        time = step + (pick >= 0) * rng.random(count)
        ahead, behind, weight = ahead._replace(time=time), Edge(time, before, behind.remaining), weight * starts
    return Anchors(Weather(scenario, found.load_factor), ahead, behind, weight, slope)
