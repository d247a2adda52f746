"""Evaluating states under the transport model: the choice of a kernel, and the tables that it reads.

An *evaluator* finds the MW that each area sheds. There are three, which give the same split:

- against the listed cuts, by `gpurel_kernels.areas`, where the cuts are few enough to list;
- by a maximum flow over a batch of states, with push-relabel, by `gpurel_kernels.flows`;
- by a maximum flow in one state at a time, with augmenting paths, for very many areas on a CPU.

Where only the system's total is needed, `shortfalls` finds it from the tables that `grid_tables` returns.

The ties are taken from `System.arcs`, which lists each direction of a tie apart if any rating changes from row to row.
"""

import itertools
from collections.abc import Callable

import jax
import numpy as np

from gpurel.execution.launching import launch
from gpurel.system.arrays import System, padded_size
from gpurel_kernels import areas, flows, shed
from gpurel_kernels.tables import Table

_STATES_A_FLOW_ON_CPU = 64  # a batch waits for its slowest state; a GPU needs the width more
_MOST_AREAS_FOR_PUSH_RELABEL = 128  # on a CPU; with more, augmenting paths are used. It affects only the speed
_MOST_AREAS_BY_SETS = 8  # up to this, `shortfalls` tries all 2^areas - 1 sets of areas in place of a maximum flow
_STATES_AT_ONCE = {shed.AreaSets: 8192, flows.FlowNetwork: 256}  # in `shortfalls`, by the form of the network

# (rows[n], load factors[n], level[n, tables]) -> MW shed [n, areas], and bool[n, areas]: those behind the limiting cuts
Evaluator = Callable[[np.ndarray, np.ndarray, Table], tuple[np.ndarray, np.ndarray]]
# The same, from the balance of each area.
BalanceEvaluator = Callable[[areas.Balance], tuple[np.ndarray, np.ndarray]]


def device_outage_tables(system: System) -> areas.OutageTables:
    """Return the system's outage tables as `areas.balance` takes them, on the device."""
    return areas.OutageTables(
        values=jax.device_put(system.values),
        place=jax.device_put(system.at_place),
        profile=jax.device_put(system.profile),
        in_service=jax.device_put(system.in_service),
    )


def _listed_cuts(system: System, members: np.ndarray, full_sharing: bool) -> areas.Cuts:
    """Return the cuts on the device, padded with empty sets. `members` is bool[cuts, areas]."""
    sets = zero_padded(members.astype(float), padded_size(len(members)), axis=0)
    return areas.Cuts(
        members=jax.device_put(sets),
        across=jax.device_put(system.arcs.across(sets).T),
        full_sharing=jax.device_put(np.bool_(full_sharing)),
    )


def _neighbour_slots(system: System) -> list[dict[int, int]]:
    """Return, for each area, the slot of each of its neighbours, numbered from 0. Parallel ties share a slot."""
    slot_of: list[dict[int, int]] = [{} for _ in range(system.areas)]
    for source, target in zip(system.arcs.source.tolist(), system.arcs.target.tolist()):
        slot_of[source].setdefault(target, len(slot_of[source]))
        slot_of[target].setdefault(source, len(slot_of[target]))
    return slot_of


def _flow_network(system: System, full_sharing: bool) -> flows.FlowNetwork:
    """Return the ties as lists of neighbours, on the device.

    The kernel numbers its own arcs: number `area * slots + slot` carries power into that area, from the neighbour in
    that slot. `rating` is in MW, [entries of `System.arcs`, the kernel's arcs].
    """
    ties = system.arcs
    slot_of = _neighbour_slots(system)
    slots = max(1, *map(len, slot_of))
    opposite = np.arange(system.areas * slots, dtype=np.int32)  # a spare slot is its own opposite
    rating = np.zeros((len(ties.source), len(opposite)))
    for tie, (source, target) in enumerate(zip(ties.source, ties.target)):
        into_target = target * slots + slot_of[target][source]
        into_source = source * slots + slot_of[source][target]
        opposite[into_target] = into_source
        opposite[into_source] = into_target
        rating[tie, into_target] = ties.forward[tie]
        rating[tie, into_source] = ties.reverse[tie]
    opposite_by_area = opposite.reshape(-1, slots)
    return flows.FlowNetwork(
        neighbour=jax.device_put(opposite_by_area // slots),
        opposite=jax.device_put(opposite_by_area),
        rating=jax.device_put(rating),
        full_sharing=jax.device_put(np.bool_(full_sharing)),
    )


def grid_tables(system: System, one_node: bool) -> shed.TransportModel:
    """Return the network as `shed.least_shed` takes it, on the device. With `one_node`, the ties have no limits."""
    if one_node:
        sets = np.ones((1, system.areas))
    elif system.areas <= _MOST_AREAS_BY_SETS:
        every_set = list(itertools.product((0.0, 1.0), repeat=system.areas))
        sets = np.array(every_set[1:])  # the first is empty
    else:
        return _flow_network(system, full_sharing=False)  # the rule of sharing does not change the total
    return shed.AreaSets(members=jax.device_put(sets), across=jax.device_put(system.arcs.across(sets)))


def zero_padded(values: np.ndarray, size: int, axis: int) -> np.ndarray:
    """Return a matrix padded with zeros to `size` along `axis`. One that has that size already is not copied."""
    missing = size - values.shape[axis]
    if not missing:
        return values
    padding = [(0, 0), (0, 0)]
    padding[axis] = (0, missing)
    return np.pad(values, padding)


def shortfalls(grid: shed.TransportModel, deficit: np.ndarray, tie_out: np.ndarray) -> np.ndarray:
    """Return the least MW [n] that the system must shed in each of any number of states.

    `deficit[areas, n]` is load less available capacity in MW, and `tie_out[arcs, n]` is the share of each rating that
    is unavailable. The states go in batches of one size, so that the kernel is compiled once.
    """
    count = deficit.shape[1]
    batch_size = _STATES_AT_ONCE[type(grid)]
    shed_by_batch = [np.empty(0)]  # there may be no states
    for start in range(0, count, batch_size):
        batch = slice(start, start + batch_size)
        batch_deficit = zero_padded(deficit[:, batch], batch_size, axis=1)
        batch_tie_out = zero_padded(tie_out[:, batch], batch_size, axis=1)
        shed_by_batch.append(launch(shed.shortfalls, grid, batch_deficit, batch_tie_out))
    return np.concatenate(shed_by_batch)[:count]


def _cut_evaluator(system: System, members: np.ndarray, full_sharing: bool) -> BalanceEvaluator:
    """Return the evaluator that tests each state against the cuts in `members`, which is bool[cuts, areas]."""
    cuts = _listed_cuts(system, members, full_sharing)

    def evaluate(balance: areas.Balance) -> tuple[np.ndarray, np.ndarray]:
        evaluation = launch(areas.evaluate, cuts, balance)
        return np.asarray(evaluation.shed), np.asarray(evaluation.short)

    return evaluate


def _flow_evaluator(system: System, full_sharing: bool) -> BalanceEvaluator:
    """Return the evaluator that finds a maximum flow in each state, by the method that suits the device."""
    on_cpu = all(device.platform == "cpu" for device in jax.device_put(True).devices())
    if on_cpu and system.areas > _MOST_AREAS_FOR_PUSH_RELABEL:
        from gpurel.networks.transport.augmenting_paths import path_evaluator  # Numba is slow to import

        return path_evaluator(system, full_sharing)
    network = _flow_network(system, full_sharing)

    def evaluate(balance: areas.Balance) -> tuple[np.ndarray, np.ndarray]:
        count = len(balance.load)
        width = int(np.gcd(count, _STATES_A_FLOW_ON_CPU)) if on_cpu else count  # it must divide the count
        evaluation = launch(flows.evaluate, network, balance, width)
        return np.asarray(evaluation.shed), np.asarray(evaluation.short)

    return evaluate


def balance_evaluator(system: System, members: np.ndarray | None, full_sharing: bool) -> BalanceEvaluator:
    """Return the function that evaluates states from the balance of each area.

    `members[cuts, areas]` holds every cut that can be violated. If it is None, a maximum flow evaluates each state.
    With `full_sharing` an area sheds load to help others; without, it serves its own load first.
    """
    if members is None:
        return _flow_evaluator(system, full_sharing)
    return _cut_evaluator(system, members, full_sharing)


def evaluator_of(system: System, members: np.ndarray | None, full_sharing: bool) -> Evaluator:
    """Return the function that evaluates states from their rows and outages. See `balance_evaluator` for the rest."""
    outage_tables = device_outage_tables(system)
    evaluate_balance = balance_evaluator(system, members, full_sharing)

    def evaluate(rows: np.ndarray, load_factor: np.ndarray, level: Table) -> tuple[np.ndarray, np.ndarray]:
        balance = launch(areas.balance, outage_tables, system.conditions(rows, load_factor), level)
        return evaluate_balance(balance)

    return evaluate
