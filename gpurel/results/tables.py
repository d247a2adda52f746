"""The flat tables in which results go to CSV files and DataFrames."""

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pandas import DataFrame

Row = tuple[object, ...]


class FlatTable(NamedTuple):
    """A table for programs to read: each cell holds one name, number or truth value, unformatted, or None."""

    header: list[str]
    rows: list[Row]


def frame_of(table: FlatTable) -> "DataFrame":
    import pandas as pd  # it is slow to import

    return pd.DataFrame(table.rows, columns=table.header)
