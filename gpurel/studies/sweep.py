"""`gpurel sweep`: a run at each point of a grid. A point's result is that of `gpurel run` with its options."""

import io
import logging
import os
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import cache, partial
from time import monotonic
from typing import Any

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.execution.cluster import Cluster
from gpurel.execution.context import ExecutionContext, StudyIdentity, opened
from gpurel.execution.devices import host_threads
from gpurel.execution.folder import Folder, settings_of, to_json
from gpurel.execution.interrupts import watched
from gpurel.execution.launching import KernelBatcher
from gpurel.execution.local import LocalDevices
from gpurel.execution.resources import Resources
from gpurel.networks.registry import network_kind, reads_electrical_data
from gpurel.output.loading import point_file
from gpurel.output.saving import finished, save_report, save_study
from gpurel.results.run import Result, result_from
from gpurel.results.sweep import Point, Sweep, sweep_table
from gpurel.results.tables import frame_of
from gpurel.studies.assess import run_study, studied
from gpurel.studies.grids import Planned, points_of
from gpurel.studies.keywords import split_keywords

_MOST_THREADS = 4  # beyond that, they mostly wait for Python
_LARGE_CELLS, _LARGE_PLANTS = 2e6, 500  # such a case takes a gigabyte a point
log = logging.getLogger("gpurel")


def _identity(point: Planned) -> dict[str, Any]:
    return {"parameters": point.parameters, "settings": settings_of(point.options)}


def _in_words(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in parameters.items())


def _at(point: Planned, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except InputError as error:
        raise InputError(*(f"at {_in_words(point.parameters)}: {problem}" for problem in error.problems)) from None


def _run(context: ExecutionContext, case: Case, point: Planned, case_hash: str) -> Result:
    own = replace(context.for_run(_identity(point)), progress=None)
    return _at(point, partial(run_study, case, point.options, own, case_hash))  # type: ignore[no-any-return]


def _run_on_worker(local: LocalDevices, case: Case, point: Planned, case_hash: str) -> Result:
    return _run(ExecutionContext(local), case, point, case_hash)


Todo = dict[int, tuple[Planned, str]]  # by place in the grid: the point, and the case's hash for it


def _on_cluster(case: Case, todo: Todo, cluster: Cluster, context: ExecutionContext) -> Iterator[tuple[int, Result]]:
    shared, waiting, running = cluster.shared(case), deque(todo), dict[Any, int]()
    last_unhindered = monotonic()

    def watch(obstacle: str) -> None:
        """A point's own clock starts only on a worker, so the time limit is also held against a wait for one."""
        nonlocal last_unhindered
        if not obstacle:
            last_unhindered = monotonic()
        elif monotonic() - last_unhindered > max(todo[at][0].options.stopping.time_limit_s for at in running.values()):
            raise InputError(f"--max-seconds ran out with {len(waiting) + len(running):,} points left, as {obstacle}")

    while waiting or running:
        while waiting and len(running) < 2 * cluster.threads:
            at = waiting.popleft()
            running[cluster.submit(_run_on_worker, shared, *todo[at])] = at
        try:
            with watched(watch):
                done = cluster.first_done(list(running), context.interrupt)
        except InterruptedError:
            return
        last_unhindered = monotonic()
        yield running.pop(done), cluster.result(done)


def _in_threads(case: Case, todo: Todo, threads: int, context: ExecutionContext) -> Iterator[tuple[int, Result]]:
    turns, done = iter(todo), queue.SimpleQueue[tuple[int, Result] | BaseException | None]()
    team = KernelBatcher(context.local.launcher, threads) if context.local.launcher.width > 1 else None

    def work(seat: int) -> None:
        try:
            with team.seat(seat) if team else nullcontext():
                while not context.interrupt.requested and (at := next(turns, None)) is not None:
                    done.put((at, _run(replace(context, threads=False), case, *todo[at])))
        except BaseException as error:
            done.put(error)
        done.put(None)

    failure = None
    with ThreadPoolExecutor(threads) as pool:
        try:
            for seat in range(working := threads):
                pool.submit(work, seat)
            while working:
                if isinstance(item := done.get(), BaseException):
                    failure, context.interrupt.requested = failure or item, True
                elif item:
                    yield item
                working -= item is None
        except BaseException:
            context.interrupt.requested = True  # or leaving the pool would wait for every point
            raise
    if failure:
        raise failure


def _results(
    case: Case, todo: Todo, context: ExecutionContext, one_by_one: bool
) -> Generator[tuple[int, Result], None, None]:
    """As they finish. A point that runs alone spreads its own blocks over the devices or the cluster."""
    launcher, large = context.local.launcher, case.load_mw.size > _LARGE_CELLS or len(case.generators) > _LARGE_PLANTS
    threads = launcher.width if launcher.width > 1 else 1 if one_by_one else min(os.cpu_count() or 1, _MOST_THREADS)
    if context.cluster and len(todo) > 1:
        # A worker keeps no checkpoint, so a point that was cut short before runs alone.
        long = [
            at
            for at, (point, _) in todo.items()
            if context.folder and context.folder.kept(point_file(_identity(point)))
        ]
        yield from _on_cluster(case, {at: todo[at] for at in todo if at not in long}, context.cluster, context)
        yield from ((at, _run(context, case, *todo[at])) for at in long if not context.interrupt.requested)
    elif min(threads, len(todo)) > 1 and len(todo) >= len(launcher.devices) and not large:
        with host_threads(any(network_kind(point.options).is_power_flow for point, _ in todo.values())):
            yield from _in_threads(case, todo, min(threads, len(todo)), context)
    else:
        yield from ((at, _run(context, case, *todo[at])) for at in todo if not context.interrupt.requested)


def _save(sweep: Sweep, folder: Folder, resources: Resources) -> None:
    table, parquet = sweep_table(sweep), io.BytesIO()
    frame_of(table).to_parquet(parquet, index=False)
    folder.write("sweep.parquet", parquet.getvalue())
    save_study(sweep, "sweep", {"sweep": table}, sweep.finished == sweep.planned, folder)
    if resources.report and not resources.interrupt.requested:
        save_report(sweep, folder)


def run_sweep(
    case: Case, points: list[Planned], resources: Resources, show: Callable[[Sweep], None] | None = None
) -> Sweep:
    """`show` gets the points that were run, also where a later one fails or the disk is full."""
    for point in points:
        _at(point, partial(studied, case, point.options))
    hash_for, identities = cache(partial(fingerprint, case)), [_identity(point) for point in points]
    case_hash, results = hash_for(any(reads_electrical_data(point.options) for point in points)), dict[int, Result]()
    with opened(resources, points[0].options.device, StudyIdentity("sweep", case_hash, identities)) as context:
        folder, todo = context.folder, Todo()
        for at, (point, identity) in enumerate(zip(points, identities)):
            if result := folder and finished(folder, point_file(identity), result_from):
                results[at] = result
            else:
                todo[at] = point, hash_for(reads_electrical_data(point.options))
        if results:
            log.info(f"{len(results):,} of {len(points):,} points are in {resources.out} already")
        samples = 0
        try:
            with context.interrupt.heeded(), closing(_results(case, todo, context, resources.batch == 1)) as finishing:
                for at, result in finishing:
                    results[at], samples = result, samples + result.samples
                    if folder:
                        folder.write(point_file(identities[at]), to_json(result.to_dict()))
                    if context.progress:
                        context.progress(samples, len(results) / len(points))
        finally:
            found = Sweep([Point(points[at].parameters, results[at]) for at in sorted(results)], len(points))
            if results and show:
                show(found)
        if folder and results:
            _save(found, folder, resources)
    return found


def sweep(case: Case, *grids: Mapping[str, Any], **options: Any) -> Sweep:
    """Runs `case` at every combination of the options that are given as lists, with the same seed at each.

    The keywords are those of `assess`. Each of `grids` is a further set of options on top of them, and the sweep is
    all of their points. Raises `InputError`.
    """
    common, resources = split_keywords(options, "sweep")
    points = points_of(grids, common)
    check_case(case, "sweep", any(reads_electrical_data(point.options) for point in points), by_name=False)
    return run_sweep(case, points, resources)
