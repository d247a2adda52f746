"""A study's results in its folder: JSON, CSV tables and the report."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from gpurel.errors import InputError
from gpurel.execution.folder import Folder, to_json
from gpurel.output.documents import NewerFormat, read_saved
from gpurel.results.record import RESUMABLE_STOPS, Record
from gpurel.results.tables import Flat
from gpurel.version import __version__
from gpurel.writers.text import csv_text

Saved = TypeVar("Saved", bound=Record)
log = logging.getLogger("gpurel")


def finished(folder: Folder, name: str, build: Callable[[dict[str, Any]], Saved], told: bool = False) -> Saved | None:
    """From an earlier sitting. With `told`, the user hears that it is not computed again."""
    if not (file := folder.kept(name)):
        return None
    try:
        found = read_saved(file, build)
    except NewerFormat:
        raise
    except InputError as error:
        log.warning(f"{error}, so it is computed again")
        return None
    if getattr(found, "stopped_by", "") in RESUMABLE_STOPS:
        return None
    if found.version != __version__:
        log.warning(f"{file}: is from gpurel {found.version}, and is kept; --overwrite starts again")
    elif told:
        log.info(f"{file} holds this study's result already; --overwrite computes it again")
    return found


def save_study(found: Any, name: str, tables: Mapping[str, Flat], done: bool, folder: Folder) -> None:
    """The checkpoints stay until it is `done` and saved."""
    content, before = (to_json(found.to_dict()) + "\n").encode(), folder.kept(f"{name}.json")
    changed = not before or before.read_bytes() != content
    folder.write(f"{name}.json", content)
    if changed:
        folder.drop_report()
    for table, flat in tables.items():
        folder.write(f"{table}.csv", csv_text(*flat))
    if done:
        folder.drop_checkpoints()


def save_report(found: Any, folder: Folder) -> None:
    from gpurel.output.report.page import report_files  # matplotlib is slow to import

    for file, content in report_files(found, "png").items():
        folder.write(file, content)
