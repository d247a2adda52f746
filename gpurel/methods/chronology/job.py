"""A chronological study as the driver runs it: blocks of histories, their losses, and the indices that they give."""

from collections.abc import Iterator
from functools import partial

from gpurel.case.case import Case
from gpurel.estimators.losses import Losses
from gpurel.estimators.sequential import SequentialAccumulator
from gpurel.estimators.zero_failure import ZeroFailureBound, brief_events
from gpurel.execution.checkpoints import Arrays, Checkpointed
from gpurel.execution.jobs import JobFactory, OnePhaseJob, Run, Status
from gpurel.execution.stopping import sampling_warnings
from gpurel.methods.chronology.choosing import choose_drawing
from gpurel.methods.chronology.preparation import Preparation
from gpurel.methods.plan import Plan
from gpurel.methods.sampled import Sampled
from gpurel.networks.protocol import Network
from gpurel.networks.transport.exposure import Exposure
from gpurel.options import Options
from gpurel.results.run import Findings
from gpurel.samplers.comparison import proposal_histograms


class ChronologicalJob(OnePhaseJob[Losses, Sampled]):
    """The sampling job of every chronological method.

    A sample is a year or, under the pseudo methods, a state. If that is short, the shortage around it is followed.
    """

    def __init__(self, case: Case, plan: Plan, options: Options, preparation: Preparation) -> None:
        self._case = case
        self._plan = plan
        self._options = options
        self._weather_in_turn = preparation.weather_in_turn
        self._drawing = choose_drawing(case, plan, options, preparation)
        self._network = self._drawing.network
        self._source = self._drawing.source
        self._accumulator = SequentialAccumulator(case, self._network, self._source)
        self._samples_are_states = self._source.weighs == "events"

        self.block_size = self._source.block_size
        # A year is no state, so the states that trained the sampler are not counted among the years.
        self.spent = self._drawing.training_samples if self._samples_are_states else 0
        self.draws_ahead = self._network.thread_safe
        self.needs_every_core = isinstance(self._network, Exposure)  # so it is `windows`: one core to a block
        self.solver_failures = self._network.solver_failures

    def _trained_proposal(self) -> Arrays | None:
        return self._drawing.trained_proposal.saved() if self._drawing.trained_proposal else None

    def for_workers(self) -> JobFactory:
        preparation = Preparation(weather_in_turn=self._weather_in_turn, proposal=self._trained_proposal())
        return partial(ChronologicalJob, self._case, self._plan, self._options, preparation)

    def draw(self, block: int, count: int) -> Iterator[Losses]:
        return self._source.draw(block, count)

    def add(self, first_sample: int, part: Losses) -> None:
        self._accumulator.add(first_sample, part)

    def sums(self) -> dict[str, Checkpointed]:
        # The keys belong to the checkpoint's format.
        sums: dict[str, Checkpointed] = {"ledger": self._accumulator, "running": self._accumulator.running}
        if self._drawing.trained_proposal:
            sums["proposal"] = self._drawing.trained_proposal
        return sums

    def _is_random(self, drawn: int) -> bool:
        """Whether chance has any part in the first `drawn` samples. If not, they give the exact answer."""
        network = self._network
        if len(self._drawing.components.levels) or network.system.forecast.deviation > 0:
            return True
        if self._samples_are_states and isinstance(network, Network) and network.space.random:
            return True
        rotation = self._source.rotation
        met_every_weather_year_alike = rotation.length > 1 and rotation.is_whole(drawn)
        return len(self._case.scenarios) > 1 and not met_every_weather_year_alike

    def _most_events_an_hour(self) -> float:
        """Returns a bound on the frequency of events: one for each step and, in continuous time, for each repair."""
        repairs_a_step = 0.0 if self._plan.time == "steps" else self._drawing.components.repair.sum()
        return float((1 + repairs_a_step) / self._case.step_hours)

    def _zero_failure_bound(self, drawn: int) -> ZeroFailureBound:
        random = self._is_random(drawn)
        brief = 0.0
        if random and self._source.from_shortages:
            brief = brief_events(self._accumulator.effective_failures, self._case.step_hours)
        state_sampler = self._drawing.state_sampler
        return ZeroFailureBound(
            drawn=drawn,
            max_weight=self._source.max_weight if random else 0.0,
            always_fails=not random or (self._network.always_fails and not self._case.stores),
            random=random,
            most_events=self._most_events_an_hour(),
            brief=brief,
            audited_weight=state_sampler.audited_weight if state_sampler else 0.0,
        )

    def _is_uncertain(self, drawn: int) -> bool:
        return self._accumulator.loss_is_possible and self._is_random(drawn)

    def status(self, drawn: int) -> Status:
        lolp, epns, _ = self._accumulator.system_estimates(self._zero_failure_bound(drawn))
        return Status(
            watched=(lolp, epns),
            effective_failures=self._accumulator.effective_failures,
            certain=not self._is_uncertain(drawn),
            fewest=self._source.rotation.fewest_to_stop(drawn),
        )

    def _warnings(self, run: Run) -> list[str]:
        accumulator = self._accumulator
        warnings = [*self._drawing.warnings, *self._network.warnings()]
        if self._is_uncertain(run.drawn):
            unit = "states" if self._samples_are_states else "years"
            stopping = self._options.stopping
            warnings += sampling_warnings(run, accumulator.failures, accumulator.effective_failures, unit, stopping)
        if slowed := self._drawing.components.slowed:
            warnings.append(
                f"{slowed:,} components fail or are repaired in less than a step on average; their stays were "
                "lengthened to a step at the same outage rate, so use shorter steps or continuous time for their "
                "frequency"
            )
        rotation_length = self._source.rotation.length
        if run.drawn < rotation_length:
            warnings.append(
                f"it takes {rotation_length:,} samples to meet every weather year, so the error bars are rough"
            )
        return warnings

    def finish(self, run: Run) -> Sampled:
        accumulator = self._accumulator
        drawing = self._drawing
        state_sampler = drawing.state_sampler
        choices = {"sampler": drawing.reason, "proposal": drawing.proposal}
        if self._source.rotation.length > 1:
            choices["weather"] = "the weather years are taken in turn, by their weights"
        findings = Findings(
            **accumulator.findings(self._zero_failure_bound(run.drawn), self._options.cvar_level),
            converged=run.converged,
            stopped_by=run.stopped_by,
            samples=run.drawn + self.spent,
            training_samples=drawing.training_samples,
            effective_samples=accumulator.effective_failures,
            choices=choices,
            warnings=self._warnings(run),
            screen=state_sampler.screen if state_sampler else None,
            convergence=accumulator.running.snapshots(run.drawn),
            proposal=proposal_histograms(state_sampler, self._options.sampling.seed) if state_sampler else None,
        )
        return Sampled(findings, drawing.sampler, run, accumulator.running, self._trained_proposal())
