"""The points of a sweep, from lists of values, flags or a study file."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

from gpurel.errors import InputError, check_names
from gpurel.execution.folder import FREE_TO_CHANGE
from gpurel.options import DECLARED, Kind, Options, flag_of
from gpurel.readers.own.settings import read_toml
from gpurel.readers.sources import ADDITIONS, builtin_folders
from gpurel.studies.keywords import checked_options, declared_options

FORMAT_VERSION = 1
MOST_POINTS = 100_000
_GOES_ON = ("...", "…")


class Planned(NamedTuple):
    parameters: dict[str, Any]
    options: Options


def _numbers(name: str, items: list[str]) -> list[Decimal]:
    def number(text: str) -> Decimal:
        try:
            if (value := Decimal(text)).is_finite() and math.isfinite(value):
                return value
        except InvalidOperation:
            pass
        raise InputError(
            f"{flag_of(name)}: '{text}' is not a number; give a list such as 0.9,1,1.1 or 0.9,0.92,...,1.1"
        )

    values: list[Decimal] = []
    for at, item in enumerate(items):
        if item not in _GOES_ON:
            values.append(number(item))
            continue
        step = values[-1] - values[-2] if len(values) > 1 and at + 1 < len(items) else 0
        steps = (number(items[at + 1]) - values[-1]) / step if step else Decimal(0)
        if not 1 <= steps <= MOST_POINTS or steps != int(steps):
            raise InputError(
                f"{flag_of(name)}: the two numbers before ... must step evenly to the one after it, in at most "
                f"{MOST_POINTS:,} steps, as in 0.9,0.92,...,1.1"
            )
        values += [values[-1] + step * count for count in range(1, int(steps))]
    return values


def _values(name: str, given: Any) -> list[Any] | None:
    """None for a single value that is no list."""
    kind = declared_options()[name].kind
    if isinstance(given, str):
        if kind in (str, bool) or "," not in given:
            return None
        items = [item.strip() for item in given.split(",")]
        return items if isinstance(kind, tuple) else [_as(kind, value) for value in _numbers(name, items)]
    if isinstance(given, Mapping) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return None
    if not (values := list(itertools.islice(given, MOST_POINTS + 1))):
        raise InputError(f"{flag_of(name)}: the list is empty; give at least one value")
    return values


def _as(kind: Kind, value: Decimal) -> float:
    return int(value) if kind is int and value == int(value) else float(value)


def _single(name: str, given: Any) -> Any:
    return (
        _as(DECLARED[name].kind, _numbers(name, [given])[0])
        if isinstance(given, str) and DECLARED[name].kind in (int, float)
        else given
    )


def points_of(grids: Sequence[Mapping[str, Any]], common: Mapping[str, Any]) -> list[Planned]:
    """Every combination of each grid's values, on top of `common`. The last list changes fastest."""
    varied: dict[str, None] = {}
    settings: list[dict[str, Any]] = []
    for grid in grids or [{}]:
        if not isinstance(grid, Mapping):
            raise InputError(f"sweep: a grid is a table of options, not a {type(grid).__name__}")
        check_names(grid, DECLARED, "sweep")
        given = {**common, **grid}
        lists = {name: _values(name, value) for name, value in given.items()}
        varied |= {name: None for name, values in lists.items() if values or name in grid}
        choices = [values or [_single(name, given[name])] for name, values in lists.items()]
        if len(settings) + math.prod(map(len, choices)) > MOST_POINTS:
            raise InputError(f"sweep: there are more than {MOST_POINTS:,} points; give shorter lists")
        settings += [dict(zip(given, values)) for values in itertools.product(*choices)]
    if "device" in varied:
        raise InputError("--device: one sweep runs on one kind of device; give it one value, for all the grids")
    points = dict.fromkeys(checked_options(one) for one in settings)  # grids may overlap
    names = varied or [name for name in common if name not in FREE_TO_CHANGE]
    return [Planned({name: options.value(name) for name in names}, options) for options in points]


class StudyFile(NamedTuple):
    case: str | Path
    additions: dict[str, Any]  # keywords of `load_case`
    options: dict[str, Any]
    grids: list[dict[str, Any]]


def read_study_file(path: Path) -> StudyFile:
    """Paths in it start from its own folder."""
    problems: list[str] = []
    given = read_toml(path, problems, [])
    if problems:
        raise InputError(*problems)
    if given.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}, format_version: this release reads version {FORMAT_VERSION}; upgrade gpurel")

    def spelled(table: Any, known: Iterable[str], place: str) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise InputError(f"{path}, {place}: is not a table; write each grid under a line [[grid]]")
        keys = [key.lower().replace("-", "_") for key in table]
        if len(set(keys)) < len(keys):
            raise InputError(f"{path}, {place}: gives '{max(keys, key=keys.count)}' twice; keep one")
        check_names(keys, known, f"{path}, {place}")
        return dict(zip(keys, table.values()))

    def located(name: str, value: Any) -> str | Path:
        if not isinstance(value, str):
            raise InputError(f'{path}, {name}: needs a built-in name or a path, as in {name} = "rts79"')
        return value if value in builtin_folders() else path.parent / value

    options = spelled(given, {"case", "grid", *ADDITIONS, *DECLARED}, "top level")
    case, grids = located("case", options.pop("case", None)), options.pop("grid", [])
    additions = {name: options.pop(name) for name in ADDITIONS if name in options}
    additions |= {name: located(name, value) for name, value in additions.items() if ADDITIONS[name][0] is str}
    listed = grids if isinstance(grids, list) else [grids]
    return StudyFile(
        case, additions, options, [spelled(one, DECLARED, f"grid {at + 1}") for at, one in enumerate(listed)]
    )
