"""Proving that states are served under the DC power flow, by finding a dispatch within the ratings.

A state that these kernels do not clear may still be served; they never clear one that is not.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpurel_kernels.states import exact_dot
from gpurel_kernels.tables import Table

_SLACK_MW = 1e-7
_AIM = 0.995  # of a rating: aiming inside it ends the search in a few steps
_OVERSHOOT = 1.6
_BRIDGE = 1e-7  # a branch that carries all of a transfer between its ends holds two parts together
_TINY = 1e-300


class Factors(NamedTuple):
    """With every branch in service, and links and shifters at rest."""

    by_source: Table  # [sources, branches]: MW of flow for a MW from each bus that can supply
    to_branch: Table  # its transpose
    by_bus: Table  # [buses, branches]
    at_rest: Table  # [branches]: the flows that fixed phase shifts drive
    ends: Table  # int32[2, branches]
    source_island: Table  # [sources, islands]
    bus_island: Table  # [buses, islands]


class Demand(NamedTuple):
    supply: Table  # [n, sources]
    load: Table  # [n or 1, buses]
    out: Table  # int32[n, some]: branches, then -1
    forward: Table  # [n or 1, branches]: the ratings
    reverse: Table


def _outage_factors(factors: Factors, out: Array) -> tuple[list[tuple[Array, Array]], Array]:
    """For each outage in turn: the branch, and how its flow spreads. Then whether the islands stay as they were."""
    found: list[tuple[Array, Array]] = []
    whole = jnp.ones(len(out), bool)
    for branch in out.T:
        at, (source, target) = jnp.maximum(branch, 0)[None], factors.ends[:, branch]
        transfer = _after_outages(found, (factors.by_bus[source] - factors.by_bus[target]).T)
        elsewhere = 1 - jnp.take_along_axis(transfer, at, 0)
        splits = jnp.abs(elsewhere) < _BRIDGE
        spread = jnp.where(jnp.arange(len(transfer))[:, None] == at, -1.0, transfer / jnp.where(splits, 1.0, elsewhere))
        found.append((at, spread * (branch >= 0)))
        whole &= ~splits[0] | (branch < 0)
    return found, whole


def _after_outages(outages: list[tuple[Array, Array]], flow: Array) -> Array:
    for at, spread in outages:
        flow += spread * jnp.take_along_axis(flow, at, 0)
    return flow


@jax.jit
def served(factors: Factors, demand: Demand, steps: Array) -> Array:
    """bool[n]. Every unit starts at one share of its capacity, and then up to `steps` moves relieve the overloads.

    Inside, states run along the last axis.
    """
    supply, load, forward, reverse = demand.supply.T, demand.load.T, demand.forward.T, demand.reverse.T
    outages, whole = _outage_factors(factors, demand.out)

    def by_island(values: Array) -> Array:
        if factors.source_island.shape[1] == 1:
            return values.sum(0)
        return exact_dot(factors.source_island, exact_dot(factors.source_island.T, values))

    need, have = exact_dot(factors.bus_island.T, load), exact_dot(factors.source_island.T, supply)
    enough = whole & ((need >= 0) & (need <= have + _SLACK_MW)).all(0)
    first = supply * exact_dot(factors.source_island, jnp.clip(need / (have + _TINY), 0, 1))
    from_load = factors.at_rest[:, None] - exact_dot(demand.load, factors.by_bus).T  # no large transpose

    def flows(output: Array) -> tuple[Array, Array]:
        flow = _after_outages(outages, from_load + exact_dot(factors.to_branch, output))
        return flow, jnp.maximum(flow - forward, -flow - reverse).max(0) <= _SLACK_MW

    def relieve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        output, flow, done, step = carry
        pull = over = flow - jnp.clip(flow, -_AIM * reverse, _AIM * forward)
        for at, spread in reversed(outages):
            pull += (jnp.arange(len(flow))[:, None] == at) * (spread * pull).sum(0)
        harm, room = exact_dot(factors.by_source, pull), supply - output
        # Units that do more harm than some level go down and the others up; Newton's method balances the two.
        level = by_island(supply * harm) / (by_island(supply) + _TINY)
        for _ in range(2):
            mobile = jnp.where(harm > level, output, room)
            level = by_island(mobile * harm) / (by_island(mobile) + _TINY)
        mobile, gap = jnp.where(harm > level, output, room), level - harm
        move = mobile * jnp.clip(gap * (_OVERSHOOT * (over**2).sum(0) / ((mobile * gap**2).sum(0) + 1e-30)), -1, 1)
        up, down = by_island(jnp.maximum(move, 0)), by_island(jnp.maximum(-move, 0))
        output += move * jnp.minimum(up, down) / (jnp.where(move > 0, up, down) + _TINY)
        flow, within = flows(output)
        return output, flow, done | within, step + 1

    start: tuple[Array, ...] = first, *flows(first), jnp.int32(0)
    return enough & jax.lax.while_loop(lambda carry: (carry[3] < steps) & (enough & ~carry[2]).any(), relieve, start)[2]


class Swings(NamedTuple):
    """A network of one island whose loads move in a few ways: each area's, then each store's charging."""

    by_bus: Table  # [branches, buses]
    by_load: Table  # [ways, branches, 1]: the flow for a MW of each
    at_rest: Table  # [branches, 1]
    forward: Table  # [branches, 1]: the lowest ratings; below 0 where there are several islands
    reverse: Table


def served_throughout(swings: Swings, supply: Array, least: Array, most: Array) -> Array:
    """bool[n]: whether one share of `supply[buses, n]` serves all loads from `least` to `most`, [ways, n]."""
    total = supply.sum(0)
    per_mw = exact_dot(swings.by_bus, supply) / (total + _TINY) - swings.by_load
    ends = per_mw * least[:, None], per_mw * most[:, None]
    high, low = swings.at_rest + jnp.maximum(*ends).sum(0), swings.at_rest + jnp.minimum(*ends).sum(0)
    return (least.sum(0) >= 0) & (most.sum(0) <= total) & ((high <= swings.forward) & (-low <= swings.reverse)).all(0)
