"""What the DC and the AC network share over time: batches of segments, and the stores' dispatch segment by segment.

The solvers of a power flow run on the host. So in each segment a kernel finds what the stores could give and take, the
network decides how much of that they do, and a second kernel moves the energy.
"""

from abc import ABC, abstractmethod

import jax
import numpy as np
from scipy import sparse

from gpurel.execution.interrupts import still_working
from gpurel.methods.chronology.dispatch import Advance
from gpurel.methods.chronology.networks.protocol import SegmentShed
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.dc.power_flow_network import AreaShed, PowerFlowNetwork
from gpurel_kernels import storage


def merit_rank(slack: np.ndarray) -> np.ndarray:
    """Returns each store's rank [n, stores] by `slack[n, stores]`, from 0 for the lowest. Equals keep their order."""
    return np.argsort(np.argsort(slack, axis=1, kind="stable"), axis=1)


def joined_batches(batches: list[AreaShed], unsettled: np.ndarray | None = None) -> SegmentShed:
    return SegmentShed(
        shed=np.concatenate([batch.shed for batch in batches]),
        short=np.concatenate([batch.short for batch in batches]),
        items=sparse.vstack([batch.items for batch in batches], "csr"),
        unsettled=unsettled,
    )


class PowerFlowOverTime(ABC):
    """A `DispatchingNetwork` whose subclass finds the stores' powers in a single segment of each lane.

    Attributes:
        store_bus: [stores], the bus of each.
    """

    def __init__(self, network: PowerFlowNetwork) -> None:
        self._grid = network.grid
        self.store_bus = network.grid.store_bus
        self._batch_size = network.states_at_once
        self._at_bus = 1.0 * (self.store_bus[:, None] == np.arange(network.grid.buses))  # [stores, buses]

    @abstractmethod
    def _store_powers(
        self, timeline: Timeline, segments: np.ndarray, offers: storage.Offers
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the MW [stores, lanes] of discharge and of charge in the timeline's `segments`, one for each lane.

        They shed the least load, and within that follow the merit order of the dispatch policy.
        """

    def _batches(self, count: int) -> list[slice]:
        """Splits `count` segments into batches. There is always one, so that an empty result still has its shape."""
        return [slice(first, first + self._batch_size) for first in range(0, max(count, 1), self._batch_size)]

    def advance(self, stores: storage.Stores, timeline: Timeline) -> Advance:
        whole_steps = timeline.layout.components.whole_steps

        def advance(
            memory: storage.StoreState, segments: storage.Segments, index: np.ndarray
        ) -> tuple[storage.StoreState, storage.Dispatch]:
            by_time = []
            for time, index_by_lane in enumerate(index):
                still_working()
                segment = storage.Segments._make(field[time] for field in segments)
                offers = storage.begin_segment(stores, memory, segment, whole_steps)
                discharge, charge = self._store_powers(timeline, index_by_lane, jax.device_get(offers))
                memory, dispatched = storage.finish_segment(stores, segment, offers, discharge, charge)
                by_time.append(dispatched)
            return memory, storage.Dispatch._make(np.array(fields) for fields in zip(*by_time))

        return advance
