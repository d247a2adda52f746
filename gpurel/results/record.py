"""What every kind of result records of its study."""

from dataclasses import dataclass
from typing import Any, TypedDict

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    """As `dataclasses.asdict`, without what is absent, and several times quicker."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "__dataclass_fields__"):
        return {key: _plain(item) for key, item in vars(value).items() if item is not None or key == "sampler"}
    return value


def as_document(findings: Any) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **_plain(findings)}


@dataclass(frozen=True, kw_only=True)
class Record:
    """Everything needed to repeat a study."""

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


class RecordFields(TypedDict):
    """The fields of `Record`, for building a result that has them."""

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


RESUMABLE_STOPS = ("interrupt", "max_seconds")  # the same command goes on from these
