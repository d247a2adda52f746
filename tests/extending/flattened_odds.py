"""A toy sampler, as docs/architecture.md gives it: each outage table is drawn by the roots of its probabilities."""

import numpy as np

from gpurel.execution.streams import OUTAGE_STAGE, host_draws
from gpurel.samplers.base import Sampler, in_batches
from gpurel_kernels.states import States


def build(network, settings):
    true = network.system.probability  # [outage tables, levels]
    proposal = np.sqrt(true) / np.sqrt(true).sum(1, keepdims=True)
    ratio = np.divide(true, proposal, out=np.zeros_like(true), where=true > 0)
    groups = network.space.groups.probability

    def draw(block, count):
        rng = host_draws(settings.seed, OUTAGE_STAGE, block)
        load_group = rng.choice(len(groups), count, p=groups / groups.sum())
        level = np.column_stack([rng.choice(len(table), count, p=table) for table in proposal])
        log_weight = np.log(ratio[np.arange(len(true)), level]).sum(1)
        return in_batches(States(load_group, level), log_weight, network.states_at_once)

    return Sampler(network, "outages drawn by the roots of their probabilities", draw, max_weight=ratio.max(1).prod())
