"""`gpurel sweep`: a run at each point of a grid. A point's result is that of `gpurel run` with its options.

The points run side by side on a cluster's workers or in threads, or else one after another. Each is saved as it
finishes, so the same command goes on with a sweep that was cut short.
"""

import logging
import os
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from functools import cache, partial
from time import monotonic
from typing import Any, NamedTuple

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.cluster import Cluster
from gpurel.execution.context import ExecutionContext, opened
from gpurel.execution.devices import host_threads
from gpurel.execution.folder import Folder, Manifest, settings_of, to_json
from gpurel.execution.interrupts import watched
from gpurel.execution.launching import KernelBatcher
from gpurel.execution.local import LocalDevices
from gpurel.execution.resources import Resources
from gpurel.networks.registry import network_kind, reads_electrical_data
from gpurel.output.loading import point_file
from gpurel.output.saving import finished_result
from gpurel.results.kinds import RUN, SWEEP
from gpurel.results.record import Document
from gpurel.results.run import Result
from gpurel.results.sweep import Point, Sweep
from gpurel.studies.assess import run_study, studied
from gpurel.studies.grids import PlannedPoint, points_of
from gpurel.studies.keywords import split_keywords
from gpurel.studies.running import save_with_report

_MOST_THREADS = 4  # where kernels are not launched together. It is a tuning choice, on which no estimate depends
_POINTS_PER_CLUSTER_THREAD = 2  # one running, and one waiting so that the thread is never idle
# To save memory, this machine runs the points of a case above either size one after another.
_LARGE_LOAD_CELLS = 2e6  # rows times areas
_LARGE_PLANT_COUNT = 500

log = logging.getLogger("gpurel")


class _Task(NamedTuple):
    """A point that has to be run."""

    position: int  # in the grid
    point: PlannedPoint
    case_hash: str  # of the data that this point's network reads


class _Completed(NamedTuple):
    """A point whose run has returned, although that may have been cut short."""

    position: int  # in the grid
    result: Result


def _identity(point: PlannedPoint) -> Document:
    """Return what tells a point from any other. It names the point's file and checkpoint."""
    return {"parameters": point.parameters, "settings": settings_of(point.options)}


@contextmanager
def _errors_located(point: PlannedPoint) -> Iterator[None]:
    """Make an `InputError` say at which point it arose."""
    try:
        yield
    except InputError as error:
        where = ", ".join(f"{name} = {value}" for name, value in point.parameters.items())
        raise InputError(*(f"at {where}: {problem}" for problem in error.problems)) from None


def _run_point(context: ExecutionContext, case: Case, point: PlannedPoint, case_hash: str) -> Result:
    # The sweep's progress counts points, so a point reports none of its own.
    point_context = replace(context.for_run(_identity(point)), progress=None)
    with _errors_located(point):
        return run_study(case, point.options, point_context, case_hash)


def _run_point_on_worker(local: LocalDevices, case: Case, point: PlannedPoint, case_hash: str) -> Result:
    return _run_point(ExecutionContext(local), case, point, case_hash)


def _run_in_turn(case: Case, tasks: list[_Task], context: ExecutionContext) -> Iterator[_Completed]:
    """Run the points one after another. Each spreads its own blocks over the devices or the cluster."""
    for task in tasks:
        if context.interrupt.requested:
            return
        yield _Completed(task.position, _run_point(context, case, task.point, task.case_hash))


def _run_on_cluster(
    case: Case, tasks: list[_Task], cluster: Cluster, context: ExecutionContext
) -> Iterator[_Completed]:
    """Run each point whole on one of the cluster's workers."""
    shared_case = cluster.shared(case)
    waiting = deque(tasks)
    running: dict[Any, _Task] = {}  # by Dask's future
    last_unhindered = monotonic()

    def check_time_limit(obstacle: str) -> None:
        """A point's own clock starts only on a worker, so the time limit is also held against a wait for one.

        `obstacle` says in words what keeps the points from running, and is empty if nothing does.
        """
        nonlocal last_unhindered
        if not obstacle:
            last_unhindered = monotonic()
            return
        time_limit_s = max(task.point.options.stopping.time_limit_s for task in running.values())
        if monotonic() - last_unhindered > time_limit_s:
            raise InputError(f"--max-seconds ran out with {len(waiting) + len(running):,} points left, as {obstacle}")

    while waiting or running:
        while waiting and len(running) < _POINTS_PER_CLUSTER_THREAD * cluster.threads:
            task = waiting.popleft()
            running[cluster.submit(_run_point_on_worker, shared_case, task.point, task.case_hash)] = task
        try:
            with watched(check_time_limit):
                future = cluster.first_done(list(running), context.interrupt)
        except InterruptedError:
            return
        last_unhindered = monotonic()
        yield _Completed(running.pop(future).position, cluster.result(future))


def _run_in_threads(case: Case, tasks: list[_Task], threads: int, context: ExecutionContext) -> Iterator[_Completed]:
    """Run the points in threads, whose kernels are launched together where a device takes several at once.

    If a point fails, the others are interrupted, and their results so far are yielded before its error is raised.
    """
    unclaimed = iter(tasks)  # shared: each thread takes the next
    messages = queue.SimpleQueue[_Completed | BaseException | None]()  # None says that a thread has ended
    launcher = context.local.launcher
    batcher = KernelBatcher(launcher, threads) if launcher.width > 1 else None
    thread_context = replace(context, threads=False)

    def work(thread: int) -> None:
        try:
            with batcher.seat(thread) if batcher else nullcontext():
                for task in unclaimed:
                    if context.interrupt.requested:
                        break
                    result = _run_point(thread_context, case, task.point, task.case_hash)
                    messages.put(_Completed(task.position, result))
        except BaseException as error:
            messages.put(error)
        messages.put(None)

    first_error = None
    with ThreadPoolExecutor(threads) as pool:
        try:
            for thread in range(threads):
                pool.submit(work, thread)
            working = threads
            while working:
                message = messages.get()
                if message is None:
                    working -= 1
                elif isinstance(message, BaseException):
                    first_error = first_error or message
                    context.interrupt.requested = True
                else:
                    yield message
        except BaseException:
            context.interrupt.requested = True  # or leaving the pool would wait for every point
            raise
    if first_error:
        raise first_error


def _thread_count(case: Case, task_count: int, context: ExecutionContext, one_by_one: bool) -> int:
    """Return how many points this machine should run at once."""
    launcher = context.local.launcher
    is_large = case.load_mw.size > _LARGE_LOAD_CELLS or len(case.generators) > _LARGE_PLANT_COUNT
    if is_large or task_count < len(launcher.devices):
        return 1
    if launcher.width > 1:  # that many calls of a kernel can be launched together
        return min(launcher.width, task_count)
    if one_by_one:
        return 1
    return min(os.cpu_count() or 1, _MOST_THREADS, task_count)


def _was_cut_short(task: _Task, folder: Folder | None) -> bool:
    """A point that has a file and still has to be run was begun by an earlier command."""
    return folder is not None and folder.saved_file(point_file(_identity(task.point))) is not None


def _run_tasks(
    case: Case, tasks: list[_Task], context: ExecutionContext, one_by_one: bool
) -> Generator[_Completed, None, None]:
    """Yield the points' results in the order in which they finish. `one_by_one` is `--batch 1`."""
    if context.cluster and len(tasks) > 1:
        # A worker keeps no checkpoint, so a point that was cut short before runs alone.
        fresh: list[_Task] = []
        resumed: list[_Task] = []
        for task in tasks:
            if _was_cut_short(task, context.folder):
                resumed.append(task)
            else:
                fresh.append(task)
        yield from _run_on_cluster(case, fresh, context.cluster, context)
        yield from _run_in_turn(case, resumed, context)
        return

    threads = _thread_count(case, len(tasks), context, one_by_one)
    if threads > 1:
        with host_threads(any(network_kind(task.point.options).is_power_flow for task in tasks)):
            yield from _run_in_threads(case, tasks, threads, context)
    else:
        yield from _run_in_turn(case, tasks, context)


def _finished_points(identities: list[Document], folder: Folder) -> dict[int, Result]:
    """Return the results of the points that an earlier command finished, by their positions in the grid."""
    results = {}
    for position, identity in enumerate(identities):
        result = finished_result(RUN, folder, point_file(identity))
        if result is not None:
            results[position] = result
    return results


def _sweep_of(points: list[PlannedPoint], results: dict[int, Result]) -> Sweep:
    run_points = [Point(points[position].parameters, results[position]) for position in sorted(results)]
    return Sweep(points=run_points, planned=len(points))


def run_sweep(
    case: Case, points: list[PlannedPoint], resources: Resources, show: Callable[[Sweep], None] | None = None
) -> Sweep:
    """Run the points that the folder does not hold already, and save the sweep.

    `show` gets the points that were run, also where a later one fails or the disk is full.
    """
    for point in points:
        with _errors_located(point):
            studied(case, point.options)  # to refuse bad options before any point runs
    hash_of_case = cache(partial(fingerprint, case))  # with its electrical data, or without
    case_hash = hash_of_case(any(reads_electrical_data(point.options) for point in points))
    identities = [_identity(point) for point in points]

    with opened(resources, points[0].options.device, Manifest(SWEEP.command, case_hash, identities)) as context:
        folder = context.folder
        results = _finished_points(identities, folder) if folder else {}
        if results:
            log.info(f"{len(results):,} of {len(points):,} points are in {resources.out} already")
        tasks = [
            _Task(position=position, point=point, case_hash=hash_of_case(reads_electrical_data(point.options)))
            for position, point in enumerate(points)
            if position not in results
        ]

        samples = 0
        completions = _run_tasks(case, tasks, context, one_by_one=resources.batch == 1)
        try:
            with context.interrupt.heeded(), closing(completions):
                for position, result in completions:
                    results[position] = result
                    samples += result.samples
                    if folder:
                        folder.write(point_file(identities[position]), to_json(result.to_dict()))
                    if context.progress:
                        context.progress(samples, len(results) / len(points))
        finally:
            sweep_so_far = _sweep_of(points, results)
            if results and show:
                show(sweep_so_far)
        if folder and results:
            save_with_report(SWEEP, sweep_so_far, folder, resources)
    return sweep_so_far


def sweep(case: Case, *grids: Mapping[str, Any], **options: Any) -> Sweep:
    """Run `case` at every combination of the options that are given as lists, with the same seed at each.

    The keywords are those of `assess`. Each of `grids` is a further set of options on top of them, and the sweep is
    all of their points. Raises `InputError`.
    """
    common, resources = split_keywords(options, "sweep")
    points = points_of(grids, common)
    check_case(case, "sweep", any(reads_electrical_data(point.options) for point in points), by_name=False)
    return run_sweep(case, points, resources)
