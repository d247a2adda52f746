"""Hydro capacity from stored volume, and from run-of-river modulation (CORAL 2.2.1)."""

from dataclasses import replace

import numpy as np

from gpurel.case.case import Case
from gpurel.readers.own.settings import Settings


def with_hydro_capacity(case: Case, settings: Settings, problems: list[str]) -> Case:
    """Turns the profiles that hold volumes or run-of-river output into fractions of capacity."""
    profiles = dict(case.profiles)
    for name, modulation in settings.run_of_river.items():
        if any(name in store.profiles_used for store in case.stores):
            problems.append(
                f"{settings.source}, run_of_river: '{name}' is a store's profile too; give the store a copy"
            )
        elif name in profiles:
            profiles[name] = np.minimum(modulation * profiles[name] + 1 - modulation, 1)
    for name, reservoir in settings.reservoirs.items():
        if name not in profiles:
            continue
        where, volume = f"{settings.source}, reservoirs: '{name}'", profiles[name]
        installed = sum(unit.count * unit.capacity_mw for unit in case.generators if unit.profile == name)
        if not installed or any(name in store.profiles_used for store in case.stores):
            problems.append(
                f"{where} must be the profile of generators, and of no store; its power is a share of theirs"
            )
        elif volume.min() < reservoir.volume[0] or volume.max() > reservoir.volume[-1]:
            problems.append(
                f"{where} has volumes from {volume.min():g} to {volume.max():g} in profiles.csv, beyond its table's "
                f"{reservoir.volume[0]:g} to {reservoir.volume[-1]:g}; extend the table, or use one unit in both"
            )
        else:
            power = reservoir.max_flow * np.interp(volume, reservoir.volume, reservoir.production_factor)
            profiles[name] = np.minimum(power / installed, 1)
    return replace(case, profiles=profiles)
