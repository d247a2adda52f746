"""Sampling from the true distribution."""

from collections.abc import Iterator

import numpy as np

from gpurel.execution.devices import to_device
from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import FIRST_COMPLETION_STAGE, MAIN_STAGE, address
from gpurel.networks.transport.network import AreaModel
from gpurel.options import Options
from gpurel.samplers.base import Batch, Sampler, block_drawer
from gpurel.samplers.tilting import make_mixture
from gpurel.system.outage_tables import cumulative
from gpurel_kernels import crude, mixture, states
from gpurel_kernels.crude import BUCKETS, LANES
from gpurel_kernels.states import BLOCK, LOAD_GROUP_STREAM

_WORDS_A_BLOCK = 1 << 21  # over all terms: 16 MB


def crude_tables(model: AreaModel) -> crude.CrudeTables:
    edges = np.arange(BUCKETS + 1) / BUCKETS
    cdf = cumulative(model.system.probability)
    # Values fall along a term, so a bucket's first value is its worst.
    worst = np.array(
        [values[np.searchsorted(row, edges[:-1], "right")] for values, row in zip(model.system.values, cdf)]
    )
    order = np.argsort(model.reserve[-1], kind="stable").astype(np.int32)
    load_group_cdf = cumulative(model.groups.probability[order])
    first, last = (
        np.searchsorted(load_group_cdf, edges[:-1], "right"),
        np.searchsorted(load_group_cdf, edges[1:], "left"),
    )
    reserve = model.reserve[:, order]
    least = np.minimum(np.minimum.reduceat(reserve, first, axis=1), reserve[:, last])
    slack = (len(cdf) + 4) * 2.0**-23 * np.abs(least)
    return to_device(
        crude.CrudeTables,
        np.append(model.system.streams, np.uint32(LOAD_GROUP_STREAM)),
        cdf,
        load_group_cdf[None],
        order,
        worst.astype(np.float32),
        (least - slack).astype(np.float32),
        model.coefficients.astype(np.float32),
    )


def build(model: AreaModel, options: Options) -> Sampler:
    description = "states drawn from their true distribution"
    if not (model.listed and model.possible):  # the screen needs every cut, and at least one
        return Sampler(
            model, description, block_drawer(mixture.draw, make_mixture(model, []), options.seed), max_weight=1.0
        )
    tables = crude_tables(model)
    width = max(1 << (_WORDS_A_BLOCK // max(model.coefficients.shape)).bit_length() - 1, 256)
    if model.always_fails:
        width = min(width, BLOCK)

    def draw(block: int, count: int) -> Iterator[Batch]:
        words = launch_apart(states.draw_words, address(options.seed, MAIN_STAGE, block), tables.streams, width)
        flags = [launch(crude.screen, tables, words, np.uint64(lane)) for lane in range(LANES)]
        chosen = np.sort(np.concatenate([np.flatnonzero(np.asarray(f)) * LANES + lane for lane, f in enumerate(flags)]))
        chosen = chosen[chosen < count]
        for part, start in enumerate(range(0, len(chosen), BLOCK)):
            some = chosen[start : start + BLOCK]
            where = address(options.seed, FIRST_COMPLETION_STAGE + part, block)
            found = launch_apart(crude.complete, tables, words, where, np.pad(some, (0, BLOCK - len(some))))
            yield Batch(found, np.zeros(len(some)), some)

    return Sampler(model, description, draw, width * LANES, max_weight=1.0)
