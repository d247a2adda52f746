"""The table that puts each step in a stage and a load block."""

from gpurel.case.case import Case
from gpurel.case.schema import STAGE_KINDS, STAGES
from gpurel.errors import InputError
from gpurel.readers.files.tables import Notes, Sheet, rows_of


def read_stages(sheet: Sheet, case: Case, notes: Notes) -> dict[str, tuple[str, ...]]:
    """The label of each of the case's rows under "stage", "block" or both. Every scenario has the same labels."""
    table, rows = rows_of(sheet, STAGES.required, STAGES.optional, notes, case.steps)
    kinds = [kind for kind in STAGE_KINDS if kind in table.header]
    if not kinds:
        raise InputError(f"{table.source}, row 1: needs a column stage, a column block, or both")
    if len(rows) != case.steps:
        raise InputError(
            f"{table.source}: has {len(rows):,} rows; give one for each of a scenario's {case.steps:,} steps"
        )
    if len(kinds) == len(STAGE_KINDS):
        for row in rows:
            if "/" in row.text("block"):
                row.report("block", "has a '/', which joins a stage to its block in the result; rename it")
    scenario_count = len(case.load_mw) // case.steps
    return {kind: tuple(row.text(kind, required=True) for row in rows) * scenario_count for kind in kinds}
