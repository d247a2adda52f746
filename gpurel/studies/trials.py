"""The runs of a search: one index in case after case, and how far two of them are apart."""

import math
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ..case import Case
from ..chronology.batches import sizes
from ..driver import UNFINISHED, Status, Work, run_blocks
from ..errors import InputError
from ..execution.setting import Setting
from ..options import Options
from ..plan import Plan, plan_study
from ..result import Estimate
from ..running import BATCHES
from ..study import prepared_work, without_sampling
from .credit_question import INDICES
from .roots import Gap

_FAR = 30.0  # in the logarithm of an index


class Measured(NamedTuple):
    estimate: Estimate
    shares: np.ndarray | None = None  # what each batch adds to the index, less what it is expected to
    one_sample: float = 0.0  # of the index


def gap_between(found: Measured, target: Measured) -> Gap:
    """The logarithm of their ratio. The runs share their draws, so its error comes from their batches, in pairs."""
    value, goal = found.estimate.value, target.estimate.value
    if value == 0:
        return Gap(-_FAR, 0.0) if (found.estimate.upper_bound or 0) < goal else Gap(-1.0, 1.0)
    error = math.hypot(found.estimate.std_error / value, target.estimate.std_error / goal)
    if found.shares is not None and target.shares is not None:
        paired = float(np.linalg.norm(found.shares - target.shares)) * math.sqrt(BATCHES / (BATCHES - 1))
        error = max(paired, found.one_sample, target.one_sample)  # equal samples do not prove equal indices
    return Gap(float(np.clip(math.log(value / goal), -_FAR, _FAR)), error)


class Bench:
    """Measures one index in case after case, under one seed."""

    def __init__(self, index: str, options: Options, setting: Setting) -> None:
        self._index, self._options, self._setting = index, options, replace(setting, progress=None)
        self._progress, self.samples, self.runs = setting.progress, 0, 0
        self.methods: dict[str, tuple[Plan, str | None]] = {}
        self.warnings: dict[str, None] = {}
        self.stopped_by = "complete"

    def _hurried(self, work: Work, case: Case, goal: float) -> Work:
        """An index that is far below the goal is slow to pin down, and need not be."""

        def status(drawn: int) -> Status:
            usual = work.status(drawn)
            seen = usual.watched[self._index == "eens_mwh"]
            most = (seen.upper_bound or seen.value + 6 * seen.std_error) * case.horizon_h / min(case.step_hours, 1)
            return usual._replace(certain=usual.certain or most < goal / 4)

        return work._replace(status=status)

    def __call__(self, case: Case, name: Any, goal: float = 0.0) -> Measured:
        options, started, setting = self._options, monotonic(), self._setting.for_run(name)
        plan, findings = without_sampling(case, plan_study(case, options, False), options, started, setting)
        sampler, shares = None, None
        if findings is None:
            work, recipe = prepared_work(case, plan, options, started, setting)
            run = run_blocks(self._hurried(work, case, goal), recipe, options, started, setting)
            sampler, findings, sums = (
                work.sampler,
                work.finish(run),
                work.running.by_batch[int(self._index == "eens_mwh")],
            )
            if self._index in INDICES[:2] and findings.convergence is not None and sums.any() and run.drawn >= BATCHES:
                shares = sums / sums.sum() - sizes(run.drawn, BATCHES) / run.drawn
        if setting.interrupt.requested:
            raise KeyboardInterrupt
        if self._index not in findings.indices:
            remedy = "--method exact on one node" if "peak" in self._index else "--method sequential --sampler cuts"
            raise InputError(f"--index {self._index}: --method {plan.method} does not give it here; use {remedy}")
        index = findings.indices[self._index]
        if findings.stopped_by in UNFINISHED:
            self.stopped_by = findings.stopped_by
        if not (goal and sampler) or goal / 2 < index.value < 2 * goal or findings.stopped_by in UNFINISHED:
            self.warnings |= dict.fromkeys(findings.warnings)
        self.methods[plan.method] = plan, sampler
        self.samples, self.runs = self.samples + findings.samples, self.runs + 1
        if self._progress:
            self._progress(self.samples, 1 - 0.9**self.runs)
        return Measured(index, shares, 1 / max(findings.effective_samples or 1, 1))
