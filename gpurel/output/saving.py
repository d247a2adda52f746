"""Saving a result in its folder as JSON, tables and a report, and finding one that is saved there already."""

import io
import logging

from gpurel.errors import InputError
from gpurel.execution.folder import Folder, to_json
from gpurel.output.documents import NewerFormat, read_saved
from gpurel.output.report.page import report_files
from gpurel.results.kinds import Recorded, ResultKind, Saved, Study
from gpurel.results.tables import FlatTable, frame_of
from gpurel.version import __version__
from gpurel.writers.text import csv_text

log = logging.getLogger("gpurel")


def finished_result(kind: ResultKind[Recorded], folder: Folder, name: str, announce: bool = False) -> Recorded | None:
    """Return the result that an earlier command saved in the file `name`, or None if it has to be computed.

    It has to be if the file is missing or damaged, or if its study was cut short. With `announce`, the user is told
    when it is not computed again. A file in another format version raises `NewerFormat`.
    """
    file = folder.saved_file(name)
    if file is None:
        return None
    try:
        result = read_saved(file, kind.read)
    except NewerFormat:
        raise
    except InputError as error:
        log.warning(f"{error}, so it is computed again")
        return None
    if not kind.is_finished(result):
        return None
    if result.version != __version__:
        log.warning(f"{file}: is from gpurel {result.version}, and is kept; --overwrite starts again")
    elif announce:
        log.info(f"{file} holds this study's result already; --overwrite computes it again")
    return result


def _as_parquet(table: FlatTable) -> bytes:
    content = io.BytesIO()
    frame_of(table).to_parquet(content, index=False)
    return content.getvalue()


def save_study(kind: ResultKind[Saved], study: Saved, folder: Folder) -> None:
    """Write a result's JSON file and tables. The checkpoints are deleted only once it is finished and saved."""
    tables = {name: table_of(study) for name, table_of in kind.tables.items()}
    for name in kind.parquet_tables:
        folder.write(f"{name}.parquet", _as_parquet(tables[name]))

    content = (to_json(study.to_dict()) + "\n").encode()
    earlier_file = folder.saved_file(kind.json_file)
    has_changed = earlier_file is None or earlier_file.read_bytes() != content
    folder.write(kind.json_file, content)
    if has_changed:
        folder.drop_report()  # it shows an earlier result

    for name, table in tables.items():
        folder.write(f"{name}.csv", csv_text(table.header, table.rows))
    if kind.is_finished(study):
        folder.drop_checkpoints()


def save_report(study: Study, folder: Folder) -> None:
    for name, content in report_files(study, "png").items():
        folder.write(name, content)
