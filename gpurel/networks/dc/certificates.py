"""Certificates of optimality: what one solved state proves about other states with its topology.

The states of a topology differ only in the bounds of the program, and whether dual values are feasible does not depend
on the bounds. By complementary slackness, a point is therefore optimal in *any* state if it is feasible there and every
variable and row with a dual value other than 0 is at its bound. Those bounds define the *optimal face*.

A certificate builds such a point for a whole batch of states, by a few matrix products:

1. Variables on the face go to their bounds. The other variables, apart from the shed, keep the relative position
   between their bounds that they had in the solved state.
2. The free shed meets whatever part of the active rows those others cannot, with the least sum of shed² / load.
3. The others that were strictly inside their bounds make up what the tight rows still lack.

A *row* is a constraint of the program. It is *active* if it has a dual value, in a linear objective or in the sharing
of the shed (`sharing`), and *tight* if it is active or merely at a limit in the solved state.

The certificate then checks the point, which counts only in the states where it passes.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.dc.program import Bounds, Program, Rows
from gpurel.networks.dc.topology import Topology

SLACK_MW = 2e-7  # a constraint that is violated by no more than this is met
_RANK_TOLERANCE = 1e-9  # a smaller singular value is 0
_SIGN_TOLERANCE = 1e-9  # how far a multiplier may be on the wrong side of 0
_LEAST_DIVISOR = 1e-9  # for a range or a weight that may be 0


class ActiveSet(NamedTuple):
    """Which constraints are active: 1 for the upper bound, -1 for the lower, and 0 for neither."""

    variables: np.ndarray  # int[variables]
    rows: np.ndarray  # int[rows]


class SharingDuals(NamedTuple):
    """The dual solution of the quadratic program that shares out the shed of one state."""

    active: ActiveSet  # the constraints, beyond the optimal face, that keep the shed from being in proportion to load
    multipliers: np.ndarray  # [rows]


class _Svd(NamedTuple):
    """A singular value decomposition, cut at the rank: matrix = column_space @ diag(singular_values) @ row_space."""

    column_space: np.ndarray  # [rows, rank]
    left_null_space: np.ndarray  # [rows, rows - rank]: what is orthogonal to every column
    singular_values: np.ndarray  # [rank]
    row_space: np.ndarray  # [rank, columns]


class _Candidate(NamedTuple):
    """The points of n states after the shed is shared out, and before the other variables make up the difference."""

    values: np.ndarray  # [n, variables]
    row_targets: np.ndarray  # [n, rows]: the limit that each tight row is to equal
    multipliers: np.ndarray  # [n, active rows], of the sharing


def _svd(matrix: np.ndarray) -> _Svd:
    rows, columns = matrix.shape
    # Columns of zeros make a tall matrix square, so that even the reduced decomposition has all the left vectors.
    padded = np.pad(matrix, ((0, 0), (0, max(rows - columns, 0))))
    left, singular_values, right = np.linalg.svd(padded, full_matrices=False)
    rank = int((singular_values > _RANK_TOLERANCE).sum())
    return _Svd(
        column_space=left[:, :rank],
        left_null_space=left[:, rank:],
        singular_values=singular_values[:rank],
        row_space=right[:rank, :columns],
    )


def _weighted_least_norm(matrix: np.ndarray, weights: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, minimise the sum of x² / weights subject to `matrix @ x = targets`.

    The solution is x = W M' m, whose multipliers m solve (M W M') m = targets.

    Args:
        matrix: M, with independent rows, [equations, unknowns].
        weights: The diagonal of W, [n, unknowns].
        targets: The right-hand sides, [n, equations].

    Returns:
        x, [n, unknowns], and the multipliers, [n, equations].
    """
    weights = np.maximum(weights, _LEAST_DIVISOR)
    if len(matrix) == 0:
        multipliers = targets  # both are empty
    elif len(matrix) == 1:
        multipliers = targets / (weights @ matrix[0] ** 2)[:, None]
    else:
        multipliers = np.linalg.solve((weights[:, None] * matrix) @ matrix.T, targets[..., None])[..., 0]
    return weights * (multipliers @ matrix), multipliers


class Certificate:
    """A rule, made from one solved state, that gives and proves the optimum of other states with its topology.

    Args:
        program, topology, rows: The program that was solved.
        face: The constraints that have a dual value in one of the linear objectives.
        sharing: The duals of the sharing, or None if only the face keeps the shed from being in proportion to load.
        values: An optimum of the solved state, [variables].
        bounds: The bounds of that one state.

    Attributes:
        hits: How many states it has proved. The caller counts them.
        nbytes: An estimate of the memory that it takes.
    """

    def __init__(
        self,
        program: Program,
        topology: Topology,
        rows: Rows,
        face: ActiveSet,
        sharing: SharingDuals | None,
        values: np.ndarray,
        bounds: Bounds,
    ) -> None:
        self._program = program
        self._topology = topology
        self._rows = rows
        self.hits = 0
        self.nbytes = 8 * (4 * rows.matrix.size + rows.bus_coefficients.size + 4 * program.size) + 2000

        if sharing:
            self._sharing_active = sharing.active
        else:
            self._sharing_active = ActiveSet(variables=np.zeros_like(face.variables), rows=np.zeros_like(face.rows))
        variable_side = face.variables + self._sharing_active.variables
        row_side = face.rows + self._sharing_active.rows
        self._active_rows = np.flatnonzero(row_side)
        self._is_shared = np.zeros(program.size, bool)
        self._is_shared[program.shed] = not program.dispatching  # to the stores, the shed's split does not matter
        self._free_shed = np.flatnonzero((variable_side == 0) & self._is_shared)
        free_others = np.flatnonzero((variable_side == 0) & ~self._is_shared)

        # Step 1: each variable's position, from 0 at its lower bound to 1 at its upper.
        span = (bounds.high - bounds.low)[0]
        position = (values - bounds.low[0]) / np.maximum(span, _LEAST_DIVISOR)
        self._position = np.where(variable_side == 0, position, variable_side > 0).clip(0, 1)
        self._position[self._free_shed] = 0

        # Step 2: the combinations of active rows that the other free variables do not enter are left to the shed.
        active_matrix = rows.matrix[self._active_rows]
        left_to_shed = _svd(active_matrix[:, free_others]).left_null_space
        shed_svd = _svd(left_to_shed.T @ active_matrix[:, self._free_shed])
        self._shed_equations = shed_svd.row_space
        self._to_shed_targets = left_to_shed @ shed_svd.column_space / shed_svd.singular_values

        # Step 3: the tight rows are the active ones, and any others that the solved state has at a limit.
        margin = np.minimum(self._position, 1 - self._position)[free_others]
        self._balancing = free_others[margin * span[free_others] > SLACK_MW]
        self._tight_side = np.where(row_side, row_side, _sides_at_limit(rows, values, bounds))
        self._tight_rows = np.flatnonzero(self._tight_side)
        balancing_svd = _svd(rows.matrix[self._tight_rows][:, self._balancing])
        self._balancing_equations = balancing_svd.row_space
        self._to_balancing_targets = balancing_svd.column_space / balancing_svd.singular_values

        # Where active rows depend on each other, multipliers are not unique, and those of step 2 may have wrong signs.
        # The solver's have the right ones, so keep their part in the null space, relative to the size of step 2's.
        self._null_multipliers = np.zeros(len(self._active_rows))
        if sharing:
            null_space = shed_svd.left_null_space
            projection = left_to_shed @ null_space @ null_space.T @ left_to_shed.T
            size = np.abs(self._share_shed(bounds).multipliers[0]).max(initial=0)
            self._null_multipliers = projection @ sharing.multipliers[self._active_rows] / max(size, 1e-12)

    def apply(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """Return a point for each state, [n, variables], and whether it is proved to be optimal, bool[n]."""
        values, row_targets, multipliers = self._share_shed(bounds)
        self._balance(values, row_targets, bounds)
        proved = self._is_feasible(values, row_targets, bounds)
        if self._sharing_active.variables.any() or self._sharing_active.rows.any():
            proved &= self._has_right_signs(multipliers)
        return values, proved

    def _share_shed(self, bounds: Bounds) -> _Candidate:
        """Steps 1 and 2: place the variables between their bounds, and share out the shed."""
        values = bounds.low + self._position * (bounds.high - bounds.low)
        low, high = self._rows.limits(bounds)
        row_targets = np.where(self._tight_side > 0, high, low)
        residual = row_targets[:, self._active_rows] - values @ self._rows.matrix[self._active_rows].T
        load = bounds.high[:, self._free_shed]  # the upper bound of a bus's shed is its load
        shed, multipliers = _weighted_least_norm(self._shed_equations, load, residual @ self._to_shed_targets)
        values[:, self._free_shed] = shed
        return _Candidate(values=values, row_targets=row_targets, multipliers=multipliers @ self._to_shed_targets.T)

    def _balance(self, values: np.ndarray, row_targets: np.ndarray, bounds: Bounds) -> None:
        """Step 3: change `values` in place to meet the tight rows, moving most the variables with the most room."""
        residual = row_targets[:, self._tight_rows] - values @ self._rows.matrix[self._tight_rows].T
        room = np.minimum(values - bounds.low, bounds.high - values)[:, self._balancing]
        change, _ = _weighted_least_norm(self._balancing_equations, room, residual @ self._to_balancing_targets)
        values[:, self._balancing] += change

    def _is_feasible(self, values: np.ndarray, row_targets: np.ndarray, bounds: Bounds) -> np.ndarray:
        """Return whether each point is on the face and meets every constraint, unwatched ratings included."""
        activity = values @ self._rows.matrix.T
        violations = [
            np.maximum(values - bounds.high, bounds.low - values),
            bounds.overload(self._program.flows(self._topology, values, bounds)),
            np.abs(activity - row_targets)[:, self._active_rows],
            activity[:, self._rows.area_rows] - bounds.own_deficit,
        ]
        return np.hstack(violations).max(1) <= SLACK_MW

    def _has_right_signs(self, multipliers: np.ndarray) -> np.ndarray:
        """Return whether each state's sharing is optimal: whether all that is held at a bound presses against it."""
        active = self._sharing_active
        multipliers = multipliers + self._null_multipliers * np.abs(multipliers).max(1, keepdims=True)
        # The objective's gradient is shed / load, which is 1 where a bus sheds all and 0 at every other bound.
        gradient = self._is_shared & (active.variables > 0)
        upward_pressure = multipliers @ self._rows.matrix[self._active_rows] - gradient
        pressures = np.hstack([upward_pressure * active.variables, -multipliers * active.rows[self._active_rows]])
        return pressures.min(1) >= -_SIGN_TOLERANCE


def _sides_at_limit(rows: Rows, values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """For one state, return 1 for each row at its upper limit only, -1 at its lower limit only, and otherwise 0."""
    activity = rows.matrix @ values
    low, high = rows.limits(bounds)
    at_upper = activity > high[0] - SLACK_MW
    at_lower = activity < low[0] + SLACK_MW
    return at_upper.astype(int) - at_lower
