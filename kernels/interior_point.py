"""The optimal power flow, by a direct primal-dual interior-point method (Melo et al.), with Mehrotra's corrector.

The variables are the network's, then a few that inject at many buses ("wide"), then those that inject at one ("local").
The local ones and the ratings' slacks are eliminated, so each step solves for the others and the rows' multipliers.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.ac_network import (
    Elements,
    Factorise,
    Matrix,
    Sum,
    dense,
    each,
    element_flows,
    flows_and_slopes,
    own_variables,
    total,
)
from gpurel_kernels.states import exact_dot
from gpurel_kernels.tables import Table

FIXED = 1e-9  # a variable with less room than this
_FEASIBLE, _GAP, _STATIONARY = 1e-7, 3e-7, 2e-5
_TO_BOUNDARY = 0.9995
_DAMPING = 1e-9, 1e-4
_REGULARISATION = 1e-12


class Layout(NamedTuple):
    elements: Elements
    system: Matrix
    by_variable: Sum  # each network variable, from [elements, 4]
    by_flow: Sum  # [elements x 4], from the rows
    injected: Sum  # each row, from the local variables
    by_local: Sum  # each local variable, from the rows


class Problem(NamedTuple):
    """Rows: flows + demand = what the variables inject."""

    working: Table  # [elements]
    inverse_rating: Table  # [elements]; 0 for no limit
    demand: Table  # [rows]
    counted: Table  # bool[rows]
    wide: Table  # [wide variables, rows]
    low: Table  # [variables]
    high: Table
    start: Table
    cost: Table
    curvature: Table  # the objective is cost x value + curvature x value² / 2
    enough: Table  # a feasible point this cheap ends the search


class Method(NamedTuple):
    first_barrier: Table
    least_centring: Table  # of the barrier, from one step to the next
    correcting: Table  # 1 or 0
    most_iterations: Table


class Solution(NamedTuple):
    solved: Table
    variables: Table
    prices: Array  # [rows]: the objective's derivative by the demand
    by_bound: Array  # [variables]: what a unit more of the upper bound saves, or a unit less of the lower if below 0
    by_rating: Array  # [elements]: what a unit more of it saves
    flows: Array  # [elements, 4]
    iterations: Array


class _Point(NamedTuple):
    variables: Array
    prices: Array
    slack: Array  # [elements x 2]
    duals: Array  # of the lower bounds, the upper bounds, then the ratings


def _excess(flow: Array, inverse_rating: Array) -> Array:
    """Above 0 where an end is over its rating."""
    return ((flow * inverse_rating) ** 2).reshape(2, 2).sum(1) - 1


def optimum(factorise: Factorise, layout: Layout, method: Method, problem: Problem) -> Solution:
    elements, system, count = layout.elements, layout.system, len(problem.low)
    network = len(layout.by_variable.index)
    kept = network + len(problem.wide)
    free = problem.high - problem.low > FIXED
    bounded = jnp.concatenate(
        [free & jnp.isfinite(problem.low), free & jnp.isfinite(problem.high), jnp.repeat(problem.inverse_rating > 0, 2)]
    )
    active = jnp.concatenate([free[:kept], problem.counted])

    def distances(variables: Array, slack: Array) -> Array:
        return jnp.where(bounded, jnp.concatenate([variables - problem.low, problem.high - variables, slack]), 1.0)

    def excesses(flow: Array) -> Array:
        return jax.vmap(_excess)(flow, problem.inverse_rating).ravel()

    def lagrangian(own: Array, figures: Array, working: Array, inverse: Array, prices: Array, duals: Array) -> Array:
        flow = element_flows(figures, working, own)
        return (prices * flow).sum() + (duals * _excess(flow, inverse)).sum()

    def step(carry: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, _, iterations = carry
        variables, prices, slack, duals = point
        own = own_variables(elements, variables[:network])
        flow, slopes = flows_and_slopes(elements, problem.working, own)
        excess, distance = excesses(flow), distances(variables, slack)
        steepness = (
            (2 * problem.inverse_rating[:, None, None] ** 2 * flow[..., None] * slopes).reshape(-1, 2, 2, 4).sum(2)
        )
        rows = total(elements.balance, flow) + problem.demand - exact_dot(variables[network:kept], problem.wide)
        rows = (rows - total(layout.injected, variables[kept:])) * problem.counted
        beyond, by_flow = (excess + slack) * bounded[2 * count :], total(layout.by_flow, prices).reshape(-1, 4)

        def gradient(weights: Array) -> Array:
            """Of the Lagrangian, with those multipliers on the inequalities."""
            by_own = (by_flow[..., None] * slopes).sum(1) + (weights[2 * count :].reshape(-1, 2, 1) * steepness).sum(1)
            through_rows = (
                total(layout.by_variable, by_own),
                -exact_dot(problem.wide, prices),
                -total(layout.by_local, prices),
            )
            by_bounds = weights[count : 2 * count] - weights[:count]
            return free * (problem.cost + problem.curvature * variables + jnp.concatenate(through_rows) + by_bounds)

        gap, objective = (
            (duals * distance).sum(),
            ((problem.cost + problem.curvature * variables / 2) * variables).sum(),
        )
        feasible = (jnp.abs(rows).max() < _FEASIBLE) & (excess.max(initial=0) < 10 * _FEASIBLE)
        stationary = jnp.abs(gradient(duals)).max() < _STATIONARY * (1 + jnp.abs(prices).max())
        done = feasible & ((objective <= problem.enough) | (stationary & (gap < _GAP)))

        weight = duals / distance
        # Away from any shed the optimum is flat, and the last steps would wander along it and never close the rows.
        damping = jnp.clip(jnp.abs(rows).max() * (gap < 1e-3), *_DAMPING)
        diagonal = weight[:count] + weight[count : 2 * count] + problem.curvature + damping
        yielding = free[kept:] / diagonal[kept:]
        given = (
            own,
            elements.figures.T,
            problem.working,
            problem.inverse_rating,
            by_flow,
            duals[2 * count :].reshape(-1, 2),
        )
        pressed = weight[2 * count :].reshape(-1, 2, 1, 1) * steepness[..., None] * steepness[:, :, None]
        curvature = jax.vmap(jax.hessian(lagrangian))(*given) + pressed.sum(1)
        on_diagonal = jnp.append(diagonal[:kept], jnp.full(len(rows), -_REGULARISATION))
        entries = total(system.entries, curvature, slopes, -problem.wide, -yielding, on_diagonal)
        solve = factorise(
            system, jnp.where(active[system.row] & active[system.column], entries, system.row == system.column)
        )

        def direction(target: Array) -> tuple[_Point, Array, Array, Array]:
            """Towards those products of distance and dual. With the change of each distance, and the longest steps."""
            pull = -gradient(bounded * (target + duals * jnp.pad(beyond, (2 * count, 0))) / distance)
            change = solve(active * jnp.append(pull[:kept], total(layout.injected, yielding * pull[kept:]) - rows))
            moved = jnp.append(change[:kept], yielding * (pull[kept:] + total(layout.by_local, change[kept:])))
            own_change = own_variables(elements._replace(constants=0 * elements.constants), moved[:network])
            loosened = -beyond - (steepness * own_change[:, None]).sum(2).ravel()
            further = bounded * jnp.concatenate([moved, -moved, loosened])
            dearer = bounded * (target - duals * further) / distance - duals
            primal, dual = (
                1 / jnp.maximum(jnp.where(bounded, -rate / now, 0.0).max() / _TO_BOUNDARY, 1)
                for rate, now in ((further, distance), (dearer, duals))
            )
            return _Point(moved, change[kept:], further[2 * count :], dearer), further, primal, dual

        bold, further, primal, dual = direction(0 * duals)
        reached = ((duals + dual * bold.duals) * (distance + primal * further)).sum()
        barrier = (
            jnp.maximum(jnp.clip((reached / gap) ** 2, method.least_centring, 0.5) * gap, _GAP / 10) / bounded.sum()
        )
        # The corrector assumes the whole predicted step, and misleads where little of it can be taken.
        change, _, primal, dual = direction(barrier - method.correcting * primal * dual * further * bold.duals)
        following = _Point(*(now + size * rate for now, size, rate in zip(point, (primal, dual, primal, dual), change)))
        following = jax.tree.map(partial(jnp.where, done), point, following)
        return following, done, jnp.where(jnp.isfinite(gap) & (gap < 1e12), iterations + 1, method.most_iterations)

    margin = jnp.where(free, jnp.minimum(0.1 * (problem.high - problem.low), 1.0), 0.0)
    variables = jnp.clip(problem.start, problem.low + margin, problem.high - margin)
    flow = flows_and_slopes(elements, problem.working, own_variables(elements, variables[:network]))[0]
    slack = jnp.maximum(-excesses(flow), 0.3)
    first = _Point(variables, 0 * problem.demand, slack, bounded * method.first_barrier / distances(variables, slack))
    point, solved, iterations = jax.lax.while_loop(
        lambda carry: ~carry[1] & (carry[2] < method.most_iterations),
        step,
        (first, jnp.bool_(False), 0 * method.most_iterations),
    )
    flow = flows_and_slopes(elements, problem.working, own_variables(elements, point.variables[:network]))[0]
    by_rating = 2 * problem.inverse_rating * point.duals[2 * count :].reshape(-1, 2).sum(1)
    by_bound = point.duals[count : 2 * count] - point.duals[:count]
    return Solution(solved, point.variables, point.prices, by_bound, by_rating, flow, iterations)


@partial(jax.jit, static_argnums=3)
def optima(layout: Layout, method: Method, problems: Problem, in_step: bool) -> Solution:
    return each(partial(optimum, dense, layout, method), problems, in_step)  # type: ignore[no-any-return]
