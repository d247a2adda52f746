"""Rewrite the column tables of case-format.md from `gpurel.case.schema`: run `python docs/column_tables.py`.

A table stands between the markers `<!-- columns: NAME -->` and `<!-- end -->`. It lists the columns of the table NAME
other than those of the AC network, which `<!-- columns: NAME ac -->` lists.
"""

import math
import re
from pathlib import Path

from gpurel.case.columns import CellType, Column, TableSchema
from gpurel.case.schema import SCHEMA

PAGE = Path(__file__).with_name("case-format.md")
MARKED_TABLE = re.compile(r"(<!-- columns: (?P<table>\w+)(?P<ac> ac)? -->\n).*?(<!-- end -->)", re.DOTALL)
NUMERIC_TYPES = (CellType.NUMBER, CellType.RATING, CellType.COUNT, CellType.NUMBERS)


def values_of(column: Column) -> str:
    """The column's type and range, in words."""
    low = column.range.low
    high = column.range.high
    if column.type not in NUMERIC_TYPES or low == -math.inf:
        return column.type.value
    if low == high:
        return f"{low:g}"
    if high == math.inf:
        return f"{column.type.value}, {low:g} or more"
    return f"{column.type.value}, {low:g} to {high:,g}"


def default_of(table: TableSchema, column: Column) -> str:
    """What a blank cell means: the schema's words for it, or else the default of the column's field."""
    if column.required:
        return "required"
    if column.default:
        return column.default
    default = table.defaults.get(column.field or "")
    if isinstance(default, str):
        return f"`{default}`"
    if isinstance(default, int | float):
        return f"{default:g}"
    return "none"


def markdown_table(table: TableSchema, ac: bool) -> str:
    lines = ["| Column | Values | Unit | Default | Meaning |", "|---|---|---|---|---|"]
    for column in table.columns:
        if (column.network == "ac") == ac:
            meaning = column.meaning.replace("|", "\\|")
            cells = (f"`{column.name}`", values_of(column), column.unit, default_of(table, column), meaning)
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def with_current_tables(page: str) -> str:
    """The text of the page, with each marked table as the schema has it now."""

    def current(match: re.Match[str]) -> str:
        table = markdown_table(SCHEMA[match["table"]], ac=bool(match["ac"]))
        return f"{match[1]}\n{table}\n\n{match[4]}"

    return MARKED_TABLE.sub(current, page)


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
