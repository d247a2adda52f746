"""Blocks, or the points of a sweep, on the workers of a Dask cluster. Dask runs a lost worker's tasks again."""

import logging
import pickle
import threading
import time
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpurel.errors import InputError
from gpurel.execution.devices import gpu_failure, host_threads, keep_compiled_kernels, on_device
from gpurel.execution.drawing import Block, Drawer, PendingParts, in_threads, parts_of
from gpurel.execution.interrupts import Interrupt, still_working
from gpurel.execution.jobs import AnyJob, JobFactory
from gpurel.execution.local import LocalDevices, local_devices
from gpurel.version import __version__

_CONNECT_S, _POLL_S, _SURVEY_S = 20, 0.1, 2
_MOST_BLOCKS_A_TASK, _MOST_PREPARED = 8, 2
_prepared: OrderedDict[str, tuple[AnyJob, threading.Lock]] = OrderedDict()  # on a worker
_preparing = threading.Lock()
log = logging.getLogger("gpurel")


class _Reply(NamedTuple):
    device: str
    gpu_failure: str  # why `auto` took the CPU, if it was not for want of a GPU
    value: Any


def _on_worker(version: str, device: str, batch: int | None, task: Callable[..., Any], *given: Any) -> _Reply:
    if version != __version__:
        raise InputError(f"--scheduler: a worker has gpurel {__version__}, and this is {version}; install one on all")
    keep_compiled_kernels()
    local = local_devices(device, None, batch)
    with on_device(local.device):
        return _Reply(local.device, gpu_failure() if device == "auto" else "", task(local, *given))


def _draw(
    local: LocalDevices, name: str, job_factory: JobFactory, blocks: list[Block]
) -> list[tuple[list[Any], np.ndarray]]:
    """Each block's parts, and what it added to the job's `solver_failures`."""
    with _preparing:
        if name not in _prepared:
            _prepared[name] = job_factory(), threading.Lock()
            if len(_prepared) > _MOST_PREPARED:
                _prepared.popitem(last=False)
        job, turn = _prepared[name]
    has_solver, found = bool(len(job.solver_failures)), []
    with turn if has_solver else nullcontext(), host_threads(has_solver), in_threads(job, local) as drawer:
        together = job.draws_ahead and local.launcher.width > 1
        for parts in drawer.start(blocks) if together else [partial(parts_of, job, block) for block in blocks]:
            before = job.solver_failures.copy()
            found.append((list(parts()), job.solver_failures - before))
    return found


class Cluster:
    def __init__(self, client: Any, device: str, batch: int | None) -> None:
        self._client, self._asked, self.devices = client, (__version__, device, batch), set[str]()
        self.gpu_failures: set[str] = set()
        self._threads, self._surveyed = 0, -np.inf
        self._obstacle = ""

    def _survey(self) -> None:
        """Workers come and go, and Dask pauses one whose memory is nearly full. The user hears of each hold-up once."""
        if time.monotonic() - self._surveyed < _SURVEY_S:
            return
        with self._errors_explained():
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
            paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
            holds_tasks = bool(paused) and any(self._client.processing(paused).values())
        self._surveyed = time.monotonic()
        self._threads = sum(worker["nthreads"] for address, worker in workers.items() if address not in paused)
        obstacle = "" if workers else "the scheduler has no worker"
        if paused and (holds_tasks or not self._threads):
            limit = workers[paused[0]]["memory_limit"] / 1e9
            obstacle = (
                f"Dask has paused {len(paused):,} of {len(workers):,} workers for want of memory ({paused[0]} may use "
                f"{limit:.2g} GB); start them with a higher --memory-limit"
            )
        if obstacle and obstacle != self._obstacle:
            log.warning(f"waiting, as {obstacle}")
        self._obstacle = obstacle

    @property
    def threads(self) -> int:
        """Of the workers that are running."""
        self._survey()
        return max(self._threads, 1)

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise InputError(
                "--scheduler: the same task ended several workers, so they may lack memory; see their logs"
            ) from None
        except (CancelledError, OSError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and self._client.status == "running":
                raise
            raise InputError(
                f"--scheduler: the connection was lost ({type(error).__name__}); with --out, the same command resumes"
            ) from None

    def shared(self, value: Any) -> Any:
        """Sent once. It is a task, not scattered data, so that it outlives any worker."""
        with warnings.catch_warnings(action="ignore", category=UserWarning), self._errors_explained():  # of its size
            return self._client.submit(pickle.loads, pickle.dumps(value), pure=False)

    def submit(self, task: Callable[..., Any], *given: Any) -> Any:
        """Runs `task(the worker's `LocalDevices`, *given)`."""
        with self._errors_explained():
            return self._client.submit(_on_worker, *self._asked, task, *given, pure=False)

    def first_done(self, futures: list[Any], interrupt: Interrupt) -> Any:
        """Raises `InterruptedError`."""
        from distributed import TimeoutError, wait

        while not (done := [future for future in futures if future.done()]):
            if interrupt.requested:
                raise InterruptedError
            self._survey()
            still_working(self._obstacle)
            with self._errors_explained(), self._client.as_current():
                try:
                    wait(futures, _POLL_S, "FIRST_COMPLETED")
                except TimeoutError:
                    continue
        return done[0]

    def result(self, future: Any) -> Any:
        with self._errors_explained():
            reply = future.result()
        self.devices.add(reply.device)
        if reply.gpu_failure and reply.gpu_failure not in self.gpu_failures:
            log.warning(f"a worker's GPU cannot be used, so it runs on the CPU: {reply.gpu_failure}")
            self.gpu_failures.add(reply.gpu_failure)
        return reply.value

    @contextmanager
    def drawer(self, job: AnyJob, interrupt: Interrupt) -> Iterator[Drawer]:
        name, shared = uuid.uuid4().hex, self.shared(job.for_workers())

        def start(blocks: list[Block]) -> list[PendingParts]:
            future, fetched = self.submit(_draw, name, shared, blocks), list[Any]()

            def parts(at: int) -> list[Any]:
                fetched[:] = fetched or self.result(self.first_done([future], interrupt))
                job.solver_failures[:] += fetched[at][1]
                return list(fetched[at][0])

            sizes.append(len(blocks))
            return [partial(parts, at) for at in range(len(blocks))]

        def wave(needed: int) -> int:
            return int(np.clip(needed // (4 * self.threads), 1, _MOST_BLOCKS_A_TASK))

        sizes = [1]
        yield Drawer(start, wave, lambda: 2 * self.threads * sizes[-1], remote=True)


@contextmanager
def connected(address: str, device: str, batch: int | None) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; run `pip install ".[cluster]"` in the gpurel checkout') from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot be reached ({error}); give the address that `dask scheduler` prints"
        ) from None
    with client:
        yield Cluster(client, device, batch)
