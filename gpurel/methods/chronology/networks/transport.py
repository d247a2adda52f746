"""Areas and ties as the chronological methods use them. Kernels find the flows and dispatch the stores."""

import jax
import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.launching import launch
from gpurel.methods.chronology.dispatch import Advance
from gpurel.methods.chronology.networks.protocol import (
    MOST_LANES,
    LinearConstraints,
    Range,
    SegmentShed,
    Shortage,
    StretchExtreme,
)
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.transport.evaluator import balance_evaluator, grid_tables, shortfalls, zero_padded
from gpurel.networks.transport.exposure import Exposure
from gpurel.networks.transport.network import TransportNetwork
from gpurel_kernels import storage, stretches
from gpurel_kernels.areas import Balance
from gpurel_kernels.states import BLOCK


class AreasOverTime:
    """The transport model as a `NetworkOverTime`, a `DispatchingNetwork` and a `LinearNetwork`.

    With `one_node` the ties have no limits. `stores` is on the host, and is None if the case has none.
    """

    most_lanes = MOST_LANES

    def __init__(self, network: TransportNetwork | Exposure, one_node: bool, stores: storage.Stores | None) -> None:
        system = network.system
        self._system = system
        self._one_node = one_node
        self._at_area = np.empty((system.areas, 0)) if stores is None else np.asarray(stores.at_area)  # [areas, stores]
        self._with_borrowers = stores is not None and bool(stores.borrows.any())
        self._grid = grid_tables(system, one_node)
        self._evaluate_block = balance_evaluator(system, network.listed_cuts, network.full_sharing)

    def screening(self, extreme: StretchExtreme, quantum_mw: float) -> tuple[stretches.Grid, stretches.Demands]:
        system = self._system
        demands = stretches.Demands(
            deficit=extreme(np.maximum, system.load - system.capacity),
            most_load=extreme(np.maximum, system.load),
            least_load=extreme(np.minimum, system.load),
            tie_scale=None if system.tie_scale is None else extreme(np.minimum, system.tie_scale),
            quantum_mw=quantum_mw,
        )
        return self._grid, jax.device_put(demands)

    def shortage(self, timeline: Timeline) -> Shortage:
        if self._system.areas == 1:
            return Shortage.of(timeline.deficit[0])
        return Shortage.of(shortfalls(self._grid, timeline.deficit, timeline.tie_out))

    def _shed_by_area(self, balance: Balance) -> SegmentShed:
        """Shares each segment's shortfall among the areas, in blocks of the size that the kernel is compiled for."""
        if self._system.areas == 1:
            is_short = np.asarray(balance.deficit > TOLERANCE_MW)
            return SegmentShed(shed=np.where(is_short, balance.deficit, 0), short=is_short)
        count = len(balance.load)
        shed = np.empty(balance.load.shape)
        short = np.empty(balance.load.shape, bool)
        for first in range(0, count, BLOCK):
            block = slice(first, first + BLOCK)
            padded = Balance._make(zero_padded(field[block], BLOCK, 0) for field in balance)
            block_shed, block_short = self._evaluate_block(padded)
            shed[block] = block_shed[: count - first]
            short[block] = block_short[: count - first]
        return SegmentShed(shed=shed, short=short)

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        store_output = 0 if stores is None else self._at_area @ stores.output
        balance = Balance(
            load=self._system.load[timeline.row[suspect]] * timeline.load_factor[suspect, None],
            deficit=(timeline.deficit[:, suspect] - store_output).T,
            tie_out=timeline.tie_out[:, suspect].T,
        )
        by_area = self._shed_by_area(balance)
        if stores is None:
            return by_area
        # A debt that demand response defaults on is unserved in its own area, whatever the ties could carry.
        unpaid = (self._at_area @ stores.defaulted).T
        still_sheds = by_area.shed.sum(1, keepdims=True) > TOLERANCE_MW
        return SegmentShed(shed=by_area.shed + unpaid, short=(by_area.short & still_sheds) | (unpaid > 0))

    def advance(self, stores: storage.Stores, timeline: Timeline) -> Advance:
        whole_steps = timeline.layout.components.whole_steps

        def advance(
            memory: storage.StoreState, segments: storage.Segments, index: np.ndarray
        ) -> tuple[storage.StoreState, storage.Dispatch]:
            padded_index = np.pad(index, ((0, len(segments.row) - len(index)), (0, 0)))
            deficit = timeline.deficit.take(padded_index, 1).swapaxes(0, 1)
            tie_out = timeline.tie_out.take(padded_index, 1).swapaxes(0, 1)
            return launch(
                storage.dispatch,
                self._grid,
                stores,
                memory,
                segments,
                deficit,
                tie_out,
                whole_steps,
                self._with_borrowers,
            )

        return advance

    def linear_constraints(self, timeline: Timeline, segments: np.ndarray) -> LinearConstraints:
        """Returns shed + imports + the stores' output >= deficit at each node. Its own variables are the arcs' MW."""
        arcs = self._system.arcs
        areas = self._system.areas
        in_node = np.ones((1, areas)) if self._one_node else np.eye(areas)  # [nodes, areas]
        area = np.arange(areas)[:, None]
        imports = 1.0 * (area == arcs.target) - (area == arcs.source)  # [areas, arcs]
        deficit = in_node @ timeline.deficit[:, segments]
        available = 1 - timeline.tie_out[:, segments]
        return LinearConstraints(
            by_shed=in_node,
            by_own=in_node @ imports,
            by_store=in_node @ self._at_area,
            limits=Range(low=deficit, high=np.full(deficit.shape, np.inf)),
            bounds=Range(low=-available * arcs.reverse[:, None], high=available * arcs.forward[:, None]),
        )
