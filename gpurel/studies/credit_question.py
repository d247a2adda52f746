"""What `gpurel credit` is asked, checked."""

import math
import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from gpurel.errors import InputError, names_of

INDICES = ("lole_h", "eens_mwh", "lole_d", "lole_daily_peak_d")
MEASURES = ("elcc", "efc", "load", "firm")
GROWTHS = ("auto", "flat", "shaped")
_SHORT_NAMES = {"lole": "lole_h", "eens": "eens_mwh"}
_UNITS = {"h": "lole_h", "hours": "lole_h", "d": "lole_d", "day": "lole_d", "days": "lole_d", "mwh": "eens_mwh"}


@dataclass(frozen=True)
class Question:
    of: tuple[str, ...]
    units: int | None
    standard: float | None
    index: str
    at: tuple[str, ...]
    growth: str
    measures: tuple[str, ...]


def _standard(given: float | str, index: str | None) -> tuple[float, str | None]:
    if isinstance(given, str) and (match := re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*", given.lower())):
        if unit := _UNITS.get(match[2]):
            if index and index != unit and not (index.endswith("_d") and unit == "lole_d"):
                raise InputError(f"--standard {given} is not in the unit of --index {index}; drop one of the two")
            given, index = float(match[1]), index or unit
        elif not match[2]:
            given = float(match[1])
    if not (isinstance(given, Real) and 0 < given < math.inf):
        raise InputError(f"--standard: {given!r} is not a number above 0 with a unit, such as 0.1d, 2.4h or 500MWh")
    if index is None:  # 0.1 hours for 0.1 days would be a costly mistake
        raise InputError(f"--standard {given:g}: give its unit, as in 0.1d, 2.4h or 500MWh, or name it with --index")
    return float(given), index


def question_of(of: Any, units: Any, standard: Any, index: Any, at: Any, growth: Any, only: Any) -> Question:
    of, index = names_of(of, "--of"), _SHORT_NAMES.get(index, index) if isinstance(index, str) else index
    if bool(of) == (standard is not None):
        raise InputError("credit needs either --of NAME, for a resource's ELCC and EFC, or --standard, as in 0.1d")
    measures = MEASURES[:2] if of else MEASURES[2:]
    for flag, value, known in (("index", index, INDICES), ("growth", growth, GROWTHS), ("only", only, measures)):
        if value not in (*known, *[None] * (flag != "growth")):
            raise InputError(f"--{flag}: {value!r} is not available; use one of {', '.join(known)}")
    if units is not None and not (of and isinstance(units, Integral)):
        raise InputError("--units counts the units of the plant that --of names; give a whole number, or drop it")
    if standard is not None:
        standard, index = _standard(standard, index)
    growth = growth if growth != "auto" else "flat" if of else "shaped"
    chosen = (only,) if only else measures
    return Question(
        of, None if units is None else int(units), standard, index or "lole_h", names_of(at, "--at"), growth, chosen
    )
