"""What the DC and the AC network share over time: batches of segments, and the stores' dispatch step by step."""

from abc import ABC, abstractmethod

import jax
import numpy as np

from gpurel.execution.interrupts import still_working
from gpurel.methods.chronology.dispatch import Advance
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.power_flow import PowerFlowNetwork
from gpurel_kernels import storage


class PowerFlowOverTime(ABC):
    def __init__(self, network: PowerFlowNetwork) -> None:
        self._grid = network.grid
        self.store_bus = network.grid.store_bus
        self._batch_size = network.states_at_once
        self._at_bus = 1.0 * (network.grid.store_bus[:, None] == np.arange(network.grid.buses))  # [stores, buses]

    @abstractmethod
    def _powers(self, timeline: Timeline, at: np.ndarray, offers: storage.Offers) -> tuple[np.ndarray, np.ndarray]:
        """Discharge and charge, [stores, lanes]: the least shed, then the policy's order."""

    def _batches(self, at: np.ndarray) -> list[slice]:
        return [slice(start, start + self._batch_size) for start in range(0, max(len(at), 1), self._batch_size)]

    def advance(self, stores: storage.Stores, timeline: Timeline) -> Advance:
        whole_steps = timeline.layout.components.whole_steps

        def advance(
            memory: storage.StoreState, moments: storage.Segments, at: np.ndarray
        ) -> tuple[storage.StoreState, storage.Dispatch]:
            found = []
            for time, segments in enumerate(at):
                still_working()
                now = storage.Segments(*(part[time] for part in moments))
                offers = storage.begin_segment(stores, memory, now, whole_steps)
                powers = self._powers(timeline, segments, jax.device_get(offers))
                memory, result = storage.finish_segment(stores, now, offers, *powers)
                found.append(result)
            return memory, storage.Dispatch(*map(np.array, zip(*found)))

        return advance
