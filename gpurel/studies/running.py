"""The steps of a study: open its resources, compute it or find it saved, show it, and save it.

A sweep takes these steps in `sweep.py`, as it saves point by point. Bounds are not saved, and take none of them.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gpurel.case.case import Case
from gpurel.execution.context import ExecutionContext, opened
from gpurel.execution.devices import gpu_failure, library_versions
from gpurel.execution.folder import Folder, Manifest
from gpurel.execution.resources import Resources
from gpurel.networks.registry import network_kind
from gpurel.options import Options
from gpurel.output.saving import finished_result, save_report, save_study
from gpurel.results.kinds import Recorded, ResultKind, Saved
from gpurel.results.record import RecordFields
from gpurel.version import __version__


def carry_out(
    kind: ResultKind[Recorded],
    compute: Callable[[ExecutionContext], Recorded],
    *,
    case_hash: str,
    settings: Any,
    device: str,
    resources: Resources,
    show: Callable[[Recorded], None] | None,
) -> Recorded:
    """Compute a study, unless its folder holds it already. `case_hash` and `settings` say which study it is.

    `show` gets the result before it is saved, so that a full disk does not lose it.
    """
    with opened(resources, device, Manifest(kind.command, case_hash, settings)) as context:
        folder = context.folder
        result = finished_result(kind, folder, kind.json_file, announce=True) if folder else None
        if result is None:
            result = compute(context)
        if show:
            show(result)
        if folder:
            save_with_report(kind, result, folder, resources)
    return result


def save_with_report(kind: ResultKind[Saved], result: Saved, folder: Folder, resources: Resources) -> None:
    """Save a result, and its report unless the user wants none or has pressed Ctrl-C."""
    save_study(kind, result, folder)
    if resources.report and not resources.interrupt.requested:
        save_report(result, folder)


class DeviceUsed(NamedTuple):
    """The kind of device that a study ran on, and why, in words."""

    name: str
    reason: str


def _device_used(method: str, samples: bool, options: Options, context: ExecutionContext) -> DeviceUsed:
    """`samples` says whether the method draws any. Only then does it use a cluster, or more than one device."""
    if method == "exact":
        return DeviceUsed("cpu", "convolution runs on the host")
    cluster = context.cluster if samples else None
    name = "+".join(sorted(cluster.devices)) if cluster and cluster.devices else context.local.device
    failure = "; ".join(sorted(cluster.gpu_failures)) if cluster else gpu_failure()
    if options.device != "auto":
        reason = "as asked"
    elif failure:
        reason = f"the GPU cannot be used: {failure}"
    else:
        reason = "no GPU found" if name == "cpu" else "found"
    count = len(context.local.launcher.devices)
    if cluster:
        reason += ", on a cluster"
    elif samples and count > 1:
        reason += f", {count} of them"
    return DeviceUsed(name, reason)


class Provenance(NamedTuple):
    """How a result came about."""

    record: RecordFields
    device_reason: str


def provenance_of(
    case: Case,
    case_hash: str,
    options: Options,
    context: ExecutionContext,
    *,
    method: str,
    sampler: str | None,
    earlier_s: float = 0.0,
) -> Provenance:
    """Return the record of a study that has just ended. `earlier_s` is the time that it took before it was resumed."""
    device = _device_used(method, sampler is not None, options, context)
    record = RecordFields(
        case=case.name,
        case_hash=case_hash,
        method=method,
        sampler=sampler,
        network=network_kind(options).name,
        seed=options.sampling.seed,
        device=device.name,
        horizon_h=case.horizon_h,
        elapsed_s=time.monotonic() - context.started + earlier_s,
        version=__version__,
        options=options.flat(),
        libraries=library_versions(),
    )
    return Provenance(record, device.reason)
