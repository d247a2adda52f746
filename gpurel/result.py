"""What a study returns, and its JSON form."""

import json
import os
from dataclasses import KW_ONLY, asdict, dataclass, field
from pathlib import Path
from typing import Any

from .errors import InputError
from .readers.text import read_text
from .result_tables import NETWORK_TABLES, flat_tables

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error.

    Where the error is a bracket, not a sampling error, `std_error` is the furthest that the value can
    be from the truth. Where no loss was seen, `upper_bound` holds with 95 % confidence.
    """

    value: float
    std_error: float
    lower_bound: float | None = None
    upper_bound: float | None = None


Indices = dict[str, Estimate]
PERIODS = ("month", "hour", "scenario", "stage", "block", "stage_block")


def between(low: float, high: float) -> Estimate:
    low, high = float(low), float(high)
    return Estimate(low, 0.0) if low == high else Estimate((low + high) / 2, abs(high - low) / 2, low, high)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(*(None if part is None else part * factor for part in vars(estimate).values()))  # type: ignore[arg-type]


def indices_of(lolp: Estimate, epns: Estimate, horizon_h: float, events: Estimate | None = None) -> Indices:
    """`events` is per hour."""
    indices = {"lolp": lolp, "lole_h": scaled(lolp, horizon_h), "epns_mw": epns, "eens_mwh": scaled(epns, horizon_h)}
    return indices if events is None else indices | {"lolf": scaled(events, horizon_h)}


@dataclass(frozen=True)
class Cause:
    """The loss of load that falls on one set of areas."""

    areas: list[str]
    ties: list[str]
    description: str
    lolp: Estimate
    epns_mw: Estimate


@dataclass(frozen=True)
class Shortfall:
    """The distribution of the system's shortfall; `var_mw` and `cvar_mw` are given that load is lost."""

    level: float
    var_mw: float
    cvar_mw: Estimate
    thresholds_mw: list[float]
    exceedance: list[Estimate]  # the probability of a shortfall above each threshold


@dataclass(frozen=True)
class Distribution:
    """Of a figure over years, or over events."""

    mean: Estimate
    quantiles: dict[str, float]
    level: float
    var: float
    cvar: Estimate
    thresholds: list[float]
    exceedance: list[Estimate]  # the probability of a value above each threshold


@dataclass(frozen=True)
class Stratum:
    """Some hours of the day, and how a stratified run treated them."""

    hours: list[int]
    probability: float
    treatment: str  # "sampled", "settled" or "dropped"
    sample_share: float
    lolp: Estimate  # within the stratum, with its analytic bounds


@dataclass(frozen=True)
class Findings:
    """The part of a result that a method supplies."""

    indices: Indices
    areas: dict[str, Indices]
    converged: bool
    stopped_by: str
    samples: int = 0
    training_samples: int = 0
    effective_samples: float | None = None
    unvisited_probability: float | None = None
    causes: list[Cause] = field(default_factory=list)
    shortfall: Shortfall | None = None
    choices: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _: KW_ONLY
    by_month: dict[str, Indices] | None = None
    by_hour: dict[str, Indices] | None = None
    by_scenario: dict[str, Indices] | None = None
    strata: list[Stratum] | None = None
    by_stage: dict[str, Indices] | None = None
    by_block: dict[str, Indices] | None = None
    by_stage_block: dict[str, Indices] | None = None
    distributions: dict[str, Distribution] | None = None
    time_convention: str | None = None
    buses: dict[str, Indices] | None = None
    shed_by_cause: dict[str, Indices] | None = None
    circuits: dict[str, Indices] | None = None
    unsolved_states: int | None = None


@dataclass(frozen=True, kw_only=True)
class Result(Findings):
    """Reliability indices, and everything needed to repeat the study."""

    case: str
    case_hash: str
    method: str
    sampler: str | None
    network: str
    seed: int
    device: str
    horizon_h: float
    elapsed_s: float
    version: str
    options: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""

        def without_absent(items: list[tuple[str, Any]]) -> dict[str, Any]:
            return {key: value for key, value in items if value is not None or key == "sampler"}

        return {"format_version": FORMAT_VERSION, **asdict(self, dict_factory=without_absent)}

    def to_frames(self) -> dict[str, Any]:
        """The tables that `--out` saves, by name, as pandas DataFrames."""
        import pandas as pd

        return {name: pd.DataFrame(rows, columns=header) for name, (header, rows) in flat_tables(self).items()}

    def to_frame(self) -> Any:
        """The indices as a DataFrame; the system's have "" as their area."""
        return self.to_frames()["indices"]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a saved `result.json`, or the folder that holds one."""
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    text = read_text(file)

    def estimates(saved: dict[str, Any]) -> dict[str, Any]:
        return {key: Estimate(**value) if isinstance(value, dict) else value for key, value in saved.items()}

    def with_curve(saved: dict[str, Any]) -> dict[str, Any]:
        return estimates(saved) | {"exceedance": [Estimate(**item) for item in saved["exceedance"]]}

    try:
        data = json.loads(text)
        version = data.pop("format_version")
        if version == FORMAT_VERSION:
            data["indices"] = estimates(data["indices"])
            for key in data.keys() & {"areas", *NETWORK_TABLES, *(f"by_{kind}" for kind in PERIODS)}:
                data[key] = {name: estimates(indices) for name, indices in data[key].items()}
            if "strata" in data:
                data["strata"] = [Stratum(**estimates(stratum)) for stratum in data["strata"]]
            data["causes"] = [Cause(**estimates(cause)) for cause in data["causes"]]
            if "shortfall" in data:
                data["shortfall"] = Shortfall(**with_curve(data["shortfall"]))
            for name, saved in data.get("distributions", {}).items():
                data["distributions"][name] = Distribution(quantiles=saved.pop("quantiles"), **with_curve(saved))
            return Result(**data)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: is damaged or is not a gpurel result ({error})") from None
    raise InputError(f"{file}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel")
