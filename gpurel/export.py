"""Saving a result as `result.json` and CSV tables."""

import json
import tempfile
from dataclasses import asdict
from pathlib import Path

from .case import Case, fingerprint
from .errors import InputError
from .options import Options
from .result import Result, load_result
from .result_tables import NAMES, flat_tables
from .writers.text import csv_text

_TABLES = tuple(f"{name}.csv" for name in NAMES)


def to_json(result: Result) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False)


def claim_folder(folder: Path, case: Case, options: Options, overwrite: bool) -> None:
    """Refuse, before any work is done, a folder that cannot be written or that holds another study."""
    remedy = "choose another --out, or add --overwrite"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out {folder}: cannot be written: {error.strerror}") from None
    if overwrite:
        return
    if (folder / "result.json").exists():
        try:
            saved = load_result(folder)
        except InputError as error:
            raise InputError(f"{error}; {remedy}") from None
        if (saved.case_hash, asdict(Options()) | saved.options) != (
            fingerprint(case, options.electrical),
            asdict(options),
        ):
            raise InputError(f"--out {folder}: holds the result of another study; {remedy}")
    elif any((folder / name).exists() for name in _TABLES):
        raise InputError(f"--out {folder}: holds tables of the same names as gpurel's; {remedy}")


def save(result: Result, folder: Path) -> None:
    tables = [csv_text(*table) for table in flat_tables(result).values()]
    try:
        for name, text in (("result.json", to_json(result) + "\n"), *zip(_TABLES, tables)):
            partial = folder / f".{name}.partial"
            partial.write_text(text, encoding="utf-8")
            partial.replace(folder / name)
    except OSError as error:
        raise InputError(f"--out {folder}: cannot be written: {error.strerror}") from None
