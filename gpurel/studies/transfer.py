"""`gpurel transfer`: the distribution of a transfer capability, or of another optimum, over sampled states."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from gpurel.case.case import Case
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case
from gpurel.errors import InputError
from gpurel.estimators.convergence import Running
from gpurel.execution.checkpoints import Arrays
from gpurel.execution.context import ExecutionContext, Resources
from gpurel.execution.devices import host_threads, on_device
from gpurel.execution.driver import run_blocks
from gpurel.execution.folder import settings_of
from gpurel.execution.jobs import Run, SamplingJob, Status
from gpurel.execution.streams import MAIN_STAGE, host_draws
from gpurel.methods.plan import Plan, check_no_dispatch, with_changing_rates
from gpurel.options import Options
from gpurel.output.saving import TRANSFER, once
from gpurel.results.estimates import Estimate
from gpurel.results.transfer import Interchange, Transfer
from gpurel.studies.assess import record_of, split_keywords
from gpurel.studies.scaling import scaled_case
from gpurel.studies.transfer_question import OPTIONS, Question, question_of

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_STATES_AT_ONCE = {True: 1024, False: 32}  # by whether the matrices are dense
_MOST_STATES = 2_000_000
_THRESHOLDS = 25
_SHED_MW = 0.01


def _mean(values: np.ndarray) -> Estimate:
    return Estimate(float(values.mean()), float(values.std() / max(len(values) - 1, 1) ** 0.5))


def _share(hits: np.ndarray) -> Estimate:
    """All or none of a sample proves nothing, so the error is at least that of one state."""
    return Estimate(float(hits.mean()), max(_mean(hits).std_error, 1 / len(hits)))


class _Optimising:
    """A part has a row a state: the optimum or NaN, the MW shed, then the interchange with each area."""

    def __init__(self, case: Case, question: Question, options: Options) -> None:
        from gpurel.networks.ac.circuit import check_reactive_data
        from gpurel.networks.ac.objectives import Objective, side_of
        from gpurel.networks.ac.problems import Problems
        from gpurel.networks.ac.reading import Reader
        from gpurel.networks.ac.solvers import Solvers
        from gpurel.networks.dc.network import build_dc_model
        from gpurel.samplers.composite.mixtures import crude

        self._model = model = build_dc_model(case, "units", options, network=options.network)
        if options.network == "ac":
            check_reactive_data(case)
        sides = side_of(model.grid, question.source, "--from"), side_of(model.grid, question.sink, "--to")
        self._objective = Objective(model.grid, question.objective, *sides, options.network == "dc")
        self._circuit, self._options, self._sampler = self._objective.circuit, options, crude(model, options)
        self._read, self._problems, self._solvers = (
            Reader(model, self._circuit),
            Problems(self._circuit),
            Solvers(self._circuit),
        )
        self._rows, self.block_size = [np.empty((0, 2 + len(case.areas)))], _STATES_AT_ONCE[self._circuit.dense]

    def saved(self) -> Arrays:
        self._rows = [np.concatenate(self._rows)]
        return {"rows": self._rows[0]}

    def restore(self, saved: Arrays) -> None:
        self._rows = [saved["rows"]]

    def draw(self, block: int, count: int) -> Iterator[np.ndarray]:
        from gpurel.networks.ac.analysis import distinct
        from gpurel.networks.dc.grid import BASE_MVA

        rng, circuit, objective = host_draws(self._options.seed, MAIN_STAGE, block), self._circuit, self._objective
        for states, *_ in self._sampler.draw(block, count):
            every = self._read(*self._model.conditions_of(states, rng), states.level)
            first, kind = distinct(every, circuit.grid.rating_series[every.row])
            pieces = self._problems.pieces(every.where(first), objective.offered(), whole=True)
            nothing, held = np.zeros((len(first), len(circuit.grid.sinks))), np.ones(pieces.live.shape)
            problem = self._problems.shedding(pieces, circuit.at_rest, nothing, self._options.free_controls()[1], held)
            found = self._solvers.optima(problem := objective.posed(pieces, problem))
            value, unlimited = objective.value(problem, found)
            if (unlimited & found.solved).any():
                raise InputError("transfer: nothing limits it in some states; give the lines on its way a rating")
            shed = found.variables[:, circuit.shed].sum(1) + every.load[first].sum(1) - pieces.states.load.sum(1)
            yield np.column_stack(
                [np.where(found.solved, value.round(2), np.nan), shed * BASE_MVA, objective.interchange(found)]
            )[kind]

    def add(self, _: int, part: np.ndarray) -> None:
        self._rows.append(part)

    def _settled(self) -> np.ndarray:
        return (rows := self.saved()["rows"])[~np.isnan(rows[:, 0])]  # type: ignore[no-any-return]

    def status(self, drawn: int) -> Status:
        values = self._settled()[:, 0]
        if not values.any():  # a few thousand states of nothing are an answer too
            return Status([], 0, drawn >= 4 * _STATES_AT_ONCE[True])
        return Status(
            [replace(mean := _mean(values), value=abs(mean.value) or 1e-300)], int(np.count_nonzero(values)), False
        )

    def finish(self, run: Run) -> dict[str, Any]:
        rows, areas = self._settled(), self._circuit.grid.case.areas
        if not len(rows):
            raise InputError(
                "transfer: no solver settled any state; check the case with `gpurel run`, or free more --controls"
            )
        values, unsolved = rows[:, 0], run.drawn - len(rows)

        def quantile(chance: float) -> Estimate:
            """Its error is half the gap between the order statistics one deviation to either side."""
            reach = (chance * (1 - chance) / len(values)) ** 0.5
            low, middle, high = np.quantile(
                values, np.clip([chance - reach, chance, chance + reach], 0, 1), method="inverted_cdf"
            )
            return Estimate(float(middle), float(high - low) / 2)

        thresholds = np.unique(np.linspace(values.min(), values.max(), _THRESHOLDS).round(2))
        by_area = {area: mw for area, mw in zip(areas, rows[:, 2:].T) if np.abs(mw).max() > 0}
        warnings = [f"no solver settled {unsolved:,} of {run.drawn:,} states, which are left out"] * bool(unsolved)
        warnings += [f"stopped by {run.stopped_by} after {run.drawn:,} states"] * (
            run.stopped_by not in ("cov", "samples")
        )
        return {
            "mean": _mean(values),
            "deviation": float(values.std()),
            "least": float(values.min()),
            "most": float(values.max()),
            "quantiles": {f"{chance:g}": quantile(chance) for chance in _QUANTILES},
            "thresholds": thresholds.tolist(),
            "exceedance": [_share(values >= at) for at in thresholds],
            "interchange": {
                area: Interchange(float(mw.min()), _mean(mw), float(mw.max())) for area, mw in by_area.items()
            },
            "shedding_probability": _share(rows[:, 1] > _SHED_MW),
            "unsolved_states": unsolved,
            "samples": run.drawn,
            "converged": run.converged,
            "stopped_by": run.stopped_by,
            "warnings": warnings,
        }


def _work(case: Case, question: Question, options: Options) -> SamplingJob:
    run = _Optimising(case, question, options)
    sums = {"optima": run}, Running(), np.zeros(0, np.int64)
    return SamplingJob("crude", run.draw, run.add, run.status, run.finish, *sums, run.block_size, 0, ahead=True)


def run_transfer(
    original: Case, question: Question, options: Options, resources: Resources, show: Callable[[Transfer], None]
) -> Transfer:
    from gpurel.networks.ac.objectives import OBJECTIVES

    choices = {"network": "the default" if options.network == "auto" else "as asked"}
    options = replace(options, network="dc" if options.network == "auto" else options.network)
    if options.network not in ("dc", "ac"):
        raise InputError(f"transfer needs a power flow, not --network {options.network}; use dc or ac")
    if max(options.samples or 0, options.max_samples or 0) > _MOST_STATES:
        raise InputError(f"transfer keeps every state's optimum, so it takes up to {_MOST_STATES:,} samples")
    started, case, case_hash = monotonic(), scaled_case(original, options), fingerprint(original, True)
    check_no_dispatch(case, "transfer")
    if with_changing_rates(case):
        raise InputError("transfer samples independent states, so it cannot follow outage rates that change in time")
    capped, settings = (
        replace(options, max_samples=options.max_samples or _MOST_STATES),
        [question, settings_of(options)],
    )

    def compute(context: ExecutionContext) -> Transfer:
        with on_device(context.device), host_threads(options.network):
            work = (job_factory := partial(_work, case, question, options))()
            fields = work.finish(run := run_blocks(work, job_factory, capped, started, context.for_run(settings)))
        plan = Plan("non-sequential", options.network, False, None, choices, [])
        record, choices["device"] = record_of(case, case_hash, plan, "crude", options, context, started - run.earlier_s)
        fields["warnings"][:0] = case.warnings
        fields |= {"objective": question.objective, "meaning": OBJECTIVES[question.objective][0], "choices": choices}
        return Transfer(**fields, **record, source=list(question.source), sink=list(question.sink))

    return once(TRANSFER, (case_hash, settings), compute, options.device, resources, show)


def transfer(
    case: Case,
    source: str | Sequence[str] | None = None,
    sink: str | Sequence[str] | None = None,
    *,
    objective: str = "transfer",
    **options: Any,
) -> Transfer:
    """The distribution of the most MW that can go from the areas or buses `source` to `sink`, or of another objective.

    The keywords are the options of `gpurel transfer`. Raises `InputError`.
    """
    check_case(case, "transfer", electrical=True)
    chosen, resources = split_keywords(options, "transfer", OPTIONS)
    return run_transfer(case, question_of(source, sink, objective), Options(**chosen), resources, lambda _: None)
