"""`gpurel sensitivity`: derivatives of LOLE and EENS from one sample of states."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.context import ExecutionContext
from gpurel.execution.driver import run_job
from gpurel.execution.folder import settings_of
from gpurel.execution.resources import Resources
from gpurel.networks.kinds import Guidance
from gpurel.networks.registry import network_kind, reads_electrical_data
from gpurel.options import Options, flag_of
from gpurel.results.kinds import SENSITIVITY
from gpurel.results.sensitivity import Sensitivity
from gpurel.studies.assess import Studied, studied
from gpurel.studies.keywords import options_and_resources
from gpurel.studies.running import carry_out, provenance_of
from gpurel.studies.sensitivity_job import SensitivityJob

_MOST_UNITS = 5000
# Each of these biases or regroups the sample, or needs another method.
_UNSUITED_OPTIONS = ("phi", "strata", "control_variate", "resolution", "order", "time", "repair_distribution", "screen")


def _checked_study(original: Case, options: Options) -> Studied:
    """Return the case as studied, planned as non-sequential. Raises `InputError` for what has no derivatives here."""
    network = network_kind(options)
    if network.guidance is Guidance.NONE:
        raise InputError(
            f"sensitivity needs marginal values, and --network {network.name} has none; use `gpurel sweep`"
        )
    if network.simulates_transients:
        raise InputError("sensitivity has no derivatives of what protection sheds; use --network ac, or `gpurel sweep`")
    unsuited = options.given(*_UNSUITED_OPTIONS)
    if options.method not in ("auto", "non-sequential"):
        unsuited.append("method")
    if unsuited:
        raise InputError(
            f"sensitivity samples independent states unit by unit, under non-sequential; drop {flag_of(unsuited[0])}"
        )
    if original.stores and options.scaling.storage == "dispatch":
        raise InputError(
            "sensitivity samples independent states, which cannot dispatch storage; add --storage injection, "
            "stored-energy or ignore, or use `gpurel sweep` or `gpurel credit`, which can"
        )
    study = studied(original, replace(options, method="non-sequential"))
    units = sum(plant.count for plant in study.case.generators if plant.forced_outage_rate)
    if units > _MOST_UNITS:
        raise InputError(
            f"sensitivity follows up to {_MOST_UNITS:,} units that can fail, not {units:,}; merge small ones"
        )
    return study


def run_sensitivity(
    original: Case, options: Options, resources: Resources, show: Callable[[Sensitivity], None] | None = None
) -> Sensitivity:
    """Carry out the study. If `resources` name a folder, it resumes from there and is saved there."""
    case, plan = _checked_study(original, options)
    case_hash = fingerprint(original, reads_electrical_data(options))
    settings = settings_of(options)

    def compute(context: ExecutionContext) -> Sensitivity:
        with context.computing(plan.network.is_power_flow):
            outcome = run_job(partial(SensitivityJob, case, options), options.stopping, context.for_run(settings))
        run = outcome.run
        record, device_reason = provenance_of(
            case, case_hash, options, context, method=plan.method, sampler=outcome.sampler, earlier_s=run.earlier_s
        )
        return Sensitivity(
            indices=outcome.indices,
            derivatives=outcome.derivatives,
            samples=outcome.samples,
            converged=run.converged,
            stopped_by=run.stopped_by,
            choices=outcome.choices | {"device": device_reason},
            warnings=[*case.warnings, *outcome.warnings],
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
    checked, resources = options_and_resources(options, "sensitivity")
    check_case(case, "sensitivity", reads_electrical_data(checked))
    return run_sensitivity(case, checked, resources)
