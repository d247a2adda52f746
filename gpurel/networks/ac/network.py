"""The AC network behind the same seam as the DC one, whose cuts steer its samplers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpurel.case.case import TOLERANCE_MW, Case
from gpurel.estimators.frequency import Crossings
from gpurel.networks.ac.analysis import SOLVABILITY, Analysis, Outcome
from gpurel.networks.ac.analysis import TOLERANCE_MW as AC_TOLERANCE_MW
from gpurel.networks.ac.base_cases import BaseCases
from gpurel.networks.ac.breakdown import AcCurtailmentBreakdown
from gpurel.networks.ac.circuit import Circuit, check_reactive_data
from gpurel.networks.ac.ipopt import is_installed
from gpurel.networks.ac.problems import AcStates
from gpurel.networks.ac.reading import Reader
from gpurel.networks.dc.grid import BASE_MVA
from gpurel.networks.dc.network import DcModel, Priced, build_dc_model
from gpurel.networks.transport.network import Evaluation
from gpurel.options import Options
from gpurel.results.estimates import Estimate
from gpurel.system.arrays import System
from gpurel_kernels.states import States

_STATES_AT_ONCE = {True: 1024, False: 32}  # by whether the matrices are dense
_SEARCHED_FOR_A_PROGRAM = {True: 2.5, False: 0.05}
_LEAST_LOSSES = 0.8  # of the base case's, where load is about to be shed
_PLANTS_TRIED, _NUDGE_MW = 4, 0.25


class _Collapses(NamedTuple):
    """As `Crossings` sees a model, with shed to restore solvability as the only loss."""

    system: System
    losing: Callable[..., np.ndarray]
    monotone: bool = False
    units_never_hurt: bool = False


@dataclass(frozen=True, kw_only=True)
class AcModel(DcModel):
    analysis: Analysis
    read: Reader
    dc: DcModel
    controlled: bool
    base_cases: BaseCases

    # The power flow shares the load among the plants in service, so a distant one can bring a collapse.
    units_never_hurt = False

    @cached_property
    def items(self) -> AcCurtailmentBreakdown:  # type: ignore[override]
        return AcCurtailmentBreakdown(self.grid)

    @property
    def states_at_once(self) -> int:
        return _STATES_AT_ONCE[self.analysis.circuit.dense]

    @cached_property
    def possible(self) -> bool:
        return bool(self.system.most_load.any())

    @cached_property
    def solver_failures(self) -> np.ndarray:  # type: ignore[override]
        """The states that were not settled, and all of them."""
        return np.zeros(2, np.int64)

    @property
    def losses_mw(self) -> float:
        return _LEAST_LOSSES * self.analysis.losses_mw

    def outcomes(self, states: AcStates) -> Outcome:
        """Each from the base case of its row."""
        if len(states.row):
            states = states._replace(settings=self.base_cases(states.row))
        size = self.states_at_once * 4
        parts = [self.analysis(states.where(slice(at, at + size))) for at in range(0, max(len(states.row), 1), size)]
        return Outcome(*map(np.concatenate, zip(*parts)))

    def _deficit(self, states: AcStates) -> np.ndarray:
        return np.asarray((states.load - self.analysis.problems.supply(states)).sum(1) * BASE_MVA)

    def table_of(self, outcome: Outcome, states: AcStates) -> np.ndarray:
        table = self.items.table(outcome, states.out, self._deficit(states))
        self.solver_failures[:] += np.count_nonzero(outcome.doubt), len(table)
        return table

    def begin(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> Callable[[], Evaluation]:
        outcome = self.outcomes(states := self.read(rows, load_factor, level))

        def finish() -> Evaluation:
            table, items = self.table_of(outcome, states), self.items
            if self.controlled:
                here, there = table[:, items.buses].sum(1), self.dc.verdict(rows, load_factor, level).shed.sum(1)
                table[:, items.beyond_control], table[:, items.only_here] = (
                    here - there,
                    1.0 * (here > 0) - (there > TOLERANCE_MW),
                )
            shed, short, columns = self.evaluation(len(rows), np.arange(len(rows)), table)
            return Evaluation(shed, short, rows, load_factor, columns, outcome.doubt > 0)

        return finish

    def losing(self, rows: np.ndarray, load_factor: np.ndarray, level: Any) -> np.ndarray:
        states = self.read(rows, load_factor, level)
        lost = self._deficit(states) > AC_TOLERANCE_MW
        lost[~lost] = self.outcomes(states.where(~lost)).shed.any((1, 2))
        return lost

    def with_frequencies(self, states: States, evaluation: Evaluation, rng: np.random.Generator) -> Evaluation:
        def collapsing(*given: Any) -> np.ndarray:
            return np.asarray(self.outcomes(self.read(*given)).shed[:, SOLVABILITY].any(1))

        collapsed = evaluation._replace(shed=self.items.collapsed(evaluation.items).toarray())
        events = Crossings(self.grid.case, _Collapses(self.system, collapsing))(states, collapsed, rng).system
        at = np.flatnonzero(events)
        added = sparse.csr_array((events[at], (at, np.full(len(at), self.items.collapses))), evaluation.items.shape)
        return evaluation._replace(items=evaluation.items + added)

    def network_failures(
        self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray, most: int
    ) -> Iterator[Priced | int]:
        """The DC network's, with the losses, then those of a few states under this one."""
        for one in self.dc.network_failures(rows, load_factor, level, most):
            yield (
                one if isinstance(one, int) else one._replace(shed=one.shed + self.losses_mw * float(one.price.mean()))
            )
        count = min(int(most * _SEARCHED_FOR_A_PROGRAM[self.analysis.circuit.dense]), len(rows))
        states = self.read(rows[:count], load_factor[:count], level[:count])
        supplied = np.flatnonzero(self._deficit(states) < -2 * self.losses_mw)
        outcome = self.outcomes(states.where(supplied))
        yield len(supplied)
        for at in np.flatnonzero(outcome.prices.any((1, 2))):
            yield Priced(
                int(supplied[at]), self._load_prices(outcome)[at].clip(0, 1).round(1), float(outcome.shed[at].sum())
            )

    def _load_prices(self, outcome: Outcome) -> np.ndarray:
        """[n, buses]: for a MW more load, with its Mvar."""
        price = outcome.prices[:, 0].copy()
        price[:, self.grid.sinks] += outcome.prices[:, 1, self.grid.sinks] * self.analysis.circuit.power_factor
        return price

    def worths(self, rows: np.ndarray, load_factor: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, ...]:
        outcome = self.outcomes(self.read(rows, load_factor, level))
        return (
            outcome.prices[:, 0] * (outcome.shed.sum((1, 2))[:, None] > 0),
            self._load_prices(outcome),
            outcome.by_rating,
        )

    def by_capacity(
        self, evaluation: Evaluation, level: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states whose shed depends on the plants' schedule, and [those, plants]: MW more shed for a MW more.

        A MW more of a plant changes the schedule, which the dual values leave out, and that can do harm. So these are
        central differences, for a few plants of each state that stand for all.
        """
        states = self.read(evaluation.row, evaluation.load_factor, level)
        for_solvability, for_limits = self.analysis.for_solvability, self.analysis.controls
        collapsed = self.outcomes(states).shed[:, SOLVABILITY].any(1)
        scheduled = np.flatnonzero(collapsed & ("redispatch" not in for_solvability) | ("redispatch" not in for_limits))
        plants = states.available.shape[1]
        chance = min(_PLANTS_TRIED / max(plants, 1), 1.0)
        state, plant = np.nonzero(rng.random((len(scheduled), plants)) < chance)
        tried, each = states.where(scheduled[state]), np.arange(len(state))
        least = np.maximum(tried.available[each, plant] - _NUDGE_MW / BASE_MVA, 0)
        sheds = []
        for output in (least, least + 2 * _NUDGE_MW / BASE_MVA):
            tried.available[each, plant] = output
            sheds.append(self.outcomes(tried).shed.sum((1, 2)))
        slopes = np.zeros((len(scheduled), plants))
        slopes[state, plant] = (sheds[1] - sheds[0]) / (2 * _NUDGE_MW * chance)
        return scheduled, slopes

    def item_findings(self, estimate: Callable[[int, float], tuple[Estimate, ...]], seen: np.ndarray) -> dict[str, Any]:
        found = self.items.findings(estimate, seen, self.system.most_load.max(0))
        return found | {"unsolved_states": int(self.solver_failures[0])}

    def warnings(self) -> list[str]:
        unsettled, evaluated = self.solver_failures
        remedy = "" if is_installed() else '; Ipopt may settle them, after `pip install ".[ac]"`'
        words = (
            f"no solver settled {unsettled:,} of {evaluated:,} states, where no shedding may clear the limits; "
            f"they are counted apart, and widen the bounds of LOLP and EPNS{remedy}"
        )
        return [words] * bool(unsettled)


def build_ac_model(case: Case, resolution: str, options: Options, pool: bool = True) -> AcModel:
    dc = build_dc_model(case, resolution, options, pool, "ac")
    check_reactive_data(case)
    circuit = Circuit(dc.grid)
    analysis, read = Analysis(circuit, options), Reader(dc, circuit)
    analysis.start_from(read.peak())
    return AcModel(
        **{one.name: getattr(dc, one.name) for one in fields(dc)},
        analysis=analysis,
        read=read,
        dc=dc,
        controlled=options.control_variate,
        base_cases=BaseCases(analysis, read, dc.system.load.sum(1)),
    )
