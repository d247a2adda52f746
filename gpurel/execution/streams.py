"""The one owner of random streams: which draws belong to which part of a study.

Every stream is a function of an address, (seed, stage, block), and of nothing else. So a block gives the same states
whichever thread, device or worker draws it, and a resumed run goes on as if it had never stopped. Two uses of random
numbers are independent as long as their addresses differ, and so every stage and every reserved block is named here.
Changing a number changes the digits of seeded results, and what a saved checkpoint goes on to draw.

Kernels draw from Philox and the host from NumPy, so one number can name a different stage for each. Within an address,
a kernel gives each outage table a stream of its own; see `gpurel_kernels/states.py`.
"""

import numpy as np

# Stages of both the kernels and the host.
MAIN_STAGE = 0  # the states of the estimate; on the host, their rows and load factors
TRAINING_STAGE = 1  # the same, for states that only train or try a sampler
HISTORY_STAGE = 1 << 24  # outage histories; a kernel adds the number of its pass through time

# Stages of the kernels alone.
FIRST_COMPLETION_STAGE = 2  # the bits that crude sampling draws late; it adds the number of the batch

# Stages of the host alone.
CHAIN_STAGE = 2  # the Gibbs chains of the `bins` sampler
ALLOCATION_STAGE = 3  # samples to strata
NEIGHBOUR_STAGE = 4  # the neighbouring states that frequencies and sensitivities try
ANCHOR_STAGE = 5  # the places, within a block, of the shortages that anchor histories
OUTAGE_STAGE = 6  # crude sampling that draws the outages alone
AUDIT_STAGE = 7  # which of the states that a classifier clears are evaluated anyway
CONTINGENCY_STAGE = 8  # the failures of a dynamic study
ROTATION_STAGE = 9  # the order of the weather years
WINDOW_STAGE = 10  # the windows of the estimate
WINDOW_TRAINING_STAGE = 11  # the windows of the pilot runs

# A run's blocks count from 0. These high numbers are for draws that reuse a sampler and must not repeat its states.
SCREEN_TRAINING_BLOCK = 1 << 24  # and the few after it: a classifier's examples
SHORTAGE_PILOT_BLOCK = (1 << 26) - 1  # whether shortages are common
PHI_BLOCK = (1 << 31) - 1  # the quantile of `--phi`
COMPARISON_BLOCK = 1 << 40  # the true distribution, in a report's histograms
CONTINGENCY_TRAINING_BLOCK = 1 << 40  # and the few after it, in the stage of contingencies

_SEEDS = 1 << 63
_CONTROL_SEED_OFFSET = 1 << 61


def address(seed: int, stage: int, block: int) -> np.ndarray:
    """Return the address of a stream as a kernel takes it, int64[3]."""
    return np.array([seed, stage, block], np.int64)


def host_draws(seed: int, stage: int, block: int) -> np.random.Generator:
    """Return the host's stream at that address, from its start."""
    return np.random.default_rng([stage, block, seed])


def control_seed(seed: int) -> int:
    """The seed of the run that finds a control variate's mean, which must be independent of the study's own."""
    return (seed + _CONTROL_SEED_OFFSET) % _SEEDS
