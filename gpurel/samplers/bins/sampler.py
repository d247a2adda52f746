"""The `bins` sampler, with or without strata of the day (Almeida 2020, chapter 5).

**Proposal.** Stratum s gets a fixed share a[s] of every block; a run without strata has a single one. In a stratum,
95 % of the states come from a mixture with a product distribution for each way to fail. Such a distribution gives
each bin of each variable a fitted probability, and keeps the true distribution p within the bin. The other 5 % come
from p, given the stratum. In a stratum with no way to fail to aim at, they all do.

**Weight.** A state x in stratum s, which has the probability P[s], has the weight p(x) / q(x), where

    q(x) / p(x) = a[s] * (0.05 / P[s] + sum over the stratum's modes m of share[m] * product over variables v of
                          q[m, v, bin of x_v] / p[v, bin of x_v]).

A *mode* m is a way to fail, and the shares of a stratum's modes add up to 0.95.

**Why it is unbiased.** The weight is that of the whole mixture, whichever component drew the state. The fit is fixed
before the first sample, from other random numbers. The 5 % reach every state of a sampled stratum, so a bin or a cut
that the chains missed adds variance but no bias. A dropped stratum gets no samples, and its analytic bounds stand in
for it: see `gpurel.samplers.strata`.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gpurel.analytic.bounds import RowBounds
from gpurel.execution.streams import ALLOCATION_STAGE, MAIN_STAGE, address, host_draws
from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers import crude
from gpurel.samplers.base import DEFENSIVE_SHARE, Batch, DrawStates, Sampler, SamplerSettings, draw_block
from gpurel.samplers.bins import fitting, gibbs
from gpurel.samplers.bins.clusters import find_bins
from gpurel.samplers.bins.modes import find_modes
from gpurel.samplers.bins.tables import bin_mixture
from gpurel.samplers.strata import DROPPED, SAMPLED, Strata, StratifiedDesign, choose_treatments
from gpurel.samplers.tilting import leading_cuts
from gpurel_kernels.states import BLOCK

if TYPE_CHECKING:  # these kernels import optax, which is slow to import
    from gpurel_kernels.bins import BinMixture

_MOST_CUTS = 32
_EVEN_ALLOCATION = 0.02  # of the samples go evenly to the strata that are not dropped, so that each gets some


def _stratified_drawer(mixture: "BinMixture", seed: int) -> DrawStates:
    """Return `Sampler.draw` for that mixture."""
    from gpurel_kernels import bins as kernel  # optax is slow to import

    def draw(block: int, count: int) -> Iterator[Batch]:
        # Evenly spaced from a random start, so that each stratum gets its share to within one state. The kernel always
        # draws `BLOCK` states, so the positions repeat after the `count` that are kept.
        start = host_draws(seed, ALLOCATION_STAGE, block).random()
        positions = (np.arange(BLOCK) % count + start) / count
        states, log_weight = draw_block(kernel.draw, mixture, address(seed, MAIN_STAGE, block), positions)
        yield Batch(states=states, log_weight=np.asarray(log_weight)[:count], sample=np.arange(count))

    return draw


def build(
    network: TransportNetwork, settings: SamplerSettings, stratified: tuple[Strata, RowBounds] | None = None
) -> Sampler:
    """Train the `bins` sampler. If loss of load is impossible or certain, return the crude one, without strata.

    `stratified` holds the strata of the day and the analytic bounds of each row. No load group of the network may lie
    across two strata.
    """
    cut_table = network.cut_table
    if not network.possible or network.always_fails:
        return crude.build(network, settings)

    groups = cut_table.groups
    if stratified:
        strata, bounds = stratified
        load_group_stratum = strata.label[groups.first_row]
        treatment = choose_treatments(strata, bounds, settings.stopping.cov)
    else:
        load_group_stratum = np.zeros(len(groups.starts), int)
        treatment = np.array([SAMPLED])
    stratum_probability = np.bincount(load_group_stratum, groups.probability)
    gets_samples = treatment != DROPPED

    cuts, note_on_other_cuts, warnings = leading_cuts(cut_table, _MOST_CUTS)
    modes = find_modes(cut_table, cuts, load_group_stratum, np.flatnonzero(gets_samples))
    if not modes:
        return crude.build(network, settings)

    training_samples = gibbs.training_samples(cut_table)
    if training_samples <= settings.training_cap:
        visits = gibbs.run_chains(cut_table, modes, load_group_stratum, settings.seed)
    else:
        visits = gibbs.no_visits(cut_table)
        training_samples = 0
    if stratified:
        visits = gibbs.scale_into_bounds(visits, load_group_stratum, strata.sums(bounds.lolp))

    bins = find_bins(cut_table, modes, visits)
    fit = fitting.closed_form(cut_table, modes, visits, bins)
    objective = fitting.Objective(
        modes=modes,
        visits=visits,
        bins=bins,
        visit_stratum=load_group_stratum[visits.load_group],
        stratum_probability=stratum_probability,
        needs_lolp=treatment == SAMPLED,
    )
    has_visits = visits.weight.any()
    if has_visits:
        fit = objective.refined(fit)
    allocation = objective.neyman_allocation(fit) if stratified and has_visits else objective.allocation(fit)
    allocation = (1 - _EVEN_ALLOCATION) * allocation + _EVEN_ALLOCATION * gets_samples / gets_samples.sum()

    design = None
    if stratified:
        design = StratifiedDesign(
            strata=strata, bounds=bounds, probability=stratum_probability, treatment=treatment, share=allocation
        )
    mixture = bin_mixture(cut_table, modes, bins, fit, load_group_stratum, allocation)
    return Sampler(
        network=network,
        description=f"bins fitted to {len(visits.weight):,} states of Gibbs chains{note_on_other_cuts}",
        draw=_stratified_drawer(mixture, settings.seed),
        max_weight=float((stratum_probability[gets_samples] / allocation[gets_samples]).max() / DEFENSIVE_SHARE),
        training_samples=training_samples,
        design=design,
        warnings=warnings,
    )
