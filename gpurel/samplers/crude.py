"""The `crude` sampler over areas: plain Monte Carlo.

The proposal is the true distribution, and every weight is 1.

Where every cut is listed, its speed comes from a screen. Only the first 12 bits of each uniform number are drawn at
first, and they put it in one of 4,096 equal *buckets*. The buckets bound the state's outages and its load from above,
and a state that passes every cut even at those bounds is never completed or evaluated. It still counts as a sample,
with no loss of load, which is what its evaluation would have given. So the screen causes no bias.

One random word holds those bits for several states, each in its own *lane*. `gpurel_kernels.crude` describes them.
"""

from collections.abc import Iterator

import jax
import numpy as np

from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import FIRST_COMPLETION_STAGE, MAIN_STAGE, address
from gpurel.networks.transport.network import TransportNetwork
from gpurel.samplers.base import Batch, DrawStates, Sampler, SamplerSettings, block_drawer
from gpurel.samplers.tilting import make_mixture
from gpurel.system.cut_table import CutTable
from gpurel.system.outage_tables import cumulative
from gpurel_kernels import crude, mixture, states
from gpurel_kernels.crude import BUCKETS, LANES, CrudeTables
from gpurel_kernels.states import BLOCK, LOAD_GROUP_STREAM
from gpurel_kernels.tables import Table

_DESCRIPTION = "states drawn from their true distribution"
_WORDS_A_BLOCK = 1 << 21  # over all outage tables: 16 MB
_FEWEST_WORDS_A_STREAM = 256
_BUCKET_EDGES = np.arange(BUCKETS + 1) / BUCKETS
_FLOAT32_EPSILON = 2.0**-23
_EXTRA_ROUNDINGS = 4  # allowed for in the screen, beyond one for each outage table


def _worst_outage_by_bucket(values: np.ndarray, cdf: np.ndarray) -> np.ndarray:
    """Return the largest outage [tables, BUCKETS] in each bucket. `values` and `cdf` are [tables, levels]."""
    worst_outage = np.empty((len(values), BUCKETS))
    for table, table_cdf in enumerate(cdf):
        # Outages fall from level to level, so a bucket's first level is its worst.
        first_level = np.searchsorted(table_cdf, _BUCKET_EDGES[:-1], "right")
        worst_outage[table] = values[table, first_level]
    return worst_outage


def _least_reserve_by_bucket(reserve: np.ndarray, load_group_cdf: np.ndarray) -> np.ndarray:
    """Return the least MW [cuts, BUCKETS] of `reserve[cuts, load groups]` over the groups that each bucket reaches."""
    first_group = np.searchsorted(load_group_cdf, _BUCKET_EDGES[:-1], "right")
    last_group = np.searchsorted(load_group_cdf, _BUCKET_EDGES[1:], "left")
    # `reduceat` stops short of the next bucket's first group, which may also be this bucket's last.
    return np.minimum(np.minimum.reduceat(reserve, first_group, axis=1), reserve[:, last_group])


def crude_tables(cut_table: CutTable) -> CrudeTables:
    """Return the tables with which the kernels screen and complete states, on the device."""
    system = cut_table.system
    cdf = cumulative(system.probability)
    # The last cut has the most areas. In order of its reserve, the groups that share a bucket are alike,
    # which keeps the bucket's bound tight.
    load_group_order = np.argsort(cut_table.reserve[-1], kind="stable").astype(np.int32)
    load_group_cdf = cumulative(cut_table.groups.probability[load_group_order])
    least_reserve = _least_reserve_by_bucket(cut_table.reserve[:, load_group_order], load_group_cdf)
    # The screen adds up losses in float32, and its rounding must never clear a state that loses load.
    rounding_slack = (len(cdf) + _EXTRA_ROUNDINGS) * _FLOAT32_EPSILON * np.abs(least_reserve)
    tables = CrudeTables(
        streams=np.append(system.streams, np.uint32(LOAD_GROUP_STREAM)),
        cdf=cdf,
        load_group_cdf=load_group_cdf[None],
        load_group_order=load_group_order,
        worst_value=_worst_outage_by_bucket(system.values, cdf).astype(np.float32),
        least_reserve=(least_reserve - rounding_slack).astype(np.float32),
        coefficients=cut_table.coefficients.astype(np.float32),
    )
    return jax.device_put(tables)


def _words_a_stream(network: TransportNetwork) -> int:
    """Return how many random words each stream gives to a block. It is a power of two."""
    cuts, outage_tables = network.cut_table.coefficients.shape
    affordable = _WORDS_A_BLOCK // max(cuts, outage_tables)
    power_of_two = 1 << (affordable.bit_length() - 1)
    words = max(power_of_two, _FEWEST_WORDS_A_STREAM)
    if network.always_fails:  # the screen will clear nothing, so a large block would be slow
        return min(words, BLOCK)
    return words


def _states_that_may_fail(tables: CrudeTables, words: Table) -> np.ndarray:
    """Return the numbers within their block, in order, of the states that the screen does not clear."""
    # Every lane is launched before any result is read, as reading waits for the device.
    may_fail_by_lane = [launch(crude.screen, tables, words, np.uint64(lane)) for lane in range(LANES)]
    numbers = [np.flatnonzero(np.asarray(may_fail)) * LANES + lane for lane, may_fail in enumerate(may_fail_by_lane)]
    return np.sort(np.concatenate(numbers))


def _screened_drawer(tables: CrudeTables, words_a_stream: int, seed: int) -> DrawStates:
    """Return a `Sampler.draw` that yields only the states that the screen does not clear."""

    def draw(block: int, count: int) -> Iterator[Batch]:
        words = launch_apart(states.draw_words, address(seed, MAIN_STAGE, block), tables.streams, words_a_stream)
        may_fail = _states_that_may_fail(tables, words)
        may_fail = may_fail[may_fail < count]
        for batch, start in enumerate(range(0, len(may_fail), BLOCK)):
            sample = may_fail[start : start + BLOCK]
            padded_sample = np.pad(sample, (0, BLOCK - len(sample)))
            completion_address = address(seed, FIRST_COMPLETION_STAGE + batch, block)
            completed = launch_apart(crude.complete, tables, words, completion_address, padded_sample)
            yield Batch(states=completed, log_weight=np.zeros(len(sample)), sample=sample)

    return draw


def build(network: TransportNetwork, settings: SamplerSettings) -> Sampler:
    """Return the `crude` sampler of a network of areas."""
    cut_table = network.cut_table
    can_screen = cut_table.complete and network.possible  # the screen needs every cut, and at least one
    if not can_screen:
        true_distribution = make_mixture(cut_table.space, [])
        draw = block_drawer(mixture.draw, true_distribution, settings.seed)
        return Sampler(network=network, description=_DESCRIPTION, draw=draw, max_weight=1.0)

    words_a_stream = _words_a_stream(network)
    return Sampler(
        network=network,
        description=_DESCRIPTION,
        draw=_screened_drawer(crude_tables(cut_table), words_a_stream, settings.seed),
        block_size=words_a_stream * LANES,
        max_weight=1.0,
    )
