"""The AC network as the chronological methods use it. No bound clears a stretch, so every segment is evaluated.

The stores charge all that they want wherever the network then has no problem. Elsewhere, in a *troubled* state, an
optimal power flow finds their powers, with costs that stand for the merit order of the dispatch policy.
"""

from typing import NamedTuple

import numpy as np

from gpurel.methods.chronology.networks.power_flow import PowerFlowOverTime, joined_batches, merit_rank
from gpurel.methods.chronology.networks.protocol import SegmentShed, Shortage, StretchExtreme
from gpurel.methods.chronology.networks.unscreened import (
    flow_demands,
    levels_in,
    unsatisfiable_branch,
    unscreened_lanes,
)
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.ac.problems import without_early_stop
from gpurel.networks.ac.states import AcStates
from gpurel.networks.dc.grid import BASE_MVA
from gpurel_kernels import power_flow, storage, stretches

# What a store's MW costs or earns, from the lowest `Offers.slack` to the highest. Shed costs 1, so serving load comes
# first. Discharge costs more than charge earns, so no store charges from another.
_DISCHARGE_COST = (0.1, 0.05)
_CHARGE_REWARD = (0.02, 0.01)
# Added for demand response, so that stores discharge to pay it back, and other demand response does not borrow to.
_BORROWING_PREMIUM = 0.2
_PAYBACK_PREMIUM = 0.15

_NEGLIGIBLE_MW = 5e-3  # a smaller power in a solution is taken as 0
_STATES_EVALUATED = 1  # the index of that count in `AcNetwork.solver_failures`


class _StorePowers(NamedTuple):
    """What an optimal power flow has the stores do in some of the states that it was given."""

    state: np.ndarray  # [n]: the index of each among those states
    discharge: np.ndarray  # [stores, n] in MW
    charge: np.ndarray  # [stores, n] in MW


class AcOverTime(PowerFlowOverTime):
    """The AC network as a `NetworkOverTime` and a `DispatchingNetwork`."""

    def __init__(self, network: AcNetwork) -> None:
        super().__init__(network)
        self._network = network
        self.most_lanes = unscreened_lanes(network.grid.case)

    def screening(
        self, extreme: StretchExtreme, quantum_mw: float
    ) -> tuple[power_flow.LoadPatterns, stretches.Demands]:
        case = self._grid.case
        system = self._network.system
        return unsatisfiable_branch(case, system), flow_demands(case, system, extreme, quantum_mw)

    def _ac_states(self, timeline: Timeline, segments: np.ndarray) -> AcStates:
        """Returns the states of some segments, without the stores."""
        level = levels_in(timeline, self._network.system, segments)
        return self._network.read(timeline.row[segments], timeline.load_factor[segments], level)

    def shortage(self, timeline: Timeline) -> Shortage:
        segments = np.arange(len(timeline.key))
        shed = np.zeros(len(segments))
        unsettled = np.zeros(len(segments), bool)
        for batch in self._batches(len(segments)):
            outcome = self._network.outcomes(self._ac_states(timeline, segments[batch]))
            shed[batch] = outcome.shed.sum((1, 2))
            unsettled[batch] = outcome.unsettled_mw > 0
        certain = Shortage.of(shed)
        suspect = certain.suspect | unsettled
        self._network.solver_failures[_STATES_EVALUATED] += np.count_nonzero(~suspect)  # `evaluate` counts the others
        return certain._replace(suspect=suspect)

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        """Also counts the voltage collapses among the items. Successive collapsed segments make one collapse."""
        network = self._network
        items = network.items
        follows_a_gap = timeline.starts_of(suspect)
        hours = timeline.steps[suspect] * self._grid.case.step_hours
        unsettled = np.zeros(len(suspect), bool)
        # Two views of one array, a segment apart, so that a voltage collapse is followed from one batch to the next.
        collapse_flags = np.zeros(len(suspect) + 1, bool)
        is_collapsed = collapse_flags[1:]
        was_collapsed = collapse_flags[:-1]

        by_batch = []
        for batch in self._batches(len(suspect)):
            states = self._ac_states(timeline, suspect[batch])
            if stores is not None:
                states = states._replace(other=states.other + stores.output[:, batch].T @ self._at_bus / BASE_MVA)
            outcome = network.outcomes(states)
            table = network.item_table(outcome, states)
            unsettled[batch] = outcome.unsettled_mw > 0

            is_collapsed[batch] = items.collapsed(table)[:, 0] > 0
            starts_collapse = is_collapsed[batch] & (follows_a_gap[batch] | ~was_collapsed[batch])
            # Items are multiplied by their segments' hours and summed, so this makes each collapse count as 1.
            table[:, items.collapses] = starts_collapse / hours[batch]
            if stores is not None:
                items.add_unpaid(table, stores.defaulted[:, batch].T @ self._at_bus)
            by_batch.append(network.area_shed(len(table), np.arange(len(table)), table))
        return joined_batches(by_batch, unsettled)

    def _store_costs(self, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the costs [n, stores] of discharge and of charge that put the stores in their merit order."""
        relative_rank = merit_rank(slack) / max(slack.shape[1] - 1, 1)
        borrows = np.array([store.payback_h is not None for store in self._grid.case.stores])
        discharge_cost = np.interp(relative_rank, (0, 1), _DISCHARGE_COST) + _BORROWING_PREMIUM * borrows
        charge_cost = -np.interp(relative_rank, (0, 1), _CHARGE_REWARD) - _PAYBACK_PREMIUM * borrows
        return discharge_cost, charge_cost

    def _optimal_powers(
        self, states: AcStates, offer: np.ndarray, want: np.ndarray, slack: np.ndarray
    ) -> _StorePowers | None:
        """Dispatches the stores by an optimal power flow in each state with a live bus. Returns None if none has.

        `offer`, `want` and `slack` are those of `Offers`, as [states, stores] and with powers in per unit. Where the
        solver fails, the stores do nothing.
        """
        analysis = self._network.analysis
        circuit = analysis.circuit
        pieces = analysis.problems.pieces(states, offer @ self._at_bus, whole=True)
        pieces = pieces.where(pieces.live.any(1))
        state = pieces.state
        if not len(state):
            return None

        no_shed = np.zeros((len(state), len(self._grid.sinks)))
        problem = analysis.problems.shedding(
            pieces, analysis.start, no_shed, analysis.controls, np.ones(pieces.live.shape)
        )
        store_is_live = pieces.live[:, self.store_bus]
        problem.high[:, circuit.discharge] = offer[state] * store_is_live
        problem.high[:, circuit.charge] = want[state] * store_is_live
        discharge_cost, charge_cost = self._store_costs(slack[state])
        problem.cost[:, circuit.discharge] = discharge_cost
        problem.cost[:, circuit.charge] = charge_cost
        # Charging makes the cost negative, so no cost is low enough to stop before the optimum.
        optima = analysis.solvers.optima(without_early_stop(problem))

        def in_mw(power: np.ndarray) -> np.ndarray:
            mw = np.where(optima.solved[:, None], power, 0).T * BASE_MVA
            return mw * (mw > _NEGLIGIBLE_MW)

        return _StorePowers(
            state=state,
            discharge=in_mw(optima.variables[:, circuit.discharge]),
            charge=in_mw(optima.variables[:, circuit.charge]),
        )

    def _store_powers(
        self, timeline: Timeline, segments: np.ndarray, offers: storage.Offers
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the optimal power flow fails, the stores neither charge nor discharge."""
        discharge = np.zeros(offers.offer.shape)
        charge = np.zeros(offers.offer.shape)
        active = np.flatnonzero((offers.offer + offers.want).any(0))
        passed = offers.passed.T[active] / BASE_MVA
        offer = offers.offer.T[active] / BASE_MVA
        want = offers.want.T[active] / BASE_MVA
        slack = offers.slack.T[active] / BASE_MVA  # only its order matters
        states = self._ac_states(timeline, segments[active])
        states = states._replace(other=states.other + passed @ self._at_bus)

        all_charging = states._replace(load=states.load + want @ self._at_bus)
        is_troubled = self._network.outcomes(all_charging).has_problem
        untroubled_lanes = active[~is_troubled]
        charge[:, untroubled_lanes] = offers.want[:, untroubled_lanes]

        troubled = np.flatnonzero(is_troubled)
        optimal = self._optimal_powers(states.where(troubled), offer[troubled], want[troubled], slack[troubled])
        if optimal is not None:
            lanes = active[troubled[optimal.state]]
            discharge[:, lanes] = optimal.discharge
            charge[:, lanes] = optimal.charge
        return discharge, charge
