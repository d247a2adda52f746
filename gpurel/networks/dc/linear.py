"""The curtailment program of one state, as a model in HiGHS.

Its objectives are minimised one after another. After each, whatever has a dual value is fixed at its bound, which by
complementary slackness leaves exactly that objective's optima to the next. That set of optima is the *face*. A *row* is
here a constraint, and ratings become rows as they are exceeded.
"""

from typing import NamedTuple

import highspy
import numpy as np

from gpurel.networks.dc.certificates import SLACK_MW, ActiveSet
from gpurel.networks.dc.program import Bounds, Program, Rows
from gpurel.networks.dc.topology import Topology

DUAL_TOLERANCE = 2e-9  # a smaller dual value is 0
_MOST_ADDED_RATINGS = 24  # in one round
_OVERLOAD_MW = SLACK_MW / 4  # stricter than a certificate's check, which the solution has yet to pass


class Unsolved(Exception):
    """The solver found no optimum, or there is none."""


class Optimum(NamedTuple):
    """The primal and dual solution for one objective."""

    values: np.ndarray  # [variables]
    reduced_costs: np.ndarray  # [variables]
    row_duals: np.ndarray  # [rows]: the objective's derivative by each row's limit


class LinearProgram:
    """The program of the one state in `bounds`, loaded into `highs` with a row for each of `branches`.

    Attributes:
        rows: The constraints so far.
        row_low, row_high: Their limits, [rows].
        face: The variables and rows that are fixed at a bound so far. The islands' balances always are.
    """

    def __init__(
        self, highs: highspy.Highs, program: Program, topology: Topology, bounds: Bounds, branches: np.ndarray
    ) -> None:
        self.program = program
        self.topology = topology
        self.bounds = bounds
        self._highs = highs
        self._columns = np.arange(program.size, dtype=np.int32)
        highs.clearModel()
        highs.addVars(program.size, bounds.low[0], bounds.high[0])
        self.face = ActiveSet(variables=np.zeros(program.size, int), rows=np.zeros(0, int))
        self._extend_rows(branches)
        self.face.rows[self.rows.island_rows] = 1

    def _extend_rows(self, branches: np.ndarray) -> None:
        """Make `branches` the watched ones, and give HiGHS the new rows. Those that have a row must come first."""
        first_new = len(self.face.rows)
        self.rows = Rows(self.program, self.topology, branches)
        low, high = self.rows.limits(self.bounds)
        self.row_low = low[0]
        self.row_high = high[0]
        new_rows = self.rows.matrix[first_new:]
        row, column = np.nonzero(new_rows)
        row_starts = np.searchsorted(row, np.arange(len(new_rows)))
        self._highs.addRows(
            len(new_rows),
            self.row_low[first_new:],
            self.row_high[first_new:],
            len(row),
            row_starts.astype(np.int32),
            column.astype(np.int32),
            new_rows[row, column],
        )
        self.face = self.face._replace(rows=np.pad(self.face.rows, (0, len(new_rows))))

    def watch_overloads(self, values: np.ndarray) -> int:
        """Add rows for the unwatched branches that `values` overloads most, and return how many."""
        flows = self.program.flows(self.topology, values[None], self.bounds)
        overload = self.bounds.overload(flows)[0]
        overload[self.rows.branches] = 0
        overloaded = np.flatnonzero(overload > _OVERLOAD_MW)
        worst = overloaded[np.argsort(-overload[overloaded], kind="stable")[:_MOST_ADDED_RATINGS]]
        if len(worst):
            self._extend_rows(np.append(self.rows.branches, worst))
        return len(worst)

    def limits_passed(self, values: np.ndarray, by_mw: float) -> np.ndarray:
        """Return which limits `values` exceeds by more than `by_mw`, bool[rows, upper or lower].

        If `by_mw` is below 0, limits that are nearly reached count too.
        """
        activity = self.rows.matrix @ values
        return np.column_stack([activity - self.row_high, self.row_low - activity]) > by_mw

    def minimise(self, cost: np.ndarray) -> Optimum:
        """Return the optimum of `cost` on the face so far, within every rating. Raises `Unsolved`."""
        self._highs.changeColsCost(len(cost), self._columns, cost)
        while True:
            self._highs.run()
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise Unsolved
            solution = self._highs.getSolution()
            values = np.array(solution.col_value)
            if self.watch_overloads(values) == 0:
                row_duals = np.array(solution.row_dual)
                return Optimum(values=values, reduced_costs=cost - row_duals @ self.rows.matrix, row_duals=row_duals)

    def restrict_to_face(self, optimum: Optimum) -> None:
        """Keep later objectives to the optima of this one, by fixing whatever has a dual value at its bound."""
        columns, bound = _activate(self.face.variables, optimum.reduced_costs, self.bounds.low[0], self.bounds.high[0])
        self._highs.changeColsBounds(len(columns), columns, bound, bound)
        rows, limit = _activate(self.face.rows, optimum.row_duals, self.row_low, self.row_high)
        self._highs.changeRowsBounds(len(rows), rows, limit, limit)  # type: ignore[attr-defined]  # not in its stubs


def _activate(side: np.ndarray, duals: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fix the free constraints that have a dual value. Return their indices, and the bound that each is at.

    `side` is a field of an `ActiveSet`, and is changed in place.
    """
    new = np.flatnonzero((side == 0) & (np.abs(duals) > DUAL_TOLERANCE)).astype(np.int32)
    side[new] = -np.sign(duals[new])
    return new, np.where(side[new] > 0, high[new], low[new])
