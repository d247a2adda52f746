"""Turning a fit into the tables that the kernel draws from.

The components of the mixture are the modes, then the true distribution of each stratum, then padding with no share.
"""

from typing import TYPE_CHECKING

import jax
import numpy as np

from gpurel.samplers.base import DEFENSIVE_SHARE
from gpurel.samplers.bins.clusters import LOAD_GROUP_VARIABLE, Bins
from gpurel.samplers.bins.fitting import Fit
from gpurel.samplers.bins.modes import Mode
from gpurel.system.arrays import padded_size
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative

if TYPE_CHECKING:  # these kernels import optax, which is slow to import
    from gpurel_kernels.bins import BinMixture


def _component_shares(modes: list[Mode], fit: Fit, strata: int, components: int) -> np.ndarray:
    """Return each component's share of each stratum's draws, [strata, components].

    The true distribution gets the defensive share, or all the draws of a stratum that has no mode.
    """
    mode_stratum = np.array([mode.stratum for mode in modes])
    stratum_total = np.bincount(mode_stratum, fit.share)
    shares = np.zeros((strata, components))
    shares[mode_stratum, np.arange(len(modes))] = (1 - DEFENSIVE_SHARE) * fit.share / stratum_total[mode_stratum]
    stratum = np.arange(strata)
    shares[stratum, len(modes) + stratum] = 1 - shares.sum(1)
    return shares


def bin_mixture(
    cut_table: CutTable,
    modes: list[Mode],
    bins: Bins,
    fit: Fit,
    load_group_stratum: np.ndarray,
    allocation: np.ndarray,
) -> "BinMixture":
    """Return the proposal on the device. `allocation` holds each stratum's share of the samples."""
    from gpurel_kernels.bins import BinMixture  # optax is slow to import

    system = cut_table.system
    load_group_probability = cut_table.groups.probability
    strata = len(allocation)
    components = padded_size(len(modes) + strata)
    shares = _component_shares(modes, fit, strata, components)

    # Each ratio is a component's probability over the true one.
    true = bins.true_probability
    bin_ratio = np.divide(fit.bin_probability, true, out=np.ones_like(fit.bin_probability), where=true > 0)
    other_components = ((0, components - len(modes)), (0, 0), (0, 0))
    table_ratio = np.pad(bin_ratio[:, :LOAD_GROUP_VARIABLE], other_components, constant_values=1)
    level_cdfs = [cumulative(system.probability * np.take_along_axis(ratio, bins.of_level, 1)) for ratio in table_ratio]

    load_group_ratio = np.ones((components, len(load_group_stratum)))
    mode_ratio = np.take_along_axis(bin_ratio[:, LOAD_GROUP_VARIABLE], bins.of_load_group.clip(0), 1)
    load_group_ratio[: len(modes)] = np.where(bins.of_load_group >= 0, mode_ratio, 0)
    in_stratum = load_group_stratum == np.arange(strata)[:, None]
    load_group_ratio[len(modes) : len(modes) + strata] = in_stratum / (in_stratum @ load_group_probability)[:, None]

    with np.errstate(divide="ignore"):  # a component draws nothing outside its stratum
        log_bin_ratio = np.log(table_ratio).transpose(1, 2, 0)
        log_load_group_ratio = np.log(load_group_ratio.T * (allocation @ shares))
    mixture = BinMixture(
        streams=system.streams,
        stratum_cdf=cumulative(allocation)[None],
        component_cdf=cumulative(shares),
        level_cdf=np.concatenate(level_cdfs),
        load_group_cdf=cumulative(load_group_ratio * load_group_probability),
        level_bin=bins.of_level,
        log_bin_ratio=log_bin_ratio,
        log_load_group_ratio=log_load_group_ratio,
    )
    return jax.device_put(mixture)
