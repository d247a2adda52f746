"""What is summed for each state under the AC network, and the indices of Melo et al. that come of it.

docs/ac.md lists the indices. The three causes of shed add up to the whole, and are steps 1, 3 and 4 of `analysis`. So
"islanding" includes any lack of supply, even in a network that is in one piece.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gpurel.networks.ac.analysis import CAUSE_COUNT, ISLANDING, SOLVABILITY, AcOutcome
from gpurel.networks.dc.breakdown import worst_circuits
from gpurel.networks.dc.grid import Grid
from gpurel.networks.dc.program import consecutive_slices
from gpurel.networks.protocol import ItemEstimator
from gpurel.results.estimates import Estimate, Indices, indices_of, scaled
from gpurel.results.run import Findings, NetworkFindings

# The name of each cause in a result, and that of its EPNS, in the order of `AcOutcome.shed`.
_CAUSES = ("islanding", "solvability", "operating_limits")
_EPNS_OF_CAUSES = ("elcip_mw", "elcrs_mw", "elcoc_mw")
_DUALS = ("epns_per_mw", "epns_per_mvar", "epns_per_percent_voltage")
_THRESHOLDS_MW = np.array([0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000])
_LEAST_DUAL = 1e-4  # a limit that does not bind keeps a trace of the barrier as its dual
_LEAST_LIMITING_DUAL = 1e-3  # a circuit whose rating has a larger dual is blamed for the shed


def _probability(estimate: ItemEstimator, column: int, most: float = 1) -> Estimate:
    """Return the probability that a column is not 0. `most` is the most that it can hold."""
    probability, _ = estimate(column, most)
    return probability


def _mean(estimate: ItemEstimator, column: int, most: float = 1) -> Estimate:
    """Return the mean of a column. `most` is the most that it can hold."""
    _, mean = estimate(column, most)
    return mean


class AcCurtailmentBreakdown:
    """The layout of a table with a row for each state, which an accumulator sums beside the areas.

    Checkpoints depend on the order of its columns.

    Attributes:
        buses: The columns of the MW shed at each bus.
        causes: The columns of the MW shed by each cause.
        collapses: The column of the voltage collapses an hour, which the estimators of frequency fill in.
        beyond_control: For the control variate, the column of the shed beyond that of the DC network.
        only_here: For the control variate, the column that is 1 where only AC sheds, and -1 where only DC does.
        size: The number of columns.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        circuits = len(grid.circuits)
        sizes = {
            "buses": grid.buses,
            "buses_by_cause": CAUSE_COUNT * grid.buses,
            "causes": CAUSE_COUNT,
            "above_threshold": CAUSE_COUNT * len(_THRESHOLDS_MW),
            "bus_duals": len(_DUALS) * grid.buses,
            "rating_duals": circuits,
            "while_limiting": circuits,
            "while_out": circuits,
        }
        slices = dict(zip(sizes, consecutive_slices(*sizes.values())))
        self.buses = slices["buses"]
        self._buses_by_cause = slices["buses_by_cause"]
        self.causes = slices["causes"]
        self._above_threshold = slices["above_threshold"]
        self._bus_duals = slices["bus_duals"]
        self._rating_duals = slices["rating_duals"]
        self._while_limiting = slices["while_limiting"]
        self._while_out = slices["while_out"]
        self._any_problem: int = self._while_out.stop
        self._unsolvable = self._any_problem + 1
        self._unsettled_mw = self._unsolvable + 1
        # Only a checkpoint of an earlier release has anything here: the unsettled states that it summed as losses.
        self._unsettled_as_loss = self._unsettled_mw + 1
        self.collapses = self._unsettled_as_loss + 1
        self.beyond_control = self.collapses + 1
        self.only_here = self.beyond_control + 1
        self.size = self.only_here + 1

    def table(self, outcome: AcOutcome, out: np.ndarray, deficit_mw: np.ndarray) -> np.ndarray:
        """Return the table of n states, [n, size]. The columns from `collapses` on are left at 0.

        Args:
            outcome: What the analysis found in them.
            out: Their circuit outages, bool[n, circuits].
            deficit_mw: The system's load beyond its supply, which a single node would shed if it is above 0, [n].
        """
        count = len(out)
        by_cause = outcome.shed.sum(2)
        total = by_cause.sum(1)
        beyond_islanding = total - by_cause[:, ISLANDING]
        beyond_deficit = np.maximum(total - deficit_mw.clip(0), 0)
        blocks = (  # in the order of the columns
            outcome.shed.sum(1),
            outcome.shed,
            by_cause,
            by_cause[..., None] > _THRESHOLDS_MW,
            outcome.bus_dual,
            outcome.voltage_dual,
            outcome.rating_dual,
            beyond_islanding[:, None] * (outcome.rating_dual > _LEAST_LIMITING_DUAL),
            out * beyond_deficit[:, None],
            outcome.has_problem,
            outcome.unsolvable,
            outcome.unsettled_mw,
            np.zeros((count, self.size - self._unsettled_as_loss)),
        )
        # The width is spelt out, since `reshape` cannot infer it when there are no states.
        table = np.hstack([block.reshape(count, int(np.prod(block.shape[1:]))) for block in blocks])
        duals = table[:, self._bus_duals.start : self._rating_duals.stop]
        duals *= np.abs(duals) > _LEAST_DUAL
        return table

    def add_unpaid(self, table: np.ndarray, mw: np.ndarray) -> None:
        """Add to `table` the `mw`, [n, buses], that demand response fails to pay back, as a lack of supply."""
        first_islanding = self._bus_column(ISLANDING, bus=0)
        table[:, self.buses] += mw
        table[:, first_islanding : first_islanding + self._grid.buses] += mw
        table[:, self.causes.start + ISLANDING] += mw.sum(1)

    def collapsed(self, table: Any) -> Any:
        """Return the MW shed to restore solvability, [n, 1], as a dense or a sparse matrix, whichever `table` is."""
        return table[:, [self.causes.start + SOLVABILITY]]

    def _bus_column(self, cause: int, bus: int) -> int:
        """Return the column of the shed by that cause at that bus."""
        return int(self._buses_by_cause.start + cause * self._grid.buses + bus)

    def findings(self, estimate: ItemEstimator, seen: np.ndarray, most_mw: np.ndarray) -> NetworkFindings:
        """Return the AC network's parts of a result. `with_ac_indices` then moves `more_indices` among the others.

        Args:
            estimate: Returns the LOLP and EPNS of a column, given its index and the most MW that it can hold.
            seen: The sum of each column over the sample, by which the circuits are ranked. It may be empty.
            most_mw: The highest load of each bus, [buses].
        """
        grid = self._grid
        buses = grid.case.buses
        most_total_mw = float(most_mw.sum())
        return NetworkFindings(
            buses={buses[bus].name: self._bus_indices(estimate, bus, most_mw[bus]) for bus in grid.sinks.tolist()},
            shed_by_cause={
                name: self._loss_indices(estimate, self.causes.start + cause, most_total_mw)
                for cause, name in enumerate(_CAUSES)
            },
            shed_above={name: self._exceedance(estimate, cause) for cause, name in enumerate(_CAUSES)},
            duals={bus.name: self._expected_duals(estimate, index) for index, bus in enumerate(buses)},
            circuits={
                grid.circuits[circuit].name: self._circuit_indices(estimate, circuit, most_total_mw)
                for circuit in worst_circuits(seen, self._while_limiting, self._while_out)
            },
            more_indices=self._system_indices(estimate, most_total_mw),
        )

    def _loss_indices(self, estimate: ItemEstimator, column: int, most_mw: float) -> Indices:
        """Return LOLP, EPNS and the indices that follow from them, for a column of MW."""
        lolp, epns = estimate(column, most_mw)
        return indices_of(lolp, epns, self._grid.case.horizon_h)

    def _cause_indices(self, estimate: ItemEstimator, columns: list[int], most_mw: float) -> Indices:
        """Return the probability of shedding for solvability, and each cause's EPNS, from each cause's column."""
        indices = {"plcrs": _probability(estimate, columns[SOLVABILITY], most_mw)}
        for name, column in zip(_EPNS_OF_CAUSES, columns):
            indices[name] = _mean(estimate, column, most_mw)
        return indices

    def _bus_indices(self, estimate: ItemEstimator, bus: int, most_mw: float) -> Indices:
        columns = [self._bus_column(cause, bus) for cause in range(CAUSE_COUNT)]
        losses = self._loss_indices(estimate, self.buses.start + bus, most_mw)
        return losses | self._cause_indices(estimate, columns, most_mw)

    def _exceedance(self, estimate: ItemEstimator, cause: int) -> Indices:
        """Return the probability that a cause sheds more than each threshold. Those never exceeded are left out."""
        first_column = self._above_threshold.start + cause * len(_THRESHOLDS_MW)
        exceedance = {}
        for column, threshold_mw in enumerate(_THRESHOLDS_MW, first_column):
            probability = _probability(estimate, column)
            if probability.value:
                exceedance[str(threshold_mw)] = probability
        return exceedance

    def _expected_duals(self, estimate: ItemEstimator, bus: int) -> Indices:
        columns = range(self._bus_duals.start + bus, self._bus_duals.stop, self._grid.buses)
        return {name: _mean(estimate, column) for name, column in zip(_DUALS, columns)}

    def _circuit_indices(self, estimate: ItemEstimator, circuit: int, most_mw: float) -> Indices:
        indices = {}
        for role, columns in (("limiting", self._while_limiting), ("out", self._while_out)):
            lolp, epns = estimate(columns.start + circuit, most_mw)
            indices[f"lolp_{role}"] = lolp
            indices[f"epns_mw_{role}"] = epns
        indices["epns_per_mva"] = _mean(estimate, self._rating_duals.start + circuit)
        return indices

    def _system_indices(self, estimate: ItemEstimator, most_mw: float) -> Indices:
        """Return the system's AC indices, and "marked", which `with_ac_indices` removes and turns into a warning."""
        unsettled_probability, unsettled_mw = estimate(self._unsettled_mw, most_mw)
        cause_columns = list(range(self.causes.start, self.causes.stop))
        return {
            "spp": _probability(estimate, self._any_problem),
            "puc": _probability(estimate, self._unsolvable),
            "flcrs": scaled(_mean(estimate, self.collapses), self._grid.case.horizon_h),
            **self._cause_indices(estimate, cause_columns, most_mw),
            "unsettled_probability": unsettled_probability,
            "unsettled_mw": unsettled_mw,
            "marked": _probability(estimate, self._unsettled_as_loss),
        }


def with_ac_indices(findings: Findings, over_time: bool) -> Findings:
    """Return `findings` with those of its `more_indices` that the method can give among its indices.

    `over_time` says whether the method is chronological.
    """
    more = dict(findings.more_indices or {})
    warnings = list(findings.warnings)
    if over_time:  # time is followed only in a loss, so the problems that a remedy clears are not counted
        del more["spp"], more["puc"]
    if "lolf" not in findings.indices:
        del more["flcrs"]
    if not more["unsettled_probability"].value:
        del more["unsettled_probability"], more["unsettled_mw"]
    if more.pop("marked").value:
        warnings.append(
            "the checkpoint is from a release that counted unsettled states as loss of load, so the indices are too "
            "high; --overwrite starts again"
        )
    return replace(findings, indices=findings.indices | more, more_indices=None, warnings=warnings)
