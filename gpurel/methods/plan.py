"""Planning a study: its method, its network and its convention of time, each with the reason that a result gives."""

from typing import NamedTuple

from gpurel.case.case import Case
from gpurel.errors import InputError, listed
from gpurel.methods.needs import check_no_dispatch, with_changing_rates, without_repair_times
from gpurel.methods.refusals import TIME_CONVENTIONS, check_combination, sampling_keywords
from gpurel.networks.kinds import NetworkKind
from gpurel.networks.registry import network_kind
from gpurel.options import WALK_METHODS, YEAR_METHODS, Options, flag_of

_METHODS_WITH_STORES = (*YEAR_METHODS, "pseudo-interval")
_TIME_IN_WORDS = {
    "continuous": "continuous: components change at any moment, loads and profiles at each step",
    "steps": "steps: everything changes only from one step to the next",
}
_STORAGE_IN_WORDS = {
    "ignore": "left out, as asked",
    "injection": "each store follows its given injection",
    "stored-energy": "each store is a plant, limited by its given charge",
    "dispatch": "charged from any surplus, and discharged only against shortfall",
}
_REDISPATCH_IN_WORDS = (
    "redispatched in each window of shortage with perfect foresight, from its usual charge: an approximation"
)


class Plan(NamedTuple):
    """How a study is to be run."""

    method: str
    network: NetworkKind
    one_node: bool  # the network is a copper plate, or the case has one area and no power flow
    time: str | None  # "continuous" or "steps"; None if the study gives no frequency
    choices: dict[str, str]  # the reason for each choice, by its subject
    warnings: list[str]

    @property
    def is_chronological(self) -> bool:
        return self.method in YEAR_METHODS + WALK_METHODS


class _MethodChoice(NamedTuple):
    method: str
    reason: str


def _choose_method(
    case: Case, options: Options, network: NetworkKind, one_node: bool, has_repair_times: bool
) -> _MethodChoice:
    """Return the method that was asked for, or under `auto` that of the first rule below that applies.

    The other options may still rule that method out; `check_combination` then refuses them.
    """
    chronology = options.chronology
    if options.method != "auto":
        return _MethodChoice(options.method, "as asked")
    if options.order is not None:
        return _MethodChoice("enumeration", "--order was given")
    if chronology.repair_distribution != "exponential":
        return _MethodChoice("next-event", "--repair-distribution was given")
    if with_changing_rates(case):
        return _MethodChoice("sequential", "outage rates change from step to step")
    if case.stores:
        method = "next-event" if chronology.time == "continuous" else "sequential"
        return _MethodChoice(method, "storage links one step to the next")
    if chronology.time == "steps":
        return _MethodChoice("sequential", "--time steps was given")
    if options.sampling.sampler == "windows":
        return _MethodChoice("sequential", "--sampler windows was given")
    if case.consumers and has_repair_times and not options.given("resolution", "strata", "control_variate"):
        return _MethodChoice("pseudo-sequential", "interruption costs depend on whole events")
    if keywords := sampling_keywords(options):
        return _MethodChoice("non-sequential", f"{flag_of(keywords[0])} was given")
    if one_node:
        return _MethodChoice("exact", "one node needs no sampling")
    if network.is_transport:
        return _MethodChoice("non-sequential", "several areas, and nothing links one step to the next")
    return _MethodChoice("non-sequential", "nothing links one step to the next")


def _choose_time(options: Options, method: str, network: NetworkKind) -> str | None:
    """Return the convention of time that was asked for, or the default. `enumeration` has none."""
    if options.chronology.time != "auto":
        return options.chronology.time
    if network.simulates_transients:
        return "continuous"
    return next(iter(TIME_CONVENTIONS[method]), None)


def _check_repair_times(lacking: list[str], options: Options, method: str, network: NetworkKind) -> None:
    """Refuse a study that needs repair times, if `lacking` names any components without one."""
    chronological_methods = YEAR_METHODS + WALK_METHODS
    needed = method in chronological_methods or options.given("time") or network.simulates_transients
    if lacking and needed:
        raise InputError(
            f"there is no repair time for {listed(lacking)}; give mttr_h, above 0, or mttf_h in the case. The methods "
            f"{', '.join(chronological_methods)} need them, and so do LOLF, dynamics and the dispatch of storage; "
            "exact, enumeration and non-sequential do not"
        )


def _warnings(case: Case, method: str, network: NetworkKind) -> list[str]:
    """Return warnings about the data that the case holds and the study leaves unused."""
    warnings = []
    if case.consumers and network.simulates_transients:
        warnings.append("--network dynamic does not price interruptions, so there is no LOLC; use ac")
    elif case.consumers and method not in YEAR_METHODS + WALK_METHODS:
        warnings.append(
            f"--method {method} does not follow events, so there is no LOLC; use pseudo-sequential or sequential"
        )
    limited = [line.name for line in case.lines if (line.dc_limit_mw, line.dc_reverse_limit_mw) != (None, None)]
    if limited and not (network.holds_dc_limits or network.one_node):
        warnings.append(f"the limits of angle or interface on {listed(limited)} hold only under --network dc")
    return warnings


def plan_study(case: Case, options: Options, had_stores: bool) -> Plan:
    """Return how the study is to be run. Raises `InputError` for options that do not go together or suit the case.

    `case` is as studied, so its stores are those to dispatch. `had_stores` says whether the user's case had any.
    """
    network = network_kind(options)
    if network.simulates_transients:
        from gpurel.networks.transient.plants import check_dynamic_data  # the dynamic models are slow to import

        check_dynamic_data(case)
    one_node = network.one_node or (len(case.areas) == 1 and network.is_transport)
    lacking = without_repair_times(case, network)
    method, reason = _choose_method(case, options, network, one_node, has_repair_times=not lacking)
    if method not in _METHODS_WITH_STORES:
        check_no_dispatch(case, f"--method {method}")
    check_combination(case, options, method, network)
    _check_repair_times(lacking, options, method, network)

    choices = {"method": reason, "network": "as asked" if options.given("network") else "the default"}
    time = _choose_time(options, method, network)
    if time and lacking:
        time = None
        choices["frequency"] = f"not given, as there is no repair time for {listed(lacking)}"
    elif time and method == "exact" and not one_node:
        time = None
        choices["frequency"] = "not given, as over areas it needs a sampling method"
    elif time:
        choices["time"] = _TIME_IN_WORDS[time]
    if had_stores:
        redispatched = options.scaling.storage == "dispatch" and method == "pseudo-interval"
        choices["storage"] = _REDISPATCH_IN_WORDS if redispatched else _STORAGE_IN_WORDS[options.scaling.storage]
    warnings = _warnings(case, method, network)
    return Plan(method=method, network=network, one_node=one_node, time=time, choices=choices, warnings=warnings)
