"""Areas and ties as the records that the CPU kernels take, and the evaluation of states by those kernels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpurel.system.arrays import System
from gpurel.system.ties import Ties
from gpurel_kernels.areas import Balance
from gpurel_kernels.cpu import states, transport


class NetworkRecords(NamedTuple):
    """A network as adjacency lists: each tie is two arcs, and the arcs are sorted by the area that they leave."""

    areas: np.ndarray  # AREA[areas]
    arcs: np.ndarray  # ARC[2 x ties]
    directed_tie: np.ndarray  # [arcs]: each arc's index in a list of all the ties forwards, then all of them backwards


def network_records(area_count: int, ties: Ties, outage_column: np.ndarray) -> NetworkRecords:
    """Build the records of a network.

    `outage_column`, of shape [ties], is each tie's column in the outages that the kernel is given, or -1 for none.
    """
    origin = np.append(ties.source, ties.target)
    directed_tie = np.argsort(origin, kind="stable")
    arc_of_directed_tie = np.argsort(directed_tie)
    # A tie's two directions lie half of the list apart.
    opposite_arc = np.roll(arc_of_directed_tie, len(ties.source))

    arcs = np.zeros(len(origin), transport.ARC)
    arcs["rating"] = np.append(ties.forward, ties.reverse)[directed_tie]
    arcs["target"] = np.append(ties.target, ties.source)[directed_tie]
    arcs["opposite"] = opposite_arc[directed_tie]
    arcs["outage_column"] = np.tile(outage_column, 2)[directed_tie]

    arc_origin = origin[directed_tie]
    areas = np.zeros(area_count, transport.AREA)
    areas["first_arc"] = np.searchsorted(arc_origin, np.arange(area_count), side="left")
    areas["end_arc"] = np.searchsorted(arc_origin, np.arange(area_count), side="right")
    return NetworkRecords(areas=areas, arcs=arcs, directed_tie=directed_tie)


def path_evaluator(system: System, full_sharing: bool) -> Callable[[Balance], tuple[np.ndarray, np.ndarray]]:
    """Returns a function that evaluates a batch of states by augmenting paths, on the CPU.

    That function returns the MW shed and whether each area is short, both [states, areas]. Its work grows with the ties
    that carry power, and not with the network's depth. With `full_sharing` a short area may shed all its load, and
    otherwise no more than its own deficit.
    """
    network = network_records(system.areas, system.arcs, outage_column=np.arange(len(system.arcs.source)))

    def evaluate(balance: Balance) -> tuple[np.ndarray, np.ndarray]:
        load, deficit, tie_out = (np.array(values, np.float64, order="C") for values in balance)
        sheddable_load = np.maximum(load, 0.0)
        max_shed = sheddable_load if full_sharing else np.clip(deficit, 0.0, sheddable_load)
        shed = np.zeros(load.shape)
        short = np.zeros(load.shape, bool)
        # The kernel writes to the records, and several threads may be evaluating at once.
        areas = network.areas.copy()
        arcs = network.arcs.copy()
        states.evaluate_states(areas, arcs, deficit, sheddable_load, max_shed, tie_out, shed, short)
        return shed, short

    return evaluate
