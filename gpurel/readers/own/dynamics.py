"""The tables of dynamic models and of protection, and the checks that a .dyr file shares."""

import math
import re
from collections.abc import Collection

from gpurel.case.components import RELAY_KINDS, Device, Relay
from gpurel.case.dynamic_models import MODELS, SUPPORTED, faults_of, misfits, names_in
from gpurel.errors import listed, nearest
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.components import reference

_PAIR = re.compile(r"(\w+)\s*=\s*([^\s|=]+)")


def _parameters(row: Row, model: str) -> tuple[tuple[str, float], ...] | None:
    text, names, before = row.text("parameters", required=True), names_in(model), len(row.table.problems)
    given: dict[str, float | None] = {}
    for name, number in _PAIR.findall(text):
        fitting = [name] if name in names else [one for one in names if one.lower() == name.lower()]
        if len(fitting) != 1 or fitting[0] in given:
            row.report("parameters", f"'{name}' is there twice, or is no parameter of {model}{nearest(name, names)}")
        else:
            given[fitting[0]] = row.parse("parameters", number, -math.inf, math.inf)
    if rest := _PAIR.sub("", text).strip("| \t\n"):
        row.report("parameters", f"'{rest[:40]}' has no name; write pairs such as H=3.5 D=0")
    elif lacking := [name for name in names if name not in given]:
        row.report("parameters", f"{model} lacks {listed(lacking)}; give every one")
    return None if len(row.table.problems) > before else tuple((name, given[name] or 0.0) for name in names)


def read_dynamics(sheet: Sheet, generators: Collection[str], notes: Notes) -> list[Device]:
    table, rows = rows_of(sheet, ("generator", "model", "parameters"), (), notes)
    devices = []
    for row in rows:
        generator, model = reference(row, "generator", "generator", generators), row.text("model").upper()
        if model not in MODELS:
            row.report("model", f"'{model}' is not supported; {SUPPORTED}")
        elif parameters := _parameters(row, model):
            devices.append(device := Device(generator, model, parameters))
            for fault in faults_of(device):
                row.report("parameters", f"in {model}, {fault}")
    notes.problems.extend(f"{table.source}: {words}" for words in misfits(devices) if len(devices) == len(rows))
    return devices


def read_protection(sheet: Sheet, frequency_hz: float, notes: Notes) -> list[Relay]:
    table, rows = rows_of(sheet, ("kind", "threshold", "delay_s"), ("shed_share",), notes)
    relays = []
    for row in rows:
        kind = re.sub(r"[\s_]+", "-", row.text("kind").lower())
        threshold, delay = (row.number(column, required=True) for column in ("threshold", "delay_s"))
        share = row.number("shed_share", high=1, required=kind == "load-shedding")
        normal, unit = (frequency_hz, "Hz") if kind.endswith(("frequency", "shedding")) else (1.0, "pu")
        if kind not in RELAY_KINDS:
            row.report("kind", f"'{kind}' is no relay; use one of {', '.join(RELAY_KINDS)}")
        elif threshold is not None and not (threshold > normal if kind.startswith("over") else threshold < normal):
            row.report("threshold", f"{threshold:g} would act at the normal {normal:g} {unit}; correct it")
        elif share and kind != "load-shedding":
            row.report("shed_share", "belongs to load-shedding; a plant trips whole")
        relays.append(Relay(kind, threshold or 0.0, delay or 0.0, share or 0.0))
    if sum(relay.shed_share for relay in relays) > 1 + 1e-9:
        notes.problems.append(f"{table.source}, column shed_share: adds up to more than 1; give each stage's own share")
    return relays
