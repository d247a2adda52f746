"""The fast path from Arrow columns to the arrays and lists that series are made of.

It takes only columns that need no cleaning. For any other it returns None, and the caller reads cell by cell.
PyArrow is slow to import, so it is imported where it is used.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pyarrow as pa

# The cells of one column: an array of numbers or a list of labels. The caller knows which to expect.
Column = Any

# Printable ASCII, without a space at either end or an apostrophe in front: such a label needs no tidying.
_PLAIN_LABEL = r"^([!-&(-~]([ -~]*[!-~])?)?$"


def _plain_labels(column: "pa.ChunkedArray") -> list[str] | None:
    """Return a column of times without a zone, of whole numbers or of plain text as strings; None for any other."""
    import pyarrow as pa
    from pyarrow import compute

    if pa.types.is_timestamp(column.type) and column.type.tz is None:
        return list(np.datetime_as_string(column.to_numpy(zero_copy_only=False), "s").tolist())
    if pa.types.is_integer(column.type):
        # These are usually a few years, many times over, so each is turned into text once.
        distinct, index = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return list(distinct.astype(str).astype(object)[index].tolist())
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    if not is_text or not compute.all(compute.match_substring_regex(column, _PLAIN_LABEL)).as_py():
        return None
    return list(column.to_numpy(zero_copy_only=False).tolist())


def plain_columns(columns: "list[pa.ChunkedArray]", numeric: list[bool]) -> list[Column] | None:
    """Return the `numeric` columns as arrays and the others as lists of labels, or None if any needs cleaning."""
    import pyarrow as pa

    converted: list[Column] = []
    for column, is_numeric in zip(columns, numeric, strict=True):
        if column.null_count:
            return None
        if not is_numeric:
            converted.append(_plain_labels(column))
        elif pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            converted.append(column.to_numpy(zero_copy_only=False))
        else:
            return None
    return None if any(column is None for column in converted) else converted
