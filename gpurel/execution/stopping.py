"""When a sampling run stops, and what its result should then warn of."""

import math
import time
from typing import NamedTuple

from gpurel.execution.jobs import Run, Status
from gpurel.options import DEFAULT_MAX_SAMPLES, FEWEST_SAMPLES, StoppingOptions, flag_of

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the estimate of the variance is too noisy to stop on
_DEGENERATE_WEIGHTS = 20  # with more failing samples than this for each effective one, a warning blames the weights
_TRAINING_SHARE = 0.5  # of the time limit; `training_until` grants more where that is very short


def training_deadline(stopping: StoppingOptions, started: float) -> float:
    """The time, on the monotonic clock, after which a sampler leaves out any further training."""
    return started + _TRAINING_SHARE * stopping.time_limit_s


class Decision(NamedTuple):
    """The stopping rule's view of a run so far."""

    converged: bool
    stopped_by: str | None  # None while the run goes on
    share_done: float  # from 0 to 1: an estimate, for the progress bar and for drawing ahead


class StoppingRule:
    """A run stops when every watched estimate has a relative error within `--cov`, or else at a cap.

    The errors count only with `_LEAST_EFFECTIVE_FAILURES` effective failures and `Status.fewest` samples. With
    `--samples` it goes on to that number whatever the errors are, unless a cap that was given comes first.
    """

    def __init__(self, stopping: StoppingOptions, spent: int, started: float) -> None:
        """`spent` samples of `--max-samples` are used already, and the clock runs from `started`."""
        self._stopping = stopping
        self._started = started
        self._fixed_size = stopping.samples is not None
        cap = stopping.max_samples or (math.inf if self._fixed_size else DEFAULT_MAX_SAMPLES)
        self.most_samples = int(min(stopping.samples or math.inf, max(cap - spent, FEWEST_SAMPLES)))

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() - self._started >= self._stopping.time_limit_s

    def decide(self, status: Status, drawn: int) -> Decision:
        """Judge a run of `drawn` samples. If it has effective failures, no watched estimate may be 0."""
        error = math.inf
        if status.effective_failures:
            error = max(estimate.std_error / estimate.value for estimate in status.watched)
        trusted = drawn >= status.fewest and status.effective_failures >= _LEAST_EFFECTIVE_FAILURES
        converged = status.certain or (error <= self._stopping.cov and trusted)
        return Decision(converged, self._reason(converged, drawn), self._share_done(error, status, drawn))

    def _reason(self, converged: bool, drawn: int) -> str | None:
        if converged and not self._fixed_size:
            return "cov"
        if drawn == self._stopping.samples:
            return "samples"
        if drawn >= self.most_samples:
            return "max_samples"
        return "max_seconds" if self.out_of_time else None

    def _share_done(self, error: float, status: Status, drawn: int) -> float:
        """Return the share of the way to the nearest stop. The relative `error` falls as 1 / sqrt(samples)."""
        target = self._stopping.cov
        towards_target = 0.0 if self._fixed_size else (target / max(error, target)) ** 2
        towards_target = min(towards_target, drawn / max(status.fewest, 1))
        towards_time_limit = (time.monotonic() - self._started) / max(self._stopping.time_limit_s, 1e-9)
        return min(max(drawn / self.most_samples, towards_target, towards_time_limit), 1.0)


def sampling_warnings(
    run: Run, failures: int, effective_failures: float, unit: str, stopping: StoppingOptions
) -> list[str]:
    """Return the warnings of a run in which loss of load is possible.

    `failures` counts the samples that lose load. `unit` is what a sample is, as in "states" or "years".
    """
    warnings = []
    if failures == 0:
        warnings.append(f"no loss of load was seen in {run.drawn:,} {unit}; the indices are 95 % upper bounds")
    elif effective_failures < _LEAST_EFFECTIVE_FAILURES:
        degenerate = effective_failures < failures / _DEGENERATE_WEIGHTS
        reason = "the weights are degenerate" if degenerate else f"few {unit} failed"
        warnings.append(f"{reason} ({effective_failures:.0f} effective failures), so the error bars are rough")
    if not run.converged and run.stopped_by in ("max_samples", "max_seconds"):
        warnings.append(f"stopped by {flag_of(run.stopped_by)} before reaching --cov {stopping.cov:g}")
    if run.stopped_by == "interrupt":
        warnings.append(f"interrupted after {run.drawn:,} {unit}; this is the estimate so far")
    return warnings
