"""The AC network's equations, and the Newton-Raphson power flow with reactive limits. Everything is per unit.

An *element* is a branch or a shunt. It has four *own variables*: the angle across it, the voltage at its near and its
far end, and its setting, which is a tap ratio or a shunt's susceptance. These give its four *flows*: P and Q into it at
the near end, and then at the far end. JAX differentiates each element on its own. The derivatives are added up by
tables that the host makes (`GatherTable`), which serves dense and sparse matrices alike and needs no scatter-add.

The power flow solves for the angles, the voltages and one slack that the generators share. Its equations are:

    at each bus    P into the elements + active demand - participation x slack = 0
    at each bus    voltage = set-point, or else, if its generators are held at a reactive limit,
                   Q into the elements + reactive demand = that limit
    once           the reference angle does not change

A bus without reactive range is always held. Which others are held is decided anew at each step.
"""

from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.tables import Table

_TARGET_MISMATCH = 1e-9  # a mismatch is the largest residual of the equations
_ACCEPTED_MISMATCH = 100 * _TARGET_MISMATCH
# Near the solution the error squares with each step, so a step from this mismatch is the last one needed.
_LAST_STEP_MISMATCH = _TARGET_MISMATCH**0.5 / 10
# Reactive outputs mean little far from the solution, so their limits wait for this mismatch, or for this step.
_LIMITS_FROM_MISMATCH = 0.05
_LIMITS_FROM_STEP = 3
_REACTIVE_PER_VOLTAGE = 20.0  # an estimate of the output that it takes to raise a bus's voltage by 1 pu
_LONGEST_ANGLE_STEP = 1.0  # radians across an element
_LONGEST_VOLTAGE_STEP = 0.25

_Input = TypeVar("_Input")
_Output = TypeVar("_Output")


class GatherTable(NamedTuple):
    """A sparse matrix, stored by rows that are padded to one width. `gather_sum` multiplies a vector by it."""

    index: Table  # int32[results, width]: the entries of the vector that each result adds up
    sign: Table  # [results, width]: their coefficients; 0 for padding


class SparsePattern(NamedTuple):
    """The sparsity pattern of a square matrix. Its entries are in the order of a compressed sparse column matrix."""

    entries: GatherTable  # makes the entries from the derivatives
    row: Table  # int32[entries]
    column: Table  # int32[entries]
    place: Table  # int32[size, size]: an entry, or the one after the last for 0; empty if it is solved as sparse


Solve = Callable[[Array], Array]  # from a right-hand side to the solution
Factorise = Callable[[SparsePattern, Array], Solve]  # from a pattern and its entries


class Elements(NamedTuple):
    """The branches and then the shunts of a network.

    `at` indexes the network's variables followed by `constants`, so that a setting or a shift can be either.
    """

    figures: Table  # [6, elements]: series g and b, charging, DC susceptance, shunt g, and 1 for a shunt
    at: Table  # int32[6, elements]: the near and far angles, the near and far voltages, the setting and the shift
    constants: Table  # the settings and phase shifts that are not variables
    balance: GatherTable  # makes each balance equation from flows[elements, 4]


def gather_sum(table: GatherTable, *parts: Array) -> Array:
    """Return the product of `table` and the vector that is `parts`, flattened and joined."""
    vector = jnp.concatenate([part.ravel() for part in parts])
    return (vector.at[table.index].get(mode="promise_in_bounds") * table.sign).sum(1)


def factorise_dense(matrix: SparsePattern, entries: Array) -> Solve:
    """Return a function that solves with the matrix of that pattern and those entries, by dense LU factors."""
    dense = jnp.append(entries, 0.0).at[matrix.place].get(mode="promise_in_bounds")
    return partial(jax.scipy.linalg.lu_solve, jax.scipy.linalg.lu_factor(dense))


def flows(
    math: ModuleType, figures: Iterable[Table], angle: Table, near: Table, far: Table, setting: Table
) -> tuple[Table, Table, Table, Table]:
    """Return P and Q into an element at its near end, and then at its far end.

    A branch is a pi model behind an ideal transformer at its near end. Under the DC power flow it has only its DC
    susceptance. A shunt has only its conductance, and its setting as its susceptance.

    Args:
        math: A module with `cos` and `sin`, so that JAX and CasADi can share these equations.
        figures: The element's parameters, as in `Elements`.
        angle, near, far, setting: Its own variables.
    """
    g, b, charging, dc_susceptance, shunt_g, is_shunt = figures
    tap = setting + is_shunt * (1 - setting)  # 1 for a shunt
    tapped = near / tap
    cos_term = tapped * far * math.cos(angle)
    sin_term = tapped * far * math.sin(angle)
    self_b = b + charging / 2
    p_near = (g + shunt_g) * tapped**2 - g * cos_term - b * sin_term + dc_susceptance * angle
    q_near = -(self_b + is_shunt * setting) * tapped**2 - g * sin_term + b * cos_term
    p_far = g * far**2 - g * cos_term + b * sin_term - dc_susceptance * angle
    q_far = -self_b * far**2 + g * sin_term + b * cos_term
    return p_near, q_near, p_far, q_far


def element_flows(figures: Array, working: Array, own: Array) -> Array:
    """Return the four flows of one element from its four own variables. They are 0 if `working` is."""
    return working * jnp.stack(flows(jnp, figures, *own))


def own_variables(elements: Elements, variables: Array) -> Array:
    """Return each element's own variables, [elements, 4], from the network's angles, voltages and controls."""
    near_angle, far_angle, near, far, setting, shift = jnp.append(variables, elements.constants)[elements.at]
    return jnp.stack([near_angle - far_angle - shift, near, far, setting], 1)


def own_changes(elements: Elements, change: Array) -> Array:
    """Return the change of each element's own variables, [elements, 4], for a change of the network's."""
    return own_variables(elements._replace(constants=0 * elements.constants), change)


def flows_and_jacobians(elements: Elements, working: Array, own: Array) -> tuple[Array, Array]:
    """Return the flows, [elements, 4], and their derivatives, [elements, 4 flows, 4 own variables]."""
    figures = elements.figures.T
    flow = jax.vmap(element_flows)(figures, working, own)
    jacobians = jax.vmap(jax.jacfwd(element_flows, argnums=2))(figures, working, own)
    return flow, jacobians


class PowerFlowInput(NamedTuple):
    """One island with its generation scheduled: the input of a power flow."""

    working: Table  # [elements]: 1 if in service and in the island, else 0
    live: Table  # bool[buses]: in the island
    reference: Table  # bool[buses]: the reference bus
    demand: Table  # [2, buses]: P and Q, less the generation that is scheduled
    participation: Table  # [buses]: each one's share of the slack
    reactive: Table  # [2, buses]: the least and the most Q that generators give
    set_point: Table  # [buses]: the voltage that generators hold
    start: Table  # [variables]: angles, voltages, then the controls, which stay as they are


class PowerFlowResult(NamedTuple):
    """The result of a power flow."""

    converged: Table  # bool: the equations hold within the reactive limits, and every voltage is above 0
    variables: Table  # as `PowerFlowInput.start`
    slack: Array  # the generation beyond what was scheduled
    held: Array  # [buses]: 1 at the most reactive output, -1 at the least, else 0
    flows: Array  # [elements, 4]


class _Mismatch(NamedTuple):
    """The power flow's equations at one point."""

    residuals: Array  # [2 x buses + 1]
    held: Array  # as in `PowerFlowResult`
    flows: Array  # [elements, 4]
    jacobians: Array  # [elements, 4, 4]


class _Iterate(NamedTuple):
    """The state of the Newton-Raphson iteration."""

    variables: Array
    slack: Array
    limits_apply: Array  # whether the reactive limits are enforced yet
    finished: Array  # the last step that is needed has been taken, or the mismatch is not finite
    steps: Array


def _mismatch(
    elements: Elements, state: PowerFlowInput, variables: Array, slack: Array, limits_apply: Array
) -> _Mismatch:
    """Decide which buses are held at a reactive limit, and evaluate the equations in the module's docstring."""
    buses = len(state.live)
    least, most = state.reactive
    flow, jacobians = flows_and_jacobians(elements, state.working, own_variables(elements, variables))
    active_needed, reactive_needed = gather_sum(elements.balance, flow)[: 2 * buses].reshape(2, -1) + state.demand
    voltage_error = variables[buses : 2 * buses] - state.set_point

    # Judging by the output that would restore the set-point releases a held bus once its voltage has crossed it.
    reactive_wanted = reactive_needed - _REACTIVE_PER_VOLTAGE * voltage_error
    may_be_held = limits_apply | (most <= least)
    at_most = reactive_wanted >= most
    at_least = (reactive_wanted <= least) & (reactive_wanted < most)
    held = jnp.where(may_be_held, at_most - 1 * at_least, 0)

    reactive_residual = jnp.where(held == 0, voltage_error, reactive_needed - jnp.where(held > 0, most, least))
    active_residual = active_needed - slack * state.participation
    residuals = jnp.concatenate([active_residual, reactive_residual]) * jnp.tile(state.live, 2)
    return _Mismatch(residuals=jnp.append(residuals, 0.0), held=held, flows=flow, jacobians=jacobians)


def _newton_step(
    factorise: Factorise, elements: Elements, jacobian: SparsePattern, state: PowerFlowInput, iterate: _Iterate
) -> _Iterate:
    """Take one Newton step, shortened if it would move an angle or a voltage too far."""
    buses = len(state.live)
    mismatch = _mismatch(elements, state, iterate.variables, iterate.slack, iterate.limits_apply)
    largest_mismatch = jnp.abs(mismatch.residuals).max()

    # The equations of a set-point, and those of a bus outside the island, have a row of the identity.
    uses_pattern = jnp.append(jnp.concatenate([state.live, state.live & (mismatch.held != 0)]), True)
    entries = gather_sum(jacobian.entries, mismatch.jacobians, -state.participation, 1.0 * state.reference)
    solve = factorise(jacobian, jnp.where(uses_pattern[jacobian.row], entries, jacobian.row == jacobian.column))
    solution = solve(-mismatch.residuals)  # the angles, the voltages, then the slack
    change = jnp.zeros_like(iterate.variables).at[: 2 * buses].set(solution[:-1])

    angle_step = jnp.abs(own_changes(elements, change)[:, 0] * state.working).max()
    voltage_step = jnp.abs(solution[buses:-1]).max()
    too_long_by = jnp.maximum(angle_step / _LONGEST_ANGLE_STEP, voltage_step / _LONGEST_VOLTAGE_STEP)
    step_length = 1 / jnp.maximum(too_long_by, 1)

    is_last = iterate.limits_apply & (largest_mismatch < _LAST_STEP_MISMATCH)
    limits_are_due = (largest_mismatch < _LIMITS_FROM_MISMATCH) | (iterate.steps >= _LIMITS_FROM_STEP)
    return _Iterate(
        variables=iterate.variables + step_length * change,
        slack=iterate.slack + step_length * solution[-1],
        limits_apply=iterate.limits_apply | limits_are_due,
        finished=is_last | ~jnp.isfinite(largest_mismatch),
        steps=iterate.steps + 1,
    )


def power_flow(
    factorise: Factorise, elements: Elements, jacobian: SparsePattern, most_steps: Array, state: PowerFlowInput
) -> PowerFlowResult:
    """Return the power flow of one island, after at most `most_steps` Newton steps.

    `jacobian` is the pattern of the equations in the module's docstring, and `factorise` the linear solver.
    """

    def unfinished(iterate: _Iterate) -> Array:
        return ~iterate.finished & (iterate.steps < most_steps)

    first = _Iterate(
        variables=state.start,
        slack=jnp.float64(0),
        limits_apply=jnp.bool_(False),
        finished=jnp.bool_(False),
        steps=jnp.int32(0),
    )
    last = jax.lax.while_loop(unfinished, partial(_newton_step, factorise, elements, jacobian, state), first)
    # The loop does not check its last step, which saves it a factorisation.
    mismatch = _mismatch(elements, state, last.variables, last.slack, limits_apply=jnp.bool_(True))
    buses = len(state.live)
    is_balanced = jnp.abs(mismatch.residuals).max() < _ACCEPTED_MISMATCH
    converged = is_balanced & (last.variables[buses : 2 * buses] > 0).all()
    return PowerFlowResult(
        converged=converged, variables=last.variables, slack=last.slack, held=mismatch.held, flows=mismatch.flows
    )


def map_batch(function: Callable[[_Input], _Output], batch: _Input, in_step: bool) -> _Output:
    """Apply `function` along the first axis of `batch`: to all at once with `in_step`, and otherwise in turn.

    All at once suits a GPU. On a CPU, two batched LAPACK calls can deadlock in JAX 0.10.
    """
    return jax.vmap(function)(batch) if in_step else jax.lax.map(function, batch)


@partial(jax.jit, static_argnums=4)
def power_flows(
    elements: Elements, jacobian: SparsePattern, most_steps: Array, states: PowerFlowInput, in_step: bool
) -> PowerFlowResult:
    """Return `power_flow` of each of a batch of islands, with dense factors. `in_step` is as in `map_batch`."""
    return map_batch(partial(power_flow, factorise_dense, elements, jacobian, most_steps), states, in_step)
