"""A study as one self-contained HTML page, and its figures as files."""

import os
from pathlib import Path

from gpurel.errors import InputError
from gpurel.execution.checkpoints import write_whole
from gpurel.output.loading import Study, load_study


def write_report(study: Study | str | os.PathLike[str], out: str | os.PathLike[str], *, format: str = "png") -> Path:
    """Writes `report.html` and `figures/` in the folder `out`, and returns the page's path.

    `study` is what a study returned, or where it was saved. `format` is "png" or "svg". Raises `InputError`.
    """
    from gpurel.output.report.page import report_files  # matplotlib is slow to import

    if format not in ("png", "svg"):
        raise InputError(f"--format: {format!r} is not available; use png or svg")
    if not isinstance(study, Study | str | os.PathLike):
        raise InputError(f"write_report needs a study's result or its folder, not a {type(study).__name__}")
    files, folder = report_files(study if isinstance(study, Study) else load_study(study), format), Path(out)
    folder = folder.parent if folder.suffix == ".json" and folder.is_file() else folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_whole(folder / name, content)
    except OSError as error:
        raise InputError(f"{folder}: the report cannot be written: {error.strerror}") from None
    return folder / "report.html"
