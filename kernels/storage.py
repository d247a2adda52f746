"""Dispatch of stores and demand response, segment by segment, with lanes along the last axis.

The powers that a network can carry form a polymatroid, so serving the stores greedily in their order of priority gives
the least-cost flow: each one's power is the change that it makes to the least shed, after those before it. Discharge
helps only behind a limiting cut and charge fits only outside one, so the two do not interact.

In merit order, load is served first, then demand response is paid back, then stores charge. Generation serves all
three, a store's discharge the first two, and what demand response borrows only the load.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.shed import Grid, Solved, solve, with_more_deficit
from gpurel_kernels.states import exact_dot
from gpurel_kernels.store_ratings import Ratings
from gpurel_kernels.tables import Table

_LONGEST_TO_GO_H = 1e6
_PAID_MWH = 1e-9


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
    taken: Table  # MW that it charges from the grid


class Offers(NamedTuple):
    """[stores, lanes] each: what the stores ask of the network in one segment, then what settling it needs."""

    passed: Table  # MW of inflow that goes to the grid
    offer: Table  # MW of discharge
    want: Table  # MW of charge
    slack: Table  # the highest discharges first, and the lowest charges first
    spare: Table  # MW of inflow that only the store can take
    before: Table
    charge: Table
    overdrawn: Table
    due: Table
    hours: Table


def _by_area(stores: Stores, mw: Array) -> Array:
    return stores.at_area * mw if len(mw) == 1 else exact_dot(jnp.asarray(stores.at_area), mw)


def _greedy_changes(grid: Grid, area: Array, solved: Solved, shed: Array, rank: Array, added: Array) -> Array:
    """[stores, lanes]: how much the shed changes as each store's `added` MW joins the deficit, lowest rank first.

    One solution of the network is carried from store to store, so the work grows with their number.
    """
    if len(added) == 1:
        return jnp.abs(with_more_deficit(grid, solved, area, added[0])[1] - shed)[None]
    order = jnp.argsort(rank, axis=0, stable=True)
    turns = area[order], jnp.take_along_axis(added, order, 0)
    _, sheds = jax.lax.scan(lambda so_far, turn: with_more_deficit(grid, so_far, *turn), solved, turns)
    changes = jnp.abs(jnp.diff(sheds, axis=0, prepend=shed[None]))
    return jnp.zeros_like(changes).at[order, jnp.arange(len(shed))].set(changes, unique_indices=True)


def _rated(stores: Stores, now: Moments) -> Ratings:
    return Ratings(*(table if table.shape[1] == 1 else table[:, now.row] for table in stores.ratings))


def _offers(stores: Stores, memory: Memory, now: Moments, whole_steps: bool) -> Offers:
    rated = _rated(stores, now)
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
    return Offers(passed, offer, want, slack, spare, before, charge, overdrawn, due, hours)


def _settled(stores: Stores, now: Moments, offers: Offers, discharge: Array, taken: Array) -> tuple[Memory, Dispatch]:
    rated, discharge, taken = (
        _rated(stores, now),
        jnp.clip(discharge, 0.0, offers.offer),
        jnp.clip(taken, 0.0, offers.want),
    )
    gain = (taken + offers.spare) * rated.charge_efficiency - discharge / rated.discharge_efficiency
    charge = jnp.clip(offers.charge + offers.hours * gain, rated.floor, rated.ceiling)
    unpaid = jnp.where((offers.due == 0) | now.last, jnp.minimum(charge, 0.0), 0.0)
    found = Dispatch(offers.passed + discharge, (offers.overdrawn - unpaid) / stores.step_hours, offers.before, taken)
    return Memory(charge - unpaid, discharge, offers.due), found


# The two halves of a step, for a network that finds the powers on the host.
offers_of, settled = jax.jit(_offers, static_argnums=3), jax.jit(_settled)


def _powers(
    grid: Grid, stores: Stores, offers: Offers, deficit: Array, tie_out: Array, with_borrowers: bool
) -> tuple[Array, Array]:
    """Each store's MW of discharge and of charge, where the areas' deficits are net of the stores' inflow."""
    area = jnp.argmax(stores.at_area, axis=0)

    def in_turn(deficit: Array, taking_part: Array | bool) -> tuple[Array, Array]:
        changes = partial(_greedy_changes, grid, area, *solve(grid, deficit, tie_out))
        offer, want = offers.offer * taking_part, offers.want * taking_part
        return changes(-offers.slack, -offer), want - changes(offers.slack, want)

    if not with_borrowers:
        return in_turn(deficit, True)
    # The stores see the payback that is due as load, and demand response sees the stores' offers as generation.
    borrows = jnp.asarray(stores.borrows)
    discharge, charge = in_turn(deficit + _by_area(stores, offers.want * borrows), ~borrows)
    borrowed, paid_back = in_turn(deficit - _by_area(stores, offers.offer * ~borrows), borrows)
    return jnp.where(borrows, borrowed, discharge), jnp.where(borrows, paid_back, charge)


@partial(jax.jit, static_argnums=(6, 7))
def dispatch(
    grid: Grid,
    stores: Stores,
    memory: Memory,
    moments: Moments,
    deficits: Array,
    ties_out: Array,
    whole_steps: bool,
    with_borrowers: bool,
) -> tuple[Memory, Dispatch]:
    """Over areas. `deficits` is [time, areas, lanes], and `ties_out` alike. `with_borrowers` is whether any borrows."""

    def step(memory: Memory, item: tuple[Moments, Array, Array]) -> tuple[Memory, Dispatch]:
        now, deficit, tie_out = item
        offers = _offers(stores, memory, now, whole_steps)
        deficit -= _by_area(stores, offers.passed)
        return _settled(stores, now, offers, *_powers(grid, stores, offers, deficit, tie_out, with_borrowers))

    return jax.lax.scan(step, memory, (moments, deficits, ties_out))
