"""Saving a result as `result.json` and CSV tables."""

import csv
import io
import json
import tempfile
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from .case import Case, fingerprint
from .errors import InputError
from .options import Options
from .result import PERIODS, Result, load_result

_TABLES = ("indices.csv", "causes.csv", "shortfall.csv", "periods.csv", "distributions.csv")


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
        if (saved.case_hash, asdict(Options()) | saved.options) != (fingerprint(case), asdict(options)):
            raise InputError(f"--out {folder}: holds the result of another study; {remedy}")
    elif any((folder / name).exists() for name in _TABLES):
        raise InputError(f"--out {folder}: holds tables of the same names as gpurel's; {remedy}")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _csv(header: str, rows: list[tuple[Any, ...]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header.split(","), *(map(_as_text, row) for row in rows)])
    return text.getvalue()


def save(result: Result, folder: Path) -> None:
    places = [("", result.indices), *result.areas.items()]
    indices = [(area, name, *astuple(index)) for area, table in places for name, index in table.items()]
    causes = [(cause.description, *astuple(cause.lolp)[:2], *astuple(cause.epns_mw)[:2]) for cause in result.causes]
    curve = zip(result.shortfall.thresholds_mw, result.shortfall.exceedance) if result.shortfall else ()
    periods = [
        (kind, period, name, *astuple(index))
        for kind in PERIODS
        for period, table in (getattr(result, f"by_{kind}") or {}).items()
        for name, index in table.items()
    ]
    distributions = [
        (name, value, *astuple(chance)[:2])
        for name, one in (result.distributions or {}).items()
        for value, chance in zip(one.thresholds, one.exceedance)
    ]
    tables = (
        _csv("area,index,value,std_error,lower_bound,upper_bound", indices),
        _csv("cause,lolp,lolp_std_error,epns_mw,epns_mw_std_error", causes),
        _csv("shortfall_above_mw,probability,std_error", [(mw, *astuple(chance)[:2]) for mw, chance in curve]),
        _csv("by,period,index,value,std_error,lower_bound,upper_bound", periods),
        _csv("figure,above,probability,std_error", distributions),
    )
    try:
        for name, text in (("result.json", to_json(result) + "\n"), *zip(_TABLES, tables)):
            partial = folder / f".{name}.partial"
            partial.write_text(text, encoding="utf-8")
            partial.replace(folder / name)
    except OSError as error:
        raise InputError(f"--out {folder}: cannot be written: {error.strerror}") from None
