"""Crude sampling for any network. Outages are rare, so only they are drawn, by the gaps between them."""

from collections.abc import Iterator

import numpy as np

from gpurel.execution.streams import OUTAGE_STAGE, host_draws
from gpurel.networks.protocol import Network
from gpurel.samplers.base import Batch, Sampler, SamplerSettings, in_batches
from gpurel.system.outage_tables import inverse_cdf_of
from gpurel_kernels.states import States


def _successes(chance: float, trials: int, rng: np.random.Generator) -> np.ndarray:
    """Which of so many Bernoulli trials succeed. The gap from one success to the next is geometric."""
    gaps_at_once = int(1.05 * chance * trials) + 16  # nearly always enough
    positions = np.array([-1])
    while positions[-1] < trials:
        gaps = rng.geometric(chance, gaps_at_once).clip(max=trials + 1)
        positions = np.append(positions, positions[-1] + np.cumsum(gaps))
    return positions[1 : np.searchsorted(positions, trials)]


def build(network: Network, settings: SamplerSettings) -> Sampler:
    """Return the `crude` sampler of any network. Levels are int8, so no outage table may have more than 128.

    For each table, it picks the states in which there is an outage, and then that outage's level.
    """
    system = network.system
    batch_size = network.states_at_once
    in_service = system.levels - 1  # each table's last level
    is_outage = np.arange(system.values.shape[1]) < in_service[:, None]
    outage_cdf = np.cumsum(system.probability * is_outage, axis=1)  # [tables, levels]; it ends at the chance of any
    load_group_of = inverse_cdf_of(network.space.groups.probability)

    def draw(block: int, count: int) -> Iterator[Batch]:
        rng = host_draws(settings.seed, OUTAGE_STAGE, block)
        load_group = load_group_of(rng.random(count))
        level = np.tile(in_service.astype(np.int8), (count, 1))
        for table in np.flatnonzero(in_service):
            cdf = outage_cdf[table]
            out = _successes(min(cdf[-1], 1), count, rng)
            level[out, table] = np.searchsorted(cdf, rng.random(len(out)) * cdf[-1], "right")
        return in_batches(States(load_group, level), np.zeros(count), batch_size)

    return Sampler(network, "states drawn from their true distribution", draw, batch_size, max_weight=1.0)
