"""Choosing a study's method and conventions, and refusing the options that do not go together."""

from typing import NamedTuple

from gpurel.case.case import HIDDEN, Case, ties_of
from gpurel.case.components import CommonMode, Generator, Line, Store
from gpurel.case.storage import in_debt_at_the_start
from gpurel.errors import InputError, listed
from gpurel.options import DYNAMIC_OPTIONS, POWER_FLOWS, WALKS, YEARS, Options

_WITH_STORES = (*YEARS, "pseudo-interval")
_MOST_STORES, _MOST_UNITS = 20_000, 30_000
# The first is the method's own.
_TIMES = {
    "exact": ("continuous",),
    "enumeration": (),
    "non-sequential": ("continuous",),
    "pseudo-sequential": ("continuous", "steps"),
    "pseudo-interval": ("steps", "continuous"),
    "sequential": ("steps",),
    "next-event": ("continuous",),
}
_TIME_IN_WORDS = {
    "continuous": "continuous: components change at any moment, loads and profiles at each step",
    "steps": "steps: everything changes only from one step to the next",
}
_STORAGE_IN_WORDS = {
    "ignore": "left out, as asked",
    "injection": "each store follows its given injection",
    "stored-energy": "each store is a plant, limited by its given charge",
}


class Plan(NamedTuple):
    method: str
    network: str  # of adequacy: ac under dynamic
    one_node: bool
    time: str | None  # None if the method gives no frequency
    choices: dict[str, str]
    warnings: list[str]


def without_repair_times(case: Case, network: str) -> list[str]:
    """The components that can fail and have none."""
    plants = [
        unit
        for unit in case.generators
        if unit.count * unit.capacity_mw and (0 < unit.forced_outage_rate < 1 or any(p for _, p in unit.derated))
    ]
    ties = [line for line, *_ in ties_of(case) if network != "single" and line.capacity_mw + line.reverse_capacity_mw]
    two_state: list[Line | Store | CommonMode] = [
        *([*case.lines, *case.common_modes] if network in POWER_FLOWS else ties),
        *case.stores,
    ]  # type: ignore[list-item]
    fallible: list[Generator | Line | Store | CommonMode] = [
        *plants,
        *(one for one in two_state if 0 < one.forced_outage_rate < 1),
    ]
    return list(dict.fromkeys(one.name.lstrip(HIDDEN) for one in fallible if not one.mttr_h))


def with_changing_rates(case: Case) -> list[str]:
    components: tuple[Generator | Line | Store, ...] = (*case.generators, *case.lines, *case.stores)
    return [
        one.name for one in components if (one.failure_profile or one.repair_profile) and 0 < one.forced_outage_rate < 1
    ]


def takes_windows(case: Case, method: str, network: str) -> bool:
    """Whether the `windows` sampler and its kernels can run the study."""
    return method == "sequential" and network not in ("ac", "dynamic") and not with_changing_rates(case)


def _sampling(options: Options) -> list[str]:
    defaults = {
        "sampler": "auto",
        "resolution": "auto",
        "samples": None,
        "strata": "none",
        "phi": 0,
        "control_variate": False,
        "screen": "none",
    }
    return [name for name, default in defaults.items() if getattr(options, name) != default]


def _automatic(case: Case, options: Options, one_node: bool, repairable: bool) -> tuple[str, str]:
    sampling = _sampling(options)
    if options.order is not None:
        return "enumeration", "--order was given"
    if options.repair_distribution != "exponential":
        return "next-event", "--repair-distribution was given"
    if with_changing_rates(case):
        return "sequential", "outage rates change from step to step"
    if case.stores:
        return "next-event" if options.time == "continuous" else "sequential", "storage links one step to the next"
    if options.time == "steps":
        return "sequential", "--time steps was given"
    if options.sampler == "windows":
        return "sequential", "--sampler windows was given"
    if case.consumers and repairable and not {"resolution", "strata"} & set(sampling):
        return "pseudo-sequential", "interruption costs depend on whole events"
    if sampling:
        return "non-sequential", f"--{sampling[0].replace('_', '-')} was given"
    if one_node:
        return "exact", "one node needs no sampling"
    if options.network in POWER_FLOWS:
        return "non-sequential", "nothing links one step to the next"
    return "non-sequential", "several areas, and nothing links one step to the next"


def check_no_dispatch(case: Case, who: str) -> None:
    if case.stores:
        raise InputError(
            f"{who} cannot dispatch storage ({listed([store.name for store in case.stores])}); use `gpurel run` with "
            "--method sequential, next-event or pseudo-interval, or add --storage injection, stored-energy or ignore"
        )


def _network_refusal(case: Case, options: Options, method: str) -> str | None:
    network, flows = options.network, options.network in POWER_FLOWS
    if options.control_variate and (not flows or method != "non-sequential" or options.strata != "none"):
        return "--control-variate belongs to --network dc or ac, under non-sequential without strata; drop it"
    if options.screen != "none" and (not flows or method not in ("non-sequential", *WALKS) or options.strata != "none"):
        return "--screen clears sampled states under --network dc or ac, without strata or whole years; drop it"
    if options.audit != Options.audit and options.screen == "none" and network != "dynamic":
        return "--audit checks a screen, or the pruning of --network dynamic; add --screen knn, rbf or cnn, or drop it"
    if network not in ("ac", "dynamic") and (options.controls, options.solvability_controls) != (
        Options.controls,
        Options.solvability_controls,
    ):
        return "--controls and --solvability-controls belong to --network ac; add that, or drop them"
    if network == "ac" and method == "pseudo-interval" and case.stores:
        return "--method pseudo-interval redispatches stores by a linear program; under --network ac, use sequential"
    if options.strata == "load" and (not flows or options.sampler not in ("auto", "crude")):
        return "--strata load belongs to --sampler crude under --network dc or ac; the others aim at the load anyway"
    if flows:
        unfit = {"--method exact": method == "exact", "--sampler bins": options.sampler == "bins", "--phi": options.phi}
        unfit |= {
            "--strata": options.strata not in ("none", "load"),
            "--resolution totals": options.resolution == "totals",
        }
        if flags := [flag for flag, given in unfit.items() if given]:
            return f"{flags[0]} knows nothing of buses; under --network {network}, drop it and use cuts, ce or crude"
    elif options.network != "single":
        ties = {line.name for line, *_ in ties_of(case)}
        if modes := [mode.name for mode in case.common_modes if mode.forced_outage_rate and ties & set(mode.lines)]:
            return f"the common modes {listed(modes)} take ties, which needs --network dc; use that, or remove them"
    return None


def _dynamic_refusal(case: Case, options: Options, method: str) -> str | None:
    if options.network != "dynamic":
        given = [name for name in DYNAMIC_OPTIONS if getattr(options, name) != getattr(Options, name)]
        return f"--{given[0].replace('_', '-')} belongs to --network dynamic; add that, or drop it" if given else None
    unfit = {
        "--method enumeration": method == "enumeration",
        "--time steps": options.time == "steps",
        "--repair-distribution": options.repair_distribution != "exponential",
        "outage rates that change in time": bool(with_changing_rates(case)),
    }
    flags = [flag for flag, given in unfit.items() if given]
    words = "--network dynamic draws failures one by one in continuous time, at constant rates"
    return f"{words}, which rules out {flags[0]}; drop that, or use --network ac" if flags else None


def _refusal(case: Case, options: Options, method: str, one_node: bool) -> str | None:
    sampling, chronological = _sampling(options), method in YEARS + WALKS
    if sampling and method in ("exact", "enumeration"):
        return (
            f"--method {method} draws no samples; drop --{sampling[0].replace('_', '-')} or use --method non-sequential"
        )
    if chronological and (unused := [name for name in sampling if name in ("resolution", "strata")]):
        return f"--method {method} follows every unit through time; drop --{unused[0]} or use --method non-sequential"
    if options.strata not in ("none", "load") and (options.sampler not in ("auto", "bins") or options.phi):
        return (
            f"--sampler {'ce' if options.phi else options.sampler} has no strata; drop --strata or use --sampler bins"
        )
    if options.phi and (options.sampler not in ("auto", "ce") or method in YEARS):
        return "--phi belongs to --sampler ce, under --method pseudo-sequential, pseudo-interval or non-sequential"
    if (changing := with_changing_rates(case)) and (method != "sequential" or options.sampler not in ("auto", "crude")):
        return (
            f"the outage rates of {listed(changing)} change from step to step; use --method sequential --sampler crude"
        )
    if (debtors := in_debt_at_the_start(case)) and options.sampler not in ("auto", "crude"):
        return f"{listed(debtors)} start in debt, so a year without a shortage can lose load; use --sampler crude"
    if options.sampler == "windows" and not takes_windows(case, method, options.network):
        return (
            "--sampler windows belongs to --method sequential, under --network single, areas or dc; use cuts or crude"
        )
    if options.order is not None and method != "enumeration":
        return f"--method {method} has no outage order; drop --order or use --method enumeration"
    if method == "exact" and not one_node and (len(case.areas) > 2 or options.sharing == "full"):
        return (
            "--method exact covers one node, or two areas under --sharing own-first; add --network single to "
            "ignore the ties' limits, or use --method non-sequential"
        )
    if options.time not in ("auto", *_TIMES[method]) and options.network != "dynamic":
        able = [name for name, times in _TIMES.items() if options.time in times]
        return f"--method {method} has no --time {options.time}; use --method {', '.join(able[:-1])} or {able[-1]}"
    if options.repair_distribution != "exponential" and method != "next-event":
        return f"--method {method} takes repair times as exponential; drop --repair-distribution or use next-event"
    if options.repair_cv != Options.repair_cv and options.repair_distribution not in ("weibull", "lognormal"):
        return (
            "--repair-cv shapes repair times only with --repair-distribution weibull or lognormal; add that or drop it"
        )
    if method != "sequential" and (borrowers := [store.name for store in case.stores if store.payback_h is not None]):
        return f"demand response ({listed(borrowers)}) pays back in whole steps after an event; use --method sequential"
    if (
        chronological
        and (units := sum(unit.count for unit in case.generators if unit.forced_outage_rate)) > _MOST_UNITS
    ):
        return f"--method {method} follows up to {_MOST_UNITS:,} units that can fail, not {units:,}; merge small ones"
    if len(case.stores) > _MOST_STORES:
        return f"the case has {len(case.stores):,} stores, and dispatch takes {_MOST_STORES:,}; merge those alike"
    return None


def plan_study(case: Case, options: Options, had_stores: bool) -> Plan:
    """`case` is as studied, so its stores are those to dispatch."""
    network, dynamic = (
        {"auto": "areas", "dynamic": "ac"}.get(options.network, options.network),
        options.network == "dynamic",
    )
    if dynamic:
        from gpurel.networks.transient.plants import check_dynamic_data

        check_dynamic_data(case)
    one_node, lacking = (
        network == "single" or (len(case.areas) == 1 and network not in POWER_FLOWS),
        without_repair_times(case, network),
    )
    method, reason = options.method, "as asked"
    if method == "auto":
        method, reason = _automatic(case, options, one_node, not lacking)
    if method not in _WITH_STORES:
        check_no_dispatch(case, f"--method {method}")
    time = options.time if options.time != "auto" else "continuous" if dynamic else next(iter(_TIMES[method]), None)
    refusal = _dynamic_refusal(case, options, method) or _network_refusal(case, options, method)
    if refusal := refusal or _refusal(case, options, method, one_node):
        raise InputError(refusal)
    choices = {"method": reason, "network": "the default" if options.network == "auto" else "as asked"}
    if lacking and (method in YEARS + WALKS or options.time != "auto" or dynamic):
        raise InputError(
            f"there is no repair time for {listed(lacking)}; give mttr_h, above 0, or mttf_h in the case. The methods "
            f"{', '.join(YEARS + WALKS)} need them, and so do LOLF, dynamics and the dispatch of storage; exact, "
            "enumeration and non-sequential do not"
        )
    if time and (lacking or (method == "exact" and not one_node)):
        why = f"there is no repair time for {listed(lacking)}" if lacking else "over areas it needs a sampling method"
        time, choices["frequency"] = None, f"not given, as {why}"
    if time:
        choices["time"] = _TIME_IN_WORDS[time]
    if had_stores:
        choices["storage"] = _STORAGE_IN_WORDS.get(options.storage) or (
            "redispatched in each window of shortage with perfect foresight, from its usual charge: an approximation"
            if method == "pseudo-interval"
            else "charged from any surplus, and discharged only against shortfall"
        )
    unpriced = f"--method {method} does not follow events, so there is no LOLC; use pseudo-sequential or sequential"
    unpriced = "--network dynamic does not price interruptions, so there is no LOLC; use ac" if dynamic else unpriced
    priced = method in YEARS + WALKS and not dynamic
    warnings = [unpriced] * bool(case.consumers and not priced)
    limited = [line.name for line in case.lines if (line.dc_limit_mw, line.dc_reverse_limit_mw) != (None, None)]
    if limited and network in ("areas", "ac"):
        warnings.append(f"the limits of angle or interface on {listed(limited)} hold only under --network dc")
    return Plan(method, network, one_node, time, choices, warnings)
