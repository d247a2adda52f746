"""The table that puts each step in a stage and a load block."""

from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.readers.files.tables import Notes, Sheet, rows_of

KINDS = ("stage", "block")


def read_stages(sheet: Sheet, case: Case, notes: Notes) -> dict[str, tuple[str, ...]]:
    """As `Case.stages`. Every scenario has the same."""
    table, rows = rows_of(sheet, (), (*KINDS, "time"), notes, case.steps)
    kinds = [kind for kind in KINDS if kind in table.header]
    if not kinds:
        raise InputError(f"{table.source}, row 1: needs a column stage, a column block, or both")
    if len(rows) != case.steps:
        raise InputError(
            f"{table.source}: has {len(rows):,} rows; give one for each of a scenario's {case.steps:,} steps"
        )
    for row in rows if len(kinds) == 2 else ():
        if "/" in row.text("block"):
            row.report("block", "has a '/', which joins a stage to its block in the result; rename it")
    scenarios = len(case.load_mw) // case.steps
    return {kind: tuple(row.text(kind, required=True) for row in rows) * scenarios for kind in kinds}
