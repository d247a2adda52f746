"""The largest inputs that gpurel takes. They keep a huge or damaged file from using up the memory."""

from gpurel.errors import InputError

LIMITS = {
    "areas": 2_000,
    "units": 1_000_000,
    "columns": 20_000,
    "rows of components": 500_000,
    "rows of series": 20_000_000,
    "values in a table of series": 1_000_000_000,
    "cells in a workbook": 50_000_000,
    "bytes in a line": 1 << 22,
    "bytes in a table of components": 1 << 28,
    "bytes of text that is not UTF-8": 1 << 31,
    "bytes unpacked": 1 << 31,
    "bytes in a table of series": 1 << 34,
}


def check_limit(source: object, what: str, count: float) -> None:
    """Raise `InputError`, naming `source`, if `count` exceeds the limit on `what`, a key of `LIMITS`."""
    if count > LIMITS[what]:
        raise InputError(f"{source}: has {count:,.0f} {what}, and the limit is {LIMITS[what]:,}; split or shorten it")


def check_series_size(source: object, rows: int, columns: int) -> None:
    """Raise `InputError` if a table of series is too wide, too long or too large."""
    check_limit(source, "columns", columns)
    check_limit(source, "rows of series", rows)
    check_limit(source, "values in a table of series", rows * columns)
