"""The result of `gpurel replay`: one contingency, simulated in time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpurel.results.record import Document, Record, as_document
from gpurel.results.tables import FlatTable, Row, frame_of

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Action:
    """An event in the simulation: a relay sheds load or trips a plant, a machine slips, or a bus goes dead."""

    time_s: float  # on the clock of `Replay.time_s`
    action: str  # in words
    name: str  # of the bus or the plant
    shed_mw: float  # the load that this event cuts off; 0 for a plant's


@dataclass(frozen=True, kw_only=True)
class Replay(Record):
    """The course of one contingency: its outcome, the relays' actions, and traces by bus or by machine.

    Each trace has a value for each of `time_s`, and None while its bus is dead or its machine is off.
    """

    contingency: str  # in words
    row: int  # of the load, from 1
    load_mw: float  # served just before the contingency, so without any that had to be shed beforehand
    outcome: str  # one of `OUTCOMES` in networks/transient/contingencies.py, such as "secure" or "load_shedding"
    shed_mw: float  # the part of `load_mw` that the contingency loses
    actions: list[Action]  # in order of time
    time_s: list[float]  # from the start of the simulation; the contingency comes after a second at rest
    frequency_hz: dict[str, list[float | None]]  # by bus
    voltage_pu: dict[str, list[float | None]]  # by bus, its magnitude
    # By synchronous plant: its rotor's angle, in the frame that turns at the nominal frequency.
    angle_deg: dict[str, list[float | None]]
    choices: dict[str, str]  # by subject, what was chosen for the user or why
    warnings: list[str]

    def to_dict(self) -> Document:
        """Return the JSON object that `--json` prints."""
        return as_document(self)

    def to_frame(self) -> "DataFrame":
        """Return a pandas DataFrame with a row for each moment and a column for each trace."""
        return frame_of(_traces_table(self))


def is_finished(replay: Replay) -> bool:
    """A replay is never cut short and resumed, so one that exists is finished."""
    return True


def replay_from(data: Document) -> Replay:
    """Build the result from its JSON object, which is changed in place."""
    data["actions"] = [Action(**action) for action in data["actions"]]
    return Replay(**data)


def _traces_table(replay: Replay) -> FlatTable:
    quantities = {"frequency_hz": replay.frequency_hz, "voltage_pu": replay.voltage_pu, "angle_deg": replay.angle_deg}
    columns = {}
    for quantity, traces in quantities.items():
        for name, trace in traces.items():
            columns[f"{quantity} {name}"] = trace
    return FlatTable(["time_s", *columns], list(zip(replay.time_s, *columns.values())))


def _actions_table(replay: Replay) -> FlatTable:
    rows: list[Row] = [(action.time_s, action.action, action.name, action.shed_mw) for action in replay.actions]
    return FlatTable(["time_s", "action", "name", "shed_mw"], rows)


TABLES = {"replay": _traces_table, "actions": _actions_table}
