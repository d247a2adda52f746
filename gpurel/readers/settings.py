"""The settings of a case, as `case.toml` gives them: its keys and their checks.

Each key but `format_version` has a function that returns its checked value, or raises `InputError` with words to
follow the key's name.
"""

import json
import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from gpurel.case.schema import FORMAT_VERSION, FREQUENCY_RANGE_HZ
from gpurel.errors import InputError
from gpurel.readers.files.text import read_text

_WEIGHT_ROUNDING = 1e-6  # by which the weights of the scenarios may miss a sum of 1
_LARGEST_NUMBER = 1e100  # its cube, which a power curve takes, is still finite


class PowerCurve(NamedTuple):
    """A wind turbine's speeds, in the unit of its profile (PSERC S-75, Eq. 3.11)."""

    cut_in: float
    rated: float
    cut_out: float

    def output(self, speed: np.ndarray) -> np.ndarray:
        """The fraction of capacity at each speed: cubic from cut-in to rated, 1 up to cut-out, and 0 elsewhere."""
        cubic = (np.clip(speed, self.cut_in, self.rated) ** 3 - self.cut_in**3) / (self.rated**3 - self.cut_in**3)
        return np.where(speed > self.cut_out, 0.0, cubic.clip(0, 1))


class Reservoir(NamedTuple):
    """A hydro plant whose capacity depends on its head, and so on the volume stored (CORAL 2.2.1)."""

    max_flow: float  # through the turbines, in the unit of flow that `production_factor` is for
    volume: list[float]  # rising, in the unit of the profile
    production_factor: list[float]  # MW for a unit of flow, at each volume


@dataclass
class Settings:
    """The checked keys of case.toml. The last three are by the name of the profile that they convert."""

    source: str = "case.toml"  # for messages
    name: str | None = None
    description: str = ""
    step_hours: float | None = None
    start: datetime | None = None
    frequency_hz: float = 60.0
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    scenario_weights: dict[str, float] | None = None
    power_curves: dict[str, PowerCurve] = field(default_factory=dict)
    reservoirs: dict[str, Reservoir] = field(default_factory=dict)
    run_of_river: dict[str, float] = field(default_factory=dict)  # the modulation: 0 is free regulation, 1 is none

    @property
    def converted(self) -> list[tuple[str, str]]:
        """The profiles that must be converted to fractions of capacity available, each with the key that does it."""
        return [(name, key) for key in ("power_curves", "reservoirs", "run_of_river") for name in getattr(self, key)]


def _is_number(value: object) -> TypeGuard[float]:
    """Whether it is a number of 0 or more, and of a size that is safe to compute with."""
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < _LARGEST_NUMBER


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError("must be text in quotes")
    return value


def _encoding(value: object) -> str:
    try:
        "a".encode(_text(value))
    except (LookupError, ValueError):
        raise InputError(
            f"{value!r} is not a known encoding; name one such as cp1250, cp1251, gbk or shift_jis"
        ) from None
    return str(value)


def _one_of(*choices: object) -> Callable[[object], object]:
    """A check that takes only those values, in their own types, so that 1 does not pass for true."""

    def check(value: object) -> object:
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise InputError(f"is {value!r}; give {' or '.join(map(json.dumps, choices))}")
        return value

    return check


def _step_hours(value: object) -> float:
    if not _is_number(value) or value == 0:
        raise InputError(f"{value!r} is not a positive number; give the length of a step in hours")
    return float(value)


def _frequency(value: object) -> float:
    if not _is_number(value) or not FREQUENCY_RANGE_HZ.allows(value):
        raise InputError(f"{value!r} is not a frequency; give the nominal one, such as 50")
    return float(value)


def _start(value: Any) -> datetime:
    """A TOML date, or its text, by the clock as written: a time zone is dropped."""
    try:
        text = value.isoformat() if isinstance(value, date) else value
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date; write one such as 2030-01-01 or 2030-01-01T06:00:00") from None


def _scenario_weights(value: object) -> dict[str, float]:
    """The weights, which must add up to 1 within rounding, divided by their sum."""
    if not isinstance(value, dict):
        raise InputError("must be a table: write [scenario_weights], then a line such as dry = 0.25 for each scenario")
    bad = [name for name, weight in value.items() if not _is_number(weight) or weight == 0]
    if bad:
        raise InputError(*(f"the weight of '{name}' is {value[name]!r}; give a number above 0" for name in bad))
    total = math.fsum(value.values())
    if abs(total - 1) > _WEIGHT_ROUNDING:
        listed = ", ".join(f"{name} = {weight:g}" for name, weight in value.items())
        raise InputError(f"the weights add up to {total:.7g}, not 1 ({listed}); correct them")
    return {name: weight / total for name, weight in value.items()}


def _power_curves(value: object) -> dict[str, PowerCurve]:
    if not isinstance(value, dict) or not all(isinstance(speeds, dict) for speeds in value.values()):
        raise InputError("write [power_curves.PROFILE] above each turbine's cut_in, rated and cut_out")
    for name, speeds in value.items():
        if set(speeds) != set(PowerCurve._fields) or not all(map(_is_number, speeds.values())):
            raise InputError(f"'{name}' needs the three speeds cut_in, rated and cut_out, as numbers, and no other key")
        if not speeds["cut_in"] < speeds["rated"] <= speeds["cut_out"]:
            raise InputError(f"the speeds of '{name}' are out of order; cut_in < rated <= cut_out")
    return {name: PowerCurve(**speeds) for name, speeds in value.items()}


def _plant_tables(value: object, key: str, names: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """The tables [key.PROFILE] by profile, each of which must have just the keys `names`."""
    if not isinstance(value, dict) or not all(
        isinstance(table, dict) and set(table) == set(names) for table in value.values()
    ):
        raise InputError(f"write [{key}.PROFILE] above each plant's {', '.join(names)}, and no other key")
    return value


def _is_number_list(values: object) -> bool:
    return isinstance(values, list) and bool(values) and all(map(_is_number, values))


def _is_valid_reservoir(reservoir: Reservoir) -> bool:
    return (
        _is_number(reservoir.max_flow)
        and _is_number_list(reservoir.volume)
        and _is_number_list(reservoir.production_factor)
        and len(reservoir.volume) == len(reservoir.production_factor)
        and bool((np.diff(reservoir.volume) > 0).all())
    )


def _reservoirs(value: object) -> dict[str, Reservoir]:
    tables = _plant_tables(value, "reservoirs", Reservoir._fields)
    reservoirs = {name: Reservoir(**table) for name, table in tables.items()}
    for name, reservoir in reservoirs.items():
        if not _is_valid_reservoir(reservoir):
            raise InputError(
                f"'{name}' needs a number for max_flow, a rising list for volume, and a production_factor for each"
            )
    return reservoirs


def _run_of_river(value: object) -> dict[str, float]:
    tables = _plant_tables(value, "run_of_river", ("modulation",))
    modulations = {name: table["modulation"] for name, table in tables.items()}
    for name, modulation in modulations.items():
        if not _is_number(modulation) or modulation > 1:
            raise InputError(f"the modulation of '{name}' is {modulation!r}; give 0 (free regulation) to 1 (none)")
    return modulations


_CHECK_OF_KEY: dict[str, Callable[[object], object]] = {
    "name": _text,
    "description": _text,
    "step_hours": _step_hours,
    "start": _start,
    "frequency_hz": _frequency,
    "encoding": _encoding,
    "decimal": _one_of(".", ","),
    "day_first": _one_of(True, False),
    "scenario_weights": _scenario_weights,
    "power_curves": _power_curves,
    "reservoirs": _reservoirs,
    "run_of_river": _run_of_river,
}


def read_toml(path: Path, problems: list[str], warnings: list[str]) -> dict[str, Any]:
    """The keys of a TOML file. If it cannot be read there are none, and `problems` gets the reason."""
    try:
        return tomllib.loads(read_text(path, warnings))
    except (ValueError, RecursionError) as error:
        problems.append(str(error) if isinstance(error, InputError) else f"{path}: {error}")
        return {}


def checked_settings(path: str, given: dict[str, Any], problems: list[str]) -> Settings:
    """The settings from the keys `given` in the file `path`. A bad key goes to `problems`, and keeps its default."""
    settings = Settings(source=path)
    given = dict(given)
    if given.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        problems.append(f"{path}, format_version: this release reads version {FORMAT_VERSION}; upgrade gpurel")
    for key, value in given.items():
        try:
            if key not in _CHECK_OF_KEY:
                raise InputError(f"is unknown; the keys are format_version, {', '.join(_CHECK_OF_KEY)}")
            setattr(settings, key, _CHECK_OF_KEY[key](value))
        except InputError as error:
            problems.extend(f"{path}, {key}: {problem}" for problem in error.problems)
    return settings
