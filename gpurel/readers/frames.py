"""Tables whose columns have types: Parquet files and pandas DataFrames."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, as_input_error
from .arrow import plain_columns
from .limits import check_limit, check_series_size
from .numbers import Marks
from .tables import TOP_ROWS, Notes, Part, Record, Table, find_head
from .text import opened
from .workbook import cell_text

_CELLS_AT_ONCE = 1 << 26


def _texts(source: str, column: Any) -> list[str]:
    with as_input_error(source, "a table of text, numbers and times"):
        blank = column.isna().tolist()
        if column.dtype == np.float32:  # as it prints, not as its nearest float64
            column = column.astype(str).astype(float)
        return ["" if missing else cell_text(value) for value, missing in zip(column.tolist(), blank)]


def _records(source: str, frame: Any, first_row: int) -> list[Record]:
    columns = (_texts(source, frame.iloc[:, index]) for index in range(frame.shape[1]))
    return list(enumerate(map(list, zip(*columns)), first_row))


def _columns(source: str, frame: Any, numeric: list[bool]) -> list[Any] | None:
    series = [(frame.iloc[:, index], number) for index, number in enumerate(numeric)]
    if any(number and column.dtype.kind not in "iuf" for column, number in series):
        return None
    return [one.to_numpy(float, na_value=np.nan) if number else _texts(source, one) for one, number in series]


def _with_index(frame: Any) -> Any:
    """An index that has a name or holds times is a column like the others."""
    if frame.index.nlevels == 1 and frame.index.name is None:
        if frame.index.inferred_type not in ("datetime64", "period", "string"):
            return frame
        frame = frame.rename_axis("name" if frame.index.inferred_type == "string" else "time")
    kept = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(kept) if kept else frame


def _table(source: str, names: Any, parts: Callable[[], Iterator[Part]], rows: int, notes: Notes) -> Table:
    head = find_head(source, [(1, [cell_text(name) for name in names])], lambda _: False, notes)
    return Table(source, head.names, 1, parts, rows, notes, Marks(notes.decimal or ".", bool(notes.decimal)))


def frame_sheet(name: str, frame: Any, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """Rows are numbered as in a spreadsheet, whose first is the header."""
    import pandas as pd

    source = f"the {name} table"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source}: is a {type(frame).__name__}; give a DataFrame or the path of a file")
    frame = _with_index(frame)
    if series and frame.columns[:1].tolist() == ["name"] and not expected("name"):
        frame = frame.rename(columns={"name": "time"})
    part = Part(partial(_records, source, frame, 2), partial(_columns, source, frame), 2)
    table = _table(source, frame.columns, lambda: iter([part]), len(frame), notes)
    table.first_rows = [cells for _, cells in _records(source, frame.iloc[:TOP_ROWS], 2)]
    return table


def _parquet_part(source: str, rows: Any, names: list[str], first_row: int) -> Part:
    def frame() -> Any:
        with as_input_error(source, "a Parquet file"):
            return _with_index(rows.to_pandas())

    def columns(numeric: list[bool]) -> list[Any] | None:
        with as_input_error(source, "a Parquet file"):
            plain = set(names) <= set(rows.schema.names) and plain_columns(rows.select(names).columns, numeric)
        return plain or _columns(source, frame(), numeric)

    return Part(lambda: _records(source, frame(), first_row), columns, first_row)


def _parquet_parts(path: Path, names: list[str]) -> Iterator[Part]:
    from pyarrow import parquet

    with as_input_error(path, "a Parquet file"), parquet.ParquetFile(path, memory_map=True) as file:
        row = 2
        for rows in file.iter_batches(max(_CELLS_AT_ONCE // max(len(names), 1), 1)):
            yield _parquet_part(str(path), rows, names, row)
            row += len(rows)


def parquet_sheet(path: Path, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    from pyarrow import parquet

    with opened(path) as file, as_input_error(path, "a Parquet file"):
        table = parquet.ParquetFile(file)
        facts, names = table.metadata, _with_index(table.schema_arrow.empty_table().to_pandas()).columns
        check_series_size(path, facts.num_rows, len(names))
        unpacked = sum(facts.row_group(index).total_byte_size for index in range(facts.num_row_groups))
        check_limit(path, f"bytes in a table of {'series' if series else 'components'}", unpacked)
    parts = partial(_parquet_parts, path, list(names))
    return _table(str(path), names, parts, facts.num_rows, notes)
