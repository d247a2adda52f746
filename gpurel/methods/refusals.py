"""The options that do not go together, or do not suit the case. Each refusal names the cause and a way out."""

from collections.abc import Iterator
from itertools import chain

from gpurel.case.case import Case, ties_of
from gpurel.case.storage import in_debt_at_the_start
from gpurel.errors import InputError, listed
from gpurel.methods.needs import takes_windows, with_changing_rates
from gpurel.networks.kinds import NetworkKind
from gpurel.options import WALK_METHODS, YEAR_METHODS, Options, flag_of, keywords_of
from gpurel.samplers.registry import sampler_kind, samplers_for

# The conventions of time that each method can follow. The first is its default.
TIME_CONVENTIONS = {
    "exact": ("continuous",),
    "enumeration": (),
    "non-sequential": ("continuous",),
    "pseudo-sequential": ("continuous", "steps"),
    "pseudo-interval": ("steps", "continuous"),
    "sequential": ("steps",),
    "next-event": ("continuous",),
}
_MOST_STORES = 20_000
_MOST_UNITS = 30_000


def sampling_keywords(options: Options) -> list[str]:
    """The options, of those that say how or how much to sample, that are not at their defaults."""
    return options.given("sampler", "resolution", "samples", "strata", "phi", "control_variate", "screen")


# Each `_of_...` function yields the refusals on one subject.
def _of_dynamics(case: Case, options: Options, method: str, network: NetworkKind) -> Iterator[str]:
    if not network.simulates_transients:
        for keyword in options.given(*keywords_of("dynamics")):
            yield f"{flag_of(keyword)} belongs to --network dynamic; add that, or drop it"
        return
    ruled_out = {
        "--method enumeration": method == "enumeration",
        "--time steps": options.chronology.time == "steps",
        "--repair-distribution": options.chronology.repair_distribution != "exponential",
        "outage rates that change in time": bool(with_changing_rates(case)),
    }
    for what, is_given in ruled_out.items():
        if is_given:
            yield (
                "--network dynamic draws failures one by one in continuous time, at constant rates, which rules out "
                f"{what}; drop that, or use --network ac"
            )


def _of_power_flow_options(case: Case, options: Options, method: str, network: NetworkKind) -> Iterator[str]:
    """The options that belong to `dc` and `ac`."""
    sampling = options.sampling
    stratified = sampling.strata != "none"
    if sampling.control_variate and (not network.control_network or method != "non-sequential" or stratified):
        yield "--control-variate belongs to --network dc or ac, under non-sequential without strata; drop it"
    samples_states = method in ("non-sequential", *WALK_METHODS)
    if sampling.screen != "none" and (not network.is_power_flow or not samples_states or stratified):
        yield "--screen clears sampled states under --network dc or ac, without strata or whole years; drop it"
    if options.given("audit") and sampling.screen == "none" and not network.simulates_transients:
        yield "--audit checks a screen, or the pruning of --network dynamic; add --screen knn, rbf or cnn, or drop it"
    if options.given("controls", "solvability_controls") and not network.has_controls:
        yield "--controls and --solvability-controls belong to --network ac; add that, or drop them"
    if case.stores and not network.dispatches_stores:
        yield f"--network {network.name} cannot dispatch storage; add --storage injection, stored-energy or ignore"
    if case.stores and method == "pseudo-interval" and not network.is_linear:
        yield (
            f"--method pseudo-interval redispatches stores by a linear program; under --network {network.name}, "
            "use sequential"
        )
    if sampling.strata == "load" and (not network.is_power_flow or sampling.sampler not in ("auto", "crude")):
        yield "--strata load belongs to --sampler crude under --network dc or ac; the others aim at the load anyway"


def _of_transport_options(case: Case, options: Options, method: str, network: NetworkKind) -> Iterator[str]:
    """The options that rest on the cuts of areas, and the data that only a network of buses can use."""
    sampling = options.sampling
    if not (network.by_bus or network.one_node):
        ties = {line.name for line, *_ in ties_of(case)}
        modes = [mode.name for mode in case.common_modes if mode.forced_outage_rate and ties & set(mode.lines)]
        if modes:
            yield f"the common modes {listed(modes)} take ties, which needs --network dc; use that, or remove them"
    if network.is_transport:
        return
    usable = samplers_for(network)
    ruled_out = {
        "--method exact": method == "exact",
        f"--sampler {sampling.sampler}": sampling.sampler not in ("auto", "windows", *usable),
        "--phi": bool(sampling.phi),
        "--strata": sampling.strata not in ("none", "load"),
        "--resolution totals": sampling.resolution == "totals",
    }
    for flag, is_given in ruled_out.items():
        if is_given and network.is_power_flow:
            yield f"{flag} knows nothing of buses; under --network {network.name}, drop it and use cuts, ce or crude"
        elif is_given:
            yield f"{flag} rests on cuts, and --network {network.name} has none; drop it and use {' or '.join(usable)}"


def _of_samplers(case: Case, options: Options, method: str, network: NetworkKind) -> Iterator[str]:
    sampling = options.sampling
    given = sampling_keywords(options)
    if given and method in ("exact", "enumeration"):
        yield f"--method {method} draws no samples; drop {flag_of(given[0])} or use --method non-sequential"
    if method in YEAR_METHODS + WALK_METHODS:
        for keyword in options.given("resolution", "strata"):
            yield f"--method {method} follows every unit through time; drop --{keyword} or use --method non-sequential"
    if sampling.strata not in ("none", "load") and (sampling.sampler not in ("auto", "bins") or sampling.phi):
        sampler = "ce" if sampling.phi else sampling.sampler
        yield f"--sampler {sampler} has no strata; drop --strata or use --sampler bins"
    if sampling.phi and (sampling.sampler not in ("auto", "ce") or method in YEAR_METHODS):
        yield "--phi belongs to --sampler ce, under --method pseudo-sequential, pseudo-interval or non-sequential"
    may_be_crude = sampling.sampler in ("auto", "crude")
    changing = with_changing_rates(case)
    if changing and not (method == "sequential" and may_be_crude):
        yield (
            f"the outage rates of {listed(changing)} change from step to step; use --method sequential --sampler crude"
        )
    debtors = in_debt_at_the_start(case)
    if debtors and not may_be_crude:
        yield f"{listed(debtors)} start in debt, so a year without a shortage can lose load; use --sampler crude"
    if sampling.sampler == "windows" and not takes_windows(case, method, network):
        yield "--sampler windows belongs to --method sequential, under --network single, areas or dc; use cuts or crude"


def _of_methods(case: Case, options: Options, method: str, network: NetworkKind) -> Iterator[str]:
    chronology = options.chronology
    if options.order is not None and method != "enumeration":
        yield f"--method {method} has no outage order; drop --order or use --method enumeration"
    several_areas = len(case.areas) > 1 and not network.one_node
    if method == "exact" and several_areas and (len(case.areas) > 2 or options.network.full_sharing):
        yield (
            "--method exact covers one node, or two areas under --sharing own-first; add --network single to "
            "ignore the ties' limits, or use --method non-sequential"
        )
    if chronology.time not in ("auto", *TIME_CONVENTIONS[method]) and not network.simulates_transients:
        *others, last = (name for name, conventions in TIME_CONVENTIONS.items() if chronology.time in conventions)
        yield f"--method {method} has no --time {chronology.time}; use --method {', '.join(others)} or {last}"
    if chronology.repair_distribution != "exponential" and method != "next-event":
        yield f"--method {method} takes repair times as exponential; drop --repair-distribution or use next-event"
    if options.given("repair_cv") and chronology.repair_distribution not in ("weibull", "lognormal"):
        yield (
            "--repair-cv shapes repair times only with --repair-distribution weibull or lognormal; add that or drop it"
        )
    borrowers = [store.name for store in case.stores if store.payback_h is not None]
    if borrowers and method != "sequential":
        yield f"demand response ({listed(borrowers)}) pays back in whole steps after an event; use --method sequential"


def _of_size(case: Case, method: str) -> Iterator[str]:
    units = sum(plant.count for plant in case.generators if plant.forced_outage_rate)
    if method in YEAR_METHODS + WALK_METHODS and units > _MOST_UNITS:
        yield f"--method {method} follows up to {_MOST_UNITS:,} units that can fail, not {units:,}; merge small ones"
    if len(case.stores) > _MOST_STORES:
        yield f"the case has {len(case.stores):,} stores, and dispatch takes {_MOST_STORES:,}; merge those alike"


def check_combination(case: Case, options: Options, method: str, network: NetworkKind) -> None:
    """Raise `InputError` with the first refusal. Only that is given, as its remedy often removes the others."""
    if options.sampling.sampler != "auto":
        sampler_kind(options.sampling.sampler)  # refuses an unknown name
    checks = (_of_dynamics, _of_power_flow_options, _of_transport_options, _of_samplers, _of_methods)
    refusals = chain(*(check(case, options, method, network) for check in checks), _of_size(case, method))
    if refusal := next(refusals, None):
        raise InputError(refusal)
