"""Areas and ties as the chronological methods use them."""

from typing import Any

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch
from gpurel.methods.chronology.dispatch import Advance
from gpurel.methods.chronology.networks.protocol import MOST_LANES, Extreme, SegmentShed, Shortage, Window
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.transport.evaluator import balance_evaluator, filled, grid_tables, shortfalls
from gpurel.networks.transport.exposure import Exposure
from gpurel.networks.transport.network import TransportNetwork
from gpurel_kernels import storage, stretches
from gpurel_kernels.areas import Balance
from gpurel_kernels.states import BLOCK


class AreasOverTime:
    most_lanes = MOST_LANES

    def __init__(self, network: TransportNetwork | Exposure, one_node: bool, stores: storage.Stores | None) -> None:
        """`stores` is on the host."""
        self._system, self._one_node = network.system, one_node
        self._at_area = np.empty((network.system.areas, 0)) if stores is None else np.asarray(stores.at_area)
        self._with_borrowers = stores is not None and bool(stores.borrows.any())
        self._grid = grid_tables(network.system, one_node)
        self._judge = balance_evaluator(network.system, network.listed_cuts, network.full_sharing)

    def screening(self, extreme: Extreme, quantum_mw: float) -> tuple[Any, stretches.Demands]:
        system = self._system
        deficit = extreme(np.maximum, system.load - system.capacity)
        loads = extreme(np.maximum, system.load), extreme(np.minimum, system.load)
        tie_scale = None if system.tie_scale is None else extreme(np.minimum, system.tie_scale)
        return self._grid, to_device(stretches.Demands, deficit, *loads, tie_scale, quantum_mw)

    def shortage(self, timeline: Timeline) -> Shortage:
        if self._system.areas == 1:
            return Shortage.of(timeline.deficit[0])
        return Shortage.of(shortfalls(self._grid, timeline.deficit, timeline.tie_out))

    def _verdicts(self, balance: Balance) -> tuple[np.ndarray, np.ndarray]:
        if self._system.areas == 1:
            short = np.asarray(balance.deficit > TOLERANCE_MW)
            return np.where(short, balance.deficit, 0), short
        count, mw, short = len(balance.load), np.empty(balance.load.shape), np.empty(balance.load.shape, bool)
        for at in range(0, count, BLOCK):
            verdict = self._judge(Balance(*(filled(values[at : at + BLOCK], BLOCK, 0) for values in balance)))
            mw[at : at + BLOCK], short[at : at + BLOCK] = (part[: count - at] for part in verdict)
        return mw, short

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        deficit = timeline.deficit[:, suspect] - (0 if stores is None else self._at_area @ stores.output)
        load = self._system.load[timeline.row[suspect]] * timeline.load_factor[suspect, None]
        mw, short = self._verdicts(Balance(load, deficit.T, timeline.tie_out[:, suspect].T))
        if stores is not None:
            unpaid = (self._at_area @ stores.defaulted).T
            mw, short = mw + unpaid, (short & (mw.sum(1, keepdims=True) > TOLERANCE_MW)) | (unpaid > 0)
        return SegmentShed(mw, short)

    def advance(self, stores: storage.Stores, timeline: Timeline) -> Advance:
        whole_steps = timeline.layout.components.whole_steps

        def advance(
            memory: storage.StoreState, moments: storage.Segments, at: np.ndarray
        ) -> tuple[storage.StoreState, storage.Dispatch]:
            at = np.pad(at, ((0, len(moments.row) - len(at)), (0, 0)))
            deficit, tie_out = (values.take(at, 1).swapaxes(0, 1) for values in (timeline.deficit, timeline.tie_out))
            given = memory, moments, deficit, tie_out, whole_steps, self._with_borrowers
            return launch(storage.dispatch, self._grid, stores, *given)

        return advance

    def window(self, timeline: Timeline, at: np.ndarray) -> Window:
        ties, area, up = self._system.arcs, np.arange(self._system.areas)[:, None], 1 - timeline.tie_out[:, at]
        nodes = np.ones((1, len(area))) if self._one_node else np.eye(len(area))
        imports, deficit = 1.0 * (area == ties.target) - (area == ties.source), nodes @ timeline.deficit[:, at]
        bounds = -up * ties.reverse[:, None], up * ties.forward[:, None]
        return Window(nodes, nodes @ imports, nodes @ self._at_area, (deficit, np.full(deficit.shape, np.inf)), bounds)
