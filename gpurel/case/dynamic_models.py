"""The dynamic models that a case may name, and the checks on their parameters and on how a plant combines them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from gpurel.case.components import Device
from gpurel_kernels.declarations import MODELS
from gpurel_kernels.declarations.declaration import Parameters, Role

SUPPORTED = f"the models are {', '.join(MODELS)}"

# The role of the model that each kind of control acts on.
_CONTROLLED_ROLE = {
    Role.EXCITER: Role.MACHINE,
    Role.GOVERNOR: Role.MACHINE,
    Role.ELECTRICAL_CONTROL: Role.CONVERTER,
    Role.PLANT_CONTROL: Role.ELECTRICAL_CONTROL,
}
_NEVER_NEGATIVE = ("H", "Ra")  # in any model that has them


def parameter_names(model: str) -> list[str]:
    """Return the names of all a model's parameters: those of its .dyr record, and then those from the .raw file."""
    return [*MODELS[model].parameters, *MODELS[model].raw_parameters]


def _crossed_limits(values: Mapping[str, float]) -> Iterator[str]:
    """Yield a message for each lower limit above its upper limit. The two are paired by name, as VMIN and VMAX."""
    for lower in values:
        upper = lower.replace("min", "max").replace("Min", "Max").replace("MIN", "MAX")
        if upper in values and values[lower] > values[upper]:
            yield f"{lower} exceeds {upper}"


def parameter_problems(device: Device) -> list[str]:
    """Return a message for each thing that is wrong with a device's parameters, all of which must be given.

    The model's own checks are run only once the signs and the limits are right.
    """
    model = MODELS[device.model]
    values = dict(device.parameters)
    never_negative = [name for name in (*model.lags, *_NEVER_NEGATIVE) if name in values]
    problems = [f"{name} must be above 0" for name in model.positive if values[name] <= 0]
    problems += [f"{name} must not be below 0" for name in never_negative if values[name] < 0]
    problems += _crossed_limits(values)
    if problems:
        return problems
    return [message for message, failed in model.checks(Parameters(**values)).items() if failed]


def simulation_problems(device: Device) -> list[str]:
    """Return a message for each thing that keeps a device with no `parameter_problems` from being simulated."""
    checks = MODELS[device.model].simulation_checks(Parameters(**dict(device.parameters)))
    return [message for message, failed in checks.items() if failed]


def _plant_problems(plant: str, models: list[str]) -> Iterator[str]:
    """Yield a message for each way in which one plant's models do not go together."""
    roles = [MODELS[model].role for model in models]
    repeats_a_role = len(set(roles)) < len(roles)
    if repeats_a_role or (Role.MACHINE in roles and Role.CONVERTER in roles):
        yield f"{plant} has {', '.join(models)}; a plant has one machine or converter, and one control of each kind"
    for model, role in zip(models, roles):
        if role in _CONTROLLED_ROLE and _CONTROLLED_ROLE[role] not in roles:
            yield f"{plant} has {model} but no {_CONTROLLED_ROLE[role]}; add one"
        elif role == Role.EXCITER and "GENCLS" in models:
            yield f"{plant} has {model}, but GENCLS has no field to excite; remove it, or use GENROU"


def combination_problems(devices: Iterable[Device]) -> Iterator[str]:
    """Yield a message for each way in which the models of a plant do not go together, plant by plant."""
    models_by_plant = defaultdict[str, list[str]](list)
    for device in devices:
        models_by_plant[device.generator].append(device.model)
    for plant, models in models_by_plant.items():
        yield from _plant_problems(plant, models)
