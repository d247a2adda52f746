"""A typed cell, of a workbook or a DataFrame, as the text that a CSV file would hold."""

from datetime import date, datetime, time, timedelta

from gpurel.errors import InputError
from gpurel.readers.files.numbers import NumericText
from gpurel.readers.files.text import tidy

_LARGEST_WHOLE = 1e15  # a larger float is not written out as a whole number


def cell_text(value: object) -> str:
    """The text of a cell that has a type, as those of workbooks, DataFrames and HDF5 files do.

    A `datetime` is rounded to the second, and at a midnight without a zone becomes just its date.
    """
    if isinstance(value, str):
        if "\x1b" in value or "\0" in value:
            raise InputError(f"the text {value[:40]!r} holds a control code; remove it")
        return tidy(value)
    if isinstance(value, float):
        is_whole = value.is_integer() and abs(value) < _LARGEST_WHOLE
        return NumericText(int(value) if is_whole else repr(float(value)))
    if isinstance(value, datetime):
        # A spreadsheet's times are a few microseconds off.
        to_the_second = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return to_the_second.isoformat().removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
