"""One state by HiGHS, objective after objective, with ratings added as they are exceeded; then the shed's split."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gpurel.networks.dc.certificates import SLACK_MW, Certificate, Sharing, Sides
from gpurel.networks.dc.program import Bounds, Program, Rows
from gpurel.networks.dc.topology import Topology

_DUAL = 2e-9  # a smaller dual value is 0
_MOST_ADDED = 24  # ratings in one round
_SETTINGS: dict[str, Any] = {"output_flag": False, "presolve": "off", "small_matrix_value": 1e-12}
_TOLERANCES = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9}
_RETRIES: tuple[dict[str, Any], ...] = ({"presolve": "on", "simplex_strategy": 4}, {"solver": "ipm"})


class Unsolved(Exception):
    """No setting of the solver found a best solution, or there is none."""


class Solved(NamedTuple):
    values: np.ndarray
    price: np.ndarray  # [buses]: MW more shed for a MW more load
    limiting: np.ndarray  # the circuits whose ratings set the shed
    worth: np.ndarray  # of each: MW less shed for a MW more forward rating; below 0 where the reverse one limits
    watched: np.ndarray  # the branches at their ratings
    certificate: Certificate | None
    shared: bool  # False if the split is only the solver's


def _exceeded(
    program: Program, topology: Topology, values: np.ndarray, bounds: Bounds, known: np.ndarray
) -> np.ndarray:
    flows = program.flows(topology, values[None], bounds)
    excess = np.maximum(flows - bounds.forward, -flows - bounds.reverse)[0]
    excess[known] = 0
    over = np.flatnonzero(excess > SLACK_MW / 4)
    return over[np.argsort(-excess[over], kind="stable")[:_MOST_ADDED]]


class _Linear:
    def __init__(self, highs: Any, program: Program, topology: Topology, bounds: Bounds, branches: np.ndarray) -> None:
        self._highs, self._program, self._topology, self._bounds = highs, program, topology, bounds
        self._columns = np.arange(program.size, dtype=np.int32)
        highs.clearModel()
        highs.addVars(program.size, bounds.low[0], bounds.high[0])
        self.face = Sides(np.zeros(program.size, int), np.zeros(0, int))
        self.watch(branches)
        self.face.rows[: topology.islands] = 1

    def watch(self, branches: np.ndarray) -> None:
        """Gives these branches rows; those that have one come first."""
        self.rows, first = Rows(self._program, self._topology, branches), len(self.face.rows)
        self.low, self.high = (limit[0] for limit in self.rows.limits(self._bounds))
        new = self.rows.matrix[first:]
        row, column = np.nonzero(new)
        starts = np.searchsorted(row, np.arange(len(new))).astype(np.int32)
        self._highs.addRows(
            len(new), self.low[first:], self.high[first:], len(row), starts, column.astype(np.int32), new[row, column]
        )
        self.face = Sides(self.face.variables, np.pad(self.face.rows, (0, len(new))))

    def reached(self, values: np.ndarray, by: float) -> np.ndarray:
        """bool[rows, upper or lower]: the limits that are passed by more than `by`."""
        activity = self.rows.matrix @ values
        return np.column_stack([activity - self.high, self.low - activity]) > by

    def minimise(self, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, their reduced costs and the rows' dual values."""
        self._highs.changeColsCost(len(cost), self._columns, cost)
        while True:
            self._highs.run()
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise Unsolved
            solution = self._highs.getSolution()
            values = np.array(solution.col_value)
            if not len(added := _exceeded(self._program, self._topology, values, self._bounds, self.rows.branches)):
                duals = np.array(solution.row_dual)
                return values, cost - duals @ self.rows.matrix, duals
            self.watch(np.append(self.rows.branches, added))

    def hold(self, reduced: np.ndarray, duals: np.ndarray) -> None:
        """Keeps later objectives to the best solutions of this one."""
        sides = zip(self.face, (reduced, duals), (self._bounds.low[0], self.low), (self._bounds.high[0], self.high))
        for (side, dual, low, high), change in zip(sides, (self._highs.changeColsBounds, self._highs.changeRowsBounds)):
            new = np.flatnonzero((side == 0) & (np.abs(dual) > _DUAL)).astype(np.int32)
            side[new] = -np.sign(dual[new])
            at = np.where(side[new] > 0, high[new], low[new])
            change(len(new), new, at, at)


def _evened(program: Program, topology: Topology, linear: _Linear, values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """With each island's free units moved towards one share of their capacity, which suits more states."""
    free = np.flatnonzero(linear.face.variables[program.generation] == 0)
    island, low, span = (
        topology.island[program.grid.sources[free]],
        bounds.low[0, free],
        (bounds.high - bounds.low)[0, free],
    )
    share = np.bincount(island, values[free] - low) / np.maximum(np.bincount(island, span), 1e-300)
    even = values.copy()
    even[free] = low + span * share[island]
    if np.abs(linear.rows.matrix[linear.face.rows != 0] @ (even - values)).max() > 1e-8:
        return values
    now, then = program.flows(topology, np.array([values, even]), bounds)
    room = np.where(then > now, bounds.forward[0] - now, bounds.reverse[0] + now)
    reach = ((room + 1e-9) / np.maximum(np.abs(then - now), 1e-12)).min(initial=2)
    return values + (even - values) * (1 if reach > 1 else reach / 2 if reach > 0.1 else 0)


def _proportional(
    program: Program, linear: _Linear, bounds: Bounds, sides: np.ndarray
) -> tuple[np.ndarray, Sharing] | None:
    """Among the best solutions, the least sum of shed squared over load, by Clarabel.

    Of the rows that are not held, only `sides[rows, upper or lower]` count.
    """
    import clarabel

    face, matrix, low, high = linear.face, linear.rows.matrix, bounds.low[0], bounds.high[0]
    free, values = np.flatnonzero((face.variables == 0) & (high > low)), np.where(face.variables > 0, high, low)
    span, curved = (high - low)[free], np.isin(free, np.arange(program.size)[program.shed])
    scaled, base = matrix[:, free] * span, matrix @ values  # each variable goes from 0 to 1
    held, limits = np.flatnonzero(face.rows), np.append(linear.high - base, base - linear.low)
    loose = np.flatnonzero(np.tile(face.rows == 0, 2) & sides.T.ravel())
    dense = np.vstack([scaled[held], np.vstack([scaled, -scaled])[loose]])
    box = sparse.eye_array(len(free), format="csr")
    constraints = sparse.csc_matrix(sparse.vstack([sparse.csr_array(dense), box, -box], "csr"))
    right = np.concatenate(
        [(np.where(face.rows > 0, linear.high, linear.low) - base)[held], limits[loose], 1 + 0 * span, 0 * span]
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    cones = [clarabel.ZeroConeT(len(held)), clarabel.NonnegativeConeT(len(right) - len(held))]
    found = clarabel.DefaultSolver(
        sparse.diags(span * curved, format="csc"), 0 * span, constraints, right, cones, settings
    ).solve()
    # It can stop just short of its tolerances, and call that a failure.
    if not max(found.r_prim, found.r_dual, abs(found.obj_val - found.obj_val_dual) / max(found.obj_val, 1)) < 1e-7:
        return None
    values[free] += span * np.clip(found.x, 0, 1)
    # Both in terms of MW: a multiplier is a share of load.
    scale = np.concatenate([np.ones(len(dense)), span, span])
    dual, slack = np.array(found.z) / scale, np.array(found.s) * scale
    active = (dual > 1e-8) & (1e3 * dual > slack)
    by_row, (upper, lower) = np.zeros(2 * len(matrix)), active[len(dense) :].reshape(2, -1)
    by_row[loose] = (dual * active)[len(held) : len(dense)]
    multipliers, variables = np.subtract(*by_row.reshape(2, -1)[::-1]), np.zeros(program.size, int)
    active_sides = Sides(variables, -np.sign(multipliers).astype(int))
    variables[free], multipliers[held] = 1 * upper - lower, -dual[: len(held)]
    return values, Sharing(active_sides, multipliers)


def _solved(
    highs: Any, program: Program, topology: Topology, bounds: Bounds, order: tuple[int, ...], watched: np.ndarray
) -> Solved:
    linear, (least, *later) = _Linear(highs, program, topology, bounds, watched), program.objectives(order)
    values, reduced, duals = linear.minimise(least)
    if served := (total := values @ least) <= SLACK_MW:
        reduced, duals, later = least, 0 * duals, later if program.dispatching else []
    rows, first_link = linear.rows, program.grid.branches
    price, links = duals @ rows.by_bus, np.flatnonzero(np.abs(reduced[program.links]) > _DUAL) + first_link
    limiting = np.append(rows.branches[np.abs(duals[rows.first_branch :]) > _DUAL], links[~topology.out[links]])
    by_branch, by_link = (
        duals[rows.first_branch :],
        reduced[program.links][limiting[limiting >= first_link] - first_link],
    )
    worth = -np.append(by_branch[np.abs(by_branch) > _DUAL], by_link)
    linear.hold(reduced, duals)
    for cost in later:
        values, reduced, duals = linear.minimise(cost)
        linear.hold(reduced, duals)

    def certified(values: np.ndarray, sharing: Sharing | None) -> Solved | None:
        certificate = Certificate(program, topology, linear.rows, linear.face, sharing, values, bounds)
        exact, proved = certificate.apply(bounds)
        return found(exact[0], certificate) if proved[0] else None

    def found(values: np.ndarray, certificate: Certificate | None, shared: bool = True) -> Solved:
        near = linear.reached(values, -1e-4)[linear.rows.first_branch :].any(1)
        return Solved(values, price, limiting, worth, linear.rows.branches[near], certificate, shared)

    if solved := certified(_evened(program, topology, linear, values, bounds), None):
        return solved
    if served or program.dispatching:
        return found(values, None)
    sides = linear.reached(values, -1e-6)
    while proportional := _proportional(program, linear, bounds, sides):
        if len(added := _exceeded(program, topology, proportional[0], bounds, linear.rows.branches)):
            linear.watch(np.append(linear.rows.branches, added))
        sides, beyond = np.pad(sides, ((0, len(added)), (0, 0))), linear.reached(proportional[0], SLACK_MW / 8)
        if not (beyond & ~sides & (linear.face.rows == 0)[:, None]).any():
            if solved := certified(*proportional):
                return solved
            shed = proportional[0][program.shed]
            shed *= shed > min(1e-5, shed.max() / 2)  # an interior method leaves a trace at every bus
            shed *= total / max(shed.sum(), 1e-300)
            return found(proportional[0], None)
        sides |= beyond
    return found(values, None, shared=False)


class StateSolver:
    def __init__(self) -> None:
        self._highs = self._configured({})

    @staticmethod
    def _configured(changes: dict[str, Any]) -> Any:
        highs = highspy.Highs()
        for name, value in (_SETTINGS | (changes or _TOLERANCES)).items():
            highs.setOptionValue(name, value)
        return highs

    def __call__(
        self, program: Program, topology: Topology, bounds: Bounds, order: tuple[int, ...], watched: np.ndarray
    ) -> Solved:
        """For the one state in `bounds`. Raises `Unsolved`."""
        for changes in ({}, *_RETRIES):
            try:
                return _solved(
                    self._configured(changes) if changes else self._highs, program, topology, bounds, order, watched
                )
            except (Unsolved, np.linalg.LinAlgError):
                continue
        raise Unsolved
