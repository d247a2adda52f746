"""What a sampler is, and the steps that most samplers share.

A sampler draws states x from a proposal q in place of their true distribution p, and gives each the weight
w = p(x) / q(x). The mean of w f(x) is then the expectation of f, whatever q is, as long as q can reach every state in
which f is not 0. A good proposal only makes that mean converge sooner.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpurel.case.case import TOLERANCE_MW
from gpurel.execution.launching import launch, launch_apart
from gpurel.execution.streams import MAIN_STAGE, TRAINING_STAGE, address, host_draws
from gpurel.networks.protocol import Network
from gpurel.options import SamplingOptions, StoppingOptions
from gpurel.results.estimates import Indices
from gpurel.samplers.strata import StratifiedDesign
from gpurel_kernels.states import BLOCK, States, mixture_uniforms
from gpurel_kernels.tables import Table

# The share of a mixture's draws that come from the true distribution. It bounds every weight by its inverse. It also
# gives the estimator a variance that the sample can see, where a near-perfect proposal would report none.
DEFENSIVE_SHARE = 0.05


class SamplerSettings(NamedTuple):
    """The options that a sampler is built with."""

    sampling: SamplingOptions
    stopping: StoppingOptions

    @property
    def seed(self) -> int:
        return self.sampling.seed

    @property
    def training_cap(self) -> int:
        """The states that training may evaluate: half of `--max-samples`."""
        max_samples = self.stopping.max_samples
        return sys.maxsize if max_samples is None else max_samples // 2


class Batch(NamedTuple):
    """Some states of a block. `states` may be padded to a kernel's size; the first `len(log_weight)` count."""

    states: States
    log_weight: np.ndarray  # [n]: log(p / q)
    sample: np.ndarray  # int[n]: each state's number within the block


# (block, count) -> the first `count` states of that block, less any that provably cannot fail
DrawStates = Callable[[int, int], Iterator[Batch]]


@dataclass(frozen=True)
class Sampler:
    """A proposal that is ready to draw. `draw` depends on its arguments alone, and threads may call it at once."""

    network: Network
    description: str  # of the proposal, for the result
    draw: DrawStates
    block_size: int = BLOCK  # the states in a whole block
    max_weight: float = 1 / DEFENSIVE_SHARE  # of a failing state; it bounds an index where no failure was seen
    training_samples: int = 0  # the states that were spent on choosing the proposal
    design: StratifiedDesign | None = None  # of a stratified sampler
    warnings: tuple[str, ...] = ()
    screen: Indices | None = None  # how well its classifier did, if it has one
    # The weight that a typical failing state would get if the classifier cleared it, and the random audit of cleared
    # states then evaluated it. It is 0 unless some of those are audited and some are not.
    audited_weight: float = 0.0
    slope: float = 0.0  # a state's chance of being drawn goes roughly with 1 + slope x its shortfall in MW


class ProposalTables(Protocol):
    """A proposal as a kernel takes it."""

    @property
    def streams(self) -> Table:
        """uint32[outage tables]: the random stream of each."""


# (its tables, uniforms[BLOCK, 2 + outage tables], any more arguments) -> states, and their log weights
DrawKernel = Callable[..., tuple[States, Table]]


class Pilot(NamedTuple):
    """A block that tries a proposal, and enters no estimate."""

    states: States
    weight: np.ndarray  # [BLOCK]: p / q, or 0 where load is served


def draw_block(kernel: DrawKernel, tables: ProposalTables, where: np.ndarray, *arguments: Any) -> tuple[States, Table]:
    """`BLOCK` states and their log weights, from the random numbers at the address `where`."""
    uniforms = launch_apart(mixture_uniforms, where, tables.streams, BLOCK)
    return launch(kernel, tables, uniforms, *arguments)


def run_pilot(network: Network, kernel: DrawKernel, tables: ProposalTables, seed: int, block: int) -> Pilot:
    """Draw and evaluate one block of the proposal `tables`, from the random numbers of the training stage."""
    states, log_weight = draw_block(kernel, tables, address(seed, TRAINING_STAGE, block))
    evaluation = network.evaluate_sampled(states, host_draws(seed, TRAINING_STAGE, block))
    loses_load = evaluation.shed.sum(1) > TOLERANCE_MW
    return Pilot(states, np.exp(np.where(loses_load, log_weight, -np.inf)))


def effective_count(weight: np.ndarray) -> float:
    """The effective sample size, (sum of w)^2 / (sum of w^2): how many equal weights would tell as much."""
    if not weight.any():
        return 0.0
    relative = weight / weight.max()  # tiny weights would underflow when squared
    return float(relative.sum() ** 2 / (relative**2).sum())


def block_drawer(kernel: DrawKernel, tables: ProposalTables, seed: int) -> DrawStates:
    """`Sampler.draw`, for a proposal that one kernel draws a block at a time."""

    def whole_block(block: int) -> tuple[States, Table]:
        return draw_block(kernel, tables, address(seed, MAIN_STAGE, block))

    first_block = cache(whole_block)  # the result's histograms ask for it again

    def draw(block: int, count: int) -> Iterator[Batch]:
        states, log_weight = first_block(block) if block == 0 else whole_block(block)
        yield Batch(states, np.asarray(log_weight)[:count], np.arange(count))

    return draw


def in_batches(states: States, log_weight: np.ndarray, size: int) -> Iterator[Batch]:
    """A block that is on the host, in batches of the size that a network takes."""
    sample = np.arange(len(log_weight))
    for start in range(0, len(log_weight), size):
        batch = slice(start, start + size)
        yield Batch(States(states.load_group[batch], states.level[batch]), log_weight[batch], sample[batch])
