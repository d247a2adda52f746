"""The sampling loop: blocks, stopping and progress."""

import math
import time
from collections.abc import Callable

import numpy as np

from gpurel_kernels.states import BLOCK

from .case import Case
from .findings import itemised
from .options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from .result import Estimate, Findings, indices_of
from .samplers.base import MAIN_STAGE, Sampler, host_draws
from .tally import Averager, Tally

Progress = Callable[[int, float], None]  # states so far, and the share of the work done

_LEAST_EFFECTIVE_FAILURES = 100  # with fewer, the variance estimate is too noisy to stop on
_UNSEEN_AT_95 = 3.0  # an event never seen in n draws has probability below 3 / n
_NORMAL_95 = 1.96
_ROUNDING = 1e-8  # a relative error this small is float noise


def _estimates(
    sampler: Sampler, sums: np.ndarray, drawn: int, possible: bool, most_mw: float, most_lolp: float = 1.0
) -> tuple[Estimate, Estimate]:
    """LOLP and EPNS. A sample without spread proves nothing, so its error is that of an unseen event."""
    lolp, epns = Averager(drawn).lolp_and_epns(sums)
    model, unseen = sampler.model, min(_UNSEEN_AT_95 * sampler.max_weight / drawn, most_lolp)
    if lolp.value == 0:
        if possible:
            lolp, epns = (Estimate(0.0, bound / _NORMAL_95, upper_bound=bound) for bound in (unseen, unseen * most_mw))
        return lolp, epns
    if lolp.value == 1 and lolp.std_error == 0 and not model.always_fails:
        lolp = Estimate(1.0, unseen / _NORMAL_95, lower_bound=1 - unseen)
    random = model.system.values.any() or len(model.groups.starts) > 1
    if random and epns.std_error <= _ROUNDING * epns.value:
        epns = Estimate(epns.value, unseen * most_mw / _NORMAL_95)
    return lolp, epns


def _system_estimates(sampler: Sampler, tally: Tally, drawn: int, most_mw: float) -> tuple[Estimate, Estimate]:
    if sampler.plan and tally.failures:
        return sampler.plan.system_estimates(tally.by_row, drawn)
    return _estimates(sampler, tally.system, drawn, sampler.model.possible, most_mw)


def _effective_failures(tally: Tally) -> float:
    return float(tally.system[0] ** 2 / tally.system[2]) if tally.system[2] else 0.0


def sample(case: Case, sampler: Sampler, options: Options, started: float, progress: Progress | None) -> Findings:
    model, fixed = sampler.model, options.samples is not None
    cap = options.max_samples or (math.inf if fixed else DEFAULT_MAX_SAMPLES)
    most = int(min(options.samples or math.inf, max(cap - sampler.training_samples, 2)))
    seconds = options.max_seconds if options.max_seconds is not None else math.inf if fixed else DEFAULT_MAX_SECONDS
    most_mw = float(model.system.most_load.sum(1).max())
    tally, drawn, block, stopped_by = Tally(len(case.areas), len(case.load_mw)), 0, 0, ""
    while not stopped_by:
        # The first blocks are short, so that an easy study stops early.
        count = min(sampler.block_size, BLOCK << min(2 * block, 30), most - drawn)
        rng = host_draws(options.seed, MAIN_STAGE, block)
        for states, log_weight in sampler.draw(block, count):
            tally.add(np.exp(log_weight), model.judge(states, rng))
        drawn, block, elapsed = drawn + count, block + 1, time.monotonic() - started
        whole = _system_estimates(sampler, tally, drawn, most_mw)
        error = max(index.std_error / index.value for index in whole) if tally.system[2] else math.inf
        trusted = _effective_failures(tally) >= _LEAST_EFFECTIVE_FAILURES
        converged = not model.possible or (error <= options.cov and trusted)
        if converged and not fixed:
            stopped_by = "cov"
        elif drawn >= most:
            stopped_by = "samples" if drawn == options.samples else "max_samples"
        elif elapsed >= seconds:
            stopped_by = "max_seconds"
        if progress:
            towards_cov = 0.0 if fixed else (options.cov / max(error, options.cov)) ** 2
            progress(drawn, min(max(drawn / most, towards_cov, elapsed / max(seconds, 1e-9)), 1.0))

    def estimate(
        sums: np.ndarray, rows: np.ndarray | slice, possible: bool, most_mw: np.ndarray
    ) -> tuple[Estimate, Estimate]:
        share = min(float(model.system.row_probability[rows].sum()), 1.0)
        found = _estimates(sampler, sums, drawn, possible, float(most_mw.max()), share)
        return sampler.plan.with_dropped(found, rows) if sampler.plan and possible else found

    return Findings(
        indices_of(*whole, case.horizon_h),
        **itemised(case, model, tally, Averager(drawn), estimate),
        converged=converged,
        stopped_by=stopped_by,
        samples=drawn + sampler.training_samples,
        training_samples=sampler.training_samples,
        effective_samples=_effective_failures(tally),
        shortfall=Averager(drawn).shortfall(tally, options.cvar_level),
        choices={"proposal": sampler.description},
        warnings=_warnings(sampler, options, tally, drawn, "" if converged else stopped_by),
        strata=sampler.plan.report(tally.by_row, drawn) if sampler.plan else None,
    )


def _warnings(sampler: Sampler, options: Options, tally: Tally, drawn: int, cut_short_by: str) -> list[str]:
    effective, warnings = _effective_failures(tally), list(sampler.warnings)
    if sampler.model.possible and tally.failures == 0:
        warnings.append(f"no loss of load was seen in {drawn:,} states; the indices are 95 % upper bounds")
    elif sampler.model.possible and effective < _LEAST_EFFECTIVE_FAILURES:
        reason = "the weights are degenerate" if effective < tally.failures / 20 else "few states failed"
        warnings.append(f"{reason} ({effective:.0f} effective failures), so the error bars are rough")
    if cut_short_by.startswith("max_"):
        warnings.append(f"stopped by --{cut_short_by.replace('_', '-')} before reaching --cov {options.cov:g}")
    return warnings
