"""Any network over time, by `Network.evaluate` alone: no stretch is cleared, and every segment is evaluated."""

import numpy as np
from scipy import sparse

from gpurel.case.case import Case
from gpurel.execution.devices import to_device
from gpurel.methods.chronology.networks.protocol import MOST_LANES, SegmentShed, Shortage, StretchExtreme
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.protocol import Network
from gpurel.system.arrays import System
from gpurel_kernels import power_flow, storage, stretches

_STEPS_A_BLOCK = 1 << 14  # at most, unless `_FEWEST_LANES` years have more; the time limit is checked between blocks
_FEWEST_LANES = 16


def unscreened_lanes(case: Case) -> int:
    """Returns the most years in a block, for a network that evaluates every step of them."""
    return int(np.clip(_STEPS_A_BLOCK >> case.steps.bit_length(), _FEWEST_LANES, MOST_LANES))


def flow_demands(case: Case, system: System, extreme: StretchExtreme, quantum_mw: float) -> stretches.Demands:
    """Returns each stretch's least supply at each node, as a negative `deficit`, and the range of each area's load."""
    loads = extreme(np.maximum, case.load_mw), extreme(np.minimum, case.load_mw)
    demands: stretches.Demands = to_device(
        stretches.Demands, extreme(np.maximum, -system.capacity), *loads, None, quantum_mw
    )
    return demands


def unsatisfiable_branch(case: Case, system: System) -> power_flow.LoadPatterns:
    """Returns a grid of one branch whose ratings are below 0, so that the screen clears no stretch."""
    by_node = np.zeros((1, system.areas))
    by_load = np.zeros((len(case.areas) + len(case.stores), 1, 1))
    rating = -np.ones((1, 1))
    branch: power_flow.LoadPatterns = to_device(
        power_flow.LoadPatterns, by_node, by_load, np.zeros((1, 1)), rating, rating
    )
    return branch


def levels_in(timeline: Timeline, system: System, segments: np.ndarray) -> np.ndarray:
    """Returns the levels [segments, outage tables] in those segments, which may come in any order and repeat."""
    distinct, which = np.unique(segments, return_inverse=True)
    return timeline.layout.components.levels_of(system, timeline.states(timeline.key[distinct])[which])


class AnyNetworkOverTime:
    """Any `Network` as a `NetworkOverTime`. It ignores stores, and the plan refuses a case with any to dispatch."""

    def __init__(self, case: Case, network: Network) -> None:
        self._case = case
        self._network = network
        self.most_lanes = unscreened_lanes(case)

    def screening(
        self, extreme: StretchExtreme, quantum_mw: float
    ) -> tuple[power_flow.LoadPatterns, stretches.Demands]:
        system = self._network.system
        return unsatisfiable_branch(self._case, system), flow_demands(self._case, system, extreme, quantum_mw)

    def shortage(self, timeline: Timeline) -> Shortage:
        evaluated = self.evaluate(timeline, np.arange(len(timeline.key)), None)
        shortage = Shortage.of(evaluated.shed.sum(1))
        if evaluated.unsettled is None:
            return shortage
        return shortage._replace(suspect=shortage.suspect | evaluated.unsettled)

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        network = self._network
        if not len(suspect):
            nothing = np.zeros((0, len(self._case.areas)))
            return SegmentShed(shed=nothing, short=nothing > 0)
        parts = []
        for batch in np.split(suspect, range(network.states_at_once, len(suspect), network.states_at_once)):
            level = levels_in(timeline, network.system, batch)
            parts.append(network.evaluate(timeline.row[batch], timeline.load_factor[batch], level))
        items = [part.items for part in parts if part.items is not None]
        unsettled = [part.unsettled for part in parts if part.unsettled is not None]
        return SegmentShed(
            shed=np.concatenate([part.shed for part in parts]),
            short=np.concatenate([part.short for part in parts]),
            items=sparse.vstack(items, "csr") if items else None,
            unsettled=np.concatenate(unsettled) if unsettled else None,
        )
