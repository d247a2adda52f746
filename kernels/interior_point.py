"""The optimal power flow, by a direct primal-dual interior-point method (Melo et al.), with Mehrotra's corrector.

**Variables.** x holds the *network* variables (angles, voltages and controls), then a few *wide* ones that inject at
many buses, then the *local* ones that inject at one. A *row* is here one of the equations g. Elements, their flows and
their own variables are as in `gpurel_kernels.ac_network`. Everything is per unit. The problem is to

    minimise    cost' x + x' diag(curvature) x / 2
    subject to  g(x) = flows into the elements + demand - W' x_wide - C x_local = 0    (the rows, with duals y)
                h(x) = (P² + Q²) / rating² - 1 <= 0, at both ends of each element
                low <= x <= high.

The ratings get slacks s, with h + s = 0. Each inequality then has a distance in d = (x - low, high - x, s), and a dual
in z = (z_low, z_high, z_rating), and both stay above 0. The Lagrangian is

    L(z) = objective + y' g + z_low' (low - x) + z_high' (x - high) + z_rating' h.

**One step** is Newton's on grad L(z) = 0, g = 0, h + s = 0 and d z = t, for a target t. The last two give

    ds = -(h + s) - grad h dx,        dz = (t - z dd) / d - z.

Putting those in leaves, with J = grad g and r = -grad L((t + z (0, 0, h + s)) / d),

    H dx + J' dy = r,    J dx = -g,
    H = hess L + diag(z_low / d_low + z_high / d_high) + grad h' (z_rating / s) grad h.

The local variables' part of H is a diagonal D, so dx_local = (r_local + C' dy) / D is eliminated too. That leaves
the system in dy and the *kept* variables, which are the network's and the wide ones:

    [ H_kept   J_kept'     ] [ dx_kept ]   [ r_kept               ]
    [ J_kept   -C D^-1 C'  ] [ dy      ] = [ C D^-1 r_local - g   ]

It is solved twice. The predictor aims at t = 0, and how far it would close the gap d' z sets the barrier. The corrector
aims at that barrier, less the predictor's second-order term dd dz. The primal and the dual variables then each take the
longest step, up to 1, that keeps d and z above 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.ac_network import (
    Elements,
    Factorise,
    GatherTable,
    Solve,
    SparsePattern,
    element_flows,
    factorise_dense,
    flows_and_jacobians,
    gather_sum,
    map_batch,
    own_changes,
    own_variables,
)
from gpurel_kernels.states import exact_dot
from gpurel_kernels.tables import Table

_LEAST_RANGE = 1e-9  # a variable whose bounds are no further apart is fixed

_ROW_TOLERANCE = 1e-7
_RATING_TOLERANCE = 10 * _ROW_TOLERANCE
_GAP_TOLERANCE = 3e-7
_GRADIENT_TOLERANCE = 2e-5  # relative to the rows' duals
_DIVERGED_GAP = 1e12

_FRACTION_TO_BOUNDARY = 0.9995
_MOST_CENTRING = 0.5  # the barrier aims at no more than this share of the gap
_DAMPED_BELOW_GAP = 1e-3
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e-4
_REGULARISATION = 1e-12  # on the rows' diagonal, for rows that depend on each other

# The first point is this share of a variable's range inside its bounds, but no further than the second number.
_START_MARGIN_SHARE = 0.1
_MOST_START_MARGIN = 1.0
_LEAST_START_SLACK = 0.3


class Layout(NamedTuple):
    """The sparsity patterns that all the problems of one network share."""

    elements: Elements
    system: SparsePattern  # of the Newton system
    by_variable: GatherTable  # makes a gradient by the network's variables from one by the own variables, [elements, 4]
    by_flow: (
        GatherTable  # the transpose of `Elements.balance`: makes the duals of the flows, [elements x 4], from the rows'
    )
    injected: GatherTable  # C: makes each row from the local variables
    by_local: GatherTable  # its transpose


class Problem(NamedTuple):
    """One optimal power flow, in the terms of the module's docstring."""

    working: Table  # [elements]: 1 if in service, else 0
    inverse_rating: Table  # [elements]; 0 for no limit
    demand: Table  # [rows]
    counted: Table  # bool[rows]: False for a row that is left out, such as that of a dead bus
    wide: Table  # [wide variables, rows]: W
    low: Table  # [variables], as are the next four
    high: Table
    start: Table
    cost: Table
    curvature: Table
    enough: Table  # a feasible point whose objective is this low ends the search


class Method(NamedTuple):
    """The settings of one attempt."""

    first_barrier: Table  # the product of each distance and its dual at the first point
    least_centring: Table  # the barrier aims at no less than this share of the gap
    correcting: Table  # 1 to use the corrector's second-order term, or 0
    most_iterations: Table


class Solution(NamedTuple):
    """The last point of an attempt. If `solved`, it is feasible, and a local optimum or as cheap as `enough`."""

    solved: Table
    variables: Table
    prices: Array  # [rows]: y, the objective's derivative by the demand
    by_bound: Array  # [variables]: what a unit more of the upper bound saves, or a unit less of the lower if below 0
    by_rating: Array  # [elements]: what a unit more of the rating saves
    flows: Array  # [elements, 4]
    iterations: Array  # `Method.most_iterations` if the attempt diverged


class _Point(NamedTuple):
    """A primal-dual point, or a change of one."""

    variables: Array  # x
    row_duals: Array  # y
    slack: Array  # s, [elements x 2]
    duals: Array  # z, [inequalities]


class _Iterate(NamedTuple):
    point: _Point
    solved: Array
    iterations: Array


class _Linearisation(NamedTuple):
    """The constraints and their first derivatives at a point."""

    point: _Point
    own: Array  # [elements, 4]: the own variables
    flow_jacobians: Array  # [elements, 4 flows, 4 own variables]
    excess: Array  # h, [elements x 2]
    excess_jacobians: Array  # grad h, [elements, 2 ends, 4 own variables]
    distance: Array  # d, [inequalities]
    row_residual: Array  # g, [rows]
    rating_residual: Array  # h + s, [elements x 2]
    flow_duals: Array  # [elements, 4]: the derivative of y' g by each flow


class _NewtonSystem(NamedTuple):
    solve: Solve
    local_inverse: Array  # 1 / D, or 0 for a fixed variable


class _Direction(NamedTuple):
    change: _Point
    distance_change: Array  # dd
    primal_step: Array  # the longest that keeps d above 0, up to 1
    dual_step: Array  # likewise for z


def _rating_excess(flow: Array, inverse_rating: Array) -> Array:
    """Return h at both ends of one element, from its four flows. It is above 0 where the rating is exceeded."""
    return ((flow * inverse_rating) ** 2).reshape(2, 2).sum(1) - 1


def _element_lagrangian(
    own: Array, figures: Array, working: Array, inverse_rating: Array, flow_duals: Array, rating_duals: Array
) -> Array:
    """Return the part of the Lagrangian that depends on one element's own variables."""
    flow = element_flows(figures, working, own)
    return (flow_duals * flow).sum() + (rating_duals * _rating_excess(flow, inverse_rating)).sum()


class _Equations:
    """The optimality conditions of one problem, and Newton's method on them. It exists only while JAX traces."""

    def __init__(self, layout: Layout, problem: Problem) -> None:
        self.layout = layout
        self.problem = problem
        count = len(problem.low)
        # The kinds of variables.
        self.network = slice(0, len(layout.by_variable.index))
        self.wide = slice(self.network.stop, self.network.stop + len(problem.wide))
        self.kept = slice(0, self.wide.stop)
        self.local = slice(self.kept.stop, count)
        # The kinds of inequalities.
        self.lower = slice(0, count)
        self.upper = slice(count, 2 * count)
        self.ratings = slice(2 * count, None)

        # Every problem has the same shapes, so masks leave out what one does not have.
        self.is_free = problem.high - problem.low > _LEAST_RANGE
        has_lower = self.is_free & jnp.isfinite(problem.low)
        has_upper = self.is_free & jnp.isfinite(problem.high)
        self.is_enforced = jnp.concatenate([has_lower, has_upper, jnp.repeat(problem.inverse_rating > 0, 2)])
        self.is_unknown = jnp.concatenate([self.is_free[self.kept], problem.counted])  # in the Newton system

    def flows(self, variables: Array) -> Array:
        """Return the flows, [elements, 4]."""
        own = own_variables(self.layout.elements, variables[self.network])
        flow, _ = flows_and_jacobians(self.layout.elements, self.problem.working, own)
        return flow

    def _excess(self, flow: Array) -> Array:
        return jax.vmap(_rating_excess)(flow, self.problem.inverse_rating).ravel()

    def _distance(self, variables: Array, slack: Array) -> Array:
        """Return d. It is 1 for an inequality that is not enforced, whose dual stays 0."""
        distance = jnp.concatenate([variables - self.problem.low, self.problem.high - variables, slack])
        return jnp.where(self.is_enforced, distance, 1.0)

    def first_point(self, barrier: Array) -> _Point:
        """Return the problem's start, moved inside its bounds, with duals that make each product d z the `barrier`."""
        problem = self.problem
        margin = jnp.minimum(_START_MARGIN_SHARE * (problem.high - problem.low), _MOST_START_MARGIN)
        margin = jnp.where(self.is_free, margin, 0.0)
        variables = jnp.clip(problem.start, problem.low + margin, problem.high - margin)
        slack = jnp.maximum(-self._excess(self.flows(variables)), _LEAST_START_SLACK)
        return _Point(
            variables=variables,
            row_duals=0 * problem.demand,
            slack=slack,
            duals=self.is_enforced * barrier / self._distance(variables, slack),
        )

    def linearise(self, point: _Point) -> _Linearisation:
        """Return the constraints and their first derivatives at `point`."""
        layout = self.layout
        problem = self.problem
        own = own_variables(layout.elements, point.variables[self.network])
        flow, flow_jacobians = flows_and_jacobians(layout.elements, problem.working, own)
        excess = self._excess(flow)
        distance = self._distance(point.variables, point.slack)
        through_each_flow = 2 * problem.inverse_rating[:, None, None] ** 2 * flow[..., None] * flow_jacobians
        excess_jacobians = through_each_flow.reshape(-1, 2, 2, 4).sum(2)  # P's and Q's at each end
        withdrawn = gather_sum(layout.elements.balance, flow) + problem.demand
        withdrawn -= exact_dot(point.variables[self.wide], problem.wide)
        withdrawn -= gather_sum(layout.injected, point.variables[self.local])
        return _Linearisation(
            point=point,
            own=own,
            flow_jacobians=flow_jacobians,
            excess=excess,
            excess_jacobians=excess_jacobians,
            distance=distance,
            row_residual=withdrawn * problem.counted,
            rating_residual=(excess + point.slack) * self.is_enforced[self.ratings],
            flow_duals=gather_sum(layout.by_flow, point.row_duals).reshape(-1, 4),
        )

    def _gradient(self, at: _Linearisation, duals: Array) -> Array:
        """Return grad L by the free variables, with `duals` in place of the point's own z."""
        problem = self.problem
        from_rows = (at.flow_duals[..., None] * at.flow_jacobians).sum(1)
        from_ratings = (duals[self.ratings].reshape(-1, 2, 1) * at.excess_jacobians).sum(1)
        by_network = gather_sum(self.layout.by_variable, from_rows + from_ratings)
        by_wide = -exact_dot(problem.wide, at.point.row_duals)
        by_local = -gather_sum(self.layout.by_local, at.point.row_duals)
        from_bounds = duals[self.upper] - duals[self.lower]
        from_objective = problem.cost + problem.curvature * at.point.variables
        return self.is_free * (from_objective + jnp.concatenate([by_network, by_wide, by_local]) + from_bounds)

    def is_solved(self, at: _Linearisation, gap: Array) -> Array:
        """Return whether the point is feasible, and either optimal or cheap enough."""
        problem = self.problem
        point = at.point
        objective = ((problem.cost + problem.curvature * point.variables / 2) * point.variables).sum()
        feasible = (jnp.abs(at.row_residual).max() < _ROW_TOLERANCE) & (at.excess.max(initial=0) < _RATING_TOLERANCE)
        largest_gradient = jnp.abs(self._gradient(at, point.duals)).max()
        stationary = largest_gradient < _GRADIENT_TOLERANCE * (1 + jnp.abs(point.row_duals).max())
        return feasible & ((objective <= problem.enough) | (stationary & (gap < _GAP_TOLERANCE)))

    def newton_system(self, factorise: Factorise, at: _Linearisation, gap: Array) -> _NewtonSystem:
        """Assemble and factorise the matrix of the module's docstring."""
        problem = self.problem
        pattern = self.layout.system
        weight = at.point.duals / at.distance
        # Where many points are equally good, undamped last steps can wander among them and never bring g to 0.
        damping = jnp.clip(jnp.abs(at.row_residual).max() * (gap < _DAMPED_BELOW_GAP), _LEAST_DAMPING, _MOST_DAMPING)
        diagonal = weight[self.lower] + weight[self.upper] + problem.curvature + damping
        local_inverse = self.is_free[self.local] / diagonal[self.local]

        figures = self.layout.elements.figures.T
        rating_duals = at.point.duals[self.ratings].reshape(-1, 2)
        rating_weight = weight[self.ratings].reshape(-1, 2, 1, 1)
        from_ratings = rating_weight * at.excess_jacobians[..., None] * at.excess_jacobians[:, :, None]
        hessians = jax.vmap(jax.hessian(_element_lagrangian))(
            at.own, figures, problem.working, problem.inverse_rating, at.flow_duals, rating_duals
        )
        hessians += from_ratings.sum(1)

        on_diagonal = jnp.append(diagonal[self.kept], jnp.full(len(at.row_residual), -_REGULARISATION))
        entries = gather_sum(pattern.entries, hessians, at.flow_jacobians, -problem.wide, -local_inverse, on_diagonal)
        # A fixed variable, or a row that is left out, has a row and a column of the identity.
        is_used = self.is_unknown[pattern.row] & self.is_unknown[pattern.column]
        solve = factorise(pattern, jnp.where(is_used, entries, pattern.row == pattern.column))
        return _NewtonSystem(solve=solve, local_inverse=local_inverse)

    def direction(self, at: _Linearisation, system: _NewtonSystem, target: Array) -> _Direction:
        """Return the Newton direction towards d z = `target`, [inequalities], and how far it can be followed."""
        layout = self.layout
        duals = at.point.duals
        shifted_target = target + duals * jnp.pad(at.rating_residual, (self.ratings.start, 0))
        descent = -self._gradient(at, self.is_enforced * shifted_target / at.distance)  # r
        rows_side = gather_sum(layout.injected, system.local_inverse * descent[self.local]) - at.row_residual
        solution = system.solve(self.is_unknown * jnp.append(descent[self.kept], rows_side))

        # Recover what was eliminated.
        row_dual_change = solution[self.kept.stop :]
        local_change = system.local_inverse * (descent[self.local] + gather_sum(layout.by_local, row_dual_change))
        change = jnp.append(solution[self.kept], local_change)
        own_change = own_changes(layout.elements, change[self.network])
        slack_change = -at.rating_residual - (at.excess_jacobians * own_change[:, None]).sum(2).ravel()
        distance_change = self.is_enforced * jnp.concatenate([change, -change, slack_change])
        dual_change = self.is_enforced * (target - duals * distance_change) / at.distance - duals
        return _Direction(
            change=_Point(
                variables=change, row_duals=row_dual_change, slack=distance_change[self.ratings], duals=dual_change
            ),
            distance_change=distance_change,
            primal_step=self._longest_step(at.distance, distance_change),
            dual_step=self._longest_step(duals, dual_change),
        )

    def _longest_step(self, values: Array, change: Array) -> Array:
        """Return the longest step along `change`, up to 1, that stops just short of taking one of `values` to 0."""
        fastest_fall = jnp.where(self.is_enforced, -change / values, 0.0).max()
        return 1 / jnp.maximum(fastest_fall / _FRACTION_TO_BOUNDARY, 1)


def _step(factorise: Factorise, equations: _Equations, method: Method, iterate: _Iterate) -> _Iterate:
    """Take one predictor-corrector step, unless the point is already a solution."""
    point = iterate.point
    at = equations.linearise(point)
    gap = (point.duals * at.distance).sum()
    solved = equations.is_solved(at, gap)
    system = equations.newton_system(factorise, at, gap)

    predictor = equations.direction(at, system, target=0 * point.duals)
    predicted_duals = point.duals + predictor.dual_step * predictor.change.duals
    predicted_distance = at.distance + predictor.primal_step * predictor.distance_change
    predicted_gap = (predicted_duals * predicted_distance).sum()
    centring = jnp.clip((predicted_gap / gap) ** 2, method.least_centring, _MOST_CENTRING)
    barrier = jnp.maximum(centring * gap, _GAP_TOLERANCE / 10) / equations.is_enforced.sum()

    # The second-order term assumes the whole predicted step, and misleads where little of it can be taken.
    trust = method.correcting * predictor.primal_step * predictor.dual_step
    corrector = equations.direction(at, system, barrier - trust * predictor.distance_change * predictor.change.duals)
    moved = _Point(
        variables=point.variables + corrector.primal_step * corrector.change.variables,
        row_duals=point.row_duals + corrector.dual_step * corrector.change.row_duals,
        slack=point.slack + corrector.primal_step * corrector.change.slack,
        duals=point.duals + corrector.dual_step * corrector.change.duals,
    )
    next_point = jax.tree.map(partial(jnp.where, solved), point, moved)
    may_converge = jnp.isfinite(gap) & (gap < _DIVERGED_GAP)
    iterations = jnp.where(may_converge, iterate.iterations + 1, method.most_iterations)
    return _Iterate(point=next_point, solved=solved, iterations=iterations)


def optimum(factorise: Factorise, layout: Layout, method: Method, problem: Problem) -> Solution:
    """Return a local optimum of one problem, a feasible point as cheap as `enough`, or the point at which it gives up.

    `factorise` is the linear solver.
    """

    def unfinished(iterate: _Iterate) -> Array:
        return ~iterate.solved & (iterate.iterations < method.most_iterations)

    equations = _Equations(layout, problem)
    first_point = equations.first_point(method.first_barrier)
    first = _Iterate(point=first_point, solved=jnp.bool_(False), iterations=0 * method.most_iterations)
    last = jax.lax.while_loop(unfinished, partial(_step, factorise, equations, method), first)
    duals = last.point.duals
    return Solution(
        solved=last.solved,
        variables=last.point.variables,
        prices=last.point.row_duals,
        flows=equations.flows(last.point.variables),
        by_rating=2 * problem.inverse_rating * duals[equations.ratings].reshape(-1, 2).sum(1),  # dh / d rating at h = 0
        by_bound=duals[equations.upper] - duals[equations.lower],
        iterations=last.iterations,
    )


@partial(jax.jit, static_argnums=3)
def optima(layout: Layout, method: Method, problems: Problem, in_step: bool) -> Solution:
    """Return the `optimum` of each of a batch of problems, with dense factors. `in_step` is as in `map_batch`."""
    return map_batch(partial(optimum, factorise_dense, layout, method), problems, in_step)
