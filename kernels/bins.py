"""The kernels of the `bins` sampler: drawing from its mixture, and fitting the mixture for the least variance.

The variables of a state x are the level of each outage table and, last, the load group. Each variable's values are
grouped in bins. A component c of the mixture changes the probability of each bin and keeps the true distribution
within it, so the ratio of the proposal q to the true distribution p is

    q(x) / p(x) = sum over c of share[c] * product over variables v of q[c, v, bin of x_v] / p[v, bin of x_v].

A state's weight is the inverse of that ratio. A *stratum* is a set of load groups that gets a fixed share of the draws.
`gpurel.samplers.bins` builds the tables.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from gpurel_kernels.states import States, exact_dot, invert
from gpurel_kernels.tables import Table

# The columns of `mixture_uniforms`.
_LOAD_GROUP_UNIFORM = 0
_COMPONENT_UNIFORM = 1
_FIRST_TABLE_UNIFORM = 2

# The settings of the fit only shape the proposal, so they change the variance and cannot bias a result.
_ADAM_STEPS = 60
_LEARNING_RATE = 0.1
# The penalty on the change of a bin's log probability, relative to that on a difference between neighbours' changes.
_BIN_CHANGE_PENALTY = 0.1
# How much LOLP counts in a stratum whose bounds give it. Not 0, as the LOLP of areas and periods is still sampled.
_SETTLED_LOLP_WEIGHT = 0.05


class BinMixture(NamedTuple):
    """The proposal, as tables to draw from and to weigh by. Each component lies within one stratum."""

    streams: Table  # uint32[tables]: the random stream of each outage table
    stratum_cdf: Table  # [1, strata]
    component_cdf: Table  # [strata, components]
    level_cdf: Table  # [components x tables, levels]
    load_group_cdf: Table  # [components, load groups]
    level_bin: Table  # int32[tables, levels]: the bin of each level
    log_bin_ratio: Table  # [tables, bins, components]: log(q / p) of each bin
    log_load_group_ratio: Table  # [load groups, components]: log(q / p) of each group, plus the component's log share


@jax.jit
def draw(mixture: BinMixture, uniforms: Array, positions: Array) -> tuple[States, Array]:
    """Return n states and their log weights, from `uniforms` of shape [n, 2 + tables], as `mixture_uniforms` gives.

    The n `positions`, in [0, 1), choose the strata. They need not be random, so that the caller can space them evenly.
    """
    tables = jnp.arange(mixture.level_bin.shape[0])

    def draw_state(position: Array, uniform: Array) -> tuple[States, Array]:
        stratum = invert(mixture.stratum_cdf, 0, position)
        component = invert(mixture.component_cdf, stratum, uniform[_COMPONENT_UNIFORM])
        load_group = invert(mixture.load_group_cdf, component, uniform[_LOAD_GROUP_UNIFORM])
        level = invert(mixture.level_cdf, component * len(tables) + tables, uniform[_FIRST_TABLE_UNIFORM:])
        log_outage_ratio = mixture.log_bin_ratio[tables, mixture.level_bin[tables, level]].sum(0)
        log_ratio = log_outage_ratio + mixture.log_load_group_ratio[load_group]  # [components]
        return States(load_group, level), -jax.nn.logsumexp(log_ratio)

    return jax.vmap(draw_state)(positions, uniforms)


class Proposal(NamedTuple):
    """The part of the mixture that is fitted. The variables are the outage tables and then the load group."""

    share: Table  # [components]: of all the draws
    bins: Table  # [components, variables, bins]: the probability of each bin


class FailingVisits(NamedTuple):
    """A weighted sample of n states that lose load, and the true distribution that a proposal is measured against."""

    weight: Table  # [n]: they add up to LOLP
    shed: Table  # [n]: MW
    needs_lolp: Table  # bool[n]: False in a stratum whose bounds give its LOLP
    level_bin: Table  # int32[n, tables]
    load_group_bin: Table  # int32[n, components]; -1 outside the component's stratum
    true_bins: Table  # [components, variables, bins]: the true probability of each bin
    defensive_ratio: Table  # [n]: what the draws from the true distribution add to q / p


def _log_bin_ratio(bins: Array, true_bins: Array) -> Array:
    """Return log(q / p) of each bin. It is 0 where either probability is, which keeps the gradient finite."""
    occurs = (true_bins > 0) & (bins > 0)
    return jnp.log(jnp.where(occurs, bins, 1.0)) - jnp.log(jnp.where(occurs, true_bins, 1.0))


@jax.jit
def weights(proposal: Proposal, failures: FailingVisits) -> Array:
    """Return the weight p / q that each of the n failing states would have, were it drawn from `proposal`."""
    log_bin_ratio = _log_bin_ratio(proposal.bins, failures.true_bins)
    components, _, bins = log_bin_ratio.shape
    dtype = log_bin_ratio.dtype

    # Bins are looked up by products with one-hot rows, since the gradient of a gather is a scatter-add.
    in_level_bin = jax.nn.one_hot(failures.level_bin, bins, dtype=dtype).reshape(len(failures.weight), -1)
    log_ratio = exact_dot(in_level_bin, log_bin_ratio[:, :-1].reshape(components, -1).T) + jnp.log(proposal.share)
    in_load_group_bin = jax.nn.one_hot(failures.load_group_bin, bins, dtype=dtype)
    log_ratio += (in_load_group_bin * log_bin_ratio[:, -1]).sum(2)
    log_ratio = jnp.where(failures.load_group_bin >= 0, log_ratio, -jnp.inf)  # [n, components]

    with_defensive = jnp.column_stack([log_ratio, jnp.log(failures.defensive_ratio)])
    return jnp.exp(-jax.nn.logsumexp(with_defensive, axis=1))


def second_moment(proposal: Proposal, failures: FailingVisits) -> Array:
    """Return the sum of the relative variances of one sample of LOLP and one of EPNS, plus 2.

    The second moment of w f under the proposal is the mean of w f^2 under the true distribution, which the failing
    states estimate. Here w is the weight and f what the index averages. Each index's moment is divided by its squared
    mean. A state without `needs_lolp` adds only `_SETTLED_LOLP_WEIGHT` of its part of LOLP's moment.
    """
    lolp = failures.weight.sum()
    epns = exact_dot(failures.weight, failures.shed)
    lolp_square = jnp.where(failures.needs_lolp, 1.0, _SETTLED_LOLP_WEIGHT)
    epns_square = (failures.shed * (lolp / epns)) ** 2
    squares = lolp_square + epns_square
    return (failures.weight / lolp * weights(proposal, failures) / lolp * squares).sum()


@jax.jit
def refine(start: Proposal, failures: FailingVisits, free: Array, stiffness: Array) -> Proposal:
    """Return `start` after Adam has lowered the estimator's variance.

    The unknowns are changes to the logarithms of the shares and of the bins' probabilities, so that none reaches 0.
    Every share may change, but only the bins of the variables marked in `free`, bool[components, variables].
    The scalar `stiffness` penalises the changes, and the differences between those of neighbouring bins, which keeps
    the fit from following noise.
    """

    def changed(log_change: Proposal) -> Proposal:
        share = start.share * jnp.exp(log_change.share)
        bins = start.bins * jnp.exp(log_change.bins * free[..., None])
        return Proposal(share=share * (start.share.sum() / share.sum()), bins=bins / bins.sum(2, keepdims=True))

    def loss(log_change: Proposal) -> Array:
        roughness = (jnp.diff(log_change.bins) ** 2).sum()
        penalty = roughness + _BIN_CHANGE_PENALTY * (log_change.bins**2).sum() + (log_change.share**2).sum()
        return jnp.log(second_moment(changed(log_change), failures)) + stiffness * penalty

    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _ADAM_STEPS), b1=0.7, eps=1e-5)

    def adam_step(_: int, carry: tuple[Proposal, optax.OptState]) -> tuple[Proposal, optax.OptState]:
        log_change, state = carry
        updates, state = optimiser.update(jax.grad(loss)(log_change), state)
        return optax.apply_updates(log_change, updates), state

    no_change = jax.tree.map(jnp.zeros_like, start)
    log_change, _ = jax.lax.fori_loop(0, _ADAM_STEPS, adam_step, (no_change, optimiser.init(no_change)))
    return changed(log_change)
