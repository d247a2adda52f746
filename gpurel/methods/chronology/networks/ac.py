"""The AC network as the chronological methods use it. No bound clears a stretch, so every segment is judged."""

import numpy as np
from scipy import sparse

from gpurel.methods.chronology.networks.power_flow import PowerFlowOverTime
from gpurel.methods.chronology.networks.protocol import Extreme, SegmentShed, Shortage
from gpurel.methods.chronology.networks.unscreened import (
    flow_demands,
    levels_in,
    unsatisfiable_branch,
    unscreened_lanes,
)
from gpurel.methods.chronology.timeline import Timeline
from gpurel.networks.ac.network import AcNetwork
from gpurel.networks.ac.problems import AcStates
from gpurel.networks.dc.grid import BASE_MVA
from gpurel_kernels import power_flow, storage, stretches

# The cost of a MW, beside 1 for shed: so little that shed comes first, and stores never charge from each other.
_DISCHARGE_COST, _CHARGE_WORTH = (0.1, 0.05), (0.01, 0.02)  # by the store's place in the policy's order
_BORROWING_PREMIUM, _PAYBACK_PREMIUM = 0.2, 0.15  # so that stores pay back demand response, and no other response does


class AcOverTime(PowerFlowOverTime):
    def __init__(self, network: AcNetwork) -> None:
        super().__init__(network)
        self._ac = network
        self.most_lanes = unscreened_lanes(network.grid.case)

    def screening(self, extreme: Extreme, quantum_mw: float) -> tuple[power_flow.LoadPatterns, stretches.Demands]:
        case, system = self._grid.case, self._ac.system
        return unsatisfiable_branch(case, system), flow_demands(case, system, extreme, quantum_mw)

    def _ac_states(self, timeline: Timeline, at: np.ndarray) -> AcStates:
        return self._ac.read(timeline.row[at], timeline.load_factor[at], levels_in(timeline, self._ac.system, at))

    def shortage(self, timeline: Timeline) -> Shortage:
        everything = np.arange(len(timeline.key))
        mw, unsettled = np.zeros(len(everything)), np.zeros(len(everything), bool)
        for some in self._batches(everything):
            outcome = self._ac.outcomes(self._ac_states(timeline, everything[some]))
            mw[some], unsettled[some] = outcome.shed.sum((1, 2)), outcome.doubt > 0
        settled = Shortage.of(mw)
        suspect = settled.suspect | unsettled
        self._ac.solver_failures[1] += np.count_nonzero(~suspect)  # `evaluate` counts the others
        return settled._replace(suspect=suspect)

    def evaluate(self, timeline: Timeline, suspect: np.ndarray, stores: storage.Dispatch | None) -> SegmentShed:
        network, items, parts, collapsed = self._ac, self._ac.items, [], np.zeros(len(suspect) + 1, bool)
        starts, hours = timeline.starts_of(suspect), timeline.steps[suspect] * self._grid.case.step_hours
        unsettled = np.zeros(len(suspect), bool)
        for some in self._batches(suspect):
            states = self._ac_states(timeline, suspect[some])
            if stores is not None:
                states = states._replace(other=states.other + stores.output[:, some].T @ self._at_bus / BASE_MVA)
            outcome = network.outcomes(states)
            table = network.item_table(outcome, states)
            unsettled[some] = outcome.doubt > 0
            collapsed[1:][some] = items.collapsed(table)[:, 0] > 0
            # An item is summed over time, so an event is spread over its first segment.
            table[:, items.collapses] = (collapsed[1:][some] & (starts[some] | ~collapsed[:-1][some])) / hours[some]
            if stores is not None:
                items.add_unpaid(table, stores.defaulted[:, some].T @ self._at_bus)
            parts.append(network.area_shed(len(table), np.arange(len(table)), table))
        shed, short, columns = zip(*parts)
        return SegmentShed(np.concatenate(shed), np.concatenate(short), sparse.vstack(columns, "csr"), unsettled)

    def _powers(self, timeline: Timeline, at: np.ndarray, offers: storage.Offers) -> tuple[np.ndarray, np.ndarray]:
        analysis, grid, (discharge, charge) = self._ac.analysis, self._grid, np.zeros((2, *offers.offer.shape))
        busy = np.flatnonzero((offers.offer + offers.want).any(0))
        passed, offer, want, slack = (
            part.T[busy] / BASE_MVA for part in (offers.passed, offers.offer, offers.want, offers.slack)
        )
        states = self._ac_states(timeline, at[busy])
        states = states._replace(other=states.other + passed @ self._at_bus)
        quiet = ~self._ac.outcomes(states._replace(load=states.load + want @ self._at_bus)).troubled
        charge[:, busy[quiet]], hard = offers.want[:, busy[quiet]], np.flatnonzero(~quiet)
        pieces = analysis.problems.pieces(states.where(hard), offer[hard] @ self._at_bus, whole=True)
        pieces, circuit = pieces.where(pieces.live.any(1)), analysis.circuit
        if len(hard := hard[pieces.state]):
            nothing = np.zeros((len(hard), len(grid.sinks)))
            problem = analysis.problems.shedding(
                pieces, analysis.start, nothing, analysis.controls, np.ones(pieces.live.shape)
            )
            place = np.argsort(np.argsort(slack[hard], axis=1, kind="stable"), axis=1) / max(offer.shape[1] - 1, 1)
            live = pieces.live[:, grid.store_bus]
            problem.high[:, circuit.discharge], problem.high[:, circuit.charge] = offer[hard] * live, want[hard] * live
            borrows = np.array([store.payback_h is not None for store in grid.case.stores])
            problem.cost[:, circuit.discharge] = (
                np.interp(place, (0, 1), _DISCHARGE_COST) + _BORROWING_PREMIUM * borrows
            )
            problem.cost[:, circuit.charge] = (
                -np.interp(place, (0, 1), _CHARGE_WORTH[::-1]) - _PAYBACK_PREMIUM * borrows
            )
            found = analysis.solvers.optima(problem._replace(enough=np.full(len(hard), -np.inf)))
            for power, own in ((discharge, circuit.discharge), (charge, circuit.charge)):
                mw = np.where(found.solved[:, None], found.variables[:, own], 0).T * BASE_MVA
                power[:, busy[hard]] = mw * (mw > 5e-3)
        return discharge, charge
