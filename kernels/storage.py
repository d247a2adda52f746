"""Dispatch of stores and demand response, segment by segment, with lanes along the last axis.

The powers that a network can carry form a polymatroid, so serving the stores greedily in their order of priority gives
the least-cost flow: each one's power is the change that it makes to the least shed, after those before it. Discharge
helps only behind a limiting cut and charge fits only outside one, so the two do not interact.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .shed import Grid, least_shed
from .states import Table, exact_dot

_LONGEST_TO_GO_H = 1e6
_PAID_MWH = 1e-9


class Ratings(NamedTuple):
    """[stores, rows] each, or [stores, 1]. Demand response holds its debt as a charge below 0."""

    floor: Table
    ceiling: Table
    output: Table  # MW to the grid, from inflow and discharge together
    draw: Table  # MW from the grid
    charge: Table  # MW into the store, from inflow and the grid together
    discharge: Table
    charge_efficiency: Table
    discharge_efficiency: Table
    kept: Table  # the share of the charge that lasts a step
    inflow: Table
    ramp: Table  # MW by which discharge can rise in a step
    payback_steps: Table


class Stores(NamedTuple):
    ratings: Ratings
    at_area: Table  # [areas, stores]
    borrows: Table  # bool[stores, 1]
    step_hours: Table


class Moments(NamedTuple):
    """Consecutive segments; [time, ..., lanes] each."""

    row: Table
    steps: Table  # the length
    last: Table  # bool: of the horizon
    fresh: Table  # bool: starts afresh, from `charge`
    charge: Table  # [time, stores, lanes]
    deficit: Table  # [time, areas, lanes]
    tie_out: Table
    store_out: Table


class Memory(NamedTuple):
    charge: Array  # [stores, lanes]
    discharge: Array
    due: Array  # steps left to pay back in; below 0 without a debt


class Dispatch(NamedTuple):
    """[time, stores, lanes] each."""

    output: Table  # MW that the store offers its area, before charging
    defaulted: Table  # MW of debt left unserved
    charge: Table  # at the segment's start


def _by_area(at_area: Array, mw: Array) -> Array:
    return at_area * mw if len(mw) == 1 else exact_dot(at_area, mw)


def _greedy_changes(
    grid: Grid, at_area: Array, deficit: Array, tie_out: Array, shed: Array, rank: Array, added: Array
) -> Array:
    """[stores, lanes]: how much the shed changes as each store's `added` MW joins the deficit, lowest rank first."""
    stores, width = added.shape
    if stores == 1:
        return jnp.abs(least_shed(grid, deficit + at_area * added, tie_out) - shed)[None]
    index = jnp.arange(stores)
    earlier = (rank[:, None] < rank) | ((rank[:, None] == rank) & (index[:, None] < index)[..., None])
    so_far = jnp.where(earlier | jnp.eye(stores, dtype=bool)[..., None], added[:, None], 0.0)
    deficits = jnp.tile(deficit, stores) + exact_dot(at_area, so_far.reshape(stores, -1))
    total = jnp.abs(least_shed(grid, deficits, jnp.tile(tie_out, stores)).reshape(stores, width) - shed)
    return total - jnp.where(earlier, total[:, None], 0.0).max(0)


def _step(grid: Grid, stores: Stores, whole_steps: bool, memory: Memory, now: Moments) -> tuple[Memory, Dispatch]:
    rated = Ratings(*(table if table.shape[1] == 1 else table[:, now.row] for table in stores.ratings))
    before = jnp.where(now.fresh, now.charge, memory.charge)
    kept, hours = rated.kept, stores.step_hours
    if not whole_steps:  # so that the parts of a step add up to the whole step
        rate = jnp.log(jnp.maximum(kept, 1e-300))
        kept = jnp.exp(rate * now.steps)
        hours *= jnp.where(rate < 0, jnp.expm1(rate * now.steps) / jnp.expm1(jnp.minimum(rate, -1e-300)), now.steps)
    charge = jnp.clip(kept * before, rated.floor, rated.ceiling)
    overdrawn = jnp.maximum(rated.floor - kept * before, 0.0)
    due = jnp.where(now.fresh | (memory.due < 1), rated.payback_steps, memory.due) - 1
    due = jnp.where(before < -_PAID_MWH, due, -1.0)

    working = 1 - now.store_out
    passed = working * jnp.minimum(rated.inflow, rated.output)
    held = (charge - rated.floor) * rated.discharge_efficiency
    ramped = jnp.where(now.fresh, 0.0, memory.discharge) + rated.ramp * now.steps
    offer = working * jnp.minimum(
        jnp.minimum(rated.discharge, rated.output - passed), jnp.minimum(ramped, held / hours)
    )
    room = working * jnp.minimum(rated.charge, (rated.ceiling - charge) / (rated.charge_efficiency * hours))
    spare = jnp.minimum(working * rated.inflow - passed, room)
    want = jnp.minimum(room - spare, passed + rated.draw)

    to_go = jnp.minimum(held / jnp.maximum(jnp.minimum(rated.discharge, rated.output), 1e-300), _LONGEST_TO_GO_H)
    left = jnp.where(due < 0, rated.payback_steps, due)
    # Rounded, so that float noise does not break a tie.
    slack = jnp.where(stores.borrows, -1 / (1 + left), jnp.round(to_go * 1e9))
    deficit = now.deficit - _by_area(stores.at_area, passed)
    shed = least_shed(grid, deficit, now.tie_out)
    changes = partial(_greedy_changes, grid, stores.at_area, deficit, now.tie_out, shed)
    discharge = jnp.clip(changes(-slack, -offer), 0.0, offer)
    taken = jnp.clip(want - changes(slack, want), 0.0, want) + spare

    charge += hours * (taken * rated.charge_efficiency - discharge / rated.discharge_efficiency)
    charge = jnp.clip(charge, rated.floor, rated.ceiling)
    unpaid = jnp.where((due == 0) | now.last, jnp.minimum(charge, 0.0), 0.0)
    found = Dispatch(passed + discharge, (overdrawn - unpaid) / stores.step_hours, before)
    return Memory(charge - unpaid, discharge, due), found


@partial(jax.jit, static_argnums=4)
def dispatch(
    grid: Grid, stores: Stores, memory: Memory, moments: Moments, whole_steps: bool
) -> tuple[Memory, Dispatch]:
    return jax.lax.scan(partial(_step, grid, stores, whole_steps), memory, moments)
