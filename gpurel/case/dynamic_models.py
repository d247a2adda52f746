"""The dynamic models that a case may name, and the checks on their parameters."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from gpurel.case.components import Device
from gpurel_kernels.blocks import Named
from gpurel_kernels.models import MODELS

_NEEDS = {"exciter": "machine", "governor": "machine", "electrical control": "converter"}
_NEEDS |= {"plant control": "electrical control"}
SUPPORTED = f"the models are {', '.join(MODELS)}"


def names_in(model: str) -> list[str]:
    return f"{MODELS[model].parameters} {MODELS[model].from_raw}".split()


def faults_of(device: Device) -> list[str]:
    model, values = MODELS[device.model], dict(device.parameters)
    never_negative = (name for name in (*model.lags.split(), "H", "Ra") if name in values)
    faults = [f"{name} must be above 0" for name in model.positive.split() if values[name] <= 0]
    faults += [f"{name} must not be below 0" for name in never_negative if values[name] < 0]
    faults += [
        f"{low} exceeds {high}"
        for low in values
        if (high := low.replace("min", "max").replace("Min", "Max").replace("MIN", "MAX")) in values
        and values[low] > values[high]
    ]
    return faults or [words for words, wrong in model.faults(Named(**values)).items() if wrong]


def misfits(devices: Iterable[Device]) -> Iterator[str]:
    """The models that do not go together in one plant."""
    by_plant = defaultdict[str, list[str]](list)
    for device in devices:
        by_plant[device.generator].append(device.model)
    for name, models in by_plant.items():
        roles = [MODELS[model].role for model in models]
        if len(set(roles)) < len(roles) or {"machine", "converter"} <= set(roles):
            yield f"{name} has {', '.join(models)}; a plant has one machine or converter, and one control of each kind"
        for model, role in zip(models, roles):
            if role in _NEEDS and _NEEDS[role] not in roles:
                yield f"{name} has {model} but no {_NEEDS[role]}; add one"
            elif role == "exciter" and "GENCLS" in models:
                yield f"{name} has {model}, but GENCLS has no field to excite; remove it, or use GENROU"
