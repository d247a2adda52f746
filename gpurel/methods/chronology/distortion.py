"""Whole years under failure rates that the cross-entropy method has raised (PSERC S-75, parts I and III).

Each year follows one rate set k, chosen with the probability a_k, and starts from that set's stationary distribution
q_k. Time in a state x is weighted by the state's likelihood ratio to the mixture of all the sets,

    w(x) = p(x) / sum over k of a_k q_k(x).

An entry into loss is weighted by the same ratio for the pair of states before and after it. That is the ratio of the
state that it leaves times that of the transition, without which LOLF would be biased.
"""

import itertools

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.methods.chronology.components import IN_SERVICE, Chains, Components
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Timeline
from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.saddles import MixtureComponent, tilted
from gpurel.system.arrays import System
from gpurel.system.outage_tables import log_sum_exp

_TRUE_SHARE = 0.05  # of the true probabilities, mixed into each component's so that none is out all the time
_CELLS_AT_ONCE = 1 << 22  # segments x components
_TINY = 1e-300  # stands in for 0 in a logarithm


def _distorted_outage(system: System, components: Components, distribution: MixtureComponent) -> np.ndarray:
    """Returns the outage probabilities [components, outage levels] under one distribution of a trained mixture."""
    tilt = distribution.tilt.copy()
    # A rate set holds all year, so a tilt that the row scales is taken at its highest.
    tilt[system.varying] += distribution.scaled_tilt * system.top_scale[system.varying]
    probability, _ = tilted(system.log_probability, tilt[:, None] * system.values)
    is_outage_level = components.outage > 0
    outage = probability[components.outage_table, : components.outage.shape[1]] * is_outage_level
    return (1 - _TRUE_SHARE) * outage + _TRUE_SHARE * components.outage


def _state_probabilities(chains: Chains) -> np.ndarray:
    """Returns the stationary distribution [rate sets, components, states]. `IN_SERVICE` indexes the last state."""
    return np.concatenate([chains.outage, 1 - chains.outage.sum(2, keepdims=True)], axis=2)


def _pair_probabilities(chains: Chains, whole_steps: bool) -> np.ndarray:
    """Returns the probability [rate sets, components, state before, state after] of each pair of successive states.

    In continuous time, the entry for two states that differ is the frequency of that transition.
    """
    stationary = _state_probabilities(chains)
    state_count = stationary.shape[2]
    pairs = np.zeros((*stationary.shape, state_count))
    frequency = chains.outage * chains.repair[..., None]  # the same both ways
    pairs[..., :IN_SERVICE, IN_SERVICE] = frequency
    pairs[..., IN_SERVICE, :IN_SERVICE] = frequency
    unchanged = stationary - pairs.sum(3) if whole_steps else stationary
    state = np.arange(state_count)
    pairs[..., state, state] = np.maximum(unchanged, 0)
    return pairs


def _log_ratio_to_true(probability: np.ndarray) -> np.ndarray:
    """Returns log(q_k / p) from `probability[rate sets, ...]`, whose last set is the true one.

    Where only p is 0 the ratio is huge, so what cannot truly happen gets no weight.
    """
    log_probability = np.log(np.maximum(probability, _TINY))
    return log_probability - log_probability[-1]


class Distortion:
    """A rate set for each distribution of a trained mixture, followed by the true one, and the weights that they need.

    Attributes:
        share: [rate sets], the probability that a year follows each.
        chains: the components' chains under each.
    """

    def __init__(self, simulation: Simulation, mixture: list[MixtureComponent]) -> None:
        components = simulation.components
        outage = [_distorted_outage(simulation.network.system, components, distribution) for distribution in mixture]
        shares = np.array([distribution.share for distribution in mixture])
        self.share = np.append((1 - DEFENSIVE_SHARE) * shares / shares.sum(), DEFENSIVE_SHARE)
        self.chains = components.chains(np.array([*outage, components.outage]))
        self._whole_steps = components.whole_steps
        self._state_log_ratio = _log_ratio_to_true(_state_probabilities(self.chains))
        self._pair_log_ratio = _log_ratio_to_true(_pair_probabilities(self.chains, self._whole_steps))

    def _weights(self, log_ratio: np.ndarray, *states: np.ndarray) -> np.ndarray:
        """Returns the likelihood ratios [n] of single states or of pairs.

        `log_ratio` is [rate sets, components], with a further axis for each of `states`, which are [n, components].
        """
        rate_sets, components, state_count = log_ratio.shape[:3]
        # Start with every component in service, and correct for those that are not, with a matrix product per level.
        in_service = log_ratio.reshape(rate_sets, components, -1)[..., IN_SERVICE]
        log_terms = np.tile(np.log(self.share) + in_service.sum(1), (len(states[0]), 1))
        for levels in itertools.product(range(IN_SERVICE, state_count - 1), repeat=len(states)):
            if max(levels) > IN_SERVICE:
                at_levels = np.logical_and.reduce([state == level for state, level in zip(states, levels)])
                log_terms += at_levels.astype(float) @ (log_ratio.T[levels[::-1]] - in_service.T)
        return np.exp(-log_sum_exp(log_terms))

    def weighted(self, timeline: Timeline, segments: np.ndarray, losses: Losses) -> Losses:
        """Returns `losses`, which are those of the timeline's `segments`, with their weights.

        The timeline's outages must also cover the moment before each of those segments.
        """
        weight = np.empty(len(segments))
        entry_weight = np.empty(len(segments))
        batch_size = _CELLS_AT_ONCE // max(self.chains.repair.shape[1], 1)
        for first in range(0, len(segments), batch_size):
            batch = slice(first, first + batch_size)
            key = timeline.key[segments[batch]]
            key_before = key - 1 if self._whole_steps else np.nextafter(key, -np.inf)
            state = timeline.states(key)
            weight[batch] = self._weights(self._state_log_ratio, state)
            entry_weight[batch] = self._weights(self._pair_log_ratio, timeline.states(key_before), state)
        # No transition leads into the first segment of a year.
        starts_year = timeline.key[segments] == timeline.layout.key(losses.sample, np.zeros(1))
        return losses._replace(weight=weight, entry_weight=np.where(starts_year, weight, entry_weight))
