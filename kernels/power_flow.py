"""Proving that states are served under the DC power flow, by finding a dispatch within the ratings.

To *clear* a state is to prove that it is served, to within `_SLACK_MW`. One that is not cleared may still be served.
A *source* is a bus that can supply.

Flows come from the power transfer distribution factors (PTDF) of the intact network. Outages are applied one after
another by line outage distribution factors (LODF). With T the flows for a MW sent between the ends of lost branch k,

    LODF = T / (1 - T[k]),    flows after = flows + LODF flows[k].

Inside the kernels, the n states of a batch run along the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import exact_dot
from gpurel_kernels.tables import Table

_SLACK_MW = 1e-7  # a limit that is passed by no more than this is met
_TARGET_LOADING = 0.995  # of a rating: aiming inside it ends the search in a few moves
_OVERSHOOT = 1.6  # a move is this many times as long as the linear estimate of what clears the overloads
_BRIDGE_TOLERANCE = 1e-7  # a branch that carries all but this of a transfer between its ends holds two parts together
_BALANCING_STEPS = 2
_TINY = 1e-300  # keeps 0 / 0 at 0


class Factors(NamedTuple):
    """The network with every branch in service, no flow on its links, and its phase shifters at their fixed shifts."""

    source_ptdf: Table  # [sources, branches]: MW of flow for a MW from each bus that can supply
    source_ptdf_transposed: Table  # [branches, sources]
    ptdf: Table  # [buses, branches]
    fixed_shift_flows: Table  # [branches], in MW
    ends: Table  # int32[2, branches]: the buses
    source_island: Table  # [sources, islands]: 1 where the source lies in the island
    bus_island: Table  # [buses, islands]: likewise


class ScreenedStates(NamedTuple):
    """A batch of n states, in MW. An axis of length 1 stands for all of them."""

    supply: Table  # [n, sources]
    load: Table  # [n or 1, buses]
    out: Table  # int32[n, most outages]: the branches that are out, padded with -1
    forward: Table  # [n or 1, branches]: the ratings
    reverse: Table  # [n or 1, branches]


class _Outage(NamedTuple):
    """One lost branch in each state."""

    branch: Array  # int32[1, n]
    lodf: Array  # [branches, n]: -1 on the branch itself, and all 0 in a state that has no such outage


class _Search(NamedTuple):
    """The state of the search for a dispatch."""

    output: Array  # [sources, n]
    flow: Array  # [branches, n]
    cleared: Array  # bool[n]: whether some dispatch so far was within the ratings
    moves: Array


def _outage_factors(factors: Factors, out: Array) -> tuple[list[_Outage], Array]:
    """Return the outages in turn, each with its LODF after those before it, and whether no island splits, bool[n]."""
    outages: list[_Outage] = []
    connected = jnp.ones(len(out), bool)
    for branch in out.T:
        index = jnp.maximum(branch, 0)[None]
        source, target = factors.ends[:, branch]
        transfer = _after_outages(outages, (factors.ptdf[source] - factors.ptdf[target]).T)
        by_other_paths = 1 - jnp.take_along_axis(transfer, index, 0)
        is_bridge = jnp.abs(by_other_paths) < _BRIDGE_TOLERANCE
        is_lost = jnp.arange(len(transfer))[:, None] == index
        lodf = jnp.where(is_lost, -1.0, transfer / jnp.where(is_bridge, 1.0, by_other_paths))
        outages.append(_Outage(branch=index, lodf=lodf * (branch >= 0)))
        connected &= ~is_bridge[0] | (branch < 0)
    return outages, connected


def _after_outages(outages: list[_Outage], flow: Array) -> Array:
    """Return the flows after the outages, from those of the intact network, [branches, n]."""
    for outage in outages:
        flow += outage.lodf * jnp.take_along_axis(flow, outage.branch, 0)
    return flow


def _before_outages(outages: list[_Outage], gradient: Array) -> Array:
    """The transpose of `_after_outages`: turn a gradient by the flows after into one by the intact flows."""
    for outage in reversed(outages):
        is_lost = jnp.arange(len(gradient))[:, None] == outage.branch
        gradient += is_lost * (outage.lodf * gradient).sum(0)
    return gradient


def _island_total(factors: Factors, values: Array) -> Array:
    """Return the sum of `values`, of shape [sources, n], over each source's island. It broadcasts against them."""
    if factors.source_island.shape[1] == 1:
        return values.sum(0)
    return exact_dot(factors.source_island, exact_dot(factors.source_island.T, values))


def _redispatch(factors: Factors, outages: list[_Outage], supply: Array, output: Array, overload: Array) -> Array:
    """Return the output [sources, n] after one move down the gradient of the sum of the squared overloads.

    `overload` is in MW, of shape [branches, n], and has the sign of the flow. In each island, the sources whose
    gradient is above some threshold go down and the others go up, each in proportion to its distance from the threshold
    and to how far it can move. The island's total output stays as it is.
    """

    def island_mean(values: Array, weights: Array) -> Array:
        return _island_total(factors, weights * values) / (_island_total(factors, weights) + _TINY)

    gradient = exact_dot(factors.source_ptdf, _before_outages(outages, overload))
    headroom = supply - output
    # Newton's method finds the threshold at which the moves up and down balance.
    threshold = island_mean(gradient, supply)
    for _ in range(_BALANCING_STEPS):
        threshold = island_mean(gradient, jnp.where(gradient > threshold, output, headroom))
    movable = jnp.where(gradient > threshold, output, headroom)
    benefit = threshold - gradient
    step_length = _OVERSHOOT * (overload**2).sum(0) / ((movable * benefit**2).sum(0) + 1e-30)
    move = movable * jnp.clip(benefit * step_length, -1, 1)

    # Scale down the larger of the two directions, so that they balance exactly.
    up = _island_total(factors, jnp.maximum(move, 0))
    down = _island_total(factors, jnp.maximum(-move, 0))
    return output + move * jnp.minimum(up, down) / (jnp.where(move > 0, up, down) + _TINY)


@jax.jit
def served(factors: Factors, states: ScreenedStates, most_moves: Array) -> Array:
    """Return whether a dispatch is found that serves all the load of each state, bool[n].

    The sources of an island start at one share of their supply, and then up to `most_moves` moves relieve the
    overloads. A state whose outages split an island is never cleared.
    """
    supply = states.supply.T
    load = states.load.T
    forward = states.forward.T
    reverse = states.reverse.T
    outages, connected = _outage_factors(factors, states.out)

    island_load = exact_dot(factors.bus_island.T, load)
    island_supply = exact_dot(factors.source_island.T, supply)
    can_balance = connected & ((island_load >= 0) & (island_load <= island_supply + _SLACK_MW)).all(0)
    first_output = supply * exact_dot(factors.source_island, jnp.clip(island_load / (island_supply + _TINY), 0, 1))
    # The product is transposed, so that the large table of factors need not be.
    load_flows = factors.fixed_shift_flows[:, None] - exact_dot(states.load, factors.ptdf).T

    def flows_of(output: Array) -> Array:
        return _after_outages(outages, load_flows + exact_dot(factors.source_ptdf_transposed, output))

    def within_ratings(flow: Array) -> Array:
        return jnp.maximum(flow - forward, -flow - reverse).max(0) <= _SLACK_MW

    def unfinished(search: _Search) -> Array:
        return (search.moves < most_moves) & (can_balance & ~search.cleared).any()

    def move(search: _Search) -> _Search:
        overload = search.flow - jnp.clip(search.flow, -_TARGET_LOADING * reverse, _TARGET_LOADING * forward)
        output = _redispatch(factors, outages, supply, search.output, overload)
        flow = flows_of(output)
        return _Search(output=output, flow=flow, cleared=search.cleared | within_ratings(flow), moves=search.moves + 1)

    first_flow = flows_of(first_output)
    start = _Search(output=first_output, flow=first_flow, cleared=within_ratings(first_flow), moves=jnp.int32(0))
    return can_balance & jax.lax.while_loop(unfinished, move, start).cleared


class LoadPatterns(NamedTuple):
    """A network of one island whose load is a sum of a few patterns: each area's load, then each store's charging."""

    ptdf: Table  # [branches, buses]: the PTDF
    by_load: Table  # [patterns, branches, 1]: the flow for a MW injected in each pattern
    fixed_shift_flows: Table  # [branches, 1]: the MW that fixed phase shifts drive
    forward: Table  # [branches, 1]: the lowest ratings; below 0, so that nothing is cleared, if it cannot be screened
    reverse: Table  # [branches, 1]


def served_throughout(swings: LoadPatterns, supply: Array, least: Array, most: Array) -> Array:
    """Return whether every load from `least` to `most` is served, with all sources at one share of supply, bool[n].

    Under that dispatch a flow is linear in the MW of each pattern, so its extremes are at the ends of their ranges.

    Args:
        swings: The network, with every branch in service.
        supply: The MW available, [buses, n].
        least, most: The range of each pattern's MW, [patterns, n].
    """
    total_supply = supply.sum(0)
    flow_per_mw = exact_dot(swings.ptdf, supply) / (total_supply + _TINY) - swings.by_load
    at_least = flow_per_mw * least[:, None]
    at_most = flow_per_mw * most[:, None]
    highest_flow = swings.fixed_shift_flows + jnp.maximum(at_least, at_most).sum(0)
    lowest_flow = swings.fixed_shift_flows + jnp.minimum(at_least, at_most).sum(0)
    can_balance = (least.sum(0) >= 0) & (most.sum(0) <= total_supply)
    return can_balance & ((highest_flow <= swings.forward) & (-lowest_flow <= swings.reverse)).all(0)
