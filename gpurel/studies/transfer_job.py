"""The sampling job of `gpurel transfer`: an optimal power flow in each state that crude Monte Carlo draws.

It keeps every state's optimum, so that the result can give quantiles. The stopping rule watches their mean.
"""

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
from gpurel.networks.ac.analysis import TOLERANCE_MW, distinct_states
from gpurel.networks.ac.circuit import check_reactive_data
from gpurel.networks.ac.network import states_at_once
from gpurel.networks.ac.objectives import objective_of, side_of
from gpurel.networks.ac.problems import Problems
from gpurel.networks.ac.reading import AcStateReader
from gpurel.networks.ac.solvers import Solvers
from gpurel.networks.ac.states import TINY, AcStates
from gpurel.networks.dc.grid import BASE_MVA, grid_of
from gpurel.networks.dc.network import DcNetwork, bus_state_space
from gpurel.networks.registry import network_request
from gpurel.options import Options
from gpurel.results.estimates import Estimate
from gpurel.results.transfer import Interchange
from gpurel.samplers import outage_draws
from gpurel.samplers.base import SamplerSettings
from gpurel.studies.transfer_question import TransferQuestion

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_THRESHOLD_COUNT = 25  # of the exceedance curve, evenly from the least optimum to the most
_DECIMALS = 2  # to which optima and thresholds are rounded
_STATES_TO_ACCEPT_ZERO = 4096  # if no optimum but 0 is found in this many states, the run counts as converged

# The columns of the table of optima, which has a row for each state. Checkpoints hold it.
_OPTIMUM = 0  # in the objective's unit; NaN if no solver settled the state
_SHED_MW = 1  # the load that is shed at the optimum
_FIRST_INTERCHANGE = 2  # from here on, a column for each area: the MW from the source to it


def _mean(values: np.ndarray) -> Estimate:
    """Return the mean of a sample, with its standard error."""
    return Estimate(value=float(values.mean()), std_error=float(values.std() / max(len(values) - 1, 1) ** 0.5))


def _probability(occurs: np.ndarray) -> Estimate:
    """Return the share of a sample in which an event occurs.

    All or none of a sample proves nothing, so the error is at least that of one state.
    """
    return Estimate(value=float(occurs.mean()), std_error=max(_mean(occurs).std_error, 1 / len(occurs)))


def _quantile(values: np.ndarray, probability: float) -> Estimate:
    """Return a quantile of a sample.

    Its error is half the gap between the order statistics one binomial standard deviation to either side.
    """
    deviation = (probability * (1 - probability) / len(values)) ** 0.5
    probabilities = np.clip([probability - deviation, probability, probability + deviation], 0, 1)
    low, middle, high = np.quantile(values, probabilities, method="inverted_cdf")
    return Estimate(value=float(middle), std_error=float(high - low) / 2)


def _interchanges(table: np.ndarray, areas: tuple[str, ...]) -> dict[str, Interchange]:
    """Return the interchange with each area that has any, from a table of optima."""
    return {
        area: Interchange(least=float(mw.min()), mean=_mean(mw), most=float(mw.max()))
        for area, mw in zip(areas, table[:, _FIRST_INTERCHANGE:].T)
        if np.abs(mw).max() > 0
    }


def _warnings(run: Run, unsolved: int) -> list[str]:
    warnings = []
    if unsolved:
        warnings.append(f"no solver settled {unsolved:,} of {run.drawn:,} states, which are left out")
    if run.stopped_by not in ("cov", "samples"):
        warnings.append(f"stopped by {run.stopped_by} after {run.drawn:,} states")
    return warnings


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
    """What the job gives: the distribution of the optima, and how the sampling ended."""

    fields: TransferFields
    run: Run


class TransferJob(OnePhaseJob[np.ndarray, Optima]):
    """Samples the optimum that `question` asks for. A part is some rows of the table of optima."""

    def __init__(self, case: Case, question: TransferQuestion, options: Options) -> None:
        self._case = case
        self._question = question
        self._options = options
        request = network_request(case, options, "units")
        grid = grid_of(case, request.kind.name)
        self._space = bus_state_space(grid, request)
        if not request.kind.is_linear:
            check_reactive_data(case)
        source = side_of(grid, question.source, "--from")
        sink = side_of(grid, question.sink, "--to")
        self._objective = objective_of(question.objective, grid, source, sink, request.kind.is_linear)
        self._circuit = self._objective.circuit

        network = DcNetwork(self._space, grid, request.options.full_sharing)  # only for the sampler to draw for
        self._sampler = outage_draws.build(network, SamplerSettings(options.sampling, options.stopping))
        self._read = AcStateReader(self._space, self._circuit)
        self._problems = Problems(self._circuit)
        self._solvers = Solvers(self._circuit)
        self._parts = [np.empty((0, _FIRST_INTERCHANGE + len(case.areas)))]
        self.block_size = states_at_once(self._circuit)

    def for_workers(self) -> JobFactory:
        return partial(TransferJob, self._case, self._question, self._options)

    def sums(self) -> dict[str, Checkpointed]:
        return {"optima": self, "running": RunningMeans()}  # the second is unused, but every checkpoint has it

    def saved(self) -> Arrays:
        """Return the table of optima, for a checkpoint."""
        return {"rows": self._table()}

    def restore(self, saved: Arrays) -> None:
        """Take up the table of optima of a checkpoint."""
        self._parts = [saved["rows"]]

    def draw(self, block: int, count: int) -> Iterator[np.ndarray]:
        rng = host_draws(self._options.sampling.seed, MAIN_STAGE, block)
        for sampled, *_ in self._sampler.draw(block, count):
            rows, load_factor = self._space.conditions_of(sampled, rng)
            states = self._read(rows, load_factor, sampled.level)
            # Like states are solved once, and each gets the row of the first of its kind.
            first_of_kind, kind = distinct_states(states, self._circuit.grid.rating_series[states.row])
            yield self._optimise(states.where(first_of_kind))[kind]

    def _optimise(self, states: AcStates) -> np.ndarray:
        """Return the table of optima of `states`."""
        circuit = self._circuit
        objective = self._objective
        # A piece is the buses that are solved together. Here each state is one, of all its parts that have supply.
        pieces = self._problems.pieces(states, objective.offered(), whole=True)
        least_shed = self._problems.shedding(
            pieces,
            start=circuit.at_rest,
            floor=np.zeros((len(states.row), len(circuit.grid.sinks))),
            controls=self._options.network.free_controls().for_limits,
            held=np.ones(pieces.live.shape),  # no power flow is run first, so any voltage may fall below its set-point
        )
        problem = objective.posed(pieces, least_shed)
        solution = self._solvers.optima(problem)
        if (objective.is_unlimited(problem, solution) & solution.solved).any():
            raise InputError("transfer: nothing limits it in some states; give the lines on its way a rating")

        optimum = np.where(solution.solved, objective.value(problem, solution).round(_DECIMALS), np.nan)
        # The load outside a state's piece is lost too.
        shed = solution.variables[:, circuit.shed].sum(1) + states.load.sum(1) - pieces.states.load.sum(1)
        return np.column_stack([optimum, shed * BASE_MVA, objective.interchange(solution)])

    def add(self, first_sample: int, part: np.ndarray) -> None:
        self._parts.append(part)

    def _table(self) -> np.ndarray:
        """Return the table of optima so far. The parts are kept joined, for the next call."""
        table = np.concatenate(self._parts)
        self._parts = [table]
        return table

    def _settled_table(self) -> np.ndarray:
        """Return the table of optima without the states that no solver settled."""
        table = self._table()
        return np.asarray(table[~np.isnan(table[:, _OPTIMUM])])

    def status(self, drawn: int) -> Status:
        optima = self._settled_table()[:, _OPTIMUM]
        if not optima.any():
            return Status(watched=[], effective_failures=0, certain=drawn >= _STATES_TO_ACCEPT_ZERO)
        mean = _mean(optima)
        magnitude = replace(mean, value=abs(mean.value) or TINY)  # the stopping rule compares the error with it
        return Status(watched=[magnitude], effective_failures=int(np.count_nonzero(optima)), certain=False)

    def finish(self, run: Run) -> Optima:
        table = self._settled_table()
        if not len(table):
            raise InputError(
                "transfer: no solver settled any state; check the case with `gpurel run`, or free more --controls"
            )
        optima = table[:, _OPTIMUM]
        unsolved = run.drawn - len(table)
        thresholds = np.unique(np.linspace(optima.min(), optima.max(), _THRESHOLD_COUNT).round(_DECIMALS))
        fields = TransferFields(
            mean=_mean(optima),
            deviation=float(optima.std()),
            least=float(optima.min()),
            most=float(optima.max()),
            quantiles={f"{probability:g}": _quantile(optima, probability) for probability in _QUANTILES},
            thresholds=thresholds.tolist(),
            exceedance=[_probability(optima >= threshold) for threshold in thresholds],
            interchange=_interchanges(table, self._circuit.grid.case.areas),
            shedding_probability=_probability(table[:, _SHED_MW] > TOLERANCE_MW),
            unsolved_states=unsolved,
            samples=run.drawn,
            converged=run.converged,
            stopped_by=run.stopped_by,
            warnings=_warnings(run, unsolved),
        )
        return Optima(fields=fields, run=run)
