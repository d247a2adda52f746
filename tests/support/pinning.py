"""What a release promises to keep: the public API, the flags, the JSON keys and the case hashes; and seeded results.

The pinned values are in tests/formats/. A change that only moves code leaves them alone. After a change that is meant
to give other digits, or that adds to the API, write them again from the folder tests/ and review the difference:

    python -m support.pinning
"""

import dataclasses
import inspect
import itertools
import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

import gpurel
from gpurel import ConsumerClass, Store, assess, bounds, credit, load_case, replay, sensitivity, sweep, transfer
from gpurel.case.hashing import fingerprint
from gpurel.cli.commands import commands
from gpurel.readers.sources import builtin_folders

from support.chains import many_stores, repairable
from support.changing_ratings import CHANGING
from support.evenings import SYSTEMS as EVENINGS
from support.machines import station
from support.power_flows import LOSSY, SMALL
from support.small_runs import compile_quickly
from support.systems import system, weather_system

FORMATS = Path(__file__).parents[1] / "formats"
SURFACE_FILE = FORMATS / "pinned-surface.json"
RESULTS_FILE = FORMATS / "pinned-results.json"
UNREPEATABLE_KEYS = ("elapsed_s", "version", "libraries")

ONE_AREA = repairable(weather_system(1, areas=1), 7, 11)
TWO_AREAS = repairable(weather_system(2), 7, 11, 5)
THREE_AREAS = repairable(weather_system(3, areas=3, steps=30), 7, 11, 5)
STATION = station([60, 160, 125, 60])
BATTERY = Store("battery", "a0", 10, 20, initial_soc=0.5)
CONSUMERS = (ConsumerClass("all", ((1.0, 900.0), (8.0, 300.0)), ((0.0, 1.0),)),)
BRIEF_TRANSIENTS = {"simulated_seconds": 2, "time_step": 0.01}
CASE_OF_NETWORK = {"single": THREE_AREAS, "areas": THREE_AREAS, "dc": SMALL, "ac": LOSSY}
SAMPLING_METHODS = ("non-sequential", "pseudo-sequential", "pseudo-interval", "sequential", "next-event")


def ring_of_areas(count):
    """With a chord from each area, so that the cuts are too many to list."""
    rng = np.random.default_rng(count)
    units = [(area, rng.uniform(20, 30), 3, 0.03) for area in range(count)]
    ends = [(area, (area + reach) % count) for area in range(count) for reach in (1, 5)]
    ties = [(source, target, *rng.uniform(1, 4, 2), 0.01) for source, target in ends]
    return repairable(system(rng.uniform(35, 45, (3, count)), units, ties), 9, 4)


def with_battery(case):
    bus = case.buses[-1].name if case.buses else None
    return case.with_added(replace(BATTERY, bus=bus))


def _every_method_sampler_and_network():
    for method, network in itertools.product(SAMPLING_METHODS, CASE_OF_NETWORK):
        samplers = ["crude", "ce", "cuts"] + (["bins"] if network in ("single", "areas") else [])
        for sampler in samplers:
            options = {"method": method, "sampler": sampler, "network": network, "samples": 600}
            yield f"{network} {method} {sampler}", partial(assess, CASE_OF_NETWORK[network], **options)
    for method, sampler in [("non-sequential", "crude"), ("non-sequential", "cuts"), ("sequential", "auto")]:
        options = {"method": method, "sampler": sampler, "network": "dynamic", "samples": 300, **BRIEF_TRANSIENTS}
        yield f"dynamic {method} {sampler}", partial(assess, STATION, **options)


def _without_sampling():
    yield "single exact", partial(assess, ONE_AREA)
    yield "single exact normal load", partial(assess, ONE_AREA, load_uncertainty=0.05, load_distribution="normal")
    yield "areas exact", partial(assess, TWO_AREAS, method="exact")
    yield "areas enumeration", partial(assess, TWO_AREAS, method="enumeration", load_uncertainty=0.05)
    yield "dc enumeration", partial(assess, SMALL, method="enumeration", network="dc")
    yield "ac enumeration", partial(assess, LOSSY, order=1, network="ac")
    yield "areas bounds", partial(bounds, THREE_AREAS)


def _options_over_areas():
    sampled = partial(assess, THREE_AREAS, samples=5000)
    yield "areas to a target", partial(assess, THREE_AREAS, cov=0.02, seed=7)
    yield "areas strata", partial(sampled, strata="auto")
    yield "areas phi", partial(sampled, phi=0.05)
    yield "areas totals", partial(sampled, resolution="totals", sharing="full", load_uncertainty=0.04)
    yield "areas scaled", partial(sampled, load_scale=0.9, load_add=2, tie_scale=0.7, outage_scale=1.2, peak=True)
    yield "areas changing ratings", partial(assess, CHANGING, samples=5000)
    yield "areas maximum flow", partial(assess, ring_of_areas(22), samples=3000)
    yield "areas costs", partial(assess, replace(THREE_AREAS, consumers=CONSUMERS), samples=2000)
    yield "areas weibull", partial(sampled, repair_distribution="weibull", repair_cv=2, samples=500)
    shape = {"cold": np.linspace(0.1, 1, len(THREE_AREAS.load_mw))}
    by_weather = THREE_AREAS.with_added(profiles=shape).with_changed("g0", failure_profile="cold")
    yield "areas changing rates", partial(assess, by_weather, samples=500)


def _options_under_power_flows():
    for network, case in (("dc", SMALL), ("ac", LOSSY)):
        sampled = partial(assess, case, network=network, samples=1500)
        yield f"{network} control variate", partial(sampled, control_variate=True, max_samples=40_000)
        yield f"{network} strata", partial(sampled, strata="load")
        yield f"{network} screen", partial(sampled, screen="knn")
        yield f"{network} storage", partial(assess, with_battery(case), network=network, samples=100)
    for screen in ("rbf", "cnn"):
        yield f"dc screen {screen}", partial(assess, SMALL, network="dc", screen=screen, samples=1500)
    yield "dc rbts", partial(assess, load_case("rbts"), network="dc", samples=4000)
    yield "ac without controls", partial(assess, LOSSY, network="ac", controls="none", samples=600)


def _storage():
    stored = with_battery(THREE_AREAS)
    for method in ("sequential", "next-event", "pseudo-interval"):
        yield f"storage {method}", partial(assess, stored, method=method, sampler="cuts", samples=400)
    yield "storage many crude", partial(assess, many_stores(1, outage=0.05), sampler="crude", samples=60)
    yield "storage many cuts", partial(assess, many_stores(2, outage=0.05), sampler="cuts", samples=60)
    for name in ("everything", "demand response", "slow to refill"):
        case, options = EVENINGS[name]
        yield f"storage windows {name}", partial(assess, case, samples=400, **options)
    yield "storage windows single", partial(assess, stored, network="single", sampler="windows", samples=400)
    under_dc = partial(assess, with_battery(SMALL), network="dc", samples=200)
    yield "storage windows dc", partial(under_dc, sampler="windows")
    yield "storage pseudo-interval dc", partial(under_dc, method="pseudo-interval")


def _other_studies():
    yield "sweep", partial(sweep, TWO_AREAS, load_scale=[0.9, 1.0], sampler=["crude", "cuts"], samples=3000)
    for network in ("areas", "dc", "ac"):
        yield f"sensitivity {network}", partial(sensitivity, CASE_OF_NETWORK[network], network=network, samples=1000)
    yield "credit exact", partial(credit, ONE_AREA, "g1")
    yield "credit sampled", partial(credit, THREE_AREAS, standard="1h", only="firm", cov=0.05)
    yield "credit battery", partial(credit, EVENINGS["brief outages"][0], "battery", only="efc", cov=0.1)
    yield "transfer dc", partial(transfer, SMALL, "b0", "b2", samples=300)
    yield "transfer ac", partial(transfer, LOSSY, objective="loadability", network="ac", samples=300)
    yield "replay trip", partial(replay, STATION, "g0", already_out="g0", row=3, **BRIEF_TRANSIENTS)
    yield "replay fault", partial(replay, load_case("rts79-dynamic"), fault="three-phase", at="13", **BRIEF_TRANSIENTS)


def pinned_studies():
    """By name: a function that runs the study."""
    groups = (
        _every_method_sampler_and_network,
        _without_sampling,
        _options_over_areas,
        _options_under_power_flows,
        _storage,
        _other_studies,
    )
    return {name: run for group in groups for name, run in group()}


def document_of(study):
    """The JSON object of what a study returned."""
    return study if isinstance(study, dict) else study.to_dict()


def _leaves(value, keys=()):
    """Each number, text or null in a JSON value, with the keys that lead to it."""
    if isinstance(value, dict):
        for key, item in value.items():
            if key not in UNREPEATABLE_KEYS:
                yield from _leaves(item, (*keys, key))
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, keys)
    else:
        yield keys, value


def summary_of(document):
    """The keys at any depth, the system's indices, and for each section the sum of its numbers' sizes."""
    keys = set()
    sums = {}
    for path, value in _leaves(document):
        if "options" in path:  # the flags are pinned apart
            continue
        keys.update(key for key in path if re.fullmatch("[a-z_]+", key))
        if isinstance(value, int | float):
            sums[path[0]] = sums.get(path[0], 0) + abs(value)
    indices = {name: index["value"] for name, index in document.get("indices", {}).items()}
    return {"keys": " ".join(sorted(keys)), "indices": indices, "sums": sums}


def _parameters(function):
    """As "name kind = default"; a positional one has its place too."""
    described = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        kind = parameter.kind.description
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            kind += f" {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        described.append(f"{parameter.name} {kind}{default}")
    return described


def _members(public):
    if not inspect.isclass(public):
        return _parameters(public) if callable(public) else []
    members = _parameters(public) if dataclasses.is_dataclass(public) else []
    return members + [name for name in dir(public) if not name.startswith("_") and not hasattr(Exception, name)]


def _flags(command):
    described = []
    for parameter in command.params:
        names = "/".join([*parameter.opts, *parameter.secondary_opts])
        described.append(names)
        if isinstance(parameter.default, str | int | float):
            described.append(f"{names} = {parameter.default!r}")
        if isinstance(parameter.type, click.Choice):
            described += [f"{names} takes {choice}" for choice in parameter.type.choices]
    return described


def public_surface():
    """Lists, by name, that a later release may add to and never take from."""
    surface = {f"gpurel.{name}": _members(getattr(gpurel, name)) for name in gpurel.__all__}
    surface |= {f"gpurel {name}": _flags(command) for name, command in commands.commands.items()}
    cases = {name: load_case(name) for name in builtin_folders()}
    cases |= {"many stores": many_stores(1), "evenings": EVENINGS["everything"][0], "common mode": SMALL}
    cases |= {"station": STATION, "changing ratings": CHANGING}
    for name, case in cases.items():
        # The last digits of a synthetic series differ between processors.
        rounded = {profile: np.round(values, 6) for profile, values in case.profiles.items()}
        case = replace(case, load_mw=case.load_mw.round(6), profiles=rounded)
        surface[f"hash of {name}"] = [fingerprint(case), f"electrical {fingerprint(case, electrical=True)}"]
    return surface


def _write_by_lines(path, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    compile_quickly()
    _write_by_lines(SURFACE_FILE, public_surface())
    _write_by_lines(RESULTS_FILE, {name: summary_of(document_of(run())) for name, run in pinned_studies().items()})
