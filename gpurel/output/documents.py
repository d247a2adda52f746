"""Reading the JSON file of a saved result."""

import json
import os
from collections.abc import Callable
from pathlib import Path

from gpurel.errors import InputError
from gpurel.readers.files.text import read_text
from gpurel.results.kinds import RUN, Saved
from gpurel.results.record import FORMAT_VERSION, Document
from gpurel.results.run import Result


class NewerFormat(InputError):
    """A file is in another release's format. Unlike a damaged one, it must not be computed again and replaced."""


def read_saved(file: Path, build: Callable[[Document], Saved]) -> Saved:
    """Return what `build` makes of the file's JSON object, less its format version. Raises `InputError`."""
    text = read_text(file)
    try:
        data = json.loads(text)
        version = data.pop("format_version")
        if version == FORMAT_VERSION:
            return build(data)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: is damaged or is not a gpurel result ({error})") from None
    raise NewerFormat(f"{file}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel")


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a saved `result.json`, or the folder that holds one."""
    path = Path(path)
    file = path / RUN.json_file if path.is_dir() else path
    return read_saved(file, RUN.read)
