"""The resources of one command: its devices or cluster, its folder, and who watches it."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpurel.errors import InputError
from gpurel.execution.checkpoints import Checkpoint
from gpurel.execution.devices import devices_of, gpu_failure
from gpurel.execution.folder import Folder, claimed
from gpurel.execution.interrupts import Interrupt
from gpurel.execution.launching import Launcher

if TYPE_CHECKING:
    from gpurel.execution.cluster import Cluster

Progress = Callable[[int, float], None]  # samples so far, and the share of the work done
_GPU_BATCH, _MOST_BATCH = 8, 64
log = logging.getLogger("gpurel")


@dataclass(frozen=True)
class Resources:
    """As the user asks for them."""

    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    report: bool = True
    checkpoint_seconds: float = 30.0
    scheduler: str | None = None
    devices: int | None = None
    batch: int | None = None
    progress: Progress | None = None
    interrupt: Interrupt = field(default_factory=Interrupt)

    def __post_init__(self) -> None:
        problems = [
            f"--{name}: {value!r} is not a whole number from 1 to {most}"
            for name, value, most in (("devices", self.devices, 1024), ("batch", self.batch, _MOST_BATCH))
            if value is not None and not (isinstance(value, Integral) and 1 <= int(value) <= most)
        ]
        if not (isinstance(self.checkpoint_seconds, Real) and 0 <= self.checkpoint_seconds <= math.inf):
            problems.append(f"--checkpoint-seconds: {self.checkpoint_seconds!r} is not a number of 0 or more")
        if self.scheduler and self.devices:
            problems.append("--devices counts this machine's, and --scheduler uses the workers'; drop one of them")
        if problems:
            raise InputError(*problems)


@dataclass(frozen=True)
class ExecutionContext:
    device: str  # "cpu" or "gpu": this process's
    launcher: Launcher
    cluster: "Cluster | None" = None
    folder: Folder | None = None
    checkpoint: Checkpoint | None = None
    progress: Progress | None = None
    interrupt: Interrupt = field(default_factory=Interrupt)
    threads: bool = True  # False inside a thread that is one of several

    def for_run(self, *identity: Any) -> "ExecutionContext":
        return replace(self, checkpoint=self.folder.checkpoint(*identity) if self.folder else None)

    def nested(self, name: str) -> "ExecutionContext":
        """For a run that this one must wait for. It has a checkpoint of its own, and leaves the share done at 0."""
        progress = self.progress
        own = self.for_run(self.checkpoint.path.stem, name) if self.checkpoint else self
        return replace(own, progress=(lambda samples, _: progress(samples, 0.0)) if progress else None)


def local_context(device: str, count: int | None = None, batch: int | None = None) -> ExecutionContext:
    found = devices_of(device)
    if count and count > len(found):
        raise InputError(f"--devices {count}: JAX finds {len(found)}; ask for no more, or drop it to use them all")
    on_cpu = found[0].platform == "cpu"
    return ExecutionContext("cpu" if on_cpu else "gpu", Launcher(found[:count], batch or (1 if on_cpu else _GPU_BATCH)))


@contextmanager
def opened(resources: Resources, device: str, kind: str, case_hash: str, settings: Any) -> Iterator[ExecutionContext]:
    """The last three say which study this is."""
    with ExitStack() as stack:
        context = local_context("cpu" if resources.scheduler else device, resources.devices, resources.batch)
        if device == "auto" and not resources.scheduler and (failure := gpu_failure()):
            log.warning(f"the GPU cannot be used, so this runs on the CPU: {failure}")
        folder = cluster = None
        if resources.out is not None:
            study = {"kind": kind, "case_hash": case_hash, "settings": settings}
            folder = stack.enter_context(
                claimed(Path(resources.out), study, resources.overwrite, resources.checkpoint_seconds)
            )
        if resources.scheduler:
            from gpurel.execution.cluster import connected

            cluster = stack.enter_context(connected(resources.scheduler, device, resources.batch))
        yield replace(
            context, cluster=cluster, folder=folder, progress=resources.progress, interrupt=resources.interrupt
        )
