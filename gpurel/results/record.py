"""What the kinds of result share: the record of how a study was run, and the JSON form of a result."""

from dataclasses import dataclass
from typing import Any, TypedDict

FORMAT_VERSION = 1

# The values of `stopped_by` that leave a study unfinished: the same command goes on from where it stopped.
RESUMABLE_STOPS = ("interrupt", "max_seconds")

Document = dict[str, Any]  # a JSON object


@dataclass(frozen=True, kw_only=True)
class Record:
    """How a study was run: on which case, with which options, and by what."""

    case: str  # its name
    case_hash: str  # of the case before the options scale it; electrical data count only if the network reads them
    method: str  # the one that ran, so never "auto"; likewise `sampler`, `network` and `device`
    sampler: str | None  # None if nothing was sampled
    network: str
    seed: int
    device: str  # "cpu" or "gpu"; a cluster's kinds are joined by "+"
    horizon_h: float  # the length of one scenario, over which totals such as LOLE are taken
    elapsed_s: float  # by the wall clock. It includes the time before a run was resumed, except in a credit
    version: str  # of gpurel
    options: dict[str, Any]  # by keyword, those at their defaults included
    libraries: dict[str, str] | None = None  # the versions of "jax" and "numpy"; older results lack them


class RecordFields(TypedDict):
    """The fields of `Record`, as keywords for building a result that has them."""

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
    libraries: dict[str, str] | None


def _plain(value: Any) -> Any:
    """Return the value with its dataclasses as dictionaries. Unlike `dataclasses.asdict`, it makes no deep copies.

    A field that is None is left out, except for `sampler`, which is written as null.
    """
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "__dataclass_fields__"):
        return {key: _plain(item) for key, item in vars(value).items() if item is not None or key == "sampler"}
    return value


def as_document(result: Record) -> Document:
    """Return a result as the JSON object that is printed and saved."""
    return {"format_version": FORMAT_VERSION, **_plain(result)}
