"""Finding the dual cuts that matter, each with the line outages under which it holds.

The dual values y of a solved state's buses bound the shed of every state with the same topology from below:

    shed >= sum over buses of (min(y, 1) * load - max(y, 0) * supply) - allowance.

The allowance is what the circuits can bring in, valued at those duals. The bound is linear in the outages of units,
like a cut of areas, so a sampler can tilt towards it in the same way. The whole system's cut has y = 1 at every bus.
The bound holds under the DC power flow, and is only approximate under AC. The cuts only steer the samplers: one that
the search misses costs samples, and causes no bias.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.interrupts import training_is_overdue
from gpurel.networks.dc.power_flow_network import NetworkFailure, PowerFlowNetwork
from gpurel.samplers.composite.contingency_ranking import ranked_contingencies
from gpurel.samplers.composite.cut_risk import estimate_risk
from gpurel.system.cut_table import CutTable

WHOLE_SYSTEM = 0  # the index of the whole system's cut, in a search and in its ranking

_MOST_PROGRAMS = 200  # the linear programs that may be solved for one set of states, by default
_MOST_PAIRS = 4096  # of line outages in the scan
_PAIRED_LINES = int((2 * _MOST_PAIRS) ** 0.5)  # n lines make about n^2 / 2 pairs
_SCAN_LOAD_ERROR = 3  # the most standard deviations by which the scan raises the load
_DUAL_DECIMALS = 2  # cuts under the same outages are one if their duals agree to this many
_DUPLICATE_COSINE = 0.99  # between the duals of two cuts that much the same states violate
_TINY = 1e-300  # keeps a divisor above 0


class DualCut(NamedTuple):
    """A dual cut."""

    bus_dual: np.ndarray  # [buses]: the dual values, in MW more shed for a MW more load
    allowance: float  # MW that the circuits can bring in, at those dual values
    outage_tables: tuple[int, ...]  # the lines that must be out for it to hold


class RankedCuts(NamedTuple):
    """The whole system's cut and then the most important others.

    A cut's importance is on the scale of a probability. Half of the cuts' total probability is shared out by their own
    probabilities, and half by their expected MW of shortfall, so that both LOLP and EPNS are served.
    """

    cut_table: CutTable  # the cuts as the tilts take them, without their line outages
    cuts: list[DualCut]
    importance: np.ndarray  # [cuts]
    left_out_importance: np.ndarray  # [tables]: that of the cuts that were not kept, at each line that they need out


def _margin(bus_dual: np.ndarray, supply: np.ndarray, load: np.ndarray) -> np.ndarray:
    """Return supply less load in MW, [cuts, n], valued at `bus_dual[cuts, buses]` and without the allowance.

    `supply` and `load` are [n, buses]. A negative load counts as supply.
    """
    supply_value = np.maximum(bus_dual, 0) @ (supply + np.maximum(-load, 0)).T
    load_value = np.minimum(bus_dual, 1) @ np.maximum(load, 0).T
    return supply_value - load_value


def _is_duplicate(cuts: list[DualCut], bus_dual: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return bool[cuts]: True for a cut that is nearly a likelier one under the same outages.

    Much the same states violate both, so their probabilities must not be added. The whole system's cut always stays.
    """
    direction = np.maximum(bus_dual, 0)
    direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), _TINY)
    is_duplicate = np.zeros(len(cuts), bool)
    kept_by_outages: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for index in np.argsort(-probability, kind="stable"):
        likelier = kept_by_outages[cuts[index].outage_tables]
        if index != WHOLE_SYSTEM and (direction[likelier] @ direction[index] > _DUPLICATE_COSINE).any():
            is_duplicate[index] = True
        else:
            likelier.append(index)
    return is_duplicate


class DualCutSearch:
    """The dual cuts of a network, gathered from the failing states that it is shown.

    It stops looking once it has evaluated `most_states`, or when the time for training is over.
    """

    def __init__(self, network: PowerFlowNetwork, most_states: int = sys.maxsize) -> None:
        system = network.system
        self._network = network
        self._most_states = most_states
        self.states_evaluated = 0
        self.line_tables = np.flatnonzero(system.place >= system.areas)  # the outage tables of the lines that can fail
        whole_system = DualCut(bus_dual=np.ones(system.areas), allowance=-network.losses_mw, outage_tables=())
        # By their line outages and their rounded duals, in the order in which they were found.
        self._cuts: dict[tuple[tuple[int, ...], bytes], DualCut] = {((), b""): whole_system}

    def add_cuts_of(
        self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most_programs: int = _MOST_PROGRAMS
    ) -> None:
        """Keep the cuts of those states that the network causes to fail, until `most_programs` have been solved.

        `rows` and `load_factor` have the shape [n], and `level` [n, tables]. Those past the search's cap are skipped.
        """
        count = (self._most_states - self.states_evaluated) // 2  # under AC a state may be evaluated twice
        if count < 1 or training_is_overdue():
            return
        for progress in self._network.search_failures(rows[:count], load_factor[:count], level[:count], most_programs):
            if progress.failure is not None:
                self._add_cut(progress.failure, rows, load_factor, level)
                continue
            self.states_evaluated += progress.evaluated
            if training_is_overdue():
                return

    def _add_cut(self, failure: NetworkFailure, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray) -> None:
        """Keep the cut of one failure among those states, unless it is known."""
        is_out = level[failure.state, self.line_tables] == 0  # a line is out at level 0
        outage_tables = tuple(self.line_tables[is_out].tolist())
        rounded_dual = failure.bus_dual.round(_DUAL_DECIMALS) + 0.0  # the sum turns -0.0 into 0.0
        key = (outage_tables, rounded_dual.tobytes())
        if key in self._cuts:
            return
        # The bound is exact in the state that it comes from, which gives the allowance.
        state = [failure.state]
        buses = self._network.bus_states(rows[state], load_factor[state], level[state])
        allowance = -_margin(failure.bus_dual[None], buses.supply, buses.load)[0, 0] - failure.shed_mw
        self._cuts[key] = DualCut(bus_dual=failure.bus_dual, allowance=allowance, outage_tables=outage_tables)

    def scan(self) -> None:
        """Try the row of least surplus with nothing out, each line out, likely pairs, and the ranked contingencies."""
        system = self._network.system
        row = int((system.capacity - system.load).sum(1).argmin())
        load_factor = float(system.forecast.factor(system.forecast.high[-1].clip(max=_SCAN_LOAD_ERROR)))

        outage_rate = system.probability[:, 0]
        lines = self.line_tables[np.argsort(-outage_rate[self.line_tables], kind="stable")].tolist()
        singles = [(), *combinations(lines, 1)]
        pairs = sorted(
            combinations(lines[:_PAIRED_LINES], 2), key=lambda pair: -outage_rate[pair[0]] * outage_rate[pair[1]]
        )
        with_units = ranked_contingencies(self._network, row, load_factor)

        self._try_contingencies(singles, row, load_factor, most_programs=len(singles))
        self._try_contingencies(pairs, row, load_factor, most_programs=_MOST_PROGRAMS)
        self._try_contingencies(with_units, row, load_factor, most_programs=2 * _MOST_PROGRAMS)

    def _try_contingencies(
        self, contingencies: Sequence[tuple[int, ...]], row: int, load_factor: float, most_programs: int
    ) -> None:
        """Search a state for each contingency, with its outage tables at their worst and all else in service."""
        count = len(contingencies)
        in_service = (self._network.system.levels - 1).astype(np.int8)
        level = np.tile(in_service, (count, 1))
        for state, outage_tables in enumerate(contingencies):
            level[state, list(outage_tables)] = 0
        self.add_cuts_of(np.full(count, row), np.full(count, load_factor), level, most_programs)

    def _reserve(self, cuts: list[DualCut], bus_dual: np.ndarray) -> np.ndarray:
        """Return the MW [cuts, load groups] that each cut has to spare with no unit on forced outage.

        A group's first entry stands for it, so for a pooled group this need not be the least.
        """
        system = self._network.system
        groups = self._network.space.groups
        rows = groups.first_row
        load = system.forecast.most(system.load[rows], groups.cell[groups.starts])
        allowance = np.array([cut.allowance for cut in cuts])
        # Half the tolerance leaves out the states in which supply just equals load.
        return _margin(bus_dual, system.capacity[rows], load) + allowance[:, None] + TOLERANCE_MW / 2

    def ranked(self, most: int) -> RankedCuts:
        """Return up to `most` of the cuts found so far."""
        space = self._network.space
        system = self._network.system
        cuts = list(self._cuts.values())
        bus_dual = np.array([cut.bus_dual for cut in cuts])
        reserve = self._reserve(cuts, bus_dual)

        risk = estimate_risk(space, bus_dual, reserve)
        lines_out_probability = [system.probability[list(cut.outage_tables), 0].prod() for cut in cuts]
        probability = risk.probability * lines_out_probability
        probability = np.where(_is_duplicate(cuts, bus_dual, probability), 0, probability) + _TINY
        lolp_share = probability / probability.sum()
        epns_share = probability * risk.shortfall_mw / (probability @ risk.shortfall_mw + _TINY)
        importance = (lolp_share + epns_share) * probability.sum() / 2

        order = np.append(WHOLE_SYSTEM, 1 + np.argsort(-importance[1:], kind="stable"))
        kept = order[:most]
        left_out_importance = np.zeros(len(system.values))
        for index in order[most:]:
            left_out_importance[list(cuts[index].outage_tables)] += importance[index]

        members = np.maximum(bus_dual[kept], 0)
        # Lines take nothing from a reserve, as a sampler forces the outages that a cut needs separately.
        by_place = np.pad(members, ((0, 0), (0, len(system.ties.source))))
        return RankedCuts(
            cut_table=CutTable(
                space=space, members=members, by_place=by_place, reserve=reserve[kept], tilt=risk.tilt[kept]
            ),
            cuts=[cuts[index] for index in kept],
            importance=importance[kept],
            left_out_importance=left_out_importance,
        )
