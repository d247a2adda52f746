"""`gpurel sensitivity`: derivatives of LOLE and EENS from one sample of states."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpurel.case.case import HIDDEN, Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.estimators.states import Averager
from gpurel.estimators.zero_failure import ZeroFailureBound
from gpurel.execution.checkpoints import Checkpointed, FixedArrays
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_job
from gpurel.execution.folder import settings_of
from gpurel.execution.jobs import JobFactory, Run, Status
from gpurel.execution.resources import Resources
from gpurel.execution.stopping import sampling_warnings
from gpurel.methods.plan import Plan
from gpurel.methods.state_job import FailingStates, StateJob, failing_states
from gpurel.networks.kinds import Guidance
from gpurel.networks.protocol import Evaluation
from gpurel.networks.registry import network_kind, reads_electrical_data
from gpurel.options import Options
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.kinds import SENSITIVITY
from gpurel.results.sensitivity import RATES, Derivative, Sensitivity
from gpurel.samplers.base import Batch
from gpurel.samplers.choosing import sampler_for_study
from gpurel.studies.assess import studied
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.margins import Margins
from gpurel.studies.outage_effects import OutageEffects
from gpurel.studies.running import carry_out, provenance_of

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


class _Differentiated(NamedTuple):
    """What the job finds."""

    indices: Indices
    derivatives: list[Derivative]
    samples: int
    sampler: str
    choices: dict[str, str]
    warnings: list[str]
    run: Run


class _SensitivityJob(StateJob[_Part, _Differentiated]):
    def __init__(self, case: Case, plan: Plan, options: Options) -> None:
        self._case, self._plan, self._options = case, plan, options
        chosen = sampler_for_study(case, options, "single-units")
        super().__init__(case, chosen, options.sampling.seed)
        self._choice = chosen.choice
        self._effects, self._margins = (
            OutageEffects(case, self.network),
            Margins(case, self.network, plan.network.one_node),
        )
        self._by_rate = np.zeros((3, 2, len(RATES), len(self._effects.components)))
        self._by_mw = np.zeros((3, len(self._margins.names)))

    def for_workers(self) -> JobFactory:
        return partial(_SensitivityJob, self._case, self._plan, self._options)

    def sums(self) -> dict[str, Checkpointed]:
        return super().sums() | {"derivatives": FixedArrays(by_rate=self._by_rate, by_mw=self._by_mw)}

    def examine(self, batch: Batch, evaluation: Evaluation, rng: np.random.Generator) -> _Part:
        failures = failing_states(batch, evaluation._replace(items=None))
        lost = failures.position
        level, weight = np.asarray(batch.states.level)[lost], failures.weight
        if not len(lost):
            return _Part(failures, np.zeros((3, self._by_rate[0].size)), np.zeros(self._by_mw.shape))
        rates, mw = self._effects(failures.evaluation, level, rng), self._margins(failures.evaluation, level, rng)
        by_rate = np.array([weight @ rates, weight**2 @ rates.power(2), (rates != 0).sum(0)])
        return _Part(failures, by_rate, np.array([weight @ mw, weight**2 @ mw**2, np.count_nonzero(mw, 0)]))

    def add(self, first_sample: int, part: _Part) -> None:
        self.add_failures(first_sample, part.failures)
        self._by_rate += part.by_rate.reshape(self._by_rate.shape)
        self._by_mw += part.by_mw

    def status(self, drawn: int) -> Status:
        """Besides the indices, it watches the derivative of EENS for the component whose outages cost most."""
        network, averager = self.network, Averager(drawn)
        doubt = ZeroFailureBound(drawn, self.sampler.max_weight, network.always_fails, network.space.random, 0.0)
        watched = [
            *doubt.allowed_for(
                averager.lolp_and_epns(self.accumulator.system), network.possible, network.most_load.sum(1)
            )
        ]
        sums, rates = self._by_rate[:, 1, 0], [one.outage_rate for one in self._effects.components]
        if (sums[0] > 0).any():
            watched.append(averager.mean(*sums[:2, np.argmax(sums[0] * rates)]))
        return Status(watched, self.accumulator.effective_failures, not network.possible)

    def _derivatives(self, drawn: int) -> list[Derivative]:
        network, horizon = self.network, self._case.horizon_h
        most_mw, unseen = float(network.most_load.sum(1).max()), self.sampler.max_weight * network.possible / drawn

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

    def finish(self, run: Run) -> _Differentiated:
        derivatives, accumulator, network = self._derivatives(run.drawn), self.accumulator, self.network
        lolp, epns, *_ = self.status(run.drawn).watched
        warnings = sampling_warnings(
            run, accumulator.failures, accumulator.effective_failures, "states", self._options.stopping
        )
        if rough := {(one.kind, one.name) for one in derivatives if 0 < one.states < _FEW_STATES}:
            warnings.append(
                f"the derivatives of {len(rough):,} components rest on fewer than {_FEW_STATES} states, so their "
                "errors are rough; a lower --cov gives more"
            )
        return _Differentiated(
            indices=indices_of(lolp, epns, self._case.horizon_h),
            derivatives=derivatives,
            samples=run.drawn + self.sampler.training_samples,
            sampler=self._choice.name,
            choices={"sampler": self._choice.reason, "proposal": self.sampler.description},
            warnings=[*self.sampler.warnings, *(warnings if network.possible else []), *network.warnings()],
            run=run,
        )


def _planned(original: Case, options: Options) -> tuple[Case, Plan]:
    network = network_kind(options)
    if network.guidance is Guidance.NONE:
        raise InputError(
            f"sensitivity needs marginal values, and --network {network.name} has none; use `gpurel sweep`"
        )
    if network.simulates_transients:
        raise InputError("sensitivity has no derivatives of what protection sheds; use --network ac, or `gpurel sweep`")
    given = options.given(*_BIASED_OR_STRATIFIED)
    if given or options.method not in ("auto", "non-sequential"):
        flag = (given or ["method"])[0].replace("_", "-")
        raise InputError(f"sensitivity samples independent states unit by unit, under non-sequential; drop --{flag}")
    if original.stores and options.scaling.storage == "dispatch":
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
    original: Case, options: Options, resources: Resources, show: Callable[[Sensitivity], None] | None = None
) -> Sensitivity:
    case, plan = _planned(original, options)
    case_hash, settings = fingerprint(original, reads_electrical_data(options)), settings_of(options)

    def compute(context: ExecutionContext) -> Sensitivity:
        with context.computing(plan.network.is_power_flow):
            found = run_job(partial(_SensitivityJob, case, plan, options), options.stopping, context.for_run(settings))
        record, device_reason = provenance_of(
            case, case_hash, options, context, method=plan.method, sampler=found.sampler, earlier_s=found.run.earlier_s
        )
        return Sensitivity(
            indices=found.indices,
            derivatives=found.derivatives,
            samples=found.samples,
            converged=found.run.converged,
            stopped_by=found.run.stopped_by,
            choices=found.choices | {"device": device_reason},
            warnings=[*case.warnings, *found.warnings],
            **record,
        )

    return carry_out(
        SENSITIVITY,
        compute,
        case_hash=case_hash,
        settings=settings,
        device=options.device,
        resources=resources,
        show=show,
    )


def sensitivity(case: Case, **options: Any) -> Sensitivity:
    """Derivatives of LOLE and EENS by every component's rates and MW. The keywords are those of `assess`.

    Raises `InputError`.
    """
    chosen, resources = options_and_resources(options, "sensitivity")
    check_case(case, "sensitivity", reads_electrical_data(chosen))
    return run_sensitivity(case, chosen, resources)
