"""Arrow columns as the arrays and lists that series are made of."""

from typing import Any

import numpy as np

_PLAIN_LABEL = r"^([!-&(-~]([ -~]*[!-~])?)?$"  # needs no tidying


def _labels(column: Any) -> list[str] | None:
    import pyarrow as pa
    from pyarrow import compute

    if pa.types.is_timestamp(column.type) and column.type.tz is None:
        return list(np.datetime_as_string(column.to_numpy(zero_copy_only=False), "s").tolist())
    if pa.types.is_integer(column.type):  # a few years, many times over
        numbers, which = np.unique(column.to_numpy(zero_copy_only=False), return_inverse=True)
        return list(numbers.astype(str).astype(object)[which].tolist())
    text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    if not text or not compute.all(compute.match_substring_regex(column, _PLAIN_LABEL)).as_py():
        return None
    return list(column.to_numpy(zero_copy_only=False).tolist())


def plain_columns(columns: list[Any], numeric: list[bool]) -> list[Any] | None:
    """As `Part.columns`."""
    import pyarrow as pa

    found: list[Any] = []
    for column, number in zip(columns, numeric, strict=True):
        if column.null_count or (
            number and not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type))
        ):
            return None
        found.append(column.to_numpy(zero_copy_only=False) if number else _labels(column))
    return None if any(column is None for column in found) else found
