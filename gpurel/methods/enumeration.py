"""Visiting states one by one: all of them, or all up to a number of simultaneous outages."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.estimators.breakdowns import itemised
from gpurel.estimators.states import Averager, StateAccumulator
from gpurel.execution.checkpoints import Checkpointed, FixedArrays
from gpurel.execution.context import ExecutionContext
from gpurel.networks.protocol import Network
from gpurel.networks.registry import build_network
from gpurel.options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from gpurel.results.estimates import Estimate, indices_of
from gpurel.results.run import Findings
from gpurel_kernels.states import BLOCK

_AUTOMATIC_BUDGET = 50_000_000  # states x distinct load steps
_STATES_A_BATCH = 512
_PAIRS_A_BATCH = 1 << 22  # states x steps


def _level_counts(network: Network) -> list[int]:
    return np.count_nonzero(network.system.probability, axis=1).tolist()


def _by_order(out: list, still_in: list) -> np.ndarray:
    """Entry k sums, over each choice of k terms, the product of their `out` and the others' `still_in`."""
    total = np.ones(1)
    for failed, working in zip(out, still_in):
        total = np.convolve(total, [working, failed])
    return total


def _up_to_order(network: Network, order: int) -> Iterator[tuple[int, ...]]:
    """With a term a component, the last level is "in service" and each other one an outage."""
    in_service = [count - 1 for count in _level_counts(network)]
    fallible = [outage_table for outage_table, level in enumerate(in_service) if level]
    for outages in range(min(order, len(fallible)) + 1):
        for outage_tables in itertools.combinations(fallible, outages):
            for levels in itertools.product(*(range(in_service[outage_table]) for outage_table in outage_tables)):
                state = in_service.copy()
                for outage_table, level in zip(outage_tables, levels):
                    state[outage_table] = level
                yield tuple(state)


def _visit(network: Network, level: np.ndarray, accumulator: StateAccumulator) -> float:
    """Adds the failures among these states to `accumulator`, and returns the states' total probability."""
    system, groups, outage_tables = network.system, network.space.groups, np.arange(level.shape[1])
    probability, suspect = system.probability[outage_tables, level].prod(1), network.may_fail(level)
    failing = np.argwhere(suspect).astype(np.int32)
    for start in range(0, len(failing), size := network.states_at_once):
        some = failing[start : start + size]
        state, step = (np.resize(some, (BLOCK, 2)) if network.takes_whole_blocks else some).T
        factor = system.forecast.factor(system.forecast.low[groups.cell[groups.starts[step]]])
        evaluation = network.evaluate(groups.first_row[step], factor, level[state])
        accumulator.add((probability[state] * groups.probability[step])[: len(failing) - start], evaluation)
    return float(probability.sum())


def _visit_all(
    network: Network,
    states: Iterator[tuple[int, ...]],
    total: int,
    accumulator: StateAccumulator,
    options: Options,
    context: ExecutionContext,
) -> tuple[int, float, str]:
    """How many were visited, their probability, and what stopped the visits early if anything."""
    visited, mass, steps, checkpoint = (
        np.zeros((), np.int64),
        np.zeros(()),
        len(network.space.groups.starts),
        context.checkpoint,
    )
    state: dict[str, Checkpointed] = {
        "tally": accumulator,
        "run": FixedArrays(visited=visited, mass=mass, troubles=network.solver_failures),
    }
    if checkpoint and checkpoint.restore(state):
        states = itertools.islice(states, int(visited), None)
    seconds, cut_short = (
        DEFAULT_MAX_SECONDS if options.stopping.max_seconds is None else options.stopping.max_seconds,
        "",
    )
    with context.interrupt.heeded():
        while not cut_short and (
            batch := list(itertools.islice(states, min(_STATES_A_BATCH, _PAIRS_A_BATCH // steps + 1)))
        ):
            mass += _visit(network, np.array(batch, np.int32), accumulator)
            visited += len(batch)
            if context.progress:
                context.progress(int(visited) * steps, int(visited) / total)
            if visited < total:
                late = time.monotonic() - context.started > seconds
                cut_short = "interrupt" if context.interrupt.requested else "max_seconds" * late
            if checkpoint:
                (checkpoint.save if cut_short else checkpoint.save_if_due)(state)
    return int(visited), float(mass), cut_short


def _spread_over_rows(network: Network, accumulator: StateAccumulator) -> None:
    """Each group was judged in its first row, which stood for all its equal rows."""
    first = np.empty(len(network.system.load), int)
    first[network.space.groups.row] = network.space.groups.first_row[network.space.groups.group]
    probability = network.system.row_probability
    accumulator.by_row = accumulator.by_row[:, first] * probability / np.bincount(first, probability)[first]


def enumerate_states(case: Case, options: Options, context: ExecutionContext) -> Findings:
    if options.forecast().continuous:
        raise InputError(
            "--method enumeration cannot list the values of a normal load error; use --load-distribution seven-step, "
            "or --method non-sequential"
        )
    network = build_network(case, options, "totals" if options.order is None else "single-units", pool=False)
    steps, order, unvisited = len(network.space.groups.starts), options.order, 0.0
    total = math.prod(_level_counts(network))
    budget = options.stopping.max_samples or _AUTOMATIC_BUDGET
    states: Iterator[tuple[int, ...]] = itertools.product(*map(range, _level_counts(network)))
    if order is not None or total * max(steps, 16) > max(budget, 16):
        if order is None:
            network = build_network(case, options, "single-units", pool=False)
        outages = [count - 1 for count in _level_counts(network)]
        with np.errstate(over="ignore"):
            counts = np.cumsum(_by_order(outages, [1] * len(outages)))
        if order is None:
            order = max(int(np.sum(counts <= budget / max(steps, len(outages)))) - 1, 0)
        count = counts[min(order, len(outages))]
        if count > (options.stopping.max_samples or DEFAULT_MAX_SAMPLES) / steps and order > 0:
            raise InputError(f"--order {order} gives {count:.3g} states in each of {steps} load levels; lower it")
        out = [row[:last].sum() for row, last in zip(network.system.probability, outages)]
        unvisited = float(_by_order(out, [1 - chance for chance in out])[order + 1 :].sum())
        total, states = int(count), _up_to_order(network, order)

    accumulator, stopped_by = StateAccumulator(len(case.areas), len(case.load_mw)), "order" if unvisited else "complete"
    visited, mass, cut_short = _visit_all(network, states, total, accumulator, options, context)
    if cut_short:
        stopped_by, unvisited = cut_short, max(1 - mass, unvisited)

    averager, chance = Averager(None), network.system.row_probability
    _spread_over_rows(network, accumulator)

    def estimate(
        sums: np.ndarray, rows: np.ndarray | slice, possible: bool, most_mw: np.ndarray
    ) -> tuple[Estimate, Estimate]:
        gaps = unvisited * possible * float(chance[rows].sum()), unvisited * possible * float(most_mw @ chance[rows])
        lolp, epns = (
            Estimate(seen.value, gap, seen.value, seen.value + gap) if gap else seen
            for seen, gap in zip(averager.lolp_and_epns(sums), gaps)
        )
        return lolp, epns

    whole = estimate(accumulator.system, slice(None), network.possible, network.most_load.sum(1))
    warning = f"states of total probability {unvisited:.3g} were not visited; each value is a lower bound"
    return Findings(
        indices_of(*whole, case.horizon_h),
        **itemised(case, network, accumulator, averager, estimate),
        converged=all(index.std_error <= options.stopping.cov * index.value for index in whole),
        stopped_by=stopped_by,
        samples=visited * steps,
        unvisited_probability=unvisited,
        shortfall=None if unvisited else averager.shortfall(accumulator, options.cvar_level),
        choices={"order": "every state" if order is None else f"up to {order} outages at once"},
        warnings=[warning] * bool(unvisited) + network.warnings(),
    )
