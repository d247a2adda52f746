"""Areas and ties as the CPU kernels take them, and states judged by those kernels."""

from collections.abc import Callable

import numpy as np

from gpurel.system.arrays import System, Ties
from gpurel_kernels.areas import Balance
from gpurel_kernels.cpu import states, transport


def network_records(count: int, ties: Ties, tie_switch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The records of `count` areas and of the arcs, and each arc's place among the ties forwards, then backwards."""
    origin = np.append(ties.source, ties.target)
    order = np.argsort(origin, kind="stable")
    arcs = np.zeros(len(origin), transport.ARC)
    arcs["rating"] = np.append(ties.forward, ties.reverse)[order]
    arcs["target"] = np.append(ties.target, ties.source)[order]
    arcs["opposite"] = np.roll(np.argsort(order), len(ties.source))[order]
    arcs["switch"] = np.tile(tie_switch, 2)[order]
    areas = np.zeros(count, transport.AREA)
    areas["first_arc"] = np.searchsorted(origin[order], np.arange(count))
    areas["end_arc"] = np.searchsorted(origin[order], np.arange(count), "right")
    return areas, arcs, order


def judge_by_paths(system: System, full_sharing: bool) -> Callable[[Balance], tuple[np.ndarray, np.ndarray]]:
    """As `evaluator.judge_of`. Its work goes with the ties that carry power, and not with the network's depth."""
    areas, arcs, _ = network_records(system.areas, system.arcs, np.arange(len(system.arcs.source)))

    def judge(balance: Balance) -> tuple[np.ndarray, np.ndarray]:
        load, deficit, tie_out = (np.array(values, np.float64, order="C") for values in balance)
        share = np.maximum(load, 0.0)
        most_shed = share if full_sharing else np.clip(deficit, 0.0, share)
        shed, short = np.zeros(load.shape), np.zeros(load.shape, bool)
        states.judge(areas.copy(), arcs.copy(), deficit, share, most_shed, tie_out, shed, short)
        return shed, short

    return judge
