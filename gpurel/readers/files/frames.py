"""Tables whose columns have types: Parquet files and pandas DataFrames."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpurel.case.limits import check_limit, check_series_size
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.arrow import plain_columns
from gpurel.readers.files.tables import TOP_ROWS, Notes, Part, Record, Table, find_head
from gpurel.readers.files.text import opened
from gpurel.readers.own.workbook import cell_text

_CELLS_AT_ONCE = 1 << 26
_TIMES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta", "time")  # as pandas infers them
Levels = dict[int, Any]  # the name of each level of an index that becomes a column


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


def _levels(source: str, top: Any, series: bool, notes: Notes) -> Levels:
    """A level that has a name or holds times is a column like the others, and so is a plain index of text."""
    levels, plain = Levels(), top.index.nlevels == 1
    for level, name in enumerate(top.index.names):
        kind, taken = top.index.get_level_values(level).inferred_type, [*top.columns, *levels.values()]
        if name is not None:
            levels |= {} if name in list(top.columns) else {level: name}
        elif kind in _TIMES and (free := [one for one in ("time", "timestamp") if one not in taken]):
            levels[level] = free[0]
        elif plain and kind in ("integer", "empty"):
            continue  # the numbers of the rows
        elif plain and (name := "time" if series else "name") not in taken and (series or kind == "string"):
            levels[level] = name
        else:
            notes.warnings.append(
                f"{source}: level {level} of the index has no name and is not used; "
                "name it with rename_axis" + ", as scenario if it tells weather years apart" * series
            )
    return levels


def _with_index(frame: Any, levels: Levels) -> Any:
    if not levels:
        return frame
    named = frame.rename_axis(index=[levels.get(level) for level in range(frame.index.nlevels)])
    return named.reset_index(list(levels), allow_duplicates=True)


def _table(source: str, top: Any, parts: Callable[[], Iterator[Part]], rows: int, notes: Notes) -> Table:
    with as_input_error(source, "a table whose columns have names"):
        names = [cell_text(name) for name in top.columns]
    head = find_head(source, [(1, names)], lambda _: False, notes)
    return Table(source, head.names, 1, parts, rows, notes, [cells for _, cells in _records(source, top, 2)])


def frame_sheet(name: str, frame: Any, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """Rows are numbered as in a spreadsheet, whose first is the header."""
    import pandas as pd

    source = f"the {name} table"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source}: is a {type(frame).__name__}; give a DataFrame or the path of a file")
    frame = _with_index(frame, _levels(source, frame.iloc[:TOP_ROWS], series, notes))
    if series and frame.columns[:1].tolist() == ["name"] and not expected("name"):
        frame = frame.rename(columns={"name": "time"})
    part = Part(partial(_records, source, frame, 2), partial(_columns, source, frame), 2)
    rows = len(frame) if series else int(frame.notna().any(axis=1).sum())
    return _table(source, frame.iloc[:TOP_ROWS], lambda: iter([part]), rows, notes)


def _parquet_part(source: str, rows: Any, names: list[str], levels: Levels, first_row: int) -> Part:
    def frame() -> Any:
        with as_input_error(source, "a Parquet file"):
            return _with_index(rows.to_pandas(), levels)

    def columns(numeric: list[bool]) -> list[Any] | None:
        with as_input_error(source, "a Parquet file"):
            plain = set(names) <= set(rows.schema.names) and plain_columns(rows.select(names).columns, numeric)
        return plain or _columns(source, frame(), numeric)

    return Part(lambda: _records(source, frame(), first_row), columns, first_row)


def _parquet_parts(path: Path, names: list[str], levels: Levels) -> Iterator[Part]:
    from pyarrow import parquet

    with as_input_error(path, "a Parquet file"), parquet.ParquetFile(path, memory_map=True) as file:
        row = 2
        for rows in file.iter_batches(max(_CELLS_AT_ONCE // max(len(names), 1), 1)):
            yield _parquet_part(str(path), rows, names, levels, row)
            row += len(rows)


def _parquet_top(file: Any) -> Any:
    """The first rows, with the columns of floats left blank, as those are the bulk of the file."""
    import pandas as pd
    import pyarrow as pa

    empty = file.schema_arrow.empty_table().to_pandas()
    others = [field.name for field in file.schema_arrow if not pa.types.is_floating(field.type)]
    rows = next(file.iter_batches(TOP_ROWS, columns=others, use_pandas_metadata=True), None)
    if rows is None or not rows.num_columns or not empty.columns.is_unique:
        return empty
    top = rows.to_pandas().reindex(columns=empty.columns)
    return top.reset_index(drop=True) if isinstance(empty.index, pd.RangeIndex) else top  # batches do not keep one


def parquet_sheet(path: Path, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    from pyarrow import parquet

    with opened(path) as file, as_input_error(path, "a Parquet file"):
        table = parquet.ParquetFile(file)
        facts = table.metadata
        check_series_size(path, facts.num_rows, len(table.schema_arrow))
        unpacked = sum(facts.row_group(index).total_byte_size for index in range(facts.num_row_groups))
        check_limit(path, f"bytes in a table of {'series' if series else 'components'}", unpacked)
        levels = _levels(str(path), top := _parquet_top(table), series, notes)
        top = _with_index(top, levels)
    return _table(str(path), top, partial(_parquet_parts, path, list(top.columns), levels), facts.num_rows, notes)
