"""Loss-of-load frequency from independent states, by their transition rates.

Each component's chain is reversible, so its failures and repairs between two states that both lose load cancel in
pairs. The frequency with which components end a loss is then the mean, over the states that lose load, of

    (repair rates - failure rates) + 2 x (the rates of the failures that end the loss).

The last term is 0 where no failure can end a loss. Elsewhere it is sampled, by judging some states again with one more
outage. The events that a change of load or output starts are found by judging the step before.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.networks.protocol import Evaluation, Network
from gpurel_kernels.states import States

# The share of the failing states that try one more outage in place of the step before. A tie's outage can help one
# area at another's cost. A line's can help the whole system under a power flow, and under AC so can a unit's.
_TIE_SHARE, _LINE_SHARE, _UNIT_SHARE = 1 / 8, 1 / 32, 1 / 4


class Events(NamedTuple):
    """Per hour, for each state; 0 where it is served."""

    system: np.ndarray  # [n]
    by_area: np.ndarray  # [n, areas]


# As `Network.loses_load`.
LossTest = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class FrequencyEstimator:
    def __init__(self, case: Case, network: Network, loses_load: LossTest | None = None) -> None:
        """`loses_load` stands in for the network's own test, where only one kind of loss is counted."""
        self._case, self._network, system = case, network, network.system
        self._loses_load = loses_load or network.loses_load
        self.most = 1 / case.step_hours + float(np.abs(system.net_repair_rate).max(1).sum())

        # The outages that may end a loss. Each of their terms is one component, whose last level is in service.
        may_help = (system.place >= system.areas) | (not network.units_never_hurt)
        best = system.levels - 1
        is_outage = np.arange(system.values.shape[1]) < best[:, None]
        self._term, self._outage = np.nonzero(may_help[:, None] & is_outage)
        self._in_service = best[self._term]
        frequency = (system.probability * system.net_repair_rate)[self._term, self._outage]
        self._failure_rate = frequency / system.probability[self._term, self._in_service]
        share = _TIE_SHARE if network.lines_never_hurt else _LINE_SHARE if network.units_never_hurt else _UNIT_SHARE
        self._share = share if len(self._term) else 0.0

    def _matters(self, row: np.ndarray) -> np.ndarray:
        """bool[n, varying tables]: False where a plant's outages change nothing, and would only add noise."""
        system = self._network.system
        if self._network.units_never_hurt:
            return np.asarray(system.scale(row, system.varying) > 0)
        # Under AC a plant without output still holds the voltage.
        return np.asarray(system.in_service[:, system.varying][system.maintenance_period[row]])

    def _net_rates(self, row: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each state's repair rates less its failure rates, per hour."""
        system = self._network.system
        net_repair_rate = system.net_repair_rate.take(
            level + np.arange(len(system.values)) * system.net_repair_rate.shape[1]
        )
        net_repair_rate[:, system.varying] *= self._matters(row)
        return np.asarray(net_repair_rate.sum(1))

    def _fail_one(self, level: np.ndarray, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Adds one outage to each of `states` in `level`, drawn by its rate. Returns the total rate in each state."""
        working = level[states][:, self._term] == self._in_service
        cumulative = np.cumsum(working * self._failure_rate, axis=1)
        total = cumulative[:, -1:].sum(1)
        chosen = (cumulative[:, :-1] <= (rng.random(len(states)) * total)[:, None]).sum(1)
        possible = total > 0
        level[states[possible], self._term[chosen[possible]]] = self._outage[chosen[possible]]
        return np.asarray(total)

    def __call__(self, states: States, evaluation: Evaluation, rng: np.random.Generator) -> Events:
        step_hours = self._case.step_hours
        lost = np.flatnonzero(evaluation.shed.sum(1) > TOLERANCE_MW)
        events = Events(np.zeros(len(evaluation.row)), np.zeros(evaluation.shed.shape))
        if not len(lost):
            return events
        level = np.array(states.level)
        opening = evaluation.row[lost] % self._case.steps == 0
        net = self._net_rates(evaluation.row[lost], level[lost]) + opening / step_hours

        # Each state has one neighbour, and `rate` is what it adds if that neighbour is served.
        tries_outage = rng.random(len(lost)) < self._share
        looks_back = ~(tries_outage | opening)
        rate = looks_back / ((1 - self._share) * step_hours)
        if tries_outage.any():
            rate[tries_outage] = 2 * self._fail_one(level, lost[tries_outage], rng) / self._share
        row = evaluation.row.copy()
        row[lost] -= looks_back
        asked = rate > 0
        still_lost = self._loses_load(row, evaluation.load_factor, level, lost[asked])
        counts = np.tile(net[:, None], still_lost.shape[1])
        counts[asked] += rate[asked, None] * ~still_lost

        events.system[lost] = counts[:, 0]
        events.by_area[lost] = counts[:, 1:] * (evaluation.shed[lost] > TOLERANCE_MW)
        return events


def with_counted_event(
    case: Case, network: Network, states: States, evaluation: Evaluation, rng: np.random.Generator
) -> Evaluation:
    """With the events an hour of the network's `counted_event`, if it has one, among the items."""
    event = network.counted_event
    if event is None or evaluation.items is None:
        return evaluation
    from scipy import sparse  # it is slow to import, and only a network with items needs it

    def still_occurs(rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, asked: np.ndarray) -> np.ndarray:
        occurs = event.occurs(rows[asked], load_factor[asked], level[asked])
        return np.column_stack([occurs, occurs])

    of_that_kind = evaluation._replace(shed=event.shed_of(evaluation))
    per_hour = FrequencyEstimator(case, network, still_occurs)(states, of_that_kind, rng).system
    state = np.flatnonzero(per_hour)
    added = sparse.csr_array((per_hour[state], (state, np.full(len(state), event.item))), evaluation.items.shape)
    return evaluation._replace(items=evaluation.items + added)
