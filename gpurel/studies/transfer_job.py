"""The sampling job of `gpurel transfer`: an optimal power flow in each of some crude states."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.estimators.convergence import RunningMeans
from gpurel.execution.checkpoints import Arrays, Checkpointed
from gpurel.execution.jobs import JobFactory, OnePhaseJob, Run, Status
from gpurel.execution.streams import MAIN_STAGE, host_draws
from gpurel.networks.ac.analysis import distinct
from gpurel.networks.ac.circuit import check_reactive_data
from gpurel.networks.ac.network import states_at_once
from gpurel.networks.ac.objectives import Objective, side_of
from gpurel.networks.ac.problems import Problems
from gpurel.networks.ac.reading import AcStateReader
from gpurel.networks.ac.solvers import Solvers
from gpurel.networks.dc.grid import BASE_MVA, grid_of
from gpurel.networks.dc.network import DcNetwork, bus_state_space
from gpurel.networks.registry import network_request
from gpurel.options import Options
from gpurel.results.estimates import Estimate
from gpurel.results.transfer import Interchange
from gpurel.samplers import outage_draws
from gpurel.samplers.base import SamplerSettings
from gpurel.studies.transfer_question import Question

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_STATES_THAT_PROVE_NOTHING_MOVES = 4096
_THRESHOLDS = 25
_SHED_MW = 0.01


def _mean(values: np.ndarray) -> Estimate:
    return Estimate(float(values.mean()), float(values.std() / max(len(values) - 1, 1) ** 0.5))


def _share(hits: np.ndarray) -> Estimate:
    """All or none of a sample proves nothing, so the error is at least that of one state."""
    return Estimate(float(hits.mean()), max(_mean(hits).std_error, 1 / len(hits)))


class TransferFields(TypedDict):
    """The fields of `Transfer` that come from the sample."""

    mean: Estimate
    deviation: float
    least: float
    most: float
    quantiles: dict[str, Estimate]
    thresholds: list[float]
    exceedance: list[Estimate]
    interchange: dict[str, Interchange]
    shedding_probability: Estimate
    unsolved_states: int
    samples: int
    converged: bool
    stopped_by: str
    warnings: list[str]


class Optima(NamedTuple):
    fields: TransferFields
    run: Run


class TransferJob(OnePhaseJob[np.ndarray, Optima]):
    """A part has a row a state: the optimum or NaN, the MW shed, then the interchange with each area."""

    def __init__(self, case: Case, question: Question, options: Options) -> None:

        self._case, self._question, self._options = case, question, options
        request = network_request(case, options, "units")
        grid = grid_of(case, request.kind.name)
        self._space = bus_state_space(grid, request)
        if not request.kind.is_linear:
            check_reactive_data(case)
        sides = side_of(grid, question.source, "--from"), side_of(grid, question.sink, "--to")
        self._objective = Objective(grid, question.objective, *sides, request.kind.is_linear)
        self._circuit = self._objective.circuit
        network = DcNetwork(self._space, grid, request.options.full_sharing)  # only for the sampler to draw for
        self._sampler = outage_draws.build(network, SamplerSettings(options.sampling, options.stopping))
        self._read, self._problems, self._solvers = (
            AcStateReader(self._space, self._circuit),
            Problems(self._circuit),
            Solvers(self._circuit),
        )
        self._rows, self.block_size = [np.empty((0, 2 + len(case.areas)))], states_at_once(self._circuit)

    def for_workers(self) -> JobFactory:
        return partial(TransferJob, self._case, self._question, self._options)

    def sums(self) -> dict[str, Checkpointed]:
        return {"optima": self, "running": RunningMeans()}  # every checkpoint has the second

    def saved(self) -> Arrays:
        self._rows = [np.concatenate(self._rows)]
        return {"rows": self._rows[0]}

    def restore(self, saved: Arrays) -> None:
        self._rows = [saved["rows"]]

    def draw(self, block: int, count: int) -> Iterator[np.ndarray]:

        rng, circuit, objective = (
            host_draws(self._options.sampling.seed, MAIN_STAGE, block),
            self._circuit,
            self._objective,
        )
        for states, *_ in self._sampler.draw(block, count):
            every = self._read(*self._space.conditions_of(states, rng), states.level)
            first, kind = distinct(every, circuit.grid.rating_series[every.row])
            pieces = self._problems.pieces(every.where(first), objective.offered(), whole=True)
            nothing, held = np.zeros((len(first), len(circuit.grid.sinks))), np.ones(pieces.live.shape)
            problem = self._problems.shedding(
                pieces, circuit.at_rest, nothing, self._options.network.free_controls().for_limits, held
            )
            found = self._solvers.optima(problem := objective.posed(pieces, problem))
            value, unlimited = objective.value(problem, found)
            if (unlimited & found.solved).any():
                raise InputError("transfer: nothing limits it in some states; give the lines on its way a rating")
            shed = found.variables[:, circuit.shed].sum(1) + every.load[first].sum(1) - pieces.states.load.sum(1)
            yield np.column_stack(
                [np.where(found.solved, value.round(2), np.nan), shed * BASE_MVA, objective.interchange(found)]
            )[kind]

    def add(self, first_sample: int, part: np.ndarray) -> None:
        self._rows.append(part)

    def _settled(self) -> np.ndarray:
        return (rows := self.saved()["rows"])[~np.isnan(rows[:, 0])]  # type: ignore[no-any-return]

    def status(self, drawn: int) -> Status:
        values = self._settled()[:, 0]
        if not values.any():  # a few thousand states of nothing are an answer too
            return Status([], 0, drawn >= _STATES_THAT_PROVE_NOTHING_MOVES)
        return Status(
            [replace(mean := _mean(values), value=abs(mean.value) or 1e-300)], int(np.count_nonzero(values)), False
        )

    def finish(self, run: Run) -> Optima:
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
        fields: TransferFields = {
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
        return Optima(fields, run)
