"""The reader of PSS/E's dynamic data, a .dyr file.

Each record gives a bus, a model, a generator's id and the model's parameters, and ends at a slash:

    101 'TGOV1' 1  0.05 0.4 1.0 0.0 2.1 7.0 0.0 /
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from gpurel.case.components import Device
from gpurel.case.dynamic_models import MODELS, SUPPORTED, combination_problems, parameter_names, parameter_problems
from gpurel.errors import InputError, listed
from gpurel.readers.psse.records import PsseRecord, lines_of, parse_record

# The positions of a record's fields.
_BUS = 0
_MODEL = 1
_GENERATOR_ID = 2
_FIRST_PARAMETER = 3
_USER_MODEL_NAME = 3  # in a record of a user-written model, such as USRMDL

# The models of loads, which end in their scope (bus, owner, zone or area), and user-written ones of other than plants.
# Their number and id may be a generator's by chance.
_NOT_OF_A_PLANT = re.compile(r".*(BL|OW|ZN|AR)U?\d?|USR(?!MDL).*")

_MOST_QUOTED_CHARACTERS = 40
_REACTANCE_TOLERANCE = 0.01  # the share by which Xdpp may differ from the .raw file's ZX without a warning


def _records(path: Path, warnings: list[str]) -> Iterator[PsseRecord]:
    """Yield the file's records. Each runs over any number of lines, up to a slash."""
    record = None
    for number, text in lines_of(path, warnings):
        line = parse_record(path, number, text)
        if record is not None:
            # A comma at the start of a further line only separates it from the line before.
            starts_with_comma = line.fields[:1] == [""]
            record.fields.extend(line.fields[1:] if starts_with_comma else line.fields)
        elif line.fields:
            record = line
        if record is not None and line.comment:  # the comment includes its slash
            yield record
            record = None
    if record is not None:
        raise record.fault("the record has no closing slash, so the file may be cut off")


def _unsupported_name(record: PsseRecord, model: str) -> str:
    """Return what a message calls an unsupported model, which for a user-written one includes its own name."""
    own_name = record.text(_USER_MODEL_NAME) if model.startswith("USR") else ""
    return f"{model} {own_name}".strip()[:_MOST_QUOTED_CHARACTERS]


def _read_device(record: PsseRecord, generator: str, model: str, source_impedance: complex) -> Device:
    """Return the device in a record that has the right number of fields."""
    # The .raw file gives these two as ZR and ZX, unless the record has its own.
    values = {"Ra": source_impedance.real, "Xdp": source_impedance.imag}
    for position, name in enumerate(MODELS[model].parameters, _FIRST_PARAMETER):
        # A circuit's id may be text, and no model uses it.
        values[name] = 0.0 if name == "CIRCUIT" else record.number(position, name)
    # BUSR, the remote bus, comes first where a model has it. The plant's own bus becomes 0, which stands for none.
    if "BUSR" in values and record.bus(_FIRST_PARAMETER) == record.bus(_BUS):
        values["BUSR"] = 0.0
    return Device(
        generator=generator, model=model, parameters=tuple((name, values[name]) for name in parameter_names(model))
    )


def _reactance_differs(device: Device, source_reactance: float) -> bool:
    """Return whether the device's Xdpp differs from the generator's ZX in the .raw file. A ZX of 0 counts as 1."""
    subtransient_reactance = dict(device.parameters).get("Xdpp")
    if subtransient_reactance is None:
        return False
    return abs(subtransient_reactance / (source_reactance or 1) - 1) > _REACTANCE_TOLERANCE


def read_dyr(path: Path, sources: dict[str, complex], idle: Collection[str], warnings: list[str]) -> list[Device]:
    """Return the dynamic models of the generators in service, or raise an `InputError` that lists the problems.

    Args:
        path: The .dyr file.
        sources: The source impedance ZR + j ZX of each generator in service, per unit on its own base, by its name,
            which is "bus-id".
        idle: The names of the components out of service. Their records are skipped, with a warning for a model
            that is not supported.
        warnings: The list to which warnings are added.
    """
    devices = []
    problems: list[str] = []
    unsupported_lines = defaultdict[str, list[str]](list)
    unsupported_but_idle = []
    for record in _records(path, warnings):
        model = record.text(_MODEL).upper()
        if model not in MODELS:
            name = _unsupported_name(record, model)
            owner = f"{record.text(_BUS)}-{record.text(_GENERATOR_ID, '1').upper()}"  # which need not be at a bus
            if owner in idle and not _NOT_OF_A_PLANT.fullmatch(model):
                unsupported_but_idle.append(f"{name} of {owner}")
            else:
                unsupported_lines[name].append(str(record.line))
            continue
        generator = f"{record.bus(_BUS)}-{record.text(_GENERATOR_ID, '1').upper()}"
        if generator in idle:
            continue
        expected = len(MODELS[model].parameters)
        given = len(record.fields) - _FIRST_PARAMETER
        if generator not in sources:
            problems += record.fault(f"the .raw file has no generator {generator}; correct the bus or the id").problems
        elif given != expected:
            problems += record.fault(f"{model} takes {expected} values, not {given}").problems
        else:
            device = _read_device(record, generator, model, sources[generator])
            devices.append(device)
            if _reactance_differs(device, sources[generator].imag):
                warnings.append(f"{path}: the Xdpp of {generator} differs from its ZX in the .raw file, and is used")
            for problem in parameter_problems(device):
                problems += record.fault(f"in {model} of {generator}, {problem}").problems

    if unsupported_but_idle:
        warnings.append(
            f"{path}: the models {listed(unsupported_but_idle)} are not supported, and are left out as their "
            "generators are out of service"
        )
    problems += [
        f"{path}, line {listed(lines)}: the model '{model}' is not supported; replace or remove it. Here {SUPPORTED}"
        for model, lines in unsupported_lines.items()
    ]
    # A record that could not be read would make its plant seem to lack a model.
    if not problems:
        problems = [f"{path}: {problem}" for problem in combination_problems(devices)]
    if problems:
        raise InputError(*problems)
    if not devices:
        raise InputError(f"{path}: holds no model of a generator in service")
    return devices
