"""`gpurel sensitivity`: derivatives of LOLE and EENS from one sample of states."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from ..case import HIDDEN, Case, fingerprint
from ..case_checks import check_case
from ..devices import on_device
from ..driver import Run, Status, Work, run_blocks, sampling_warnings, training_deadline
from ..errors import InputError
from ..execution.checkpoints import Plain, Sums
from ..execution.folder import settings_of
from ..execution.interrupts import training_until
from ..execution.setting import Resources, Setting
from ..export import Kind, once
from ..model import Judged
from ..networks import host_threads
from ..non_sequential import Failures, build_sampler, failures_of, work_on_states
from ..options import Options
from ..plan import Plan
from ..result import Estimate, Indices, Record, as_document, estimates, indices_of, scaled
from ..result_tables import Flat, frame_of
from ..running import Running
from ..samplers.base import Batch
from ..study import record_of, split_keywords, studied
from ..tally import Averager, Tally
from ..unseen import Doubt
from .margins import Margins
from .outage_effects import OutageEffects

RATES = ("outage_rate", "failure_rate", "repair_rate")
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


@dataclass(frozen=True)
class Derivative:
    """Of the indices over the horizon, by one figure of one component."""

    kind: str  # "plant", "line", "common mode" or "load"
    name: str
    by: str  # one of `RATES`, or "mw"
    eens_mwh: Estimate
    lole_h: Estimate | None = None
    states: int = 0  # the sampled ones that it rests on


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Record):
    """`derivatives` are grouped by `by`, and within each group the largest effect on EENS comes first."""

    indices: Indices
    derivatives: list[Derivative]
    samples: int
    converged: bool
    stopped_by: str
    choices: dict[str, str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a derivative."""
        return frame_of(table_of(self))


def table_of(found: Sensitivity) -> Flat:
    def pair(estimate: Estimate | None) -> tuple[float | None, float | None]:
        return (estimate.value, estimate.std_error) if estimate else (None, None)

    header = "by,kind,name,eens_mwh,eens_mwh_std_error,lole_h,lole_h_std_error,states".split(",")
    return Flat(
        header, [(d.by, d.kind, d.name, *pair(d.eens_mwh), *pair(d.lole_h), d.states) for d in found.derivatives]
    )


def sensitivity_from(data: dict[str, Any]) -> Sensitivity:
    derivatives = [Derivative(**estimates(one)) for one in data["derivatives"]]
    data |= {"indices": estimates(data["indices"]), "derivatives": derivatives}
    return Sensitivity(**data)


class _Part(NamedTuple):
    failures: Failures
    by_rate: np.ndarray  # [sum, sum of squares, states; columns]
    by_mw: np.ndarray


class _Differentiating:
    def __init__(self, case: Case, plan: Plan, options: Options) -> None:
        self._case, self._options = case, options
        self.name, self.sampler, self._choices = build_sampler(case, plan.network, options, "single-units")
        self._model, self.tally, self.running = self.sampler.model, Tally(len(case.areas), len(case.load_mw)), Running()
        self._effects, self._margins = OutageEffects(case, self._model), Margins(case, self._model, plan.network)
        self._by_rate = np.zeros((3, 2, len(RATES), len(self._effects.components)))
        self._by_mw = np.zeros((3, len(self._margins.names)))
        self.sums: dict[str, Sums] = {
            "tally": self.tally,
            "derivatives": Plain(by_rate=self._by_rate, by_mw=self._by_mw),
        }

    def examine(self, batch: Batch, judged: Judged, rng: np.random.Generator) -> _Part:
        lost, failures = failures_of(batch, judged._replace(items=None))
        level, weight = np.asarray(batch.states.level)[lost], failures.weight
        if not len(lost):
            return _Part(failures, np.zeros((3, self._by_rate[0].size)), np.zeros(self._by_mw.shape))
        rates, mw = self._effects(failures.judged, level, rng), self._margins(failures.judged, level, rng)
        by_rate = np.array([weight @ rates, weight**2 @ rates.power(2), (rates != 0).sum(0)])
        return _Part(failures, by_rate, np.array([weight @ mw, weight**2 @ mw**2, np.count_nonzero(mw, 0)]))

    def add(self, first: int, part: _Part) -> None:
        self.tally.add(part.failures.weight, part.failures.judged)
        self.running.add(first + part.failures.sample, *part.failures.terms)
        self._by_rate += part.by_rate.reshape(self._by_rate.shape)
        self._by_mw += part.by_mw

    def status(self, drawn: int) -> Status:
        """Besides the indices, it watches the derivative of EENS for the component whose outages cost most."""
        model, averager = self._model, Averager(drawn)
        doubt = Doubt(drawn, self.sampler.max_weight, model.always_fails, model.random, 0.0)
        watched = [
            *doubt.allowed_for(averager.lolp_and_epns(self.tally.system), model.possible, model.most_load.sum(1))
        ]
        sums, rates = self._by_rate[:, 1, 0], [one.outage_rate for one in self._effects.components]
        if (sums[0] > 0).any():
            watched.append(averager.mean(*sums[:2, np.argmax(sums[0] * rates)]))
        return Status(watched, self.tally.effective_failures, not model.possible)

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
        derivatives, tally, model = self._derivatives(run.drawn), self.tally, self._model
        lolp, epns, *_ = self.status(run.drawn).watched
        warnings = sampling_warnings(run, tally.failures, tally.effective_failures, "states", self._options)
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
            "warnings": [*self.sampler.warnings, *(warnings if model.possible else []), *model.remarks()],
        }


def _work(case: Case, plan: Plan, options: Options) -> Work:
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


SENSITIVITY = Kind("sensitivity", "sensitivity", sensitivity_from, lambda found: {"sensitivity": table_of(found)})


def run_sensitivity(
    original: Case, options: Options, resources: Resources, show: Callable[[Sensitivity], None]
) -> Sensitivity:
    started, (case, plan) = monotonic(), _planned(original, options)
    case_hash, settings = fingerprint(original, options.electrical), settings_of(options)

    def compute(setting: Setting) -> Sensitivity:
        with on_device(setting.device), host_threads(plan.network):
            with training_until(training_deadline(options, started)):
                work = (recipe := partial(_work, case, plan, options))()
            fields = work.finish(run := run_blocks(work, recipe, options, started, setting.for_run(settings)))
        record, why = record_of(case, case_hash, plan, work.sampler, options, setting, started - run.earlier_s)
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
