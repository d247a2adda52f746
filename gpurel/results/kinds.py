"""The kinds of result, each with its file, its reader and its tables."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from gpurel.results.credit import credit_from, credit_table
from gpurel.results.record import Record
from gpurel.results.replay import replay_from, replay_tables
from gpurel.results.run import result_from
from gpurel.results.sensitivity import sensitivity_from, sensitivity_table
from gpurel.results.tables import Flat, flat_tables
from gpurel.results.transfer import transfer_from, transfer_table

Saved = TypeVar("Saved", bound=Record)


class ResultKind(NamedTuple, Generic[Saved]):
    command: str
    name: str  # of its JSON file
    read: Callable[[dict[str, Any]], Saved]
    tables: Callable[[Saved], Mapping[str, Flat]]


RUN = ResultKind("run", "result", result_from, flat_tables)
CREDIT = ResultKind("credit", "credit", credit_from, lambda found: {"credit": credit_table(found)})
SENSITIVITY = ResultKind(
    "sensitivity", "sensitivity", sensitivity_from, lambda found: {"sensitivity": sensitivity_table(found)}
)
TRANSFER = ResultKind("transfer", "transfer", transfer_from, lambda found: {"transfer": transfer_table(found)})
REPLAY = ResultKind("replay", "replay", replay_from, replay_tables)
