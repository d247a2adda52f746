"""The AC network's equations, and the Newton-Raphson power flow with reactive limits. Everything is per unit.

An element is a branch or a shunt. It has four variables of its own: the angle across it, the voltage at each end, and
its setting, a tap ratio or a shunt's susceptance. Their derivatives are added up by tables that the host makes, which
serves dense and sparse matrices alike and needs no scatter-add.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.tables import Table

_MISMATCH = 1e-9
_LIMITS_FROM = 0.05  # of mismatch; before that, reactive outputs mean little
_STIFFNESS = 20.0
_LONGEST_STEP = 1.0, 0.25  # of the angle across an element, and of a voltage


class Sum(NamedTuple):
    """Each result is a signed sum of a few entries of a vector."""

    index: Table  # int32[results, tables]
    sign: Table


class Matrix(NamedTuple):
    """Its entries are in the order of a compressed sparse column matrix."""

    entries: Sum
    row: Table  # int32[entries]
    column: Table
    place: Table  # int32[size, size]: an entry, or the one after the last for 0; empty if it is solved as sparse


Solve = Callable[[Array], Array]
Factorise = Callable[[Matrix, Array], Solve]


class Elements(NamedTuple):
    figures: Table  # [6, elements]: series g and b, charging, DC susceptance, shunt g, and 1 for a shunt
    at: Table  # int32[6, elements]: in the variables and then `constants`: two angles, two voltages, setting, shift
    constants: Table
    balance: Sum  # each row, from flows[elements, 4]


def total(table: Sum, *parts: Array) -> Array:
    source = jnp.concatenate([part.ravel() for part in parts])
    return (source.at[table.index].get(mode="promise_in_bounds") * table.sign).sum(1)


def dense(matrix: Matrix, entries: Array) -> Solve:
    whole = jnp.append(entries, 0.0).at[matrix.place].get(mode="promise_in_bounds")
    return partial(jax.scipy.linalg.lu_solve, jax.scipy.linalg.lu_factor(whole))


def flows(math: Any, figures: Any, angle: Any, near: Any, far: Any, setting: Any) -> tuple[Any, Any, Any, Any]:
    """P and Q into an element at its near end, then at its far end. `math` has `cos` and `sin`."""
    g, b, charging, linear, leak, is_shunt = figures
    tapped = near / (setting + is_shunt * (1 - setting))
    cos, sin, own = tapped * far * math.cos(angle), tapped * far * math.sin(angle), b + charging / 2
    return (
        (g + leak) * tapped**2 - g * cos - b * sin + linear * angle,
        -(own + is_shunt * setting) * tapped**2 - g * sin + b * cos,
        g * far**2 - g * cos + b * sin - linear * angle,
        -own * far**2 + g * sin + b * cos,
    )


def element_flows(figures: Array, working: Array, own: Array) -> Array:
    return working * jnp.stack(flows(jnp, figures, *own))


def own_variables(elements: Elements, variables: Array) -> Array:
    """[elements, 4]"""
    first, second, near, far, setting, shift = jnp.append(variables, elements.constants)[elements.at]
    return jnp.stack([first - second - shift, near, far, setting], 1)


def flows_and_slopes(elements: Elements, working: Array, own: Array) -> tuple[Array, Array]:
    """[elements, 4], and [elements, 4 flows, 4 variables]."""
    given = elements.figures.T, working, own
    return jax.vmap(element_flows)(*given), jax.vmap(jax.jacfwd(element_flows, 2))(*given)


class Dispatched(NamedTuple):
    """One island. Its slack is shared out by `participation`."""

    working: Table  # [elements]
    live: Table  # bool[buses]
    reference: Table  # bool[buses]
    demand: Table  # [2, buses]: P and Q, less the generation that is scheduled
    participation: Table  # [buses]
    reactive: Table  # [2, buses]: the least and the most that generators give
    set_point: Table  # [buses]
    start: Table  # [variables]: angles, voltages, then the controls


class Flow(NamedTuple):
    converged: Table
    variables: Table
    slack: Array
    held: Array  # [buses]: 1 at the most reactive output, -1 at the least, else 0
    flows: Array  # [elements, 4]


def power_flow(
    factorise: Factorise, elements: Elements, jacobian: Matrix, most_steps: Array, state: Dispatched
) -> Flow:
    """The unknowns are the angles, the voltages and the slack; the last equation fixes the reference angle."""
    buses, (least, most) = len(state.live), state.reactive

    def mismatch(variables: Array, slack: Array, limited: Array) -> tuple[Array, Array, Array, Array]:
        flow, slopes = flows_and_slopes(elements, state.working, own_variables(elements, variables))
        active, reactive = total(elements.balance, flow)[: 2 * buses].reshape(2, -1) + state.demand
        error = variables[buses : 2 * buses] - state.set_point
        wish = reactive - _STIFFNESS * error
        held = jnp.where(limited | (most <= least), (wish >= most) - 1 * ((wish <= least) & (wish < most)), 0)
        reactive = jnp.where(held == 0, error, reactive - jnp.where(held > 0, most, least))
        rows = jnp.concatenate([active - slack * state.participation, reactive]) * jnp.tile(state.live, 2)
        return jnp.append(rows, 0.0), held, flow, slopes

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        variables, slack, limited, _, count = carry
        rows, held, _, slopes = mismatch(variables, slack, limited)
        size, by_flows = jnp.abs(rows).max(), jnp.append(jnp.concatenate([state.live, state.live & (held != 0)]), True)
        entries = total(jacobian.entries, slopes, -state.participation, 1.0 * state.reference)
        change = factorise(jacobian, jnp.where(by_flows[jacobian.row], entries, jacobian.row == jacobian.column))(-rows)
        moved = jnp.zeros_like(variables).at[: 2 * buses].set(change[:-1])
        across = jnp.abs(
            own_variables(elements._replace(constants=0 * elements.constants), moved)[:, 0] * state.working
        )
        longest = jnp.maximum(across.max() / _LONGEST_STEP[0], jnp.abs(change[buses:-1]).max() / _LONGEST_STEP[1])
        # Near the solution the error squares with each step, so the last mismatch is checked after the loop.
        done, share = limited & (size < _MISMATCH**0.5 / 10), 1 / jnp.maximum(longest, 1)
        limited |= (size < _LIMITS_FROM) | (count >= 3)
        return variables + share * moved, slack + share * change[-1], limited, done | ~jnp.isfinite(size), count + 1

    start: tuple[Array, ...] = state.start, jnp.float64(0), jnp.bool_(False), jnp.bool_(False), jnp.int32(0)
    variables, slack, *_ = jax.lax.while_loop(lambda carry: ~carry[3] & (carry[4] < most_steps), step, start)
    rows, held, flow, _ = mismatch(variables, slack, jnp.bool_(True))
    converged = (jnp.abs(rows).max() < 100 * _MISMATCH) & (variables[buses : 2 * buses] > 0).all()
    return Flow(converged, variables, slack, held, flow)


def each(function: Callable[[Any], Any], batch: Any, in_step: bool) -> Any:
    """All at once for a GPU, or in turn for a CPU, where two batched LAPACK calls can deadlock in JAX 0.10."""
    return jax.vmap(function)(batch) if in_step else jax.lax.map(function, batch)


@partial(jax.jit, static_argnums=4)
def power_flows(elements: Elements, jacobian: Matrix, most_steps: Array, states: Dispatched, in_step: bool) -> Flow:
    return each(partial(power_flow, dense, elements, jacobian, most_steps), states, in_step)  # type: ignore[no-any-return]
