"""Judging states over areas: against listed cuts, or by maximum flow."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch
from gpurel.system.arrays import System, padded_size
from gpurel_kernels import areas, flows, shed

_STATES_A_FLOW_ON_CPU = 64  # a batch waits for its slowest state; a GPU needs the width more
_MOST_AREAS_IN_STEP = 128  # on a CPU; with more, pushing at every area at once takes too many rounds
_MOST_AREAS_BY_SETS = 8
_STATES_AT_ONCE = {shed.AreaSets: 8192, flows.FlowNetwork: 256}

# (rows, load factors, levels) -> MW shed by area, and the areas behind the limiting cuts
Evaluator = Callable[[np.ndarray, np.ndarray, Any], tuple[np.ndarray, np.ndarray]]
BalanceEvaluator = Callable[[areas.Balance], tuple[np.ndarray, np.ndarray]]  # the same, from the balance of each area


def device_outage_tables(system: System) -> areas.OutageTables:
    return to_device(areas.OutageTables, system.values, system.at_place, system.profile, system.in_service)


def cut_tables(system: System, members: np.ndarray, full_sharing: bool) -> areas.Cuts:
    sets = np.pad(members.astype(float), ((0, padded_size(len(members)) - len(members)), (0, 0)))
    return to_device(areas.Cuts, sets, system.arcs.across(sets).T, np.bool_(full_sharing))


def network_tables(system: System, full_sharing: bool) -> flows.FlowNetwork:
    ties = system.arcs
    slot_of: list[dict[int, int]] = [{} for _ in range(system.areas)]
    for one, other in zip(ties.source.tolist(), ties.target.tolist()):
        slot_of[one].setdefault(other, len(slot_of[one]))
        slot_of[other].setdefault(one, len(slot_of[other]))
    slots = max(1, *map(len, slot_of))
    opposite = np.arange(system.areas * slots, dtype=np.int32)
    rating = np.zeros((len(ties.source), len(opposite)))
    for tie, (source, target) in enumerate(zip(ties.source, ties.target)):
        forward, reverse = target * slots + slot_of[target][source], source * slots + slot_of[source][target]
        opposite[forward], opposite[reverse] = reverse, forward
        rating[tie, forward], rating[tie, reverse] = ties.forward[tie], ties.reverse[tie]
    by_area = opposite.reshape(-1, slots)
    return to_device(flows.FlowNetwork, by_area // slots, by_area, rating, np.bool_(full_sharing))


def grid_tables(system: System, one_node: bool) -> shed.TransportModel:
    """The network as `shed.least_shed` takes it."""
    if not one_node and system.areas > _MOST_AREAS_BY_SETS:
        return network_tables(system, False)
    sets = np.ones((1, system.areas))
    if not one_node:
        sets = np.array(list(itertools.product((0.0, 1.0), repeat=system.areas))[1:])
    return to_device(shed.AreaSets, sets, system.arcs.across(sets))


def filled(values: np.ndarray, size: int, axis: int) -> np.ndarray:
    """A matrix padded with zeros to a kernel's size."""
    missing = [(0, 0)] * 2
    missing[axis] = 0, size - values.shape[axis]
    return np.pad(values, missing) if missing[axis][1] else values


def shortfalls(grid: shed.TransportModel, deficit: np.ndarray, tie_out: np.ndarray) -> np.ndarray:
    """`shed.least_shed` for any number of states."""
    size = _STATES_AT_ONCE[type(grid)]
    parts = [
        launch(shed.shortfalls, grid, *(filled(values[:, at : at + size], size, 1) for values in (deficit, tie_out)))
        for at in range(0, deficit.shape[1], size)
    ]
    return np.concatenate([np.empty(0), *parts])[: deficit.shape[1]]


def balance_evaluator(system: System, members: np.ndarray | None, full_sharing: bool) -> BalanceEvaluator:
    """`members` holds every cut that can be violated; without it, states are judged by maximum flow."""
    on_cpu = all(device.platform == "cpu" for device in jax.device_put(True).devices())
    if members is None and on_cpu and system.areas > _MOST_AREAS_IN_STEP:
        from gpurel.networks.transport.augmenting_paths import path_evaluator  # Numba is slow to import

        return path_evaluator(system, full_sharing)
    tables = network_tables(system, full_sharing) if members is None else cut_tables(system, members, full_sharing)

    def judge(balance: areas.Balance) -> tuple[np.ndarray, np.ndarray]:
        if members is None:
            count = len(balance.load)
            verdict = launch(
                flows.evaluate, tables, balance, int(np.gcd(count, _STATES_A_FLOW_ON_CPU)) if on_cpu else count
            )
        else:
            verdict = launch(areas.evaluate, tables, balance)
        return np.asarray(verdict.shed), np.asarray(verdict.short)

    return judge


def evaluator_of(system: System, members: np.ndarray | None, full_sharing: bool) -> Evaluator:
    outage_tables, judge = device_outage_tables(system), balance_evaluator(system, members, full_sharing)
    return lambda rows, load_factor, level: judge(
        launch(areas.balance, outage_tables, system.conditions(rows, load_factor), level)
    )
