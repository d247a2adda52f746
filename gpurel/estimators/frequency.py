"""Loss-of-load frequency from independent states, by their transition rates.

Each component's chain is reversible, so its failures and repairs between two states that both lose load cancel in
pairs. The frequency with which components end a loss is then the mean of this count, which is 0 in a served state:

    (repair rates - failure rates) + 2 x (the rates of the failures that end the loss).

The last term is 0 where no failure can end a loss. Elsewhere it is sampled, by evaluating some states again with one
more outage. A change of load or output starts events too, so a state counts a further 1 / `step_hours` if it would
have been served a step earlier, or if it lies in the first step of its scenario.

The frequency is the weighted mean of the counts, and has the standard error of any such mean; see `states.py`, and
"Frequency without histories" in docs/chronology.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.networks.protocol import Evaluation, Network
from gpurel_kernels.states import States

# The share of the failing states that try one more outage in place of the step before. The counts are weighted to
# match, so these shares change the variance and cannot bias the frequency.
_TIE_SHARE = 1 / 8  # a tie's outage can help one area at another's cost
_LINE_SHARE = 1 / 32  # under a power flow, a line's can help the whole system
_UNIT_SHARE = 1 / 4  # under AC, so can a unit's

# (rows, load factors, levels, the states asked about) -> bool[asked, 1 + areas], as `Network.loses_load`
LossTest = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Events(NamedTuple):
    """Each state's count of events an hour. It is 0 where load is served, and it can be negative."""

    system: np.ndarray  # [n]
    by_area: np.ndarray  # [n, areas]


def _share_trying_an_outage(network: Network) -> float:
    if network.lines_never_hurt:
        return _TIE_SHARE
    return _LINE_SHARE if network.units_never_hurt else _UNIT_SHARE


class FrequencyEstimator:
    """Counts the events an hour of each failing state, at the cost of evaluating at most one neighbouring state.

    `loses_load` stands in for the network's own test, where only one kind of loss is counted.
    """

    def __init__(self, case: Case, network: Network, loses_load: LossTest | None = None) -> None:
        system = network.system
        self._case = case
        self._network = network
        self._loses_load = loses_load or network.loses_load
        # A bound on the events an hour of any state, in expectation. One sampled count can exceed it.
        self.most = 1 / case.step_hours + float(np.abs(system.net_repair_rate).max(1).sum())

        # The outages that may end a loss. Each of their tables is of one component, whose last level is in service.
        may_help = (system.place >= system.areas) | (not network.units_never_hurt)  # lines, and perhaps units
        in_service_level = system.levels - 1
        is_outage = np.arange(system.values.shape[1]) < in_service_level[:, None]
        self._outage_table, self._outage_level = np.nonzero(may_help[:, None] & is_outage)
        self._in_service_level = in_service_level[self._outage_table]
        # A component enters an outage as often as it leaves it, which gives the failure rate from the repair rate.
        repair_frequency = (system.probability * system.net_repair_rate)[self._outage_table, self._outage_level]
        self._failure_rate = repair_frequency / system.probability[self._outage_table, self._in_service_level]
        self._outage_share = _share_trying_an_outage(network) if len(self._outage_table) else 0.0

    def _outages_matter(self, row: np.ndarray) -> np.ndarray:
        """Return bool[n, varying tables]: False where a plant's outages change nothing, and would only add noise."""
        system = self._network.system
        if self._network.units_never_hurt:
            return np.asarray(system.scale(row, system.varying) > 0)
        # Under AC a plant without output still holds the voltage.
        return np.asarray(system.in_service[:, system.varying][system.maintenance_period[row]])

    def _net_repair_rates(self, row: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Return the repair rates less the failure rates, per hour, of each state of `level[n, outage tables]`."""
        system = self._network.system
        table_offset = np.arange(len(system.values)) * system.net_repair_rate.shape[1]
        by_table = system.net_repair_rate.take(level + table_offset)
        by_table[:, system.varying] *= self._outages_matter(row)
        return np.asarray(by_table.sum(1))

    def _add_one_outage(self, level: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Add one outage to some states of `level[n, outage tables]`, in place, drawn in proportion to its rate.

        `states` holds their indices. Returns the total rate, per hour, of the outages that each could have had. A
        state for which that is 0 is left as it is.
        """
        in_service = level[states][:, self._outage_table] == self._in_service_level
        cumulative_rate = np.cumsum(in_service * self._failure_rate, axis=1)
        total_rate = cumulative_rate[:, -1:].sum(1)
        drawn_rate = rng.random(len(states)) * total_rate
        outage = (cumulative_rate[:, :-1] <= drawn_rate[:, None]).sum(1)
        can_fail = total_rate > 0
        outage = outage[can_fail]
        level[states[can_fail], self._outage_table[outage]] = self._outage_level[outage]
        return np.asarray(total_rate)

    def __call__(self, states: States, evaluation: Evaluation, rng: np.random.Generator) -> Events:
        """Return the counts of `states`, whose shed is in `evaluation`."""
        step_hours = self._case.step_hours
        failing = np.flatnonzero(evaluation.shed.sum(1) > TOLERANCE_MW)
        events = Events(system=np.zeros(len(evaluation.row)), by_area=np.zeros(evaluation.shed.shape))
        if not len(failing):
            return events
        level = np.array(states.level)  # a copy, which becomes the neighbours' levels
        in_first_step = evaluation.row[failing] % self._case.steps == 0
        own_count = self._net_repair_rates(evaluation.row[failing], level[failing]) + in_first_step / step_hours

        # Each state has one neighbour: itself with one more outage, or itself a step earlier. If that neighbour is
        # served, the state counts the rate of the transition, over the probability of choosing that kind of neighbour.
        tries_outage = rng.random(len(failing)) < self._outage_share
        looks_back = ~(tries_outage | in_first_step)
        count_if_served = looks_back / ((1 - self._outage_share) * step_hours)
        if tries_outage.any():
            failure_rate = self._add_one_outage(level, failing[tries_outage], rng)
            count_if_served[tries_outage] = 2 * failure_rate / self._outage_share
        neighbour_row = evaluation.row.copy()
        neighbour_row[failing] -= looks_back  # one row back where True
        has_neighbour = count_if_served > 0
        neighbour_fails = self._loses_load(neighbour_row, evaluation.load_factor, level, failing[has_neighbour])

        counts = np.tile(own_count[:, None], neighbour_fails.shape[1])  # the system's, then each area's
        counts[has_neighbour] += count_if_served[has_neighbour, None] * ~neighbour_fails
        events.system[failing] = counts[:, 0]
        events.by_area[failing] = counts[:, 1:] * (evaluation.shed[failing] > TOLERANCE_MW)
        return events


def with_counted_event(
    case: Case, network: Network, states: States, evaluation: Evaluation, rng: np.random.Generator
) -> Evaluation:
    """Return `evaluation` with the events an hour of the network's `counted_event` among its items, if it has one."""
    event = network.counted_event
    if event is None or evaluation.items is None:
        return evaluation
    from scipy import sparse  # it is slow to import, and only a network with items needs it

    def still_occurs(rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, asked: np.ndarray) -> np.ndarray:
        occurs = event.occurs(rows[asked], load_factor[asked], level[asked])
        return np.column_stack([occurs, occurs])  # for the system, and for the one column of `shed_of`

    only_this_event = evaluation._replace(shed=event.shed_of(evaluation))
    per_hour = FrequencyEstimator(case, network, still_occurs)(states, only_this_event, rng).system
    counted_states = np.flatnonzero(per_hour)
    columns = np.full(len(counted_states), event.item)
    counts = sparse.csr_array((per_hour[counted_states], (counted_states, columns)), evaluation.items.shape)
    return evaluation._replace(items=evaluation.items + counts)
