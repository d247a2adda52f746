"""Random streams."""

import numpy as np

MAIN_STAGE, TRAINING_STAGE, FIRST_COMPLETION_STAGE = 0, 1, 2
# Of the draws on the host, which has no completion stages.
CHAIN_STAGE, ALLOCATION_STAGE, NEIGHBOUR_STAGE, ANCHOR_STAGE, OUTAGE_STAGE = 2, 3, 4, 5, 6
AUDIT_STAGE, CONTINGENCY_STAGE = 7, 8
ROTATION_STAGE, WINDOW_STAGE, WINDOW_TRAINING_STAGE = 9, 10, 11
HISTORY_STAGE = 1 << 24  # and those after it


def address(seed: int, stage: int, block: int) -> np.ndarray:
    return np.array([seed, stage, block], np.int64)


def host_draws(seed: int, stage: int, block: int) -> np.random.Generator:
    return np.random.default_rng([stage, block, seed])
