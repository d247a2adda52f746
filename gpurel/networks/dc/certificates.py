"""What one solved state proves about others of its topology.

Dual values do not depend on the bounds. So the variables and rows that have one stay at their bounds in every best
solution of any state for which that is feasible. A certificate solves for the rest, and checks that it is.
"""

from typing import NamedTuple

import numpy as np

from gpurel.networks.dc.program import Bounds, Program, Rows
from gpurel.networks.dc.topology import Topology

SLACK_MW = 2e-7
_RANK, _SIGN = 1e-9, 1e-9


class Sides(NamedTuple):
    """1 for the upper bound, -1 for the lower, 0 for neither."""

    variables: np.ndarray
    rows: np.ndarray


class Sharing(NamedTuple):
    """What holds the shed away from being in proportion to load, and the rows' multipliers in one state."""

    sides: Sides
    multipliers: np.ndarray


def _split(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The range of a wide matrix, what is orthogonal to that, its singular values and its row space."""
    padded = np.pad(matrix, ((0, 0), (0, max(len(matrix) - matrix.shape[1], 0))))
    left, sizes, right = np.linalg.svd(padded, full_matrices=False)
    rank = int((sizes > _RANK).sum())
    return left[:, :rank], left[:, rank:], sizes[:rank], right[:rank, : matrix.shape[1]]


def _least_squares(directions: np.ndarray, size: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the x with `directions @ x = amounts` and the least sum of x² / size; and its multipliers."""
    size = np.maximum(size, 1e-9)
    if len(directions) == 1:
        amounts = amounts / (size @ directions[0] ** 2)[:, None]
    elif len(directions):
        amounts = np.linalg.solve((size[:, None] * directions) @ directions.T, amounts[..., None])[..., 0]
    return size * (amounts @ directions), amounts


class Certificate:
    def __init__(
        self,
        program: Program,
        topology: Topology,
        rows: Rows,
        face: Sides,
        sharing: Sharing | None,
        values: np.ndarray,
        bounds: Bounds,
    ) -> None:
        """`face` is what the dual values hold, and `values` a best solution for the one state in `bounds`."""
        self._program, self._topology, self._rows, self.hits = program, topology, rows, 0
        self._signed = sharing.sides if sharing else Sides(0 * face.variables, 0 * face.rows)
        variables, held_rows = face.variables + self._signed.variables, face.rows + self._signed.rows
        self._is_shed = np.zeros(program.size, bool)
        self._is_shed[program.shed] = not program.dispatching
        self._shared, self._flat = (np.flatnonzero((variables == 0) & kind) for kind in (self._is_shed, ~self._is_shed))
        self._held = np.flatnonzero(held_rows)

        # The shed takes what the other free variables cannot, with the least sum of shed squared over load.
        matrix = rows.matrix[self._held]
        beyond = _split(matrix[:, self._flat])[1]
        reached, idle, sizes, self._directions = _split(beyond.T @ matrix[:, self._shared])
        self._to_amounts = beyond @ reached / sizes
        self._spare = np.zeros(len(self._held))

        # Those others keep their place between their bounds, and the ones inside them make up the difference.
        span = (bounds.high - bounds.low)[0]
        self._place = np.where(variables == 0, (values - bounds.low[0]) / np.maximum(span, 1e-9), variables > 0).clip(
            0, 1
        )
        self._place[self._shared] = 0
        inside = np.minimum(self._place, 1 - self._place)[self._flat]
        self._moving = self._flat[inside * span[self._flat] > SLACK_MW]
        activity, (low, high) = rows.matrix @ values, (limit[0] for limit in rows.limits(bounds))
        self._side = np.where(held_rows, held_rows, 1 * (activity > high - SLACK_MW) - (activity < low + SLACK_MW))
        self._tight = np.flatnonzero(self._side)
        basis, _, sizes, self._moves = _split(rows.matrix[self._tight][:, self._moving])
        self._to_moves = basis / sizes
        if sharing:
            # Where rows depend on each other, multipliers are not unique, and these are known to have the right signs.
            least = self._share(bounds)[2][0]
            self._spare = (
                beyond
                @ idle
                @ idle.T
                @ beyond.T
                @ sharing.multipliers[self._held]
                / max(np.abs(least).max(initial=0), 1e-12)
            )
        self.nbytes = 8 * (4 * rows.matrix.size + rows.by_bus.size + 4 * program.size) + 2000

    def _share(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values with the shed shared out, what each row is to equal, and the held rows' multipliers."""
        values, (low, high) = bounds.low + self._place * (bounds.high - bounds.low), self._rows.limits(bounds)
        target = np.where(self._side > 0, high, low)
        amounts = (target[:, self._held] - values @ self._rows.matrix[self._held].T) @ self._to_amounts
        values[:, self._shared], amounts = _least_squares(self._directions, bounds.high[:, self._shared], amounts)
        return values, target, amounts @ self._to_amounts.T

    def apply(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """The values of the variables for each state, and whether they are proved best."""
        rows, (values, target, multipliers) = self._rows, self._share(bounds)
        missing = (target[:, self._tight] - values @ rows.matrix[self._tight].T) @ self._to_moves
        room = np.minimum(values - bounds.low, bounds.high - values)[:, self._moving]
        values[:, self._moving] += _least_squares(self._moves, room, missing)[0]
        activity, flows = values @ rows.matrix.T, self._program.flows(self._topology, values, bounds)
        areas = activity[:, rows.first_branch - self._program.areas : rows.first_branch]
        excess = [
            np.maximum(values - bounds.high, bounds.low - values),
            np.maximum(flows - bounds.forward, -flows - bounds.reverse),
            np.abs(activity - target)[:, self._held],
            areas - bounds.own_deficit,
        ]
        proved = np.hstack(excess).max(1) <= SLACK_MW
        if self._signed.variables.any() or self._signed.rows.any():
            multipliers += self._spare * np.abs(multipliers).max(1, keepdims=True)
            pull = multipliers @ rows.matrix[self._held] - self._is_shed * (self._signed.variables > 0)
            signs = np.hstack([pull * self._signed.variables, -multipliers * self._signed.rows[self._held]])
            proved &= signs.min(1) >= -_SIGN
        return values, proved
