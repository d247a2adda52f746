"""The `cuts` and the `ce` sampler under a power flow.

**Proposal.** Both draw from a mixture of product distributions over the units, the lines and the load groups. That of
`cuts` is computed: it is tilted towards the dual cuts that a scan and two pilot runs find, and some of it explores
(see `components`). `ce` starts from that mixture, and moves most of the draws to one or two distributions that the
cross-entropy method fits to failing states. Both also draw 5 % of their states from the true distribution p.

**Weight.** With q[c] the distribution of component c, a state x has the weight

    w(x) = p(x) / sum over c of share[c] * q[c](x),

whichever component drew it. The 5 % keep it at or below 20.

**Why it is unbiased.** The mixture is fixed before the first sample, from other random numbers, and it can reach every
state. The network itself evaluates each state that is drawn, so the cuts decide only how often a state is seen.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.interrupts import training_is_overdue
from gpurel.execution.streams import MAIN_STAGE, TRAINING_STAGE, address, host_draws
from gpurel.networks.dc.power_flow_network import PowerFlowNetwork
from gpurel.samplers import outage_draws
from gpurel.samplers.base import Batch, Sampler, SamplerSettings, draw_block, in_batches
from gpurel.samplers.ce import TrainedProposal, fitted_component, load_bins
from gpurel.samplers.composite.components import cut_mixture
from gpurel.samplers.composite.dual_cuts import DualCutSearch
from gpurel.samplers.saddles import MixtureComponent
from gpurel.samplers.tilting import make_mixture
from gpurel_kernels import mixture
from gpurel_kernels.states import BLOCK, States

_MOST_BLOCK_SIZE = 2 * BLOCK
_SEARCH_PILOTS = 2  # pilot runs that look for more cuts
_LEAST_SEARCHED_STATES = 2048  # in each, even if the network evaluates fewer at once
_EXPLORING_SHARE = 0.15  # of the draws of the final mixture
_EXPLORING_SHARE_IN_SEARCH = 0.6
_CE_UPDATES = 2
_LEARNED_SHARE = 0.7  # the fitted distributions' share of the tilted draws of `ce`; the computed mixture has the rest


def _draw_pilot(
    network: PowerFlowNetwork, components: list[MixtureComponent], seed: int, block: int, least_states: int = 0
) -> tuple[States, np.ndarray]:
    """Return states for training and their log weights, on the host.

    They are as many as the network evaluates at once, or `least_states` if that is more, but at most `BLOCK`.
    """
    tables = make_mixture(network.space, components)
    states, log_weight = draw_block(mixture.draw, tables, address(seed, TRAINING_STAGE, block))
    count = min(BLOCK, max(network.states_at_once, least_states))
    kept = States(np.asarray(states.load_group)[:count], np.asarray(states.level)[:count])
    return kept, np.asarray(log_weight)[:count]


def dual_cut_mixture(network: PowerFlowNetwork, settings: SamplerSettings) -> TrainedProposal:
    """Search for the network's dual cuts, and return the mixture that aims at them."""
    search = DualCutSearch(network, settings.training_cap)
    search.scan()
    for block in range(_SEARCH_PILOTS):
        pilot_mixture = cut_mixture(network, search, _EXPLORING_SHARE_IN_SEARCH)
        states, _ = _draw_pilot(network, pilot_mixture.components, settings.seed, block, _LEAST_SEARCHED_STATES)
        rows, load_factor = network.space.conditions_of(states, host_draws(settings.seed, TRAINING_STAGE, block))
        search.add_cuts_of(rows, load_factor, states.level)

    final = cut_mixture(network, search, _EXPLORING_SHARE)
    return TrainedProposal(
        parts=final.components,
        description=f"a mixture tilted towards {final.aimed_cuts} dual cuts, each with its line outages",
        samples=search.states_evaluated,
        warnings=(),
    )


def _cross_entropy_fits(
    network: PowerFlowNetwork, states: States, failure_weight: np.ndarray, load_bin: np.ndarray
) -> list[MixtureComponent]:
    """Fit one distribution to the failing states that have every line in, and one to the others, if there are any.

    Each matches its states' weighted mean outages and their shares of the bins `load_bin[load groups]`.
    `failure_weight[n]` is 0 for a state that is served.
    """
    system = network.system
    largest_outage = system.values.max(1)
    true_mean_outage = (system.values * system.probability).sum(1)  # no fitted mean may be lower
    outage = system.values[np.arange(len(system.values)), states.level]  # [n, tables]
    has_line_out = outage[:, system.place >= system.areas].any(1)

    fits = []
    for in_class in (~has_line_out, has_line_out):
        weight = failure_weight * in_class
        if not weight.any():
            continue
        mean_outage = weight @ outage / weight.sum()
        bin_shares = np.bincount(load_bin[states.load_group], weight / weight.sum(), load_bin.max() + 1)
        fit = fitted_component(network.space, largest_outage, true_mean_outage, mean_outage, load_bin, bin_shares)
        fits.append(fit._replace(share=_LEARNED_SHARE * weight.sum() / failure_weight.sum()))
    return fits


def train_cross_entropy(network: PowerFlowNetwork, settings: SamplerSettings) -> TrainedProposal:
    """Return the mixture after cross-entropy updates that start from the computed one."""
    start = dual_cut_mixture(network, settings)
    system = network.system
    groups = network.space.groups
    surplus_mw = (system.capacity - system.load).sum(1)[groups.first_row]
    load_bin = load_bins(surplus_mw, groups.probability)
    retained = [component._replace(share=(1 - _LEARNED_SHARE) * component.share) for component in start.parts]

    components = start.parts
    samples = start.samples
    for block in range(_SEARCH_PILOTS, _SEARCH_PILOTS + _CE_UPDATES):  # the search took the blocks before these
        states, log_weight = _draw_pilot(network, components, settings.seed, block)
        if samples + len(log_weight) > settings.training_cap or training_is_overdue():
            break
        shed_mw = network.evaluate_sampled(states, host_draws(settings.seed, TRAINING_STAGE, block)).shed.sum(1)
        samples += len(shed_mw)
        failure_weight = np.exp(log_weight) * (shed_mw > TOLERANCE_MW)
        components = _cross_entropy_fits(network, states, failure_weight, load_bin) + retained
    return TrainedProposal(
        parts=components,
        description=f"cross-entropy distributions, trained from {start.description}",
        samples=samples,
        warnings=(),
    )


def _mixture_sampler(network: PowerFlowNetwork, trained: TrainedProposal, seed: int) -> Sampler:
    """Return the sampler that draws from a trained mixture, and reset the network's counts of `solver_failures`."""
    tables = make_mixture(network.space, trained.parts)
    block_size = min(network.states_at_once, _MOST_BLOCK_SIZE)
    calls_per_block = max(block_size // BLOCK, 1)  # the kernel draws `BLOCK` states a call

    def draw(block: int, count: int) -> Iterator[Batch]:
        # `count` can exceed `block_size`: the chronological methods ask for `BLOCK` states, whatever that is.
        first_call = block * calls_per_block
        calls = range(first_call, first_call + math.ceil(count / BLOCK))
        drawn = [draw_block(mixture.draw, tables, address(seed, MAIN_STAGE, call)) for call in calls]
        load_group = np.concatenate([states.load_group for states, _ in drawn])[:count]
        level = np.concatenate([states.level for states, _ in drawn])[:count]
        log_weight = np.concatenate([log_weight for _, log_weight in drawn])[:count]
        return in_batches(States(load_group, level), log_weight, block_size)

    network.solver_failures[:] = 0  # those of the training are in no estimate
    return Sampler(
        network=network,
        description=trained.description,
        draw=draw,
        block_size=block_size,
        training_samples=trained.samples,
    )


def _has_rare_failures(network: PowerFlowNetwork) -> bool:
    """Return whether there is anything to aim at: False if failure is impossible or certain, or nothing is random."""
    return network.possible and network.space.random and not network.always_fails


def build_computed(network: PowerFlowNetwork, settings: SamplerSettings) -> Sampler:
    """Return the `cuts` sampler, or the crude one if there is nothing to aim at."""
    if not _has_rare_failures(network):
        return outage_draws.build(network, settings)
    return _mixture_sampler(network, dual_cut_mixture(network, settings), settings.seed)


def build_learned(network: PowerFlowNetwork, settings: SamplerSettings) -> Sampler:
    """Return the `ce` sampler, or the crude one if there is nothing to aim at."""
    if not _has_rare_failures(network):
        return outage_draws.build(network, settings)
    return _mixture_sampler(network, train_cross_entropy(network, settings), settings.seed)
