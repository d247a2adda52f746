"""The result of `gpurel replay`."""

from dataclasses import dataclass
from typing import Any

from gpurel.results.record import Record, as_document
from gpurel.results.tables import Flat, frame_of


@dataclass(frozen=True)
class Action:
    time_s: float
    action: str
    name: str  # of the bus or the plant
    shed_mw: float


@dataclass(frozen=True, kw_only=True)
class Replay(Record):
    """Each trace has a value for each of `time_s`, and None while its bus is dead or its machine off."""

    contingency: str
    row: int
    load_mw: float
    outcome: str
    shed_mw: float
    actions: list[Action]
    time_s: list[float]
    frequency_hz: dict[str, list[float | None]]
    voltage_pu: dict[str, list[float | None]]
    angle_deg: dict[str, list[float | None]]  # of each rotor, in the frame that turns at the nominal frequency
    choices: dict[str, str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row a moment."""
        return frame_of(replay_tables(self)["replay"])


def replay_tables(found: Replay) -> dict[str, Flat]:
    kinds = "frequency_hz", "voltage_pu", "angle_deg"
    columns = {f"{kind} {name}": values for kind in kinds for name, values in getattr(found, kind).items()}
    actions = Flat(["time_s", "action", "name", "shed_mw"], [tuple(vars(one).values()) for one in found.actions])
    return {"replay": Flat(["time_s", *columns], list(zip(found.time_s, *columns.values()))), "actions": actions}


def replay_from(data: dict[str, Any]) -> Replay:
    data["actions"] = [Action(**one) for one in data["actions"]]
    return Replay(**data)
