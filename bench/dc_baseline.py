"""One warm-started HiGHS LP a state, in angles and flows. It shares no code with gpurel's DC model."""

import highspy
import numpy as np
from scipy import sparse

import gpurel


class Baseline:
    """A line that is out has no flow, and its row of Ohm's law is freed, so a state changes only bounds."""

    def __init__(self, case: gpurel.Case) -> None:
        at = {bus.name: index for index, bus in enumerate(case.buses)}
        buses = len(at)
        lines = len(case.lines)
        ends = [at[line.source] for line in case.lines] + [at[line.target] for line in case.lines]
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], lines), (np.tile(np.arange(lines), 2), ends)), (lines, buses)
        )
        susceptance = sparse.diags_array([1 / (line.x_pu * (line.tap or 1)) for line in case.lines])
        one = sparse.eye_array(buses)
        # Columns: generation, shed, flows, angles.
        matrix = sparse.block_array(
            [[one, one, -incidence.T, None], [None, None, sparse.eye_array(lines), -susceptance @ incidence]]
        ).tocsc()
        self.rating = np.array([line.capacity_mw for line in case.lines])
        self._columns = np.arange(2 * buses + lines, dtype=np.int32)
        self._rows = np.arange(buses + lines, dtype=np.int32)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_ = np.repeat([0.0, 1.0, 0.0], [buses, buses, lines + buses])
        program.col_lower_, program.col_upper_ = np.full((2, matrix.shape[1]), [[-np.inf], [np.inf]])
        program.row_lower_, program.row_upper_ = np.zeros((2, matrix.shape[0]))
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.passModel(program)
        self._last_rows = np.zeros((2, len(self._rows)))
        self.units = [unit for unit in case.generators for _ in range(unit.count)]
        self.unit_bus = np.array([at[unit.bus] for unit in self.units])
        area = np.array([case.areas.index(bus.area) for bus in case.buses])
        mw = np.array([bus.load_mw for bus in case.buses])
        self._case = case
        self._area = area
        self._share = mw / np.bincount(area, mw)[area]

    def states(
        self, count: int, rng: np.random.Generator, units_out: float = 1, lines_out: float = 1
    ) -> tuple[np.ndarray, ...]:
        """Capacity and load by bus, and the lines that are out, with outage rates multiplied as given."""
        rate, mw = np.array([(unit.forced_outage_rate, unit.capacity_mw) for unit in self.units]).T
        placed = sparse.csr_array((mw, (np.arange(len(mw)), self.unit_bus)), (len(mw), len(self._share)))
        capacity = (rng.random((count, len(mw))) >= units_out * rate) @ placed
        load = self._case.load_mw[rng.integers(len(self._case.load_mw), size=count)][:, self._area] * self._share
        line_rate = np.array([line.forced_outage_rate for line in self._case.lines])
        return capacity, load, rng.random((count, len(line_rate))) < lines_out * line_rate

    def shed(self, capacity: np.ndarray, load: np.ndarray, out: np.ndarray) -> float:
        demand = np.maximum(load, 0)
        limit = np.where(out, 0, self.rating)
        free = np.where(out, np.inf, 0)
        low = np.concatenate([0 * load, 0 * load, -limit])
        high = np.concatenate([capacity + demand - load, demand, limit])
        self._highs.changeColsBounds(len(low), self._columns, low, high)
        rows = np.array([np.append(demand, -free), np.append(demand, free)])
        changed = self._rows[(rows != self._last_rows).any(0)]
        self._highs.changeRowsBounds(len(changed), changed, *rows[:, changed])
        self._last_rows = rows
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            self._highs.run()
        return float(self._highs.getObjectiveValue())
