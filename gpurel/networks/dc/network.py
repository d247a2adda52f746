"""The DC network behind the same seam as the areas. Its places are the buses, the circuits and the common modes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.networks.dc.breakdown import CurtailmentBreakdown
from gpurel.networks.dc.curtailment import CurtailmentSolver
from gpurel.networks.dc.grid import Grid, grid_of
from gpurel.networks.dc.program import BusStates, Program
from gpurel.networks.transport.evaluator import Evaluator
from gpurel.networks.transport.network import AreaModel, Evaluation
from gpurel.options import Options
from gpurel.results.estimates import Estimate
from gpurel.system.arrays import build_system
from gpurel.system.chernoff import ChernoffRanking
from gpurel.system.load_groups import group_rows, group_scales
from gpurel_kernels.states import BLOCK

_MOST_GROUPS = 1 << 14
_CELLS_AT_ONCE = 1 << 23  # states x buses and circuits

# (states, their outages by line and common mode) -> MW shed under the area model
Relaxed = Callable[[BusStates, np.ndarray], np.ndarray]


class Priced(NamedTuple):
    """A state that the network causes to fail."""

    state: int
    price: np.ndarray  # [buses]: MW more shed for a MW more load
    shed: float


@dataclass(frozen=True)
class DcModel(AreaModel):
    """Its `members` are each cut's prices by bus, where it has cuts; they only steer the samplers."""

    grid: Grid
    solver: CurtailmentSolver
    relaxed: Relaxed | None = None

    monotone = False

    @property
    def losses_mw(self) -> float:
        return 0.0

    @cached_property
    def program(self) -> Program:
        return Program(self.grid, self.full_sharing, dispatching=False)

    @cached_property
    def items(self) -> CurtailmentBreakdown:
        return CurtailmentBreakdown(self.grid)

    @property
    def states_at_once(self) -> int:
        """Large batches share each topology's certificates among more states."""
        return int(np.clip(1 << (_CELLS_AT_ONCE // self.items.size).bit_length() >> 1, 256, 16 * BLOCK))

    @cached_property
    def by_place(self) -> np.ndarray:
        return np.pad(self.members, ((0, 0), (0, len(self.system.ties.source))))

    @cached_property
    def most_load(self) -> np.ndarray:
        return self.system.most_load @ self.grid.in_area

    @cached_property
    def possible(self) -> bool:
        """Without line outages, shed is convex in load and worst with every unit out."""
        system = self.system
        if (system.place >= system.areas).any():
            return bool(system.most_load.any())
        rows = np.unique(self.groups.row if self.groups.pooled else self.groups.first_row)
        rows = rows[np.argsort((system.capacity - system.load).sum(1)[rows])]
        for some in np.split(rows, range(1, len(rows), self.states_at_once)):
            for error in {system.forecast.high[-1], system.forecast.low[0]}:
                level = np.zeros((len(some), len(system.values)), np.int32)
                if (
                    self.evaluate(some, system.forecast.factor(np.full(len(some), error)), level)[0].sum(1).max()
                    > TOLERANCE_MW
                ):
                    return True
        return False

    @cached_property
    def can_fail(self) -> np.ndarray:
        return np.asarray(self.most_load.any(1) & self.possible)

    @cached_property
    def can_shed(self) -> np.ndarray:
        return np.asarray(self.most_load.any(0) & self.possible)

    @cached_property
    def always_fails(self) -> bool:
        least = self.system.load.sum(1) * self.system.forecast.factor(self.system.forecast.low[0])
        return bool((least > self.system.capacity.sum(1) + TOLERANCE_MW).all())

    def circuits_out(self, outages: np.ndarray) -> np.ndarray:
        """From those of each circuit and common mode, [n, outages]."""
        return np.asarray(outages @ self.grid.taken_out > 0 if self.grid.case.common_modes else outages)

    def states_of(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> tuple[BusStates, np.ndarray]:
        """With the outages of each circuit and common mode. Few terms are out, and only those are looked at."""
        system, level = self.system, np.asarray(level)
        state, outage_table = np.divmod(
            np.flatnonzero(level != (system.levels - 1).astype(level.dtype)), level.shape[1]
        )
        place, row = system.place[outage_table], rows[state]
        lost = system.values[outage_table, level[state, outage_table]]
        if len(system.varying) or system.output.shape[1] > 1:
            lost *= (
                system.output[row, system.profile[outage_table]]
                * system.in_service[system.maintenance_period[row], outage_table]
            )
        supply, load, unit = system.capacity.take(rows, 0), system.load.take(rows, 0), place < system.areas
        np.subtract.at(supply.reshape(-1), (state * system.areas + place)[unit], lost[unit])
        outages = np.zeros((len(rows), len(system.ties.source)), bool)
        outages[state[~unit], place[~unit] - system.areas] = True
        if system.forecast.deviation:
            load *= load_factor[:, None]
        return BusStates(rows, supply, load, self.circuits_out(outages)), outages

    def itemise(self, states: BusStates, outages: np.ndarray, looked_at: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The states that may shed, and their MW by item."""
        doubtful, items = self.solver.doubtful(self.program, states, looked_at), self.items
        some, table = states.where(doubtful), np.zeros((len(doubtful), items.size))
        for settled in self.solver.settle(self.program, some):
            items.fill(table, some, settled, settled.values[:, self.program.shed].clip(0))
        if self.relaxed:
            total, relaxed = table[:, items.buses].sum(1), self.relaxed(some, outages[doubtful])
            table[:, items.beyond_control], table[:, items.only_here] = (
                total - relaxed,
                total * (relaxed <= TOLERANCE_MW),
            )
        return doubtful, table

    def evaluation(self, count: int, doubtful: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        """The `shed`, `short` and `items` of `Evaluation`."""
        shed = np.zeros((count, len(self.grid.case.areas)))
        shed[doubtful] = table[:, self.items.buses] @ self.grid.in_area
        state, item = np.divmod(np.flatnonzero(np.abs(table) > TOLERANCE_MW), table.shape[1])
        entries = table[state, item], item, np.searchsorted(doubtful[state], np.arange(count + 1))
        return shed, np.zeros((count, 1), bool), sparse.csr_array(entries, (count, table.shape[1]))

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> Callable[[], Evaluation]:
        states, outages = self.states_of(rows, load_factor, level)
        rest = self.solver.screen.first_look(states)
        states, outages = states.where(rest), outages[rest]

        def finish() -> Evaluation:
            doubtful, table = self.itemise(states, outages, looked_at=True)
            shed, short, items = self.evaluation(len(rows), rest[doubtful], table)
            return Evaluation(shed, short, rows, load_factor, items)

        return finish

    @cached_property
    def evaluate(self) -> Evaluator:
        return lambda rows, load_factor, level: self.verdict(rows, load_factor, level)[:2]

    def losing(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> np.ndarray:
        """bool[n]: whether each state loses load, which a kept cut can prove without a dispatch."""
        states, _ = self.states_of(rows, load_factor, level)
        lost = (states.load - states.supply).sum(1) > TOLERANCE_MW
        unknown = np.flatnonzero(~lost)
        doubtful = unknown[self.solver.doubtful(self.program, states.where(unknown))]
        lost[doubtful] = self.solver.violating(self.program, states.where(doubtful))
        doubtful = doubtful[~lost[doubtful]]
        for settled in self.solver.settle(self.program, states.where(doubtful)):
            lost[doubtful[settled.states]] = settled.values[:, self.program.shed].sum(1) > TOLERANCE_MW
        return lost

    def network_failures(
        self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most: int
    ) -> Iterator[Priced | int]:
        """One state for each set of prices, until it has taken `most` programs; among them, counts of states judged."""
        last = self.solver.programs + most
        for start in range(0, len(rows), self.states_at_once):
            at = slice(start, start + self.states_at_once)
            states, _ = self.states_of(rows[at], load_factor[at], level[at])
            yield len(states.row)
            doubtful = self.solver.doubtful(self.program, states)
            doubtful = doubtful[(states.supply - states.load)[doubtful].sum(1) >= 0]
            for settled in self.solver.settle(self.program, states.where(doubtful)):
                if settled.solved and (shed := settled.values[0, self.program.shed].sum()) > TOLERANCE_MW:
                    yield Priced(start + doubtful[settled.states[0]], settled.solved.price, shed)
                if self.solver.programs > last:
                    return

    def worths(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, ...]:
        """MW of shed for a MW of supply and of load, [n, buses], and as `Solved.worth`, [n, circuits]."""
        price, worth = np.zeros((len(rows), self.grid.buses)), np.zeros((len(rows), len(self.grid.circuits)))
        for settled in self.solver.settle(self.program, self.states_of(rows, load_factor, level)[0]):
            if solved := settled.solved:
                price[settled.states], worth[settled.states[:, None], solved.limiting] = solved.price, solved.worth
        return price, price, worth

    def item_findings(self, estimate: Callable[[int, float], tuple[Estimate, ...]], seen: np.ndarray) -> dict[str, Any]:
        found = self.items.findings(estimate, seen, self.system.most_load.max(0))
        return found | {"unsolved_states": int(self.solver_failures[0])}

    @property
    def solver_failures(self) -> np.ndarray:
        return self.solver.solver_failures

    def warnings(self) -> list[str]:
        (unsolved, unshared), warnings = self.solver_failures, []
        if unsolved:
            warnings.append(
                f"the solver failed on {unsolved:,} states under three settings; they count as losing all "
                "their load, so the indices are too high. Fixed phase shifts that alone overload a line do this"
            )
        if unshared:
            warnings.append(f"in {unshared:,} states the total shed is exact, but its split by bus is the solver's own")
        return warnings


def build_dc_model(case: Case, resolution: str, options: Options, pool: bool = True, network: str = "dc") -> DcModel:
    """A term may not span buses, so any resolution but "single-units" is by plant."""
    grid = grid_of(case, network)
    system = build_system(
        grid.by_bus, "areas", resolution if resolution == "single-units" else "units", options.forecast()
    )
    whole, rows = np.ones((1, system.areas), bool), len(system.load)
    chernoff_bound = (
        ChernoffRanking(system)(whole) if pool and rows * len(system.forecast.probability) > _MOST_GROUPS else None
    )
    # Rows whose ratings differ are not alike.
    unlike = (
        np.unique(grid.rating_series, axis=0, return_inverse=True)[1].ravel()
        if chernoff_bound is None
        else np.zeros(rows, int)
    )
    groups = group_rows(system, whole, chernoff_bound, unlike, _MOST_GROUPS)
    nothing = np.empty((0, system.areas)), np.empty((0, len(groups.starts)))
    return DcModel(
        system,
        groups,
        group_scales(system, groups),
        *nothing,
        None,
        options.sharing == "full",
        grid,
        CurtailmentSolver(grid),
    )
