"""`gpurel replay`: one contingency in time, with what the relays did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, NamedTuple

from ..case import Case, fingerprint
from ..case_checks import check_case
from ..devices import on_device
from ..errors import InputError, names_of
from ..execution.folder import settings_of
from ..execution.setting import Resources, Setting
from ..export import Kind, once
from ..options import Options, scaled_case
from ..plan import Plan
from ..result import Record, as_document
from ..result_tables import Flat, frame_of
from ..study import record_of, split_keywords

OPTIONS = (
    *("load_scale", "load_add", "generation_scale", "renewable_scale", "renewables", "tie_scale", "storage", "ratings"),
    *("controls", "clearing_cycles", "zero_sequence", "simulated_seconds", "time_step", "device"),
)
FAULT_NAMES = ("none", "three-phase", "double-line-to-ground", "line-to-line", "line-to-ground")


class Question(NamedTuple):
    trip: tuple[str, ...]
    already_out: tuple[str, ...]
    fault: str
    at: str | None
    row: int | None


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
        return frame_of(_tables(self)["replay"])


def _tables(found: Replay) -> dict[str, Flat]:
    kinds = "frequency_hz", "voltage_pu", "angle_deg"
    columns = {f"{kind} {name}": values for kind in kinds for name, values in getattr(found, kind).items()}
    actions = Flat(["time_s", "action", "name", "shed_mw"], [tuple(vars(one).values()) for one in found.actions])
    return {"replay": Flat(["time_s", *columns], list(zip(found.time_s, *columns.values()))), "actions": actions}


def replay_from(data: dict[str, Any]) -> Replay:
    data["actions"] = [Action(**one) for one in data["actions"]]
    return Replay(**data)


def question_of(trip: Any, already_out: Any, fault: Any, at: Any, row: Any) -> Question:
    if fault not in FAULT_NAMES:
        raise InputError(f"--fault: {fault!r} is not available; use one of {', '.join(FAULT_NAMES)}")
    return Question(names_of(trip, "--trip"), names_of(already_out, "--already-out"), fault, at, row)


REPLAY = Kind("replay", "replay", replay_from, _tables)


def run_replay(
    original: Case, question: Question, options: Options, resources: Resources, show: Callable[[Replay], None]
) -> Replay:
    from ..dynamics.replaying import replayed

    if resources.scheduler:
        raise InputError("replay simulates one contingency, in this process; drop --scheduler")
    options, started, case_hash = replace(options, network="dynamic"), monotonic(), fingerprint(original, True)
    # Nothing fails by chance here, so a file without outage data will do.
    firm = (
        replace(one, forced_outage_rate=float(one.forced_outage_rate == 1), derated=()) for one in original.generators
    )
    case = scaled_case(replace(original, generators=tuple(firm)), options)

    def compute(setting: Setting) -> Replay:
        with on_device(setting.device):
            fields = replayed(case, question, options)
        plan = Plan("replay", "ac", False, None, {}, [])
        record, fields["choices"]["device"] = record_of(case, case_hash, plan, None, options, setting, started)
        return Replay(**fields, **record)

    return once(REPLAY, (case_hash, [question, settings_of(options)]), compute, options.device, resources, show)


def replay(
    case: Case,
    trip: str | Sequence[str] | None = None,
    *,
    already_out: str | Sequence[str] | None = None,
    fault: str = "none",
    at: str | None = None,
    row: int | None = None,
    **options: Any,
) -> Replay:
    """One contingency in time. The keywords are the options of `gpurel replay`. Raises `InputError`."""
    check_case(case, "replay", electrical=True)
    chosen, resources = split_keywords(options, "replay", OPTIONS)
    question = question_of(trip, already_out, fault, at, row)
    return run_replay(case, question, Options(**chosen), resources, lambda _: None)
