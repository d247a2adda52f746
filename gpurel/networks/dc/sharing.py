"""Sharing out the shed of one state in proportion to load, as far as the network allows.

The linear objectives fix the total shed, but seldom its split. Their optima are the *face* (see `linear`), and this
quadratic program chooses one of them:

    minimise the sum of shed² / (2 load),  with the face's rows at their limits and the other rows within theirs.

Each free variable is scaled to x between 0 and 1, so the objective is the sum of load x² / 2. Clarabel solves it in the
form A x + s = b, where the slack s is 0 for the equalities and at least 0 for the inequalities.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpurel.networks.dc.certificates import SLACK_MW, ActiveSet, SharingDuals
from gpurel.networks.dc.linear import LinearProgram

_REQUESTED_GAP = 1e-11
_ACCEPTED_ERROR = 1e-7  # of the residuals, and of the relative duality gap
_NEAR_LIMIT_MW = 1e-6
# An interior-point method leaves neither a dual nor a slack at exactly 0. A constraint counts as active if its dual is
# above the first of these, and its slack is less than the second times its dual.
_LEAST_ACTIVE_DUAL = 1e-8
_MOST_SLACK_PER_DUAL = 1e3


class SharedShed(NamedTuple):
    """The optimum of the quadratic program."""

    values: np.ndarray  # [variables]
    duals: SharingDuals


class _ConicSolution(NamedTuple):
    x: np.ndarray
    duals: np.ndarray
    slacks: np.ndarray


def share_shed(linear: LinearProgram, values: np.ndarray) -> SharedShed | None:
    """Return the point on the face of `linear` with the least sum of shed² / load, or None if Clarabel fails.

    It starts with only the limits that the linear optimum `values` reaches, and adds others that are exceeded. So
    `linear` may gain rows.
    """
    enforced = linear.limits_passed(values, -_NEAR_LIMIT_MW)
    while shared := _solve_with_limits(linear, enforced):
        new_rows = linear.watch_overloads(shared.values)
        enforced = np.pad(enforced, ((0, new_rows), (0, 0)))
        violated = linear.limits_passed(shared.values, SLACK_MW / 8)
        off_face = linear.face.rows == 0
        if not (violated & ~enforced & off_face[:, None]).any():
            return shared
        enforced |= violated
    return None


def _solve_with_limits(linear: LinearProgram, enforced: np.ndarray) -> SharedShed | None:
    """Solve the quadratic program with the face's rows, and the limits in `enforced`: bool[rows, upper or lower]."""
    program = linear.program
    face = linear.face
    matrix = linear.rows.matrix
    low = linear.bounds.low[0]
    high = linear.bounds.high[0]

    free = np.flatnonzero((face.variables == 0) & (high > low))
    span = (high - low)[free]
    is_shed = np.isin(free, np.arange(program.size)[program.shed])
    values = np.where(face.variables > 0, high, low)  # the point at which x is 0
    activity = matrix @ values
    scaled = matrix[:, free] * span

    # The constraints are the face's rows, the enforced upper and then lower limits, x <= 1, and -x <= 0.
    equalities = np.flatnonzero(face.rows)
    inequalities = np.flatnonzero(np.tile(face.rows == 0, 2) & enforced.T.ravel())
    row_constraints = np.vstack([scaled[equalities], np.vstack([scaled, -scaled])[inequalities]])
    identity = sparse.eye_array(len(free), format="csr")
    constraints = sparse.vstack([sparse.csr_array(row_constraints), identity, -identity], "csr")
    to_face = np.where(face.rows > 0, linear.row_high, linear.row_low) - activity
    to_limits = np.append(linear.row_high - activity, activity - linear.row_low)
    right_side = np.concatenate([to_face[equalities], to_limits[inequalities], np.ones(len(free)), np.zeros(len(free))])
    solution = _run_clarabel(span * is_shed, constraints, right_side, len(equalities))
    if solution is None:
        return None
    values[free] += span * np.clip(solution.x, 0, 1)

    # Undo the scaling, so that a slack is in MW and a dual is a share of load.
    first_bound = len(row_constraints)
    scale = np.concatenate([np.ones(first_bound), span, span])
    dual = solution.duals / scale
    slack = solution.slacks * scale
    active = (dual > _LEAST_ACTIVE_DUAL) & (_MOST_SLACK_PER_DUAL * dual > slack)

    at_upper, at_lower = active[first_bound:].reshape(2, -1)
    variable_side = np.zeros(program.size, int)
    variable_side[free] = at_upper.astype(int) - at_lower

    limit_duals = np.zeros(2 * len(matrix))
    limit_duals[inequalities] = (dual * active)[len(equalities) : first_bound]
    upper_duals, lower_duals = limit_duals.reshape(2, -1)
    multipliers = lower_duals - upper_duals
    row_side = -np.sign(multipliers).astype(int)  # before the face's multipliers are in, since its rows are not new
    multipliers[equalities] = -dual[: len(equalities)]
    duals = SharingDuals(active=ActiveSet(variables=variable_side, rows=row_side), multipliers=multipliers)
    return SharedShed(values=values, duals=duals)


def _run_clarabel(
    curvature: np.ndarray, constraints: sparse.csr_array, right_side: np.ndarray, equalities: int
) -> _ConicSolution | None:
    """Minimise the sum of curvature x² / 2, with `constraints @ x <= right_side` and the first `equalities` equal."""
    import clarabel  # deferred, because only states whose split no certificate proves need it

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = _REQUESTED_GAP
    settings.tol_gap_rel = _REQUESTED_GAP
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(right_side) - equalities)]
    hessian = sparse.diags(curvature, format="csc")
    linear_cost = np.zeros(len(curvature))
    solver = clarabel.DefaultSolver(hessian, linear_cost, sparse.csc_matrix(constraints), right_side, cones, settings)
    result = solver.solve()
    # Its status is ignored: it can stop just short of its tolerances, and call that a failure.
    relative_gap = abs(result.obj_val - result.obj_val_dual) / max(result.obj_val, 1)
    if max(result.r_prim, result.r_dual, relative_gap) < _ACCEPTED_ERROR:
        return _ConicSolution(x=np.array(result.x), duals=np.array(result.z), slacks=np.array(result.s))
    return None
