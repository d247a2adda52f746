"""The matrices of a MATPOWER case as tables: rows that are checked, and whose cells are read by column name."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError
from gpurel.readers.matpower.columns import IDX_BRCH, IDX_BUS, IDX_GEN, column_numbers
from gpurel.readers.matpower.script import Field

Row = dict[str, float]  # by the name of the column

MAX_MAGNITUDE = 1e15  # a number of this size or more does not count as finite


class TableLayout(NamedTuple):
    """The columns of a matrix that studies use. Its other columns are neither read nor checked."""

    columns: dict[str, int]  # their numbers, from 1
    optional_columns: tuple[str, ...] = ()  # the last ones, which are 0 if the matrix lacks them
    is_required: bool = False  # whether every case must have the matrix


def _select(numbers: dict[str, int], names: str) -> dict[str, int]:
    return {name: numbers[name] for name in names.split()}


TABLES = {
    "bus": TableLayout(columns=_select(IDX_BUS, "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VMAX VMIN"), is_required=True),
    "gen": TableLayout(
        columns=_select(IDX_GEN, "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2"),
        optional_columns=("PMIN", "PC1", "PC2"),
        is_required=True,
    ),
    "branch": TableLayout(
        columns=_select(IDX_BRCH, "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B TAP SHIFT BR_STATUS ANGMIN ANGMAX"),
        optional_columns=("ANGMIN", "ANGMAX"),
        is_required=True,
    ),
    "dcline": TableLayout(
        columns={"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11, "LOSS0": 16, "LOSS1": 17},
        optional_columns=("LOSS0", "LOSS1"),
    ),
    # PowerModels adds these two to the format.
    "switch": TableLayout(columns={"f_bus": 1, "t_bus": 2, "state": 5, "thermal_rating": 6, "status": 7}),
    "storage": TableLayout(
        columns={
            "storage_bus": 1,
            **column_numbers("energy energy_rating charge_rating discharge_rating", first=4),
            **column_numbers("charge_efficiency discharge_efficiency thermal_rating", first=8),
            **column_numbers("qmin qmax r x p_loss q_loss status", first=11),
        }
    ),
}
_MAY_BE_INFINITE = "RATE_A RATE_B PMIN PMAX QMAX QMIN VMAX VMIN ANGMIN ANGMAX thermal_rating qmin qmax".split()


def _out_of_range(column: str, values: np.ndarray) -> np.ndarray:
    """Return a mask, [rows], of the `values` that the column may not hold."""
    if column in _MAY_BE_INFINITE:
        invalid = np.isnan(values)
    else:
        invalid = ~(np.abs(values) < MAX_MAGNITUDE)
    if column.startswith(("RATE", "energy")) or column.endswith("rating"):
        invalid |= values < 0
    if column.endswith("efficiency"):
        invalid |= ~((0 < values) & (values <= 1))
    return invalid


def read_rows(path: Path, fields: dict[str, Field], table: str) -> list[Row]:
    """Check the matrix of one of the `TABLES`, and return its rows. `path` only names the file in errors."""
    layout = TABLES[table]
    matrix = fields.get(table)
    if not isinstance(matrix, np.ndarray):
        if layout.is_required:
            raise InputError(f"{path}: has no matrix mpc.{table}, so it is not a MATPOWER case")
        return []
    if not matrix.size:
        return []

    min_width = max(number for column, number in layout.columns.items() if column not in layout.optional_columns)
    if matrix.ndim != 2 or matrix.shape[1] < min_width:
        raise InputError(f"{path}, {table}: has {matrix.shape[-1]} columns, and needs {min_width} or more")
    check_limit(f"{path}, {table}", "rows of components", len(matrix))

    missing_columns = max(max(layout.columns.values()) - matrix.shape[1], 0)
    padded = np.pad(matrix, ((0, 0), (0, missing_columns)))
    used = padded[:, [number - 1 for number in layout.columns.values()]]
    for column, values in zip(layout.columns, used.T):
        invalid = _out_of_range(column, values)
        if invalid.any():
            index = int(invalid.argmax())
            place = f"{path}, {table} row {index + 1}, column {column}"
            raise InputError(f"{place}: is {values[index]:g}; give a finite number, in range")
    return [dict(zip(layout.columns, row)) for row in used.tolist()]
