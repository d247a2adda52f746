"""What `gpurel credit` is asked, checked."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from gpurel.errors import InputError, check_choice, names_of

INDICES = ("lole_h", "eens_mwh", "lole_d", "lole_daily_peak_d")
GROWTHS = ("auto", "flat", "shaped")
_MEASURES_OF_A_RESOURCE = ("elcc", "efc")
_MEASURES_FOR_A_STANDARD = ("load", "firm")
MEASURES = (*_MEASURES_OF_A_RESOURCE, *_MEASURES_FOR_A_STANDARD)
_SHORT_NAMES = {"lole": "lole_h", "eens": "eens_mwh"}
_INDEX_OF_UNIT = {"h": "lole_h", "hours": "lole_h", "d": "lole_d", "day": "lole_d", "days": "lole_d", "mwh": "eens_mwh"}
_NUMBER_AND_UNIT = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*([a-z]*)\s*")


@dataclass(frozen=True)
class CreditQuestion:
    """The resource or the standard, and what to find for it. A saved study is recognised by these fields' names."""

    of: tuple[str, ...]  # the names, or patterns of names, of the resource's components
    units: int | None  # only so many of one plant's units; None for all
    standard: float | None  # in the unit of `index`
    index: str  # one of INDICES
    at: tuple[str, ...]  # the areas where MW are added; empty for the default
    growth: str  # of added load: "flat" or "shaped"
    measures: tuple[str, ...]  # those of MEASURES that are to be found


def _read_standard(given: float | str, index: str | None) -> tuple[float, str]:
    """The standard as a number, and the index that `--index` or else its unit names."""
    value = given
    if isinstance(given, str) and (match := _NUMBER_AND_UNIT.fullmatch(given.lower())):
        number, unit = match.groups()
        implied = _INDEX_OF_UNIT.get(unit)
        if implied or not unit:
            value = float(number)
        if implied and index:
            both_in_days = implied == "lole_d" and index.endswith("_d")
            if index != implied and not both_in_days:
                raise InputError(f"--standard {given} is not in the unit of --index {index}; drop one of the two")
        index = index or implied
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise InputError(f"--standard: {value!r} is not a number above 0 with a unit, such as 0.1d, 2.4h or 500MWh")
    if index is None:  # 0.1 hours for 0.1 days would be a costly mistake
        raise InputError(f"--standard {value:g}: give its unit, as in 0.1d, 2.4h or 500MWh, or name it with --index")
    return float(value), index


def question_of(
    *,
    of: str | Sequence[str] | None,
    units: int | None,
    standard: float | str | None,
    index: str | None,
    at: str | Sequence[str] | None,
    growth: str,
    only: str | None,
) -> CreditQuestion:
    """Return the question that the options of these names ask, with defaults filled in. Raises `InputError`."""
    resource = names_of(of, "--of")
    if bool(resource) == (standard is not None):
        raise InputError("credit needs either --of NAME, for a resource's ELCC and EFC, or --standard, as in 0.1d")
    if isinstance(index, str):
        index = _SHORT_NAMES.get(index, index)
    if index is not None:
        check_choice("--index", index, INDICES)
    check_choice("--growth", growth, GROWTHS)
    if growth == "auto":
        growth = "flat" if resource else "shaped"
    measures: tuple[str, ...] = _MEASURES_OF_A_RESOURCE if resource else _MEASURES_FOR_A_STANDARD
    if only is not None:
        check_choice("--only", only, measures)
        measures = (only,)
    if units is not None and not (resource and isinstance(units, Integral)):
        raise InputError("--units counts the units of the plant that --of names; give a whole number, or drop it")
    target = None
    if standard is not None:
        target, index = _read_standard(standard, index)
    return CreditQuestion(
        of=resource,
        units=None if units is None else int(units),
        standard=target,
        index=index or "lole_h",
        at=names_of(at, "--at"),
        growth=growth,
        measures=measures,
    )
