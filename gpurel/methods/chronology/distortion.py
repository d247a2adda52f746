"""Whole years under failure rates that the cross-entropy method has raised (PSERC S-75, parts I and III).

Each year follows one set of rates, from that set's stationary distribution. Time in a state is weighted by the state's
likelihood ratio. An entry into loss is weighted by the ratio of the state that it leaves times that of the
transition, without which LOLF would be biased. Both are ratios to the mixture of all the sets.
"""

import itertools

import numpy as np

from gpurel.estimators.losses import Losses
from gpurel.methods.chronology.components import IN_SERVICE, Chains
from gpurel.methods.chronology.simulation import Simulation
from gpurel.methods.chronology.timeline import Timeline
from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.saddles import MixtureComponent, tilted
from gpurel.system.outage_tables import log_sum_exp

_TRUE_SHARE = 0.05  # in each component's distribution, so that it always returns to service
_CELLS_AT_ONCE = 1 << 22


def _stationary(chains: Chains) -> np.ndarray:
    """[sets, components, states]; the last state, -1, is in service."""
    return np.concatenate([chains.outage, 1 - chains.outage.sum(2, keepdims=True)], axis=2)


def _pairs(chains: Chains, whole_steps: bool) -> np.ndarray:
    """[sets, components, before, after]: a probability; in continuous time, a frequency if the two differ."""
    stationary = _stationary(chains)
    flow = chains.outage * chains.repair[..., None]  # the same both ways
    pairs = np.zeros((*stationary.shape, stationary.shape[2]))
    pairs[..., :-1, -1] = pairs[..., -1, :-1] = flow
    state = np.arange(stationary.shape[2])
    pairs[..., state, state] = np.maximum(stationary - whole_steps * pairs.sum(3), 0)
    return pairs


def _log_ratio(table: np.ndarray) -> np.ndarray:
    """To the last set, which is the true one. What that cannot do gets no weight."""
    logs = np.log(np.maximum(table, 1e-300))
    return logs - logs[-1]


class Distortion:
    def __init__(self, simulation: Simulation, parts: list[MixtureComponent]) -> None:
        system, components = simulation.network.system, simulation.components
        outage = []
        for part in parts:
            tilt = part.tilt.copy()
            tilt[system.varying] += part.scaled_tilt * system.top_scale[system.varying]
            chance = tilted(system.log_probability, tilt[:, None] * system.values)[0][components.outage_table]
            chance = chance[:, : components.outage.shape[1]] * (components.outage > 0)
            outage.append((1 - _TRUE_SHARE) * chance + _TRUE_SHARE * components.outage)
        shares = np.array([part.share for part in parts])
        self.share = np.append((1 - DEFENSIVE_SHARE) * shares / shares.sum(), DEFENSIVE_SHARE)
        self.chains, self._whole_steps = (
            components.chains(np.array([*outage, components.outage])),
            components.whole_steps,
        )
        self._state = _log_ratio(_stationary(self.chains))
        self._pair = _log_ratio(_pairs(self.chains, self._whole_steps))

    def _weights(self, table: np.ndarray, *states: np.ndarray) -> np.ndarray:
        """`table[sets, components, ...]` has an axis for each of `states`."""
        in_service = table.reshape(*table.shape[:2], -1)[..., IN_SERVICE]
        logs = np.tile(np.log(self.share) + in_service.sum(1), (len(states[0]), 1))
        for levels in itertools.product(range(IN_SERVICE, table.shape[2] - 1), repeat=len(states)):
            if max(levels) > IN_SERVICE:
                there = np.logical_and.reduce([state == level for state, level in zip(states, levels)])
                logs += there.astype(float) @ (table.T[levels[::-1]] - in_service.T)
        return np.exp(-log_sum_exp(logs))

    def weighted(self, timeline: Timeline, chosen: np.ndarray, losses: Losses) -> Losses:
        weight, entry = np.empty((2, len(chosen)))
        size = _CELLS_AT_ONCE // max(self._state.shape[1], 1)
        for some in (slice(at, at + size) for at in range(0, len(chosen), size)):
            key = timeline.key[chosen[some]]
            state = timeline.states(key)
            before = timeline.states(key - 1 if self._whole_steps else np.nextafter(key, -np.inf))
            weight[some], entry[some] = self._weights(self._state, state), self._weights(self._pair, before, state)
        at_start = timeline.key[chosen] == timeline.layout.key(losses.sample, np.zeros(1))
        return losses._replace(weight=weight, entry_weight=np.where(at_start, weight, entry))
