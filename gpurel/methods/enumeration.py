"""`enumeration`: the indices as sums over states, each evaluated in every load group and weighted by its probability.

A state here is one level of every outage table. If the states are few enough, all are visited. Otherwise, or with
`--order`, those with at most so many components out or derated are. The sums are then lower bounds: if the states that
were not visited have the probability u, they can add at most u to LOLP, and to EPNS u times the mean over
the rows of the most load that can be shed.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.estimators.breakdowns import breakdown_findings
from gpurel.estimators.states import Averager, StateAccumulator
from gpurel.execution.checkpoints import Checkpointed, FixedArrays
from gpurel.execution.context import ExecutionContext
from gpurel.networks.protocol import Network
from gpurel.networks.registry import build_network
from gpurel.options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options, StoppingOptions
from gpurel.results.estimates import Estimate, indices_of
from gpurel.results.run import Findings
from gpurel_kernels.states import BLOCK

_AUTOMATIC_BUDGET = 50_000_000  # states x load groups, without --max-samples
_LEAST_COST_OF_A_STATE = 16  # in deciding whether to visit all states, each counts as at least so many load groups
_MOST_STATES_A_BATCH = 512
_PAIRS_A_BATCH = 1 << 22  # states x load groups

_State = tuple[int, ...]  # a level of every outage table


class _Listing(NamedTuple):
    """The states that are to be visited."""

    network: Network  # whose outage tables they are levels of
    states: Iterator[_State]
    state_count: int
    order: int | None  # the most outages in a state, or None if every state is listed
    unlisted_probability: float


class _Coverage(NamedTuple):
    """How far the visits got."""

    states: int
    probability: float  # of those states
    stopped_by: str | None  # "interrupt" or "max_seconds", or None if every listed state was visited


def _level_counts(network: Network) -> list[int]:
    """Return the number of levels of each outage table."""
    return np.count_nonzero(network.system.probability, axis=1).tolist()


def _load_group_count(network: Network) -> int:
    return len(network.space.groups.starts)


def _sums_by_order(out: Sequence[float], in_service: Sequence[float]) -> np.ndarray:
    """Return, for each k, the sum over all choices of k tables of their `out` times the other tables' `in_service`.

    These are the coefficients of the product of (in_service + out x). With probabilities, entry k is the probability
    of k outages; with numbers of levels, it is the number of such states.
    """
    coefficients = np.ones(1)
    for table_out, table_in_service in zip(out, in_service):
        coefficients = np.convolve(coefficients, [table_in_service, table_out])
    return coefficients


def _states_up_to_order(outage_levels: list[int], order: int) -> Iterator[_State]:
    """Yield the states with no outage, then those with one, and so on up to `order`.

    Each table is one component. Its first `outage_levels[table]` levels are outages, and its last is "in service".
    """
    fallible = [table for table, levels in enumerate(outage_levels) if levels]
    for outages in range(min(order, len(fallible)) + 1):
        for tables_out in itertools.combinations(fallible, outages):
            for levels in itertools.product(*(range(outage_levels[table]) for table in tables_out)):
                state = outage_levels.copy()  # every table at its last level
                for table, level in zip(tables_out, levels):
                    state[table] = level
                yield tuple(state)


def _listing_by_order(network: Network, order: int | None, max_samples: int | None) -> _Listing:
    """List the states with up to `order` outages. Without an order, take the highest that the budget allows.

    Each outage table of `network` must be one component. Raises `InputError` if there are too many states.
    """
    load_groups = _load_group_count(network)
    outage_levels = [count - 1 for count in _level_counts(network)]
    tables = len(outage_levels)
    with np.errstate(over="ignore"):
        count_up_to_order = np.cumsum(_sums_by_order(outage_levels, [1] * tables))
    if order is None:
        most_states = (max_samples or _AUTOMATIC_BUDGET) / max(load_groups, tables)
        order = max(int(np.sum(count_up_to_order <= most_states)) - 1, 0)
    count = count_up_to_order[min(order, tables)]
    if count > (max_samples or DEFAULT_MAX_SAMPLES) / load_groups and order > 0:
        raise InputError(f"--order {order} gives {count:.3g} states in each of {load_groups} load levels; lower it")

    out = [by_level[:levels].sum() for by_level, levels in zip(network.system.probability, outage_levels)]
    probability_by_order = _sums_by_order(out, [1 - probability for probability in out])
    return _Listing(
        network=network,
        states=_states_up_to_order(outage_levels, order),
        state_count=int(count),
        order=order,
        unlisted_probability=float(probability_by_order[order + 1 :].sum()),
    )


def _list_states(case: Case, options: Options) -> _Listing:
    """List every state if no order is given and the budget allows it, and otherwise the states up to an order."""
    max_samples = options.stopping.max_samples
    if options.order is None:
        # Merging units into totals gives the fewest states, but an order can be counted only unit by unit.
        network = build_network(case, options, "totals", pool=False)
        level_counts = _level_counts(network)
        count = math.prod(level_counts)
        cost = count * max(_load_group_count(network), _LEAST_COST_OF_A_STATE)
        if cost <= max(max_samples or _AUTOMATIC_BUDGET, _LEAST_COST_OF_A_STATE):
            states = itertools.product(*map(range, level_counts))
            return _Listing(network=network, states=states, state_count=count, order=None, unlisted_probability=0.0)
    network = build_network(case, options, "single-units", pool=False)
    return _listing_by_order(network, options.order, max_samples)


def _visit_batch(network: Network, level: np.ndarray, accumulator: StateAccumulator) -> float:
    """Add the losses of the states `level[n, outage tables]` to `accumulator`, and return their total probability."""
    system = network.system
    groups = network.space.groups
    probability = system.probability[np.arange(level.shape[1]), level].prod(1)
    candidates = np.argwhere(network.may_fail(level)).astype(np.int32)  # [pairs, 2]: a state and a load group
    size = network.states_at_once
    for start in range(0, len(candidates), size):
        pairs = candidates[start : start + size]
        if network.takes_whole_blocks:
            pairs = np.resize(pairs, (BLOCK, 2))
        state, group = pairs.T
        # Groups are not pooled, so a group's first row and load factor stand for all of it.
        load_factor = system.forecast.factor(system.forecast.low[groups.cell[groups.starts[group]]])
        evaluation = network.evaluate(groups.first_row[group], load_factor, level[state])
        weight = probability[state] * groups.probability[group]
        accumulator.add(weight[: len(candidates) - start], evaluation)  # the padding gets no weight
    return float(probability.sum())


def _reason_to_stop(stopping: StoppingOptions, context: ExecutionContext) -> str | None:
    if context.interrupt.requested:
        return "interrupt"
    time_limit_s = DEFAULT_MAX_SECONDS if stopping.max_seconds is None else stopping.max_seconds
    return "max_seconds" if time.monotonic() - context.started > time_limit_s else None


def _visit_states(
    listing: _Listing, accumulator: StateAccumulator, stopping: StoppingOptions, context: ExecutionContext
) -> _Coverage:
    """Visit the listed states in batches, going on from any checkpoint, until they end or the run is stopped."""
    network = listing.network
    load_groups = _load_group_count(network)
    batch_size = min(_MOST_STATES_A_BATCH, _PAIRS_A_BATCH // load_groups + 1)

    # These are arrays so that a checkpoint can restore them in place. Saved files depend on the keys.
    visited = np.zeros((), np.int64)
    visited_probability = np.zeros(())
    sums: dict[str, Checkpointed] = {
        "tally": accumulator,
        "run": FixedArrays(visited=visited, mass=visited_probability, troubles=network.solver_failures),
    }
    checkpoint = context.checkpoint
    states = listing.states
    if checkpoint and checkpoint.restore(sums):
        states = itertools.islice(states, int(visited), None)

    stopped_by = None
    with context.interrupt.heeded():
        while stopped_by is None:
            batch = list(itertools.islice(states, batch_size))
            if not batch:
                break
            visited_probability += _visit_batch(network, np.array(batch, np.int32), accumulator)
            visited += len(batch)
            if context.progress:
                context.progress(int(visited) * load_groups, int(visited) / listing.state_count)
            if visited < listing.state_count:
                stopped_by = _reason_to_stop(stopping, context)
            if checkpoint and stopped_by:
                checkpoint.save(sums)
            elif checkpoint:
                checkpoint.save_if_due(sums)
    return _Coverage(states=int(visited), probability=float(visited_probability), stopped_by=stopped_by)


def _spread_over_rows(network: Network, accumulator: StateAccumulator) -> None:
    """Share each load group's sums among its equal rows, by their probabilities.

    Only the group's first row was evaluated, so that holds them all. This replaces `accumulator.by_row`.
    """
    groups = network.space.groups
    first_row = np.empty(len(network.system.load), int)
    first_row[groups.row] = groups.first_row[groups.group]
    probability = network.system.row_probability
    accumulator.by_row = accumulator.by_row[:, first_row] * probability / np.bincount(first_row, probability)[first_row]


def _with_gap(visited: Estimate, gap: float) -> Estimate:
    """Return the sum over the visited states as a lower bound, with an upper bound `gap` above it."""
    if not gap:
        return visited
    return Estimate(visited.value, gap, lower_bound=visited.value, upper_bound=visited.value + gap)


def _bounded_estimates(
    row_probability: np.ndarray,
    unvisited_probability: float,
    sums: np.ndarray,
    rows: np.ndarray | slice,
    possible: bool,
    most_mw: np.ndarray,
) -> tuple[Estimate, Estimate]:
    """Return LOLP and EPNS of one part of the system or of the horizon; the last four arguments are an `Estimator`'s.

    At worst, every state that was not visited sheds all that it can.
    """
    lolp, epns = Averager(None).lolp_and_epns(sums)
    may_fail = unvisited_probability if possible else 0.0
    probability = row_probability[rows]
    return (
        _with_gap(lolp, may_fail * float(probability.sum())),
        _with_gap(epns, may_fail * float(most_mw @ probability)),
    )


def enumerate_states(case: Case, options: Options, context: ExecutionContext) -> Findings:
    """Return the indices by enumeration. Raises `InputError` for a normal load error, or an order that is too high."""
    if options.forecast().continuous:
        raise InputError(
            "--method enumeration cannot list the values of a normal load error; use --load-distribution seven-step, "
            "or --method non-sequential"
        )
    listing = _list_states(case, options)
    network = listing.network
    accumulator = StateAccumulator(len(case.areas), len(case.load_mw))
    coverage = _visit_states(listing, accumulator, options.stopping, context)
    _spread_over_rows(network, accumulator)

    unvisited = listing.unlisted_probability
    stopped_by = "order" if unvisited else "complete"
    if coverage.stopped_by:
        stopped_by = coverage.stopped_by
        unvisited = max(1 - coverage.probability, unvisited)
    warnings = []
    if unvisited:
        warnings.append(f"states of total probability {unvisited:.3g} were not visited; each value is a lower bound")

    averager = Averager(None)
    estimate = partial(_bounded_estimates, network.system.row_probability, unvisited)
    lolp, epns = estimate(accumulator.system, slice(None), network.possible, network.most_load.sum(1))
    return Findings(
        indices=indices_of(lolp, epns, case.horizon_h),
        **breakdown_findings(case, network, accumulator, averager, estimate),
        converged=all(index.std_error <= options.stopping.cov * index.value for index in (lolp, epns)),
        stopped_by=stopped_by,
        samples=coverage.states * _load_group_count(network),
        unvisited_probability=unvisited,
        shortfall=None if unvisited else averager.shortfall(accumulator, options.cvar_level),
        choices={"order": "every state" if listing.order is None else f"up to {listing.order} outages at once"},
        warnings=warnings + network.warnings(),
    )
