"""Visiting states one by one: all of them, or all up to a number of simultaneous outages."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from gpurel_kernels.states import States

from .case import Case
from .causes import describe_causes
from .driver import Progress
from .errors import InputError
from .model import AreaModel, build_model
from .options import DEFAULT_MAX_SAMPLES, DEFAULT_MAX_SECONDS, Options
from .result import Estimate, Findings, indices_of
from .samplers.base import BLOCK
from .tally import Averager, Tally

_AUTOMATIC_BUDGET = 50_000_000  # states x distinct load steps
_STATES_A_BATCH = 512


def _level_counts(model: AreaModel) -> list[int]:
    return np.count_nonzero(model.probability, axis=1).tolist()


def _by_order(out: list, still_in: list) -> np.ndarray:
    """Entry k sums, over each choice of k terms, the product of their `out` and the others' `still_in`."""
    total = np.ones(1)
    for failed, working in zip(out, still_in):
        total = np.convolve(total, [working, failed])
    return total


def _up_to_order(model: AreaModel, order: int) -> Iterator[tuple[int, ...]]:
    """With a term a component, the last level is "in service" and each other one an outage."""
    in_service = [count - 1 for count in _level_counts(model)]
    fallible = [term for term, level in enumerate(in_service) if level]
    for outages in range(min(order, len(fallible)) + 1):
        for terms in itertools.combinations(fallible, outages):
            for levels in itertools.product(*(range(in_service[term]) for term in terms)):
                state = in_service.copy()
                for term, level in zip(terms, levels):
                    state[term] = level
                yield tuple(state)


def _visit(model: AreaModel, level: np.ndarray, tally: Tally) -> float:
    """Adds the failures among these states to `tally`, and returns the states' total probability."""
    terms = np.arange(level.shape[1])
    probability, loss = model.probability[terms, level].prod(1), model.values[terms, level] @ model.coefficients.T
    violated = np.zeros((len(level), len(model.load)), bool)
    for cut in model.violable:
        violated |= loss[:, cut, None] > model.reserve[cut]
    failing = np.argwhere(violated).astype(np.int32)
    for start in range(0, len(failing), BLOCK):
        count = min(BLOCK, len(failing) - start)
        state, step = np.resize(failing[start : start + BLOCK], (BLOCK, 2)).T
        shed, short = model.judge(States(step, level[state]))  # type: ignore[arg-type]
        tally.add((probability[state] * model.step_probability[step])[:count], shed[:count], short[:count])
    return float(probability.sum())


def enumerate_states(case: Case, network: str, options: Options, started: float, progress: Progress | None) -> Findings:
    model = build_model(case, network, "totals", options.sharing)
    steps, order, unvisited = len(model.load), options.order, 0.0
    total = math.prod(_level_counts(model))
    budget = options.max_samples or _AUTOMATIC_BUDGET
    states: Iterator[tuple[int, ...]] = itertools.product(*map(range, _level_counts(model)))
    if order is not None or total * max(steps, 16) > max(budget, 16):
        model = build_model(case, network, "single-units", options.sharing)
        outages = [count - 1 for count in _level_counts(model)]
        with np.errstate(over="ignore"):
            counts = np.cumsum(_by_order(outages, [1] * len(outages)))
        if order is None:
            order = max(int(np.sum(counts <= budget / max(steps, len(outages)))) - 1, 0)
        count = counts[min(order, len(outages))]
        if count > (options.max_samples or DEFAULT_MAX_SAMPLES) / steps and order > 0:
            raise InputError(f"--order {order} gives {count:.3g} states in each of {steps} load levels; lower it")
        out = [row[:last].sum() for row, last in zip(model.probability, outages)]
        unvisited = float(_by_order(out, [1 - chance for chance in out])[order + 1 :].sum())
        total, states = int(count), _up_to_order(model, order)

    tally, visited, mass, stopped_by = Tally(len(case.areas)), 0, 0.0, "order" if unvisited else "complete"
    seconds = DEFAULT_MAX_SECONDS if options.max_seconds is None else options.max_seconds
    while batch := list(itertools.islice(states, _STATES_A_BATCH)):
        mass += _visit(model, np.array(batch, np.int32), tally)
        visited += len(batch)
        if progress:
            progress(visited * steps, visited / total)
        if visited < total and time.monotonic() - started > seconds:
            stopped_by, unvisited = "max_seconds", max(1 - mass, unvisited)
            break

    averager = Averager(None)

    def indices(sums: np.ndarray, possible: bool, demand: np.ndarray) -> dict[str, Estimate]:
        gaps = unvisited * possible, unvisited * possible * float(demand @ model.step_probability)
        lolp, epns = (
            Estimate(seen.value, gap, seen.value, seen.value + gap) if gap else seen
            for seen, gap in zip(averager.lolp_and_epns(sums), gaps)
        )
        return indices_of(lolp, epns, case.horizon_h)

    system = indices(tally.system, len(model.violable) > 0, model.system_demand)
    warning = f"states of total probability {unvisited:.3g} were not visited; each value is a lower bound"
    return Findings(
        system,
        {
            area: indices(tally.by_area[:, i], bool(model.can_shed[i]), model.demand[:, i])
            for i, area in enumerate(case.areas)
        },
        all(index.std_error <= options.cov * index.value for index in system.values()),
        stopped_by,
        visited * steps,
        unvisited_probability=unvisited,
        causes=describe_causes(case, tally, averager),
        shortfall=None if unvisited else averager.shortfall(tally, options.cvar_level),
        choices={"order": "every state" if order is None else f"up to {order} outages at once"},
        warnings=[warning] if unvisited else [],
    )
