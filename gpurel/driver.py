"""The sampling loop: blocks, stopping and progress."""

import math
import time
from collections.abc import Callable

import numpy as np

from .case import Case
from .causes import describe_causes
from .options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from .result import Estimate, Findings, indices_of
from .samplers.base import BLOCK, Sampler
from .tally import Averager, Tally

Progress = Callable[[int, float], None]  # states so far, and the share of the work done

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the variance estimate is too noisy to stop on
_UNSEEN_AT_95 = 3.0  # an event never seen in n draws has probability below 3 / n
_NORMAL_95 = 1.96
_ROUNDING = 1e-8  # a relative error this small is float noise


def _estimates(
    sampler: Sampler, sums: np.ndarray, drawn: int, possible: bool, demand: np.ndarray
) -> tuple[Estimate, Estimate]:
    """LOLP and EPNS. A sample without spread proves nothing, so its error is that of an unseen event."""
    lolp, epns = Averager(drawn).lolp_and_epns(sums)
    unseen = min(_UNSEEN_AT_95 * sampler.max_weight / drawn, 1.0)
    if lolp.value == 0:
        if possible:
            bounds = unseen, unseen * float(demand.max())
            lolp, epns = (Estimate(0.0, bound / _NORMAL_95, upper_bound=bound) for bound in bounds)
        return lolp, epns
    if lolp.value == 1 and lolp.std_error == 0 and not sampler.model.always_fails:
        lolp = Estimate(1.0, unseen / _NORMAL_95, lower_bound=1 - unseen)
    random = sampler.model.values.any() or len(sampler.model.load) > 1
    if random and epns.std_error <= _ROUNDING * epns.value:
        epns = Estimate(epns.value, unseen * float(demand.max()) / _NORMAL_95)
    return lolp, epns


def _relative_error(sampler: Sampler, tally: Tally, drawn: int) -> float:
    if tally.system[2] == 0:
        return math.inf
    estimates = _estimates(sampler, tally.system, drawn, True, sampler.model.system_demand)
    return max(index.std_error / index.value for index in estimates)


def _effective_failures(tally: Tally) -> float:
    return float(tally.system[0] ** 2 / tally.system[2]) if tally.system[2] else 0.0


def sample(case: Case, sampler: Sampler, options: Options, started: float, progress: Progress | None) -> Findings:
    model, fixed = sampler.model, options.samples is not None
    cap = options.max_samples or (math.inf if fixed else DEFAULT_MAX_SAMPLES)
    most = int(min(options.samples or math.inf, max(cap - sampler.training_samples, 2)))
    seconds = options.max_seconds if options.max_seconds is not None else math.inf if fixed else DEFAULT_MAX_SECONDS
    tally, drawn, block, stopped_by = Tally(len(case.areas)), 0, 0, ""
    while not stopped_by:
        # The first blocks are short, so that an easy study stops early.
        count = min(sampler.block_size, BLOCK << min(2 * block, 30), most - drawn)
        for states, log_weight in sampler.draw(block, count):
            shed, short = model.judge(states)
            tally.add(np.exp(log_weight), shed[: len(log_weight)], short[: len(log_weight)])
        drawn, block = drawn + count, block + 1
        error, elapsed = _relative_error(sampler, tally, drawn), time.monotonic() - started
        trusted = _effective_failures(tally) >= _LEAST_EFFECTIVE_FAILURES
        converged = len(model.violable) == 0 or (error <= options.cov and trusted)
        if converged and not fixed:
            stopped_by = "cov"
        elif drawn >= most:
            stopped_by = "samples" if drawn == options.samples else "max_samples"
        elif elapsed >= seconds:
            stopped_by = "max_seconds"
        if progress:
            towards_cov = 0.0 if fixed else (options.cov / max(error, options.cov)) ** 2
            progress(drawn, min(max(drawn / most, towards_cov, elapsed / max(seconds, 1e-9)), 1.0))
    return _findings(case, sampler, options, tally, drawn, converged, stopped_by)


def _findings(
    case: Case, sampler: Sampler, options: Options, tally: Tally, drawn: int, converged: bool, stopped_by: str
) -> Findings:
    model, averager = sampler.model, Averager(drawn)

    def indices(sums: np.ndarray, possible: bool, demand: np.ndarray) -> dict[str, Estimate]:
        return indices_of(*_estimates(sampler, sums, drawn, possible, demand), case.horizon_h)

    possible = len(model.violable) > 0
    effective, warnings = _effective_failures(tally), []
    if possible and tally.failures == 0:
        warnings.append(f"no loss of load was seen in {drawn:,} states; the indices are 95 % upper bounds")
    elif possible and effective < _LEAST_EFFECTIVE_FAILURES:
        reason = "the weights are degenerate" if effective < tally.failures / 20 else "few states failed"
        warnings.append(f"{reason} ({effective:.0f} effective failures), so the error bars are rough")
    if stopped_by.startswith("max_") and not converged:
        warnings.append(f"stopped by --{stopped_by.replace('_', '-')} before reaching --cov {options.cov:g}")
    return Findings(
        indices(tally.system, possible, model.system_demand),
        {
            area: indices(tally.by_area[:, index], model.can_shed[index], model.demand[:, index])
            for index, area in enumerate(case.areas)
        },
        converged,
        stopped_by,
        drawn + sampler.training_samples,
        sampler.training_samples,
        effective,
        causes=describe_causes(case, tally, averager),
        shortfall=averager.shortfall(tally, options.cvar_level),
        choices={"proposal": sampler.description},
        warnings=warnings,
    )
