"""Tables whose columns have types: Parquet files and pandas DataFrames.

Their rows are numbered as in a spreadsheet, whose first row is the header. pandas and PyArrow are slow to import, so
they are imported where they are used.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpurel.case.limits import check_limit, check_series_size
from gpurel.errors import InputError, as_input_error
from gpurel.readers.files.arrow import Column, plain_columns
from gpurel.readers.files.cells import cell_text
from gpurel.readers.files.headers import Record
from gpurel.readers.files.tables import TOP_ROWS, Notes, Part, Table, find_head
from gpurel.readers.files.text import opened

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

_CELLS_AT_ONCE = 1 << 26
_HEADER_ROW = 1
_FIRST_ROW = 2
_TIME_TYPES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta", "time")  # as pandas infers them
IndexColumns = dict[int, Hashable]  # for each level of an index that becomes a column, the name of that column


def _texts(source: str, column: "pd.Series") -> list[str]:
    """Return the cells of a column as text, with "" for a missing value."""
    with as_input_error(source, "a table of text, numbers and times"):
        is_missing = column.isna().tolist()
        if column.dtype == np.float32:  # as it prints, not as its nearest float64
            column = column.astype(str).astype(float)
        return ["" if missing else cell_text(value) for value, missing in zip(column.tolist(), is_missing)]


def _records(source: str, frame: "pd.DataFrame", first_row: int) -> list[Record]:
    columns = [_texts(source, frame.iloc[:, position]) for position in range(frame.shape[1])]
    return [(row, list(cells)) for row, cells in enumerate(zip(*columns), first_row)]


def _columns(source: str, frame: "pd.DataFrame", numeric: list[bool]) -> list[Column] | None:
    """Return the columns as `Part.columns` does, or None if one of the `numeric` ones has another type."""
    columns = [frame.iloc[:, position] for position in range(len(numeric))]
    if any(is_numeric and column.dtype.kind not in "iuf" for column, is_numeric in zip(columns, numeric)):
        return None
    return [
        column.to_numpy(float, na_value=np.nan) if is_numeric else _texts(source, column)
        for column, is_numeric in zip(columns, numeric)
    ]


def _index_columns(source: str, top: "pd.DataFrame", series: bool, notes: Notes) -> IndexColumns:
    """Decide which levels of the index are columns like the others.

    Those are the levels that have a name or hold times, and an index of one level that is not just the row numbers.
    A level that is named like a column is dropped. An unnamed one that cannot be used gets a warning.
    """
    columns: IndexColumns = {}
    has_one_level = top.index.nlevels == 1
    default_name = "time" if series else "name"
    for level, name in enumerate(top.index.names):
        kind = top.index.get_level_values(level).inferred_type
        taken = [*top.columns, *columns.values()]
        free_time_names = [time_name for time_name in ("time", "timestamp") if time_name not in taken]
        if name is not None:
            if name not in list(top.columns):
                columns[level] = name
        elif kind in _TIME_TYPES and free_time_names:
            columns[level] = free_time_names[0]
        elif has_one_level and kind in ("integer", "empty"):
            continue  # the numbers of the rows
        elif has_one_level and default_name not in taken and (series or kind == "string"):
            columns[level] = default_name
        else:
            warning = f"{source}: level {level} of the index has no name and is not used; name it with rename_axis"
            if series:
                warning += ", as scenario if it tells weather years apart"
            notes.warnings.append(warning)
    return columns


def _with_index_columns(frame: "pd.DataFrame", index_columns: IndexColumns) -> "pd.DataFrame":
    if not index_columns:
        return frame
    named = frame.rename_axis(index=[index_columns.get(level) for level in range(frame.index.nlevels)])
    return named.reset_index(list(index_columns), allow_duplicates=True)


def _table(source: str, top: "pd.DataFrame", parts: Callable[[], Iterator[Part]], rows: int, notes: Notes) -> Table:
    """Return the `Table` of a frame whose first rows are `top`."""
    with as_input_error(source, "a table whose columns have names"):
        names = [cell_text(name) for name in top.columns]
    head = find_head(source, [(_HEADER_ROW, names)], lambda _: False, notes)
    return Table(
        source=source,
        header=head.names,
        header_row=_HEADER_ROW,
        parts=parts,
        most_rows=rows,
        notes=notes,
        sample=[cells for _, cells in _records(source, top, _FIRST_ROW)],
    )


def frame_sheet(name: str, given: object, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """Open the DataFrame that is given for the table `name`. With those two bound, this is a `Sheet`."""
    import pandas as pd

    source = f"the {name} table"
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"{source}: is a {type(given).__name__}; give a DataFrame or the path of a file")
    frame = _with_index_columns(given, _index_columns(source, given.iloc[:TOP_ROWS], series, notes))
    if series and frame.columns[:1].tolist() == ["name"] and not expected("name"):
        frame = frame.rename(columns={"name": "time"})
    part = Part(
        records=partial(_records, source, frame, _FIRST_ROW),
        columns=partial(_columns, source, frame),
        first_row=_FIRST_ROW,
    )
    rows = len(frame) if series else int(frame.notna().any(axis=1).sum())
    return _table(source, frame.iloc[:TOP_ROWS], lambda: iter([part]), rows, notes)


def _parquet_part(
    source: str, batch: "pa.RecordBatch", names: list[str], index_columns: IndexColumns, first_row: int
) -> Part:
    """Return a batch of rows as a `Part`. It goes through pandas only if its Arrow columns need cleaning."""

    def frame() -> "pd.DataFrame":
        with as_input_error(source, "a Parquet file"):
            return _with_index_columns(batch.to_pandas(), index_columns)

    def columns(numeric: list[bool]) -> list[Column] | None:
        plain = None
        with as_input_error(source, "a Parquet file"):
            if set(names) <= set(batch.schema.names):
                plain = plain_columns(batch.select(names).columns, numeric)
        return plain or _columns(source, frame(), numeric)

    return Part(records=lambda: _records(source, frame(), first_row), columns=columns, first_row=first_row)


def _parquet_parts(path: Path, names: list[str], index_columns: IndexColumns) -> Iterator[Part]:
    from pyarrow import parquet

    rows_at_once = max(_CELLS_AT_ONCE // max(len(names), 1), 1)
    first_row = _FIRST_ROW
    with as_input_error(path, "a Parquet file"), parquet.ParquetFile(path, memory_map=True) as file:
        for batch in file.iter_batches(rows_at_once):
            yield _parquet_part(str(path), batch, names, index_columns, first_row)
            first_row += len(batch)


def _parquet_top(file: "ParquetFile") -> "pd.DataFrame":
    """Return the first rows, with the columns of floats left blank, as those are the bulk of the file."""
    import pandas as pd
    import pyarrow as pa

    empty = file.schema_arrow.empty_table().to_pandas()
    other_columns = [field.name for field in file.schema_arrow if not pa.types.is_floating(field.type)]
    batch = next(file.iter_batches(TOP_ROWS, columns=other_columns, use_pandas_metadata=True), None)
    if batch is None or not batch.num_columns or not empty.columns.is_unique:
        return empty
    top = batch.to_pandas().reindex(columns=empty.columns)
    if isinstance(empty.index, pd.RangeIndex):  # a batch does not keep such an index
        return top.reset_index(drop=True)
    return top


def parquet_sheet(path: Path, expected: Callable[[str], bool], series: bool, notes: Notes) -> Table:
    """Open a Parquet file, checking its size before anything is unpacked. With `path` bound, this is a `Sheet`."""
    from pyarrow import parquet

    with opened(path) as file, as_input_error(path, "a Parquet file"):
        parquet_file = parquet.ParquetFile(file)
        metadata = parquet_file.metadata
        check_series_size(path, metadata.num_rows, len(parquet_file.schema_arrow))
        unpacked_bytes = sum(metadata.row_group(index).total_byte_size for index in range(metadata.num_row_groups))
        check_limit(path, "bytes in a table of series" if series else "bytes in a table of components", unpacked_bytes)
        top = _parquet_top(parquet_file)
        index_columns = _index_columns(str(path), top, series, notes)
        top = _with_index_columns(top, index_columns)
    parts = partial(_parquet_parts, path, list(top.columns), index_columns)
    return _table(str(path), top, parts, metadata.num_rows, notes)
