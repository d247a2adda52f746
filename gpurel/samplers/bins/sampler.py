"""From chains and bins to the tables that states are drawn from."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpurel.analytic.bounds import RowBounds
from gpurel.execution.devices import to_device
from gpurel.execution.streams import ALLOCATION_STAGE, MAIN_STAGE, address, host_draws
from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers import crude
from gpurel.samplers.base import DEFENSIVE_SHARE, Batch, Sampler, SamplerSettings, draw_block
from gpurel.samplers.bins import fitting, gibbs
from gpurel.samplers.bins.modes import Mode, modes_of
from gpurel.samplers.strata import Strata, StratifiedDesign, treatments
from gpurel.samplers.tilting import leading_cuts
from gpurel.system.arrays import padded_size
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel_kernels.states import BLOCK

_MOST_CUTS = 32
_EVEN_ALLOCATION = 0.02


def bin_tables(
    cut_table: CutTable,
    modes: list[Mode],
    bins: fitting.Bins,
    fit: fitting.Fit,
    step_stratum: np.ndarray,
    allocation: np.ndarray,
) -> Any:
    """A part for each mode, then one for the true distribution of each stratum."""
    from gpurel_kernels.bins import BinMixture

    system, load_group_probability, strata = cut_table.system, cut_table.groups.probability, np.arange(len(allocation))
    parts, of_mode = padded_size(len(modes) + len(strata)), np.array([mode.stratum for mode in modes])
    ratio = np.divide(fit.bins, bins.true, out=np.ones_like(fit.bins), where=bins.true > 0)
    by_term = np.pad(ratio[:, :-1], ((0, parts - len(modes)), (0, 0), (0, 0)), constant_values=1)
    by_step, in_stratum = np.ones((parts, len(step_stratum))), step_stratum == strata[:, None]
    by_step[: len(modes)] = np.take_along_axis(ratio[:, -1], bins.step.clip(0), 1) * (bins.step >= 0)
    by_step[len(modes) + strata] = in_stratum / (in_stratum @ load_group_probability)[:, None]
    shares = np.zeros((len(strata), parts))
    shares[of_mode, np.arange(len(modes))] = (
        (1 - DEFENSIVE_SHARE) * fit.share / np.bincount(of_mode, fit.share)[of_mode]
    )
    shares[strata, len(modes) + strata] = 1 - shares.sum(1)
    cdf = np.concatenate(
        [cumulative(system.probability * np.take_along_axis(part, bins.outage_table, 1)) for part in by_term]
    )
    with np.errstate(divide="ignore"):
        logs = np.log(by_term).transpose(1, 2, 0), np.log(by_step.T * (allocation @ shares))
    draws = cumulative(allocation)[None], cumulative(shares), cdf, cumulative(by_step * load_group_probability)
    return to_device(BinMixture, system.streams, *draws, bins.outage_table, *logs)


def build(
    network: TransportNetwork, settings: SamplerSettings, stratified: tuple[Strata, RowBounds] | None = None
) -> Sampler:
    from gpurel_kernels import bins as kernel  # optax is slow to import

    cut_table = network.cut_table
    if not network.possible or network.always_fails:
        return crude.build(network, settings)
    step_stratum, treatment = np.zeros(len(cut_table.groups.starts), int), np.array(["sampled"])
    if stratified:
        step_stratum, treatment = (
            stratified[0].label[cut_table.groups.first_row],
            treatments(*stratified, settings.stopping.cov),
        )
    probability, sampled = np.bincount(step_stratum, cut_table.groups.probability), treatment != "dropped"
    cuts, remark, warnings = leading_cuts(cut_table, _MOST_CUTS)
    modes = modes_of(cut_table, cuts, step_stratum, np.flatnonzero(sampled))
    if not modes:
        return crude.build(network, settings)
    trained = gibbs.states_spent(cut_table) <= settings.training_cap
    visits = gibbs.visit(cut_table, modes, step_stratum, settings.seed) if trained else gibbs.no_visits(cut_table)
    if stratified:
        visits = gibbs.within_bounds(visits, step_stratum, stratified[0].sums(stratified[1].lolp))
    bins = fitting.bins_of(cut_table, modes, visits)
    fit = fitting.closed_form(cut_table, modes, visits, bins)
    objective = fitting.Objective(modes, visits, bins, step_stratum[visits.step], probability, treatment == "sampled")
    if visits.weight.any():
        fit = objective.refined(fit)
    allocation = objective.neyman_allocation(fit) if stratified and visits.weight.any() else objective.allocation(fit)
    allocation = (1 - _EVEN_ALLOCATION) * allocation + _EVEN_ALLOCATION * sampled / sampled.sum()
    tables = bin_tables(cut_table, modes, bins, fit, step_stratum, allocation)

    def draw(block: int, count: int) -> Iterator[Batch]:
        # Evenly spaced from a random start, so that each stratum gets its share to within one state.
        positions = (np.arange(BLOCK) % count + host_draws(settings.seed, ALLOCATION_STAGE, block).random()) / count
        states, log_weight = draw_block(kernel.draw, tables, address(settings.seed, MAIN_STAGE, block), positions)
        yield Batch(states, np.asarray(log_weight)[:count], np.arange(count))

    return Sampler(
        network,
        f"bins fitted to {len(visits.step):,} states of Gibbs chains{remark}",
        draw,
        max_weight=float((probability[sampled] / allocation[sampled]).max() / DEFENSIVE_SHARE),
        training_samples=gibbs.states_spent(cut_table) * trained,
        design=StratifiedDesign(*stratified, probability, treatment, allocation) if stratified else None,
        warnings=warnings,
    )
