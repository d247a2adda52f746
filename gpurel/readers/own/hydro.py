"""Hydro capacity from stored volume, and from run-of-river modulation (CORAL 2.2.1).

As fractions of the installed capacity, and at most 1:

    run of river:  modulation * scheduled output + (1 - modulation)
    reservoir:     max_flow * production factor(volume) / installed MW

The modulation is 0 for a plant that regulates its output freely, and 1 for one that cannot. The production factor is
the MW from a unit of flow, and is linear between the volumes of the reservoir's table.
"""

from dataclasses import replace

import numpy as np

from gpurel.case.case import Case
from gpurel.readers.settings import Settings


def with_hydro_capacity(case: Case, settings: Settings, problems: list[str]) -> Case:
    """The case with the profiles that hold volumes or run-of-river output turned into fractions of capacity.

    A profile that cannot be converted stays as it is. The reason is added to `problems`, unless the profile is missing.
    """
    profiles = dict(case.profiles)
    for name, modulation in settings.run_of_river.items():
        if _is_used_by_a_store(case, name):
            problems.append(
                f"{settings.source}, run_of_river: '{name}' is a store's profile too; give the store a copy"
            )
        elif name in profiles:
            profiles[name] = np.minimum(modulation * profiles[name] + 1 - modulation, 1)
    for name, reservoir in settings.reservoirs.items():
        if name not in profiles:
            continue
        where = f"{settings.source}, reservoirs: '{name}'"
        volume = profiles[name]
        installed_mw = sum(unit.count * unit.capacity_mw for unit in case.generators if unit.profile == name)
        if not installed_mw or _is_used_by_a_store(case, name):
            problems.append(
                f"{where} must be the profile of generators, and of no store; its power is a share of theirs"
            )
        elif volume.min() < reservoir.volume[0] or volume.max() > reservoir.volume[-1]:
            problems.append(
                f"{where} has volumes from {volume.min():g} to {volume.max():g} in profiles.csv, beyond its table's "
                f"{reservoir.volume[0]:g} to {reservoir.volume[-1]:g}; extend the table, or use one unit in both"
            )
        else:
            power_mw = reservoir.max_flow * np.interp(volume, reservoir.volume, reservoir.production_factor)
            profiles[name] = np.minimum(power_mw / installed_mw, 1)
    return replace(case, profiles=profiles)


def _is_used_by_a_store(case: Case, profile: str) -> bool:
    return any(profile in store.profiles_used for store in case.stores)
