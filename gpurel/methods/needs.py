"""What a case holds that rules some methods in or out."""

from gpurel.case.case import HIDDEN, Case, ties_of
from gpurel.case.components import CommonMode, Generator, Line, Store
from gpurel.errors import InputError, listed
from gpurel.networks.kinds import NetworkKind


def _fails_by_chance(component: Generator | Line | Store | CommonMode) -> bool:
    return 0 < component.forced_outage_rate < 1


def _plant_fails_by_chance(plant: Generator) -> bool:
    is_derated_by_chance = any(probability for _, probability in plant.derated)
    return bool(plant.count * plant.capacity_mw) and (_fails_by_chance(plant) or is_derated_by_chance)


def _lines_in(case: Case, network: NetworkKind) -> list[Line | CommonMode]:
    """The lines and common modes whose outages that network sees."""
    if network.by_bus:
        return [*case.lines, *case.common_modes]
    if network.one_node:
        return []
    return [line for line, *_ in ties_of(case) if line.capacity_mw + line.reverse_capacity_mw]


def without_repair_times(case: Case, network: NetworkKind) -> list[str]:
    """The names of the components that can fail under that network, and have no repair time."""
    fallible: list[Generator | Line | Store | CommonMode] = [
        *filter(_plant_fails_by_chance, case.generators),
        *filter(_fails_by_chance, _lines_in(case, network)),
        *filter(_fails_by_chance, case.stores),
    ]
    return list(dict.fromkeys(component.name.lstrip(HIDDEN) for component in fallible if not component.mttr_h))


def with_changing_rates(case: Case) -> list[str]:
    """The names of the components whose rates of failure or repair follow a profile."""
    components: tuple[Generator | Line | Store, ...] = (*case.generators, *case.lines, *case.stores)
    return [
        component.name
        for component in components
        if (component.failure_profile or component.repair_profile) and _fails_by_chance(component)
    ]


def takes_windows(case: Case, method: str, network: NetworkKind) -> bool:
    """Whether the `windows` sampler and its kernels can run the study."""
    return method == "sequential" and network.is_linear and not with_changing_rates(case)


def check_no_dispatch(case: Case, who: str) -> None:
    """Refuse a case with stores to dispatch. `who` is the method or the command that cannot."""
    if case.stores:
        raise InputError(
            f"{who} cannot dispatch storage ({listed([store.name for store in case.stores])}); use `gpurel run` with "
            "--method sequential, next-event or pseudo-interval, or add --storage injection, stored-energy or ignore"
        )
