"""Running blocks, or the points of a sweep, on the workers of a Dask cluster.

A block is a function of its number alone, so it does not matter which worker draws it, or that Dask runs a lost
worker's tasks again. Each worker builds the job once, from the job's `for_workers`, and the host adds the blocks in
order. The *host* here is the process that runs the study. Dask is optional, so it is imported only where it is used.
"""

import logging
import pickle
import threading
import time
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpurel.errors import InputError
from gpurel.execution.devices import (
    gpu_failure,
    host_threads,
    keep_compiled_kernels,
    library_versions,
    on_device,
    share_gpu_memory,
)
from gpurel.execution.drawing import Block, Drawer, PendingParts, in_threads, parts_of
from gpurel.execution.interrupts import Interrupt, still_working
from gpurel.execution.jobs import AnyJob, JobFactory
from gpurel.execution.local import LocalDevices, local_devices
from gpurel.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_S = 20  # how long the scheduler has to answer
_POLL_S = 0.1  # between looks at Ctrl-C and the time limit, while tasks run
_SURVEY_S = 2  # between questions to the scheduler about its workers
_MOST_BLOCKS_A_TASK = 8
_TASKS_A_THREAD = 4  # the blocks that are still needed are cut into this many tasks for each thread of the cluster
_TASKS_AHEAD_A_THREAD = 2  # so that a thread has its next task when it finishes one
_MOST_JOBS_ON_A_WORKER = 2
log = logging.getLogger("gpurel")


class _WorkerJob(NamedTuple):
    """A job that a worker has built."""

    job: AnyJob
    solver_lock: AbstractContextManager[Any]  # a job with a solver draws for one task at a time


class _DrawnBlock(NamedTuple):
    parts: list[Any]  # completed, for the job's `add`
    solver_failures: np.ndarray  # what drawing them added to the job's counts


class _Reply(NamedTuple):
    """What a worker sends back from any task."""

    device: str  # "cpu" or "gpu"
    gpu_failure: str  # why `auto` took the CPU, if it was not for want of a GPU
    libraries: dict[str, str]  # their versions on the worker
    value: Any


_worker_jobs: OrderedDict[str, _WorkerJob] = OrderedDict()  # on a worker: by their runs' names, oldest first
_worker_jobs_lock = threading.Lock()


def _on_worker(version: str, device: str, batch: int | None, task: Callable[..., Any], *arguments: Any) -> _Reply:
    """Run a task on a worker. `version` is the host's, and `device` and `batch` are its `--device` and `--batch`."""
    if version != __version__:
        raise InputError(f"--scheduler: a worker has gpurel {__version__}, and this is {version}; install one on all")
    share_gpu_memory()
    keep_compiled_kernels()
    local = local_devices(device, None, batch)
    with on_device(local.device):
        failure = gpu_failure() if device == "auto" else ""
        return _Reply(
            device=local.device, gpu_failure=failure, libraries=library_versions(), value=task(local, *arguments)
        )


def _worker_job(run_name: str, job_factory: JobFactory) -> _WorkerJob:
    """Return this worker's copy of a run's job, which its first task of that run builds."""
    with _worker_jobs_lock:
        if run_name not in _worker_jobs:
            _worker_jobs[run_name] = _WorkerJob(job=job_factory(), solver_lock=threading.Lock())
            if len(_worker_jobs) > _MOST_JOBS_ON_A_WORKER:
                _worker_jobs.popitem(last=False)
        return _worker_jobs[run_name]


def _draw(local: LocalDevices, run_name: str, job_factory: JobFactory, blocks: list[Block]) -> list[_DrawnBlock]:
    """Draw and complete some blocks on a worker."""
    job, solver_lock = _worker_job(run_name, job_factory)
    has_solver = bool(len(job.solver_failures))  # only such a job keeps these counts
    drawn = []
    with solver_lock if has_solver else nullcontext(), host_threads(has_solver), in_threads(job, local) as drawer:
        if job.draws_ahead and local.launcher.width > 1:
            pending = drawer.start(blocks)
        else:
            pending = [partial(parts_of, job, block) for block in blocks]
        for wait_for_parts in pending:
            failures_before = job.solver_failures.copy()
            parts = list(wait_for_parts())
            drawn.append(_DrawnBlock(parts=parts, solver_failures=job.solver_failures - failures_before))
    return drawn


class Cluster:
    """The host's side of a Dask cluster. `device` and `batch` are the `--device` and `--batch` for its workers."""

    def __init__(self, client: "Client", device: str, batch: int | None) -> None:
        self._client = client
        self._device = device
        self._batch = batch
        self.devices: set[str] = set()  # "cpu" or "gpu": what the workers have used so far
        self.gpu_failures: set[str] = set()  # their reasons for not using a GPU
        self._known_libraries = [library_versions()]  # the host's, and any others that have been warned of
        self._running_threads = 0
        self._last_survey = -np.inf  # on the monotonic clock
        self._obstacle = ""  # what holds the tasks up, in words

    def _survey(self) -> None:
        """Count the workers' threads, unless that was done lately, and warn once of each obstacle.

        Workers come and go, and Dask pauses one whose memory is nearly full.
        """
        if time.monotonic() - self._last_survey < _SURVEY_S:
            return
        with self._errors_explained():
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
            paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
            paused_with_tasks = bool(paused) and any(self._client.processing(paused).values())
        self._last_survey = time.monotonic()
        self._running_threads = sum(worker["nthreads"] for address, worker in workers.items() if address not in paused)

        obstacle = ""
        if not workers:
            obstacle = "the scheduler has no worker"
        elif paused and (paused_with_tasks or not self._running_threads):
            limit_gb = workers[paused[0]]["memory_limit"] / 1e9
            obstacle = (
                f"Dask has paused {len(paused):,} of {len(workers):,} workers for want of memory ({paused[0]} may use "
                f"{limit_gb:.2g} GB); start them with a higher --memory-limit"
            )
        if obstacle and obstacle != self._obstacle:
            log.warning(f"waiting, as {obstacle}")
        self._obstacle = obstacle

    @property
    def threads(self) -> int:
        """The number of threads of the workers that are running, and at least 1."""
        self._survey()
        return max(self._running_threads, 1)

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        """Turn Dask's errors for lost workers and lost connections into an `InputError` that says what to do."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise InputError(
                "--scheduler: the same task ended several workers, so they may lack memory; see their logs"
            ) from None
        except (CancelledError, OSError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and self._client.status == "running":
                raise  # the connection is sound, so this is the task's own error
            raise InputError(
                f"--scheduler: the connection was lost ({type(error).__name__}); with --out, the same command resumes"
            ) from None

    def shared(self, value: object) -> "Future":
        """Send `value` to the cluster once, and return what stands for it among the arguments of `submit`.

        It is sent as a task, not as scattered data, so that it outlives any worker.
        """
        # Dask would warn that the task is large.
        with warnings.catch_warnings(action="ignore", category=UserWarning), self._errors_explained():
            return self._client.submit(pickle.loads, pickle.dumps(value), pure=False)

    def submit(self, task: Callable[..., Any], *arguments: Any) -> "Future":
        """Start `task(local, *arguments)` on a worker, where `local` is that worker's `LocalDevices`."""
        with self._errors_explained():
            return self._client.submit(_on_worker, __version__, self._device, self._batch, task, *arguments, pure=False)

    def first_done(self, futures: list["Future"], interrupt: Interrupt) -> "Future":
        """Wait until one of `futures` is done, and return it. Raises `InterruptedError` if the run is to stop first."""
        from distributed import TimeoutError, wait

        while True:
            for future in futures:
                if future.done():
                    return future
            if interrupt.requested:
                raise InterruptedError
            self._survey()
            still_working(self._obstacle)
            with self._errors_explained(), self._client.as_current():
                try:
                    wait(futures, _POLL_S, "FIRST_COMPLETED")
                except TimeoutError:
                    continue

    def result(self, future: "Future") -> Any:
        """Return the value of a task from `submit`, and note the device that it ran on."""
        with self._errors_explained():
            reply: _Reply = future.result()
        self.devices.add(reply.device)
        if reply.gpu_failure and reply.gpu_failure not in self.gpu_failures:
            log.warning(f"a worker's GPU cannot be used, so it runs on the CPU: {reply.gpu_failure}")
            self.gpu_failures.add(reply.gpu_failure)
        self._compare_libraries(reply.libraries)
        return reply.value

    def _compare_libraries(self, libraries: dict[str, str]) -> None:
        """Warn once of each set of versions that is not the host's. The estimates stay valid."""
        if libraries in self._known_libraries:
            return
        self._known_libraries.append(libraries)
        differences = [
            f"{name} {version} (here {library_versions()[name]})"
            for name, version in libraries.items()
            if version != library_versions()[name]
        ]
        log.warning(f"a worker has {' and '.join(differences)}, so the same seed may give other digits there")

    @contextmanager
    def drawer(self, job: AnyJob, interrupt: Interrupt) -> Iterator[Drawer]:
        """Yield a `Drawer` that has the workers draw the job's blocks."""
        tasks = _BlockTasks(self, job, interrupt)
        yield Drawer(start=tasks.start, wave_size=tasks.wave_size, most_ahead=tasks.most_ahead, remote=True)


class _BlockTasks:
    """Sends the blocks of one run to a cluster, with one task for each wave. See `Drawer` for waves and the methods."""

    def __init__(self, cluster: Cluster, job: AnyJob, interrupt: Interrupt) -> None:
        self._cluster = cluster
        self._job = job
        self._interrupt = interrupt
        self._run_name = uuid.uuid4().hex
        self._job_factory = cluster.shared(job.for_workers())
        self._last_wave_size = 1

    def start(self, blocks: list[Block]) -> list[PendingParts]:
        cluster = self._cluster
        future = cluster.submit(_draw, self._run_name, self._job_factory, blocks)
        self._last_wave_size = len(blocks)
        drawn: list[_DrawnBlock] = []  # the whole wave is fetched when its first block is asked for

        def wait_for_parts(position: int) -> list[Any]:
            if not drawn:
                drawn.extend(cluster.result(cluster.first_done([future], self._interrupt)))
            self._job.solver_failures[:] += drawn[position].solver_failures
            return list(drawn[position].parts)

        return [partial(wait_for_parts, position) for position in range(len(blocks))]

    def wave_size(self, blocks_needed: int) -> int:
        tasks = _TASKS_A_THREAD * self._cluster.threads
        return int(np.clip(blocks_needed // tasks, 1, _MOST_BLOCKS_A_TASK))

    def most_ahead(self) -> int:
        return _TASKS_AHEAD_A_THREAD * self._cluster.threads * self._last_wave_size


@contextmanager
def connected(address: str, device: str, batch: int | None) -> Iterator[Cluster]:
    """Yield the cluster whose scheduler is at `address`, and close the connection afterwards."""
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
