"""What the driver needs from a sampler."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import (
    MAIN_STAGE,
    TRAINING_STAGE,
    address,
    host_draws,
)
from gpurel.networks.transport.network import AreaModel, Evaluation
from gpurel.options import Options
from gpurel.results.estimates import Indices
from gpurel.samplers.strata import StratifiedDesign
from gpurel_kernels.states import BLOCK, States, mixture_uniforms

# A share drawn from the true distribution bounds every weight by its inverse. It also gives the
# estimator a variance that the sample can see, where a near-perfect proposal would report none.
DEFENSIVE_SHARE = 0.05


class Batch(NamedTuple):
    states: States
    log_weight: np.ndarray  # of those that count, the first ones
    sample: np.ndarray  # their numbers within the block


@dataclass(frozen=True)
class Sampler:
    model: AreaModel
    description: str
    # (block, count) -> those of the block's first `count` states that may fail
    draw: Callable[[int, int], Iterator[Batch]]
    block_size: int = BLOCK
    max_weight: float = 1 / DEFENSIVE_SHARE  # of a failing state
    training_samples: int = 0
    plan: StratifiedDesign | None = None  # of a stratified sampler
    warnings: tuple[str, ...] = ()
    screen: Indices | None = None  # how well its classifier did, if it has one
    audited_weight: float = 0.0  # of a typical failing state, had a screen cleared it and its audit then found it
    slope: float = 0.0  # a state's chance of being drawn goes roughly with 1 + slope x its shortfall in MW


def training_cap(options: Options) -> int:
    """The states that training may evaluate: half of `--max-samples`."""
    return sys.maxsize if options.max_samples is None else options.max_samples // 2


def draw_block(kernel: Any, tables: Any, where: np.ndarray, *arguments: Any) -> tuple[States, Any]:
    return launch(kernel, tables, launch_apart(mixture_uniforms, where, tables.streams, BLOCK), *arguments)


def pilot(model: AreaModel, kernel: Any, tables: Any, seed: int, block: int) -> tuple[States, np.ndarray, Evaluation]:
    """A block that counts as training: its states, their weights (0 where load is served) and their verdicts."""
    states, log_weight = draw_block(kernel, tables, address(seed, TRAINING_STAGE, block))
    evaluation = model.judge(states, host_draws(seed, TRAINING_STAGE, block))
    return states, np.exp(np.where(evaluation.shed.sum(1) > TOLERANCE_MW, log_weight, -np.inf)), evaluation


def effective_count(weight: np.ndarray) -> float:
    return float((weight / weight.max()).sum() ** 2 / ((weight / weight.max()) ** 2).sum()) if weight.any() else 0.0


def block_drawer(kernel: Any, tables: Any, seed: int) -> Callable[[int, int], Iterator[Batch]]:
    def drawn(block: int) -> tuple[States, Any]:
        return draw_block(kernel, tables, address(seed, MAIN_STAGE, block))

    first = cache(drawn)  # the result's histograms ask for it again

    def draw(block: int, count: int) -> Iterator[Batch]:
        states, log_weight = (drawn if block else first)(block)
        yield Batch(states, np.asarray(log_weight)[:count], np.arange(count))

    return draw
