"""Sampling from the true distribution."""

from collections.abc import Iterator

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import FIRST_COMPLETION_STAGE, MAIN_STAGE, address
from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers.base import Batch, Sampler, SamplerSettings, block_drawer
from gpurel.samplers.tilting import make_mixture
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel_kernels import crude, mixture, states
from gpurel_kernels.crude import BUCKETS, LANES
from gpurel_kernels.states import BLOCK, LOAD_GROUP_STREAM

_WORDS_A_BLOCK = 1 << 21  # over all terms: 16 MB


def crude_tables(cut_table: CutTable) -> crude.CrudeTables:
    edges = np.arange(BUCKETS + 1) / BUCKETS
    cdf = cumulative(cut_table.system.probability)
    # Values fall along a term, so a bucket's first value is its worst.
    worst = np.array(
        [values[np.searchsorted(row, edges[:-1], "right")] for values, row in zip(cut_table.system.values, cdf)]
    )
    order = np.argsort(cut_table.reserve[-1], kind="stable").astype(np.int32)
    load_group_cdf = cumulative(cut_table.groups.probability[order])
    first, last = (
        np.searchsorted(load_group_cdf, edges[:-1], "right"),
        np.searchsorted(load_group_cdf, edges[1:], "left"),
    )
    reserve = cut_table.reserve[:, order]
    least = np.minimum(np.minimum.reduceat(reserve, first, axis=1), reserve[:, last])
    slack = (len(cdf) + 4) * 2.0**-23 * np.abs(least)
    return to_device(
        crude.CrudeTables,
        np.append(cut_table.system.streams, np.uint32(LOAD_GROUP_STREAM)),
        cdf,
        load_group_cdf[None],
        order,
        worst.astype(np.float32),
        (least - slack).astype(np.float32),
        cut_table.coefficients.astype(np.float32),
    )


def build(network: TransportNetwork, settings: SamplerSettings) -> Sampler:
    cut_table = network.cut_table
    description = "states drawn from their true distribution"
    if not (cut_table.complete and network.possible):  # the screen needs every cut, and at least one
        return Sampler(
            network,
            description,
            block_drawer(mixture.draw, make_mixture(cut_table.space, []), settings.seed),
            max_weight=1.0,
        )
    tables = crude_tables(cut_table)
    width = max(1 << (_WORDS_A_BLOCK // max(cut_table.coefficients.shape)).bit_length() - 1, 256)
    if network.always_fails:
        width = min(width, BLOCK)

    def draw(block: int, count: int) -> Iterator[Batch]:
        words = launch_apart(states.draw_words, address(settings.seed, MAIN_STAGE, block), tables.streams, width)
        flags = [launch(crude.screen, tables, words, np.uint64(lane)) for lane in range(LANES)]
        chosen = np.sort(np.concatenate([np.flatnonzero(np.asarray(f)) * LANES + lane for lane, f in enumerate(flags)]))
        chosen = chosen[chosen < count]
        for part, start in enumerate(range(0, len(chosen), BLOCK)):
            some = chosen[start : start + BLOCK]
            where = address(settings.seed, FIRST_COMPLETION_STAGE + part, block)
            found = launch_apart(crude.complete, tables, words, where, np.pad(some, (0, BLOCK - len(some))))
            yield Batch(found, np.zeros(len(some)), some)

    return Sampler(network, description, draw, width * LANES, max_weight=1.0)
