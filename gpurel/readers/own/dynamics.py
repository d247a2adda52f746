"""The readers of dynamics.csv, which gives the plants' dynamic models, and of protection.csv, which gives the relays.

Neither raises an error at a bad row. They add every problem to the notes, so that all can be reported together.
"""

import math
import re
from collections.abc import Collection

from gpurel.case.components import RELAY_KINDS, Device, Relay
from gpurel.case.dynamic_models import MODELS, SUPPORTED, combination_problems, parameter_names, parameter_problems
from gpurel.errors import listed, nearest
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.components import reference

_NAME_AND_VALUE = re.compile(r"(\w+)\s*=\s*([^\s|=]+)")
_MOST_QUOTED_CHARACTERS = 40
_SHARE_ROUNDING = 1e-9  # by which the shares of load shed may add up to more than 1


def _declared_name(written: str, names: list[str]) -> str | None:
    """Return the one parameter that `written` means, if any.

    Letter case matters only where it tells two apart, as with HYGOV's R and r.
    """
    if written in names:
        return written
    matches = [name for name in names if name.lower() == written.lower()]
    return matches[0] if len(matches) == 1 else None


def _read_parameters(row: Row, model: str) -> tuple[tuple[str, float], ...] | None:
    """Return the pairs of a cell such as `H=3.5 D=0` in the model's own order, or None if a problem was reported."""
    text = row.text("parameters", required=True)
    names = parameter_names(model)
    earlier_problems = len(row.table.problems)
    values: dict[str, float | None] = {}
    for written, number in _NAME_AND_VALUE.findall(text):
        name = _declared_name(written, names)
        if name is None or name in values:
            hint = nearest(written, names)
            row.report("parameters", f"'{written}' is there twice, or is no parameter of {model}{hint}")
        else:
            values[name] = row.parse("parameters", number, -math.inf, math.inf)

    unnamed = _NAME_AND_VALUE.sub("", text).strip("| \t\n")
    missing = [name for name in names if name not in values]
    if unnamed:
        row.report("parameters", f"'{unnamed[:_MOST_QUOTED_CHARACTERS]}' has no name; write pairs such as H=3.5 D=0")
    elif missing:
        row.report("parameters", f"{model} lacks {listed(missing)}; give every one")
    if len(row.table.problems) > earlier_problems:
        return None
    return tuple((name, values[name] or 0.0) for name in names)


def read_dynamics(sheet: Sheet, generators: Collection[str], notes: Notes) -> list[Device]:
    """Return the dynamic model in each row that can be read. `generators` has the names of the case's plants."""
    table, rows = rows_of(sheet, ("generator", "model", "parameters"), (), notes)
    devices = []
    for row in rows:
        generator = reference(row, "generator", "generator", generators)
        model = row.text("model").upper()
        if model not in MODELS:
            row.report("model", f"'{model}' is not supported; {SUPPORTED}")
            continue
        parameters = _read_parameters(row, model)
        if parameters is None:
            continue
        device = Device(generator=generator, model=model, parameters=parameters)
        devices.append(device)
        for problem in parameter_problems(device):
            row.report("parameters", f"in {model}, {problem}")
    # A row that could not be read would make its plant seem to lack a model.
    if len(devices) == len(rows):
        notes.problems.extend(f"{table.source}: {problem}" for problem in combination_problems(devices))
    return devices


def _is_beyond_normal(kind: str, threshold: float, normal: float) -> bool:
    """Return whether a relay's threshold is on the side of the normal value that its kind guards."""
    return threshold > normal if kind.startswith("over") else threshold < normal


def _read_relay(row: Row, frequency_hz: float) -> Relay:
    """Return the relay in a row, with 0 for any number that is blank or bad."""
    kind = re.sub(r"[\s_]+", "-", row.text("kind").lower())
    threshold = row.number("threshold", required=True)
    delay_s = row.number("delay_s", required=True)
    shed_share = row.number("shed_share", high=1, required=kind == "load-shedding")
    by_frequency = kind.endswith(("frequency", "shedding"))
    normal = frequency_hz if by_frequency else 1.0
    unit = "Hz" if by_frequency else "pu"
    if kind not in RELAY_KINDS:
        row.report("kind", f"'{kind}' is no relay; use one of {', '.join(RELAY_KINDS)}")
    elif threshold is not None and not _is_beyond_normal(kind, threshold, normal):
        row.report("threshold", f"{threshold:g} would act at the normal {normal:g} {unit}; correct it")
    elif shed_share and kind != "load-shedding":
        row.report("shed_share", "belongs to load-shedding; a plant trips whole")
    return Relay(kind=kind, threshold=threshold or 0.0, delay_s=delay_s or 0.0, shed_share=shed_share or 0.0)


def read_protection(sheet: Sheet, frequency_hz: float, notes: Notes) -> list[Relay]:
    """Return the relay in each row, for a system whose nominal frequency is `frequency_hz`."""
    table, rows = rows_of(sheet, ("kind", "threshold", "delay_s"), ("shed_share",), notes)
    relays = [_read_relay(row, frequency_hz) for row in rows]
    if sum(relay.shed_share for relay in relays) > 1 + _SHARE_ROUNDING:
        notes.problems.append(f"{table.source}, column shed_share: adds up to more than 1; give each stage's own share")
    return relays
