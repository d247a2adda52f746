"""The adequacy test by maximum flow, for networks with too many cuts to list.

Inside the loops, arrays have the states along their last axis. An arc is a slot of an area, through which it imports
from one neighbour. Unmet need is pushed along the arcs towards spare capacity, at every area at once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.areas import Balance, Verdict, rounding_noise, shedding_limits
from gpurel_kernels.states import exact_dot, look_up


class Network(NamedTuple):
    neighbour: Array  # int32[areas, slots]; a spare slot points at its own area and has no rating
    opposite: Array  # int32[areas, slots]: the same link's arc at the neighbour, flattened
    rating: Array  # [ties, areas x slots]
    full_sharing: Array  # bool


def _reversed(network: Network, by_arc: Array) -> Array:
    return look_up(by_arc.reshape(-1, by_arc.shape[-1]), network.opposite)


def _over_slots(combine: Callable[[Array, Array], Array], by_arc: Array) -> Array:
    """Unrolled, so that it fuses with its neighbours."""
    total = by_arc[:, 0]
    for slot in range(1, by_arc.shape[1]):
        total = combine(total, by_arc[:, slot])
    return total


def _max_flow(network: Network, need: Array, room: Array, noise: Array) -> tuple[Array, Array]:
    """Push-relabel. Returns the need left (negative: spare capacity) and the room left on each arc."""
    cut_off = need.shape[0]

    def can_move(need: Array, height: Array) -> Array:
        lowest = jnp.where(need > noise, height, cut_off).min(0)
        # A path to spare capacity passes through every height below its start.
        return ((lowest < cut_off) & (height == lowest - 1).any(0)).any()

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        need, room, height, _ = carry
        downhill = (room > noise) & (look_up(height, network.neighbour) < height[:, None])
        usable = jnp.where(downhill & ((need > noise) & (height < cut_off))[:, None], room, 0.0)
        total = _over_slots(jnp.add, usable)
        sent = jnp.minimum(jnp.maximum(need, 0.0), total)
        push = usable * (sent / jnp.where(total > 0, total, 1.0))[:, None]
        received = _reversed(network, push)
        need, room = need - sent + _over_slots(jnp.add, received), room - push + received
        reachable = jnp.where(room > noise, look_up(height, network.neighbour), cut_off)
        height = jnp.where(need < -noise, 0, jnp.minimum(_over_slots(jnp.minimum, reachable) + 1, cut_off))
        return need, room, height, can_move(need, height)

    height = jnp.where(need < -noise, 0, 1).astype(jnp.int32)
    start: tuple[Array, ...] = need, room, height, can_move(need, height)
    need, room, *_ = jax.lax.while_loop(lambda carry: carry[-1], step, start)
    return need, room


def _stranded(network: Network, need: Array, room: Array, noise: Array) -> Array:
    """The areas in need and all that they could still import from: the smallest most violated cut."""
    supplies = _reversed(network, room) > noise

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        inside = carry[0] | _over_slots(jnp.logical_or, supplies & look_up(carry[0], network.neighbour))
        return inside, (inside != carry[0]).any()

    return jax.lax.while_loop(lambda carry: carry[1], spread, (need > noise, jnp.bool_(True)))[0]


def _even_shed(block: Array, owed: Array, share: Array, most: Array) -> Array:
    """Each block's total of `owed`, split as a common fraction of `share`, up to `most`."""
    together = block[:, None] == block[None]

    def over_block(values: Array) -> Array:
        return jnp.where(together, values, 0.0).sum(1)

    total = over_block(owed[None])
    limit = most / jnp.where(share > 0, share, 1.0)
    capped = over_block(jnp.minimum(most[None], limit[:, None] * share[None])) <= total
    free = over_block(jnp.where(capped, 0.0, share)[None])
    fraction = (total - over_block(jnp.where(capped, most, 0.0)[None])) / jnp.where(free > 0, free, 1.0)
    return jnp.where(capped, most, jnp.clip(fraction * share, 0.0, most))


def _noise(balance: Balance) -> Array:
    return rounding_noise(balance) / 8  # every area and arc may keep this much, and the sum must stay negligible


def _room(network: Network, tie_out: Array) -> Array:
    return exact_dot(network.rating.T, 1 - tie_out).reshape(*network.neighbour.shape, -1)


class Residual(NamedTuple):
    """A maximum flow, which can be carried on after the deficits change."""

    need: Array  # [areas, n]: MW unserved; below 0, spare
    room: Array  # [areas, slots, n]
    noise: Array  # [n]


def unsent(network: Network, deficit: Array, tie_out: Array) -> Residual:
    return Residual(deficit, _room(network, tie_out), _noise(Balance(deficit.T, deficit.T, tie_out.T)))


def carried_on(network: Network, residual: Residual, added: Array | float) -> tuple[Residual, Array]:
    """With `added[areas, n]` MW more deficit: the flow, and the MW [n] that it must shed."""
    need, room = _max_flow(network, residual.need + added, residual.room, residual.noise)
    return Residual(need, room, residual.noise), jnp.where(need > residual.noise, need, 0.0).sum(0)


def _short_areas(network: Network, balance: Balance) -> tuple[Array, Array, Array]:
    """For each state: the short areas, the need left in each area, and the room left on each arc."""
    need, room = _max_flow(network, balance.deficit.T, _room(network, balance.tie_out.T), _noise(balance))
    return _stranded(network, need, room, _noise(balance)).T, need.T, room.T


def _split(network: Network, balance: Balance, short: Array, need: Array, room: Array) -> Array:
    share, most = (limit.T for limit in shedding_limits(balance, network.full_sharing))
    short, need, room, noise = short.T, need.T, room.T, _noise(balance)
    areas = jnp.arange(need.shape[0], dtype=jnp.int32)[:, None]

    # The short areas shed a common fraction. Those that the ties cannot bring down to it split off as a
    # block of their own, behind ties that stay full, and every block starts again (Fujishige's decomposition).
    def divide(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        block, shed, need, room, active = carry
        inside = active[:, None] & (look_up(block, network.neighbour) == block[:, None])
        even = jnp.where(active, _even_shed(block, shed + need, share, most), shed)
        need, room = _max_flow(network, jnp.where(active, need + shed - even, 0.0), room * inside, noise)
        worse = _stranded(network, need, room, noise)
        together = block[:, None] == block[None]
        splits = (together & worse[None]).any(1) & (together & ~worse[None]).any(1)
        block = jnp.where(together & (worse[:, None] == worse[None]), areas[None], len(areas)).min(1)
        return block, even, need, room, active & splits

    block = jnp.where(short, 0, 1).astype(jnp.int32)
    start: tuple[Array, ...] = block, jnp.zeros_like(need), jnp.where(short, need, 0.0), room, short
    return jax.lax.while_loop(lambda carry: carry[-1].any(), divide, start)[1].T


@partial(jax.jit, static_argnums=2)
def judge(network: Network, balance: Balance, width: int) -> Verdict:
    """As `areas.judge`. States go through `width` at a time, and each batch waits for its slowest."""

    def in_batches(function: Callable[..., Any], *states: Any) -> Any:
        batches = jax.tree.map(lambda array: array.reshape(len(array) // width, width, *array.shape[1:]), states)
        results = jax.lax.map(lambda batch: function(network, *batch), batches)
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)

    flow = in_batches(_short_areas, balance)
    order = jnp.argsort(flow[0].sum(1))  # large short sets are slow to split, so they share their batches
    shed = in_batches(_split, *jax.tree.map(lambda array: array[order], (balance, *flow)))
    return Verdict(shed[jnp.argsort(order)], flow[0])
