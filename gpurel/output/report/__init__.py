"""A study as one self-contained HTML page, and its figures as files."""

import os
from pathlib import Path

from gpurel.errors import InputError
from gpurel.execution.checkpoints import write_atomically
from gpurel.execution.folder import REPORT
from gpurel.output.loading import load_study
from gpurel.output.report.page import report_files
from gpurel.results.kinds import Study


def write_report(study: Study | str | os.PathLike[str], out: str | os.PathLike[str], *, format: str = "png") -> Path:
    """Write `report.html` and `figures/` in the folder `out`, and return the page's path.

    `study` is what a study returned, or where it was saved. `format` is "png" or "svg". Raises `InputError`.
    """
    if format not in ("png", "svg"):
        raise InputError(f"--format: {format!r} is not available; use png or svg")
    if isinstance(study, str | os.PathLike):
        study = load_study(study)
    elif not isinstance(study, Study):
        raise InputError(f"write_report needs a study's result or its folder, not a {type(study).__name__}")
    files = report_files(study, format)

    folder = Path(out)
    if folder.suffix == ".json" and folder.is_file():  # the report of a result's file goes beside it
        folder = folder.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(folder / name, content)
    except OSError as error:
        raise InputError(f"{folder}: the report cannot be written: {error.strerror}") from None
    return folder / REPORT
