"""The part that all jobs on independent states share: drawing a block from a sampler, and evaluating it."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.estimators.convergence import RunningMeans
from gpurel.estimators.frequency import Events
from gpurel.estimators.states import StateAccumulator
from gpurel.execution.checkpoints import Checkpointed
from gpurel.execution.jobs import Outcome, Part, SamplingJob
from gpurel.execution.streams import MAIN_STAGE, NEIGHBOUR_STAGE, host_draws
from gpurel.networks.protocol import Evaluation
from gpurel.samplers.base import Batch
from gpurel.samplers.choosing import ChosenSampler


class FailingStates(NamedTuple):
    """The states of a batch that lose load, or that have an entry in `Evaluation.items`. Each array is [n]."""

    position: np.ndarray  # in the batch
    sample: np.ndarray  # each one's number within the block
    weight: np.ndarray  # the true probability over that under the sampler
    evaluation: Evaluation
    events: Events | None  # None if the study gives no frequency


def failing_states(batch: Batch, evaluation: Evaluation, events: Events | None = None) -> FailingStates:
    """Return the states of an evaluated batch that add to some sum. Padding and states of weight 0 do not."""
    weight = np.exp(batch.log_weight)
    adds_something = evaluation.shed.sum(1) > TOLERANCE_MW
    if evaluation.items is not None:
        adds_something |= np.diff(evaluation.items.indptr) > 0
    position = np.flatnonzero(adds_something[: len(weight)] & (weight > 0))
    return FailingStates(
        position=position,
        sample=batch.sample[position],
        weight=weight[position],
        evaluation=evaluation.where(position),
        events=None if events is None else Events(events.system[position], events.by_area[position]),
    )


class BegunBatch(NamedTuple):
    """A batch after the first phase of its evaluation; see `Network.begin`."""

    batch: Batch
    finish_evaluation: Callable[[], Evaluation]
    neighbour_draws: np.random.Generator  # shared by the batches of a block, in their order


class StateJob(SamplingJob[BegunBatch, Part, Outcome]):
    """A job on independent states. A subclass says what to make of each evaluated batch, and what the sums give."""

    def __init__(self, case: Case, chosen: ChosenSampler, seed: int) -> None:
        self.sampler = chosen.sampler
        self.network = chosen.sampler.network
        self.accumulator = StateAccumulator(len(case.areas), len(case.load_mw))
        self.running = RunningMeans()
        self.block_size = self.sampler.block_size
        self.spent = self.sampler.training_samples
        self.completes_in_parallel = self.network.thread_safe
        self.solver_failures = self.network.solver_failures
        self._seed = seed

    def draw(self, block: int, count: int) -> Iterator[BegunBatch]:
        condition_draws = host_draws(self._seed, MAIN_STAGE, block)
        neighbour_draws = host_draws(self._seed, NEIGHBOUR_STAGE, block)
        for batch in self.sampler.draw(block, count):
            rows, load_factor = self.network.space.conditions_of(batch.states, condition_draws)
            yield BegunBatch(batch, self.network.begin(rows, load_factor, batch.states.level), neighbour_draws)

    def complete(self, drawn: BegunBatch) -> Part:
        return self.examine(drawn.batch, drawn.finish_evaluation(), drawn.neighbour_draws)

    @abstractmethod
    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> Part:
        """Return what a batch adds to the sums, and leave them alone: several threads may be here at once.

        `rng` is the block's own, for choosing any neighbouring states to evaluate.
        """

    def add_failures(self, first_sample: int, failures: FailingStates) -> None:
        """Add to the accumulator and the running means. `first_sample` counts the samples before their block."""
        shed_mw = failures.evaluation.shed.sum(1)
        lolp_terms = failures.weight * (shed_mw > TOLERANCE_MW)
        self.accumulator.add(failures.weight, failures.evaluation, failures.events)
        self.running.add(first_sample + failures.sample, lolp_terms, failures.weight * shed_mw)

    def sums(self) -> dict[str, Checkpointed]:
        return {"tally": self.accumulator, "running": self.running}
