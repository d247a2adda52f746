"""PSS/E's dynamic data."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from gpurel.case.components import Device
from gpurel.case.dynamic_models import MODELS, SUPPORTED, faults_of, misfits, names_in
from gpurel.errors import InputError, listed
from gpurel.readers.psse.records import Record, lines_of, record_of


def _records(path: Path, warnings: list[str]) -> Iterator[Record]:
    """Each runs over any number of lines, up to a slash."""
    open_one = None
    for number, text in lines_of(path, warnings):
        part = record_of(path, number, text)
        if open_one:
            open_one.fields.extend(part.fields[part.fields[:1] == [""] :])
        elif part.fields:
            open_one = part
        if open_one and part.comment:
            yield open_one
            open_one = None
    if open_one:
        raise open_one.fault("the record has no closing slash, so the file may be cut off")


def read_dyr(path: Path, sources: dict[str, complex], idle: Collection[str], warnings: list[str]) -> list[Device]:
    """`sources` has the impedance of each generator in service."""
    devices, problems, unsupported = [], list[str](), defaultdict[str, list[str]](list)
    for record in _records(path, warnings):
        model = record.text(1).upper()
        if model not in MODELS:
            own = record.text(3) if model.startswith("USR") else ""
            unsupported[f"{model} {own}".strip()[:40]].append(str(record.line))
            continue
        name, names = f"{record.bus(0)}-{record.text(2, '1').upper()}", MODELS[model].parameters.split()
        if name in idle:
            continue
        if name not in sources:
            problems += record.fault(f"the .raw file has no generator {name}; correct the bus or the id").problems
        elif len(record.fields) - 3 != len(names):
            problems += record.fault(f"{model} takes {len(names)} values, not {len(record.fields) - 3}").problems
        else:
            values = {key: 0.0 if key == "CIRCUIT" else record.number(at, key) for at, key in enumerate(names, 3)}
            values = {"Ra": sources[name].real, "Xdp": sources[name].imag} | values
            if "BUSR" in values and record.bus(3) == record.bus(0):
                values["BUSR"] = 0.0
            if abs(values.get("Xdpp", sources[name].imag) / (sources[name].imag or 1) - 1) > 0.01:
                warnings.append(f"{path}: the Xdpp of {name} differs from its ZX in the .raw file, and is used")
            devices.append(device := Device(name, model, tuple((key, values[key]) for key in names_in(model))))
            problems += [record.fault(f"in {model} of {name}, {fault}").problems[0] for fault in faults_of(device)]
    problems += [
        f"{path}, line {listed(lines)}: the model '{model}' is not supported; replace or remove it. Here {SUPPORTED}"
        for model, lines in unsupported.items()
    ]
    if problems := problems or [f"{path}: {words}" for words in misfits(devices)]:
        raise InputError(*problems)
    if not devices:
        raise InputError(f"{path}: holds no model of a generator in service")
    return devices
