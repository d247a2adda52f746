"""Where a study runs, and who watches it: its devices or cluster, its folder, its clock, progress and Ctrl-C.

A run that another one starts gets a context derived from its parent's, so it shares all of those.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from gpurel.execution.checkpoints import Checkpoint
from gpurel.execution.cluster import Cluster, connected
from gpurel.execution.devices import gpu_failure, host_threads, on_device
from gpurel.execution.folder import Folder, Manifest, claimed
from gpurel.execution.interrupts import Interrupt
from gpurel.execution.local import LocalDevices, local_devices
from gpurel.execution.resources import Progress, Resources

log = logging.getLogger("gpurel")


@dataclass(frozen=True)
class ExecutionContext:
    """All that a run needs beside its case and options.

    Only the clock and Ctrl-C can change the answer, by cutting the training or the sampling short.
    """

    local: LocalDevices
    cluster: Cluster | None = None
    folder: Folder | None = None
    checkpoint: Checkpoint | None = None  # of the run in hand
    progress: Progress | None = None
    interrupt: Interrupt = field(default_factory=Interrupt)
    threads: bool = True  # whether a run may draw ahead in threads; False if it is itself in one of several
    started: float = field(default_factory=time.monotonic)  # `--max-seconds` counts from here

    def starting_now(self) -> Self:
        """Return a context with the clock restarted, for a run that has a time limit of its own."""
        return replace(self, started=time.monotonic())

    def for_run(self, *identity: Any) -> Self:
        """Return a context with the checkpoint named by `identity`, any JSON values. It has none without a folder."""
        return replace(self, checkpoint=self.folder.checkpoint(*identity) if self.folder else None)

    def nested(self, name: str) -> Self:
        """Return the context of a run that this one must wait for.

        If this run has a checkpoint, that one gets its own. Its progress reports its samples, with a share done of 0.
        """
        progress = self.progress
        context = self.for_run(self.checkpoint.path.stem, name) if self.checkpoint else self
        if progress is None:
            return context
        return replace(context, progress=lambda samples, _: progress(samples, 0.0))

    @contextmanager
    def computing(self, solves_power_flows: bool) -> Iterator[None]:
        """Set JAX's settings and device, and the host's threads, for as long as a study computes."""
        with on_device(self.local.device), host_threads(solves_power_flows):
            yield


@contextmanager
def opened(resources: Resources, device: str, manifest: Manifest) -> Iterator[ExecutionContext]:
    """Find the devices, claim the folder and reach the cluster, before any work is done. `device` is `--device`."""
    with ExitStack() as stack:
        # With a cluster, `--device` is for the workers, and this process keeps to its CPU.
        local = local_devices("cpu" if resources.scheduler else device, resources.devices, resources.batch)
        if device == "auto" and not resources.scheduler and (failure := gpu_failure()):
            log.warning(f"the GPU cannot be used, so this runs on the CPU: {failure}")
        folder = None
        if resources.out is not None:
            claim = claimed(Path(resources.out), manifest, resources.overwrite, resources.checkpoint_seconds)
            folder = stack.enter_context(claim)
        cluster = None
        if resources.scheduler:
            cluster = stack.enter_context(connected(resources.scheduler, device, resources.batch))
        yield ExecutionContext(
            local, cluster=cluster, folder=folder, progress=resources.progress, interrupt=resources.interrupt
        )
