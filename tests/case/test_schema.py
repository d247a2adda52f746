"""The schema of the case format covers every field, and the readers, writers, checks and manual follow it."""

import runpy
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path

import pandas as pd
import pytest

from gpurel import Case, Generator, InputError, load_case
from gpurel.case import schema
from gpurel.case.case import TABLES
from gpurel.case.columns import CellType, Column, Range
from gpurel.case.validation import check_case
from gpurel.readers.files.columns import holds_numbers, unit_of
from gpurel.readers.own import generators
from gpurel.writers.tables import tables_of

MANUAL = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "column_tables.py"))
# The fields that no one column fills, and why.
EXEMPT = {("Store", "profiles"): "it gathers the columns that each quantity names as its profile_column"}


def field_names(component):
    return {field.name for field in fields(component)} if is_dataclass(component) else set(component._fields)


@pytest.mark.parametrize("component", TABLES.values(), ids=lambda component: component.__name__)
def test_every_field_has_a_column_or_is_exempt(component):
    tables = [table for table in schema.SCHEMA.values() if table.component is component]
    filled = {column.field for table in tables for column in table.columns if column.field}
    exempt = {field for name, field in EXEMPT if name == component.__name__}
    assert filled == field_names(component) - exempt


@pytest.mark.parametrize("table", schema.SCHEMA.values(), ids=schema.SCHEMA)
def test_the_columns_agree_with_what_the_readers_infer_from_their_names(table):
    assert len({column.name for column in table.columns}) == len(table.columns)
    for column in table.columns:
        assert holds_numbers(column.name) == (column.type in MANUAL["NUMERIC_TYPES"]), column.name
        assert (column.type is CellType.PROFILE) == (
            column.name.endswith("profile") or column.name.startswith("given_")
        )
        if unit_of(column.name):
            assert column.unit.lower().startswith(unit_of(column.name)), column.name
        if column.profile_column:
            assert table[column.profile_column].type is CellType.PROFILE


def test_the_manual_has_the_schema_s_tables():
    page = MANUAL["PAGE"].read_text(encoding="utf-8")
    assert page == MANUAL["with_current_tables"](page), "run python docs/column_tables.py"
    shown = {(match["table"], bool(match["ac"])) for match in MANUAL["MARKED_TABLE"].finditer(page)}
    tables = [table for table in schema.SCHEMA.values() if table is not schema.PROFILES]  # its columns are load's
    assert shown == {(table.name, column.network == "ac") for table in tables for column in table.columns}


def test_a_plain_column_takes_one_field_and_one_row_of_the_schema(monkeypatch):
    @dataclass(frozen=True)
    class Aged(Generator):
        age: float = 0.0

    age = Column("age", CellType.NUMBER, "in years", range=Range(0, 200))
    table = replace(schema.GENERATORS, component=Aged, columns=(*schema.GENERATORS.columns, age))
    monkeypatch.setattr(schema, "GENERATORS", table)
    monkeypatch.setattr(generators, "GENERATORS", table)
    monkeypatch.setattr(generators, "Generator", Aged)

    def written_and_read(case):
        return load_case({name: pd.DataFrame(columns) for name, columns in tables_of(case).items()})

    case = Case("aged", ("A",), [[5.0]], (Aged("coal", "A", 10.0, forced_outage_rate=0.1, age=40.0),))
    assert written_and_read(case).generators == case.generators
    too_old = case.with_changed("coal", age=300.0)
    with pytest.raises(InputError, match="column age: 300 is out of range"):
        written_and_read(too_old)
    with pytest.raises(InputError, match="age is 300.0; give a number from 0 to 200"):
        check_case(too_old, "a study", electrical=False)
