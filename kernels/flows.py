"""The adequacy test by maximum flow, for networks with too many cuts to list.

An area's *need* is the MW of its deficit that imports do not yet cover; a negative need is spare capacity. An *arc* is
a slot of an area, through which it imports from one neighbour, and its *room* is the MW more that it can import. The
push-relabel method moves need along the arcs towards spare capacity, at every area and in every state at once. The
need that cannot move must be shed, and it is split between the areas just as `gpurel_kernels.areas` splits it.

Inside the loops, the axis `n`, over states, is the last one. The axis `ties` is what `gpurel_kernels.areas` calls arcs:
if any rating has a profile, it has each direction of a tie apart.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.areas import AreaShed, Balance, rounding_noise, shedding_limits
from gpurel_kernels.states import exact_dot, look_up

_Result = TypeVar("_Result")


class FlowNetwork(NamedTuple):
    """The ties as lists of neighbours, padded to the same number of slots for every area."""

    neighbour: Array  # int32[areas, slots]; a spare slot points at its own area and has no rating
    opposite: Array  # int32[areas, slots]: the same link's arc at the neighbour, as an index into [areas x slots]
    rating: Array  # [ties, areas x slots]: the MW that each tie adds to each arc
    full_sharing: Array  # bool: whether an area sheds load to help others, or serves its own load first


class Residual(NamedTuple):
    """The residual network of a flow, from which the search can resume after the deficits change."""

    need: Array  # [areas, n]: MW unserved; below 0, spare
    room: Array  # [areas, slots, n] in MW
    noise: Array  # [n]: the MW below which a need or a room counts as 0


def _at_opposite_arc(network: FlowNetwork, by_arc: Array) -> Array:
    """Return, for each arc, the value of `by_arc` on the opposite arc. Both have the shape [areas, slots, n]."""
    return look_up(by_arc.reshape(-1, by_arc.shape[-1]), network.opposite)


def _over_slots(combine: Callable[[Array, Array], Array], by_arc: Array) -> Array:
    """Reduce `by_arc`, of shape [areas, slots, n], over the slots. The loop is unrolled, so that XLA can fuse it."""
    total = by_arc[:, 0]
    for slot in range(1, by_arc.shape[1]):
        total = combine(total, by_arc[:, slot])
    return total


def _flow_noise(balance: Balance) -> Array:
    """Return the MW [n] that count as 0. It is a fraction of `rounding_noise`, as each area and arc may keep it."""
    return rounding_noise(balance) / 8


def _arc_ratings(network: FlowNetwork, tie_out: Array) -> Array:
    """Return the MW [areas, slots, n] that each arc can import when the shares `tie_out[ties, n]` are unavailable."""
    return exact_dot(network.rating.T, 1 - tie_out).reshape(*network.neighbour.shape, -1)


class _Preflow(NamedTuple):
    """The progress of push-relabel."""

    need: Array  # [areas, n]
    room: Array  # [areas, slots, n]
    height: Array  # int32[areas, n]: an estimate of the number of arcs from the area to spare capacity
    unfinished: Array  # bool: whether need can still move in any state


def _max_flow(network: FlowNetwork, need: Array, room: Array, noise: Array) -> tuple[Array, Array]:
    """Move as much need as possible to spare capacity, by push-relabel. Return the need and the room that are left."""
    unreachable = need.shape[0]  # no path has as many arcs as there are areas

    def can_move(need: Array, height: Array) -> Array:
        lowest = jnp.where(need > noise, height, unreachable).min(0)
        # A path to spare capacity passes through every height below its start.
        return ((lowest < unreachable) & (height == lowest - 1).any(0)).any()

    def push_and_relabel(preflow: _Preflow) -> _Preflow:
        need, room, height, _ = preflow

        # Each area pushes its need to its lower neighbours, in proportion to the room on those arcs.
        downhill = (room > noise) & (look_up(height, network.neighbour) < height[:, None])
        active = (need > noise) & (height < unreachable)
        usable_room = jnp.where(downhill & active[:, None], room, 0.0)
        total_room = _over_slots(jnp.add, usable_room)
        sent = jnp.minimum(jnp.maximum(need, 0.0), total_room)
        pushed = usable_room * (sent / jnp.where(total_room > 0, total_room, 1.0))[:, None]
        received = _at_opposite_arc(network, pushed)
        need = need - sent + _over_slots(jnp.add, received)
        room = room - pushed + received

        # An area with spare capacity has height 0. Any other is one above the lowest that it can still import from.
        neighbour_height = jnp.where(room > noise, look_up(height, network.neighbour), unreachable)
        has_spare = need < -noise
        height = jnp.where(has_spare, 0, jnp.minimum(_over_slots(jnp.minimum, neighbour_height) + 1, unreachable))
        return _Preflow(need=need, room=room, height=height, unfinished=can_move(need, height))

    height = jnp.where(need < -noise, 0, 1).astype(jnp.int32)
    start = _Preflow(need=need, room=room, height=height, unfinished=can_move(need, height))
    end = jax.lax.while_loop(lambda preflow: preflow.unfinished, push_and_relabel, start)
    return end.need, end.room


def zero_flow(network: FlowNetwork, deficit: Array, tie_out: Array) -> Residual:
    """Return the residual network before any power is exchanged, for `deficit[areas, n]` and `tie_out[ties, n]`."""
    room = _arc_ratings(network, tie_out)
    # The loads are not known here, so the deficits alone set the size of the rounding errors.
    noise = _flow_noise(Balance(load=deficit.T, deficit=deficit.T, tie_out=tie_out.T))
    return Residual(need=deficit, room=room, noise=noise)


def resume_flow(network: FlowNetwork, residual: Residual, added: Array | float) -> tuple[Residual, Array]:
    """Return the maximum flow after the deficits rise by `added[areas, n]` MW, and the MW [n] that must be shed."""
    need, room = _max_flow(network, residual.need + added, residual.room, residual.noise)
    shed = jnp.where(need > residual.noise, need, 0.0).sum(0)
    return Residual(need=need, room=room, noise=residual.noise), shed


class _Search(NamedTuple):
    """The progress of a breadth-first search over the areas."""

    reached: Array  # bool[areas, n]
    unfinished: Array  # bool


def _minimum_cut(network: FlowNetwork, need: Array, room: Array, noise: Array) -> Array:
    """Return the smallest of the most violated sets, bool[areas, n], from the need and room after a maximum flow.

    It holds the areas in need and all those that they could still import from.
    """
    can_export = _at_opposite_arc(network, room) > noise

    def extend(search: _Search) -> _Search:
        supplies_the_set = _over_slots(jnp.logical_or, can_export & look_up(search.reached, network.neighbour))
        reached = search.reached | supplies_the_set
        return _Search(reached=reached, unfinished=(reached != search.reached).any())

    start = _Search(reached=need > noise, unfinished=jnp.bool_(True))
    return jax.lax.while_loop(lambda search: search.unfinished, extend, start).reached


class _Shortage(NamedTuple):
    """A maximum flow and its minimum cut. The states are on the first axis, so that they can be put in batches."""

    short: Array  # bool[n, areas]
    need: Array  # [n, areas]
    room: Array  # [n, slots, areas]


def _find_shortage(network: FlowNetwork, balance: Balance) -> _Shortage:
    need, room = _max_flow(network, balance.deficit.T, _arc_ratings(network, balance.tie_out.T), _flow_noise(balance))
    short = _minimum_cut(network, need, room, _flow_noise(balance))
    return _Shortage(short=short.T, need=need.T, room=room.T)


def _proportional_shed(block: Array, to_shed: Array, load: Array, most_shed: Array) -> Array:
    """Split each block's total of `to_shed` so that its areas shed one fraction of their `load`, up to `most_shed`.

    Every array is [areas, n]. Areas with the same number in `block` form a block.
    """
    same_block = block[:, None] == block[None]

    def block_sum(values: Array) -> Array:
        """For each area, sum `values`, of shape [1 or areas, areas, n], over the areas of its block on axis 1."""
        return jnp.where(same_block, values, 0.0).sum(1)

    total = block_sum(to_shed[None])
    # An area is capped if its block sheds no more than the total at the fraction where the area reaches its limit.
    fraction_at_limit = most_shed / jnp.where(load > 0, load, 1.0)
    capped = block_sum(jnp.minimum(most_shed[None], fraction_at_limit[:, None] * load[None])) <= total
    uncapped_load = block_sum(jnp.where(capped, 0.0, load)[None])
    uncapped_shed = total - block_sum(jnp.where(capped, most_shed, 0.0)[None])
    fraction = uncapped_shed / jnp.where(uncapped_load > 0, uncapped_load, 1.0)
    return jnp.where(capped, most_shed, jnp.clip(fraction * load, 0.0, most_shed))


class _Decomposition(NamedTuple):
    """The progress of the split of the short areas into blocks, each of which sheds one fraction of its load."""

    block: Array  # int32[areas, n]: a number that the areas of a block share
    shed: Array  # [areas, n] in MW
    need: Array  # [areas, n]: what is left beyond `shed`
    room: Array  # [areas, slots, n]
    active: Array  # bool[areas, n]: the areas whose block may still divide


def _split_shed(network: FlowNetwork, balance: Balance, shortage: _Shortage) -> Array:
    """Return the MW [n, areas] that each area sheds, by Fujishige's decomposition.

    The short areas start as one *block*, a group of areas that shed a common fraction. Those that the ties cannot bring
    down to it split off as a block of their own, behind ties that stay full, and both parts start again.
    """
    load, most_shed = (limit.T for limit in shedding_limits(balance, network.full_sharing))
    short, initial_need, initial_room = (array.T for array in shortage)
    noise = _flow_noise(balance)
    area_index = jnp.arange(len(short), dtype=jnp.int32)[:, None]

    def divide(current: _Decomposition) -> _Decomposition:
        block = current.block
        active = current.active
        arc_within_block = active[:, None] & (look_up(block, network.neighbour) == block[:, None])
        proportional = _proportional_shed(block, current.shed + current.need, load, most_shed)
        shed = jnp.where(active, proportional, current.shed)
        need = jnp.where(active, current.need + current.shed - shed, 0.0)
        need, room = _max_flow(network, need, current.room * arc_within_block, noise)

        worse_off = _minimum_cut(network, need, room, noise)
        same_block = block[:, None] == block[None]
        divides = (same_block & worse_off[None]).any(1) & (same_block & ~worse_off[None]).any(1)
        # Each new block takes the number of its first area.
        same_new_block = same_block & (worse_off[:, None] == worse_off[None])
        block = jnp.where(same_new_block, area_index[None], len(area_index)).min(1)
        return _Decomposition(block=block, shed=shed, need=need, room=room, active=active & divides)

    start = _Decomposition(
        block=jnp.where(short, 0, 1).astype(jnp.int32),
        shed=jnp.zeros_like(initial_need),
        need=jnp.where(short, initial_need, 0.0),
        room=initial_room,
        active=short,
    )
    return jax.lax.while_loop(lambda current: current.active.any(), divide, start).shed.T


@partial(jax.jit, static_argnums=2)
def evaluate(network: FlowNetwork, balance: Balance, width: int) -> AreaShed:
    """Evaluate the states, with the same result as `areas.evaluate`.

    They go through in batches of `width`, which must divide their number, and each batch waits for its slowest state.
    """

    def in_batches(function: Callable[..., _Result], *states: Balance | _Shortage) -> _Result:
        batches = jax.tree.map(lambda array: array.reshape(len(array) // width, width, *array.shape[1:]), states)
        results = jax.lax.map(lambda batch: function(network, *batch), batches)
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)

    shortage = in_batches(_find_shortage, balance)
    order = jnp.argsort(shortage.short.sum(1))  # large short sets are slow to split, so they share their batches
    sorted_states = jax.tree.map(lambda array: array[order], (balance, shortage))
    sorted_shed = in_batches(_split_shed, *sorted_states)
    return AreaShed(shed=sorted_shed[jnp.argsort(order)], short=shortage.short)
