"""`gpurel sensitivity`: derivatives of LOLE and EENS from one sample of states."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.estimators.convergence import Running
from gpurel.estimators.states import Averager, StateAccumulator
from gpurel.estimators.zero_failure import ZeroFailureBound
from gpurel.execution.checkpoints import Checkpointed, FixedArrays
from gpurel.execution.context import ExecutionContext, Resources
from gpurel.execution.devices import host_threads, on_device
from gpurel.execution.driver import run_blocks, sampling_warnings, training_deadline
from gpurel.execution.folder import settings_of
from gpurel.execution.interrupts import training_until
from gpurel.execution.jobs import Run, SamplingJob, Status
from gpurel.methods.non_sequential import FailingStates, build_sampler, failures_of, work_on_states
from gpurel.methods.plan import Plan
from gpurel.networks.transport.network import Evaluation
from gpurel.options import Options
from gpurel.output.saving import SENSITIVITY, once
from gpurel.results.estimates import Estimate, indices_of, scaled
from gpurel.results.sensitivity import RATES, Derivative, Sensitivity
from gpurel.samplers.base import Batch
from gpurel.studies.assess import record_of, split_keywords, studied
from gpurel.studies.margins import Margins
from gpurel.studies.outage_effects import OutageEffects

_MOST_UNITS = 5000
_FEW_STATES = 30
_BIASED_OR_STRATIFIED = (
    "phi",
    "strata",
    "control_variate",
    "resolution",
    "order",
    "time",
    "repair_distribution",
    "screen",
)


class _Part(NamedTuple):
    failures: FailingStates
    by_rate: np.ndarray  # [sum, sum of squares, states; columns]
    by_mw: np.ndarray


class _Differentiating:
    def __init__(self, case: Case, plan: Plan, options: Options) -> None:
        self._case, self._options = case, options
        self.name, self.sampler, self._choices = build_sampler(case, plan.network, options, "single-units")
        self._model, self.accumulator, self.running = (
            self.sampler.model,
            StateAccumulator(len(case.areas), len(case.load_mw)),
            Running(),
        )
        self._effects, self._margins = OutageEffects(case, self._model), Margins(case, self._model, plan.network)
        self._by_rate = np.zeros((3, 2, len(RATES), len(self._effects.components)))
        self._by_mw = np.zeros((3, len(self._margins.names)))
        self.sums: dict[str, Checkpointed] = {
            "tally": self.accumulator,
            "derivatives": FixedArrays(by_rate=self._by_rate, by_mw=self._by_mw),
        }

    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> _Part:
        lost, failures = failures_of(batch, evaluation._replace(items=None))
        level, weight = np.asarray(batch.states.level)[lost], failures.weight
        if not len(lost):
            return _Part(failures, np.zeros((3, self._by_rate[0].size)), np.zeros(self._by_mw.shape))
        rates, mw = self._effects(failures.evaluation, level, rng), self._margins(failures.evaluation, level, rng)
        by_rate = np.array([weight @ rates, weight**2 @ rates.power(2), (rates != 0).sum(0)])
        return _Part(failures, by_rate, np.array([weight @ mw, weight**2 @ mw**2, np.count_nonzero(mw, 0)]))

    def add(self, first: int, part: _Part) -> None:
        self.accumulator.add(part.failures.weight, part.failures.evaluation)
        self.running.add(first + part.failures.sample, *part.failures.terms)
        self._by_rate += part.by_rate.reshape(self._by_rate.shape)
        self._by_mw += part.by_mw

    def status(self, drawn: int) -> Status:
        """Besides the indices, it watches the derivative of EENS for the component whose outages cost most."""
        model, averager = self._model, Averager(drawn)
        doubt = ZeroFailureBound(drawn, self.sampler.max_weight, model.always_fails, model.random, 0.0)
        watched = [
            *doubt.allowed_for(averager.lolp_and_epns(self.accumulator.system), model.possible, model.most_load.sum(1))
        ]
        sums, rates = self._by_rate[:, 1, 0], [one.outage_rate for one in self._effects.components]
        if (sums[0] > 0).any():
            watched.append(averager.mean(*sums[:2, np.argmax(sums[0] * rates)]))
        return Status(watched, self.accumulator.effective_failures, not model.possible)

    def _derivatives(self, drawn: int) -> list[Derivative]:
        model, horizon = self._model, self._case.horizon_h
        most_mw, unseen = float(model.most_load.sum(1).max()), self.sampler.max_weight * model.possible / drawn

        def estimate(sums: np.ndarray, most: float, rarity: float = 1.0) -> Estimate:
            """Where no state showed an effect, the error is that of an event that was never seen."""
            none_seen = Estimate(0.0, min(3 * unseen / rarity, 1) * most / 1.96)
            return scaled(Averager(drawn).mean(*sums[:2]) if sums[2] else none_seen, horizon)

        found = []
        for at, one in enumerate(self._effects.components):
            for rate, by in enumerate(RATES[: 3 if one.repairable else 1]):
                most = one.units * self._effects.scales[at, rate]
                rarity = min(one.outage_rate * one.units, self._effects.least_chance)
                lole, eens = (
                    estimate(self._by_rate[:, index, rate, at], most * size, rarity)
                    for index, size in enumerate((1, most_mw))
                )
                states = int(self._by_rate[2, 0, rate, at] or self._by_rate[2, 1, rate, at])  # fewer bear on LOLE
                found.append(Derivative(one.kind, one.name, by, eens, lole, states))
        for (kind, name), sums in zip(self._margins.names, self._by_mw.T):
            if not name.startswith(HIDDEN):
                found.append(Derivative(kind, name, "mw", estimate(sums, 1.0), None, int(sums[2])))
        return sorted(found, key=lambda one: ((*RATES, "mw").index(one.by), -abs(one.eens_mwh.value)))

    def finish(self, run: Run) -> dict[str, Any]:
        derivatives, accumulator, model = self._derivatives(run.drawn), self.accumulator, self._model
        lolp, epns, *_ = self.status(run.drawn).watched
        warnings = sampling_warnings(run, accumulator.failures, accumulator.effective_failures, "states", self._options)
        if rough := {(one.kind, one.name) for one in derivatives if 0 < one.states < _FEW_STATES}:
            warnings.append(
                f"the derivatives of {len(rough):,} components rest on fewer than {_FEW_STATES} states, so their "
                "errors are rough; a lower --cov gives more"
            )
        return {
            "indices": indices_of(lolp, epns, self._case.horizon_h),
            "derivatives": derivatives,
            "samples": run.drawn + self.sampler.training_samples,
            "converged": run.converged,
            "stopped_by": run.stopped_by,
            "choices": {"sampler": self._choices["sampler"], "proposal": self.sampler.description},
            "warnings": [*self.sampler.warnings, *(warnings if model.possible else []), *model.warnings()],
        }


def _work(case: Case, plan: Plan, options: Options) -> SamplingJob:
    return work_on_states(_Differentiating(case, plan, options), options.seed)


def _planned(original: Case, options: Options) -> tuple[Case, Plan]:
    if options.network == "dynamic":
        raise InputError("sensitivity has no derivatives of what protection sheds; use --network ac, or `gpurel sweep`")
    given = [name for name in _BIASED_OR_STRATIFIED if getattr(options, name) != getattr(Options, name)]
    if given or options.method not in ("auto", "non-sequential"):
        flag = (given or ["method"])[0].replace("_", "-")
        raise InputError(f"sensitivity samples independent states unit by unit, under non-sequential; drop --{flag}")
    if original.stores and options.storage == "dispatch":
        raise InputError(
            "sensitivity samples independent states, which cannot dispatch storage; add --storage injection, "
            "stored-energy or ignore, or use `gpurel sweep` or `gpurel credit`, which can"
        )
    case, plan = studied(original, replace(options, method="non-sequential"))
    if (units := sum(unit.count for unit in case.generators if unit.forced_outage_rate)) > _MOST_UNITS:
        raise InputError(
            f"sensitivity follows up to {_MOST_UNITS:,} units that can fail, not {units:,}; merge small ones"
        )
    return case, plan


def run_sensitivity(
    original: Case, options: Options, resources: Resources, show: Callable[[Sensitivity], None]
) -> Sensitivity:
    started, (case, plan) = monotonic(), _planned(original, options)
    case_hash, settings = fingerprint(original, options.electrical), settings_of(options)

    def compute(context: ExecutionContext) -> Sensitivity:
        with on_device(context.device), host_threads(plan.network):
            with training_until(training_deadline(options, started)):
                work = (job_factory := partial(_work, case, plan, options))()
            fields = work.finish(run := run_blocks(work, job_factory, options, started, context.for_run(settings)))
        record, why = record_of(case, case_hash, plan, work.sampler, options, context, started - run.earlier_s)
        fields["choices"]["device"], fields["warnings"][:0] = why, case.warnings
        return Sensitivity(**fields, **record)

    return once(SENSITIVITY, (case_hash, settings), compute, options.device, resources, show)


def sensitivity(case: Case, **options: Any) -> Sensitivity:
    """Derivatives of LOLE and EENS by every component's rates and MW. The keywords are those of `assess`.

    Raises `InputError`.
    """
    chosen, resources = split_keywords(options, "sensitivity")
    check_case(case, "sensitivity", Options(**chosen).electrical)
    return run_sensitivity(case, Options(**chosen), resources, lambda _: None)
