"""`case.toml`: its keys and their checks."""

import json
import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpurel.errors import InputError
from gpurel.readers.files.text import read_text

FORMAT_VERSION = 1
_WEIGHT_ROUNDING = 1e-6
_HUGE = 1e100


class PowerCurve(NamedTuple):
    """A wind turbine's speeds (PSERC S-75, Eq. 3.11)."""

    cut_in: float
    rated: float
    cut_out: float

    def output(self, speed: np.ndarray) -> np.ndarray:
        cubic = (np.clip(speed, self.cut_in, self.rated) ** 3 - self.cut_in**3) / (self.rated**3 - self.cut_in**3)
        return np.where(speed > self.cut_out, 0.0, cubic.clip(0, 1))


class Reservoir(NamedTuple):
    max_flow: float  # through the turbines
    volume: list[float]
    production_factor: list[float]  # MW for a unit of flow, at each volume


@dataclass
class Settings:
    source: str = "case.toml"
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
    run_of_river: dict[str, float] = field(default_factory=dict)  # the modulation factor

    @property
    def converted(self) -> list[tuple[str, str]]:
        """The profiles that are given as something else, each with its key."""
        return [(name, key) for key in ("power_curves", "reservoirs", "run_of_river") for name in getattr(self, key)]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < _HUGE


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("must be text in quotes")
    return value


def _encoding(value: Any) -> str:
    try:
        "a".encode(_text(value))
    except (LookupError, ValueError):
        raise InputError(
            f"{value!r} is not a known encoding; name one such as cp1250, cp1251, gbk or shift_jis"
        ) from None
    return str(value)


def _one_of(*choices: Any) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise InputError(f"is {value!r}; give {' or '.join(map(json.dumps, choices))}")
        return value

    return check


def _step_hours(value: Any) -> float:
    if not _is_number(value) or value == 0:
        raise InputError(f"{value!r} is not a positive number; give the length of a step in hours")
    return float(value)


def _frequency(value: Any) -> float:
    if not _is_number(value) or not 1 <= value <= 1000:
        raise InputError(f"{value!r} is not a frequency; give the nominal one, such as 50")
    return float(value)


def _start(value: Any) -> datetime:
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value).replace(tzinfo=None)
    except (ValueError, TypeError):
        raise InputError(f"{value!r} is not a date; write one such as 2030-01-01 or 2030-01-01T06:00:00") from None


def _scenario_weights(value: Any) -> dict[str, float]:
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


def _power_curves(value: Any) -> dict[str, PowerCurve]:
    if not isinstance(value, dict) or not all(isinstance(speeds, dict) for speeds in value.values()):
        raise InputError("write [power_curves.PROFILE] above each turbine's cut_in, rated and cut_out")
    for name, speeds in value.items():
        if set(speeds) != set(PowerCurve._fields) or not all(map(_is_number, speeds.values())):
            raise InputError(f"'{name}' needs the three speeds cut_in, rated and cut_out, as numbers, and no other key")
        if not speeds["cut_in"] < speeds["rated"] <= speeds["cut_out"]:
            raise InputError(f"the speeds of '{name}' are out of order; cut_in < rated <= cut_out")
    return {name: PowerCurve(**speeds) for name, speeds in value.items()}


def _tables(value: Any, key: str, names: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    if not isinstance(value, dict) or not all(
        isinstance(one, dict) and set(one) == set(names) for one in value.values()
    ):
        raise InputError(f"write [{key}.PROFILE] above each plant's {', '.join(names)}, and no other key")
    return value


def _reservoirs(value: Any) -> dict[str, Reservoir]:
    found = {name: Reservoir(**keys) for name, keys in _tables(value, "reservoirs", Reservoir._fields).items()}
    for name, (flow, *curve) in found.items():
        numbers = all(isinstance(values, list) and values and all(map(_is_number, values)) for values in curve)
        if not (_is_number(flow) and numbers and len(curve[0]) == len(curve[1]) and (np.diff(curve[0]) > 0).all()):
            raise InputError(
                f"'{name}' needs a number for max_flow, a rising list for volume, and a production_factor for each"
            )
    return found


def _run_of_river(value: Any) -> dict[str, float]:
    found = {name: keys["modulation"] for name, keys in _tables(value, "run_of_river", ("modulation",)).items()}
    for name, modulation in found.items():
        if not _is_number(modulation) or modulation > 1:
            raise InputError(f"the modulation of '{name}' is {modulation!r}; give 0 (free regulation) to 1 (none)")
    return found


_READERS: dict[str, Callable[[Any], Any]] = {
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
    try:
        return tomllib.loads(read_text(path, warnings))
    except (ValueError, RecursionError) as error:
        problems.append(str(error) if isinstance(error, InputError) else f"{path}: {error}")
        return {}


def checked_settings(path: str, given: dict[str, Any], problems: list[str]) -> Settings:
    settings, given = Settings(path), dict(given)
    if given.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        problems.append(f"{path}, format_version: this release reads version {FORMAT_VERSION}; upgrade gpurel")
    for key, value in given.items():
        try:
            if key not in _READERS:
                raise InputError(f"is unknown; the keys are format_version, {', '.join(_READERS)}")
            setattr(settings, key, _READERS[key](value))
        except InputError as error:
            problems.extend(f"{path}, {key}: {problem}" for problem in error.problems)
    return settings
