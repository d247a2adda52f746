"""Reading the JSON file of a saved result."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gpurel.errors import InputError
from gpurel.readers.files.text import read_text
from gpurel.results.record import FORMAT_VERSION
from gpurel.results.run import Result, result_from

Saved = TypeVar("Saved")


class NewerFormat(InputError):
    """A file that must not be taken for a damaged one, and replaced."""


def read_saved(file: Path, build: Callable[[dict[str, Any]], Saved]) -> Saved:
    """`build` gets the file's JSON object, less its format version."""
    text = read_text(file)
    try:
        data = json.loads(text)
        if (version := data.pop("format_version")) == FORMAT_VERSION:
            return build(data)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: is damaged or is not a gpurel result ({error})") from None
    raise NewerFormat(f"{file}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel")


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a saved `result.json`, or the folder that holds one."""
    return read_saved(Path(path) / "result.json" if Path(path).is_dir() else Path(path), result_from)
