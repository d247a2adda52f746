"""Sampling from a mixture of distributions that reweight bins, and fitting them for the least variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from gpurel_kernels.states import States, exact_dot, invert

_STEPS = 60
_SETTLED_WEIGHT = 0.05  # the LOLP of areas and periods is sampled there all the same
_LEARNING_RATE = 0.1


class BinMixture(NamedTuple):
    streams: Array  # uint32[tables]
    stratum_cdf: Array  # [1, strata]
    share_cdf: Array  # [strata, parts]
    cdf: Array  # [parts x tables, levels]
    load_group_cdf: Array  # [parts, steps]
    term_bin: Array  # int32[tables, levels]
    log_ratio: Array  # [tables, bins, parts]: proposal over truth
    log_scale: Array  # [steps, parts]: log of share x step ratio


@jax.jit
def draw(mixture: BinMixture, uniforms: Array, positions: Array) -> tuple[States, Array]:
    """A state and its log-weight for each row of `mixture_uniforms`; `positions`, in [0, 1), set the strata."""
    outage_tables = jnp.arange(mixture.term_bin.shape[0])

    def one(position: Array, uniform: Array) -> tuple[States, Array]:
        part = invert(mixture.share_cdf, invert(mixture.stratum_cdf, 0, position), uniform[1])
        step = invert(mixture.load_group_cdf, part, uniform[0])
        level = invert(mixture.cdf, part * len(outage_tables) + outage_tables, uniform[2:])
        log_ratio = (
            mixture.log_ratio[outage_tables, mixture.term_bin[outage_tables, level]].sum(0) + mixture.log_scale[step]
        )
        return States(step, level), -jax.nn.logsumexp(log_ratio)

    return jax.vmap(one)(positions, uniforms)


class Proposal(NamedTuple):
    """The probabilities of the bins in each part. The last variable is the step."""

    share: Array  # [parts]
    bins: Array  # [parts, variables, bins]


class FailingVisits(NamedTuple):
    """A weighted sample of the failure region, and the distribution that it is measured against."""

    weight: Array  # [n]
    shed: Array  # [n]
    needs_lolp: Array  # bool[n]: False in a stratum whose bounds give its LOLP
    term_bin: Array  # int32[n, tables]
    step_bin: Array  # int32[n, parts]; -1 outside the part's stratum
    true_bins: Array  # [parts, variables, bins]
    floor: Array  # [n]: the part of proposal over truth that is not fitted


def _log_ratio(bins: Array, true_bins: Array) -> Array:
    occurs = (true_bins > 0) & (bins > 0)
    return jnp.log(jnp.where(occurs, bins, 1.0)) - jnp.log(jnp.where(occurs, true_bins, 1.0))


@jax.jit
def weights(proposal: Proposal, failures: FailingVisits) -> Array:
    """[n]: truth over proposal."""
    log_ratio = _log_ratio(proposal.bins, failures.true_bins)
    parts, _, bins = log_ratio.shape
    # Products with one-hot rows, since a gather's gradient is a scatter-add.
    in_bin = jax.nn.one_hot(failures.term_bin, bins, dtype=log_ratio.dtype).reshape(len(failures.weight), -1)
    logs = exact_dot(in_bin, log_ratio[:, :-1].reshape(parts, -1).T) + jnp.log(proposal.share)
    logs += (jax.nn.one_hot(failures.step_bin, bins, dtype=log_ratio.dtype) * log_ratio[:, -1]).sum(2)
    logs = jnp.column_stack([jnp.where(failures.step_bin >= 0, logs, -jnp.inf), jnp.log(failures.floor)])
    return jnp.exp(-jax.nn.logsumexp(logs, axis=1))


def second_moment(proposal: Proposal, failures: FailingVisits) -> Array:
    """Of one sample of LOLP plus one of EPNS, each over its mean squared: their relative variances plus 2."""
    lolp, epns = failures.weight.sum(), exact_dot(failures.weight, failures.shed)
    squares = jnp.where(failures.needs_lolp, 1.0, _SETTLED_WEIGHT) + (failures.shed * (lolp / epns)) ** 2
    return (failures.weight / lolp * weights(proposal, failures) / lolp * squares).sum()


@jax.jit
def refine(start: Proposal, failures: FailingVisits, free: Array, stiffness: Array) -> Proposal:
    """Adam on the estimator's variance, moving the `free[parts, variables]` variables of `start`.

    `stiffness` penalises moves, and differences between neighbouring bins' moves more, which keeps the fit from
    following the noise of the sample.
    """

    def moved(moves: Proposal) -> Proposal:
        share, bins = start.share * jnp.exp(moves.share), start.bins * jnp.exp(moves.bins * free[..., None])
        return Proposal(share * (start.share.sum() / share.sum()), bins / bins.sum(2, keepdims=True))

    def loss(moves: Proposal) -> Array:
        roughness = (jnp.diff(moves.bins) ** 2).sum() + 0.1 * (moves.bins**2).sum() + (moves.share**2).sum()
        return jnp.log(second_moment(moved(moves), failures)) + stiffness * roughness

    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _STEPS), b1=0.7, eps=1e-5)

    def step(_: int, carry: tuple[Proposal, optax.OptState]) -> tuple[Proposal, optax.OptState]:
        updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return optax.apply_updates(carry[0], updates), state

    still = jax.tree.map(jnp.zeros_like, start)
    return moved(jax.lax.fori_loop(0, _STEPS, step, (still, optimiser.init(still)))[0])
