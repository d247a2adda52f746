"""A study's results in its folder: JSON, CSV tables and the report."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from gpurel.errors import InputError
from gpurel.execution.context import ExecutionContext, Resources, opened
from gpurel.execution.folder import Folder, to_json
from gpurel.output.documents import NewerFormat, read_saved
from gpurel.results.credit import credit_from, credit_table
from gpurel.results.record import RESUMABLE_STOPS, Record
from gpurel.results.replay import replay_from, replay_tables
from gpurel.results.run import result_from
from gpurel.results.sensitivity import sensitivity_from, sensitivity_table
from gpurel.results.tables import Flat, flat_tables
from gpurel.results.transfer import transfer_from, transfer_table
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


def save_study(
    found: Any, name: str, tables: Mapping[str, Flat], done: bool, folder: Folder, resources: Resources
) -> None:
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
    if resources.report and not resources.interrupt.requested:
        from gpurel.output.report.page import report_files

        for file, content in report_files(found, "png").items():
            folder.write(file, content)


class Kind(NamedTuple, Generic[Saved]):
    """Of study."""

    command: str
    name: str  # of its JSON file
    read: Callable[[dict[str, Any]], Saved]
    tables: Callable[[Saved], Mapping[str, Flat]]


def once(
    kind: Kind[Saved],
    identity: tuple[str, Any],
    compute: Callable[[ExecutionContext], Saved],
    device: str,
    resources: Resources,
    show: Callable[[Saved], None],
) -> Saved:
    """Computes a study unless its folder holds it. `identity` is the case's hash and the settings.

    `show` gets the study before it is saved, so that a full disk does not lose it.
    """
    with opened(resources, device, kind.command, *identity) as context:
        folder = context.folder
        found = finished(folder, f"{kind.name}.json", kind.read, told=True) if folder else None
        show(found := found or compute(context))
        if folder:
            done = getattr(found, "stopped_by", "") not in RESUMABLE_STOPS
            save_study(found, kind.name, kind.tables(found), done, folder, resources)
    return found


CREDIT = Kind("credit", "credit", credit_from, lambda found: {"credit": credit_table(found)})

SENSITIVITY = Kind(
    "sensitivity", "sensitivity", sensitivity_from, lambda found: {"sensitivity": sensitivity_table(found)}
)

TRANSFER = Kind("transfer", "transfer", transfer_from, lambda found: {"transfer": transfer_table(found)})

REPLAY = Kind("replay", "replay", replay_from, replay_tables)

RUN = Kind("run", "result", result_from, flat_tables)
