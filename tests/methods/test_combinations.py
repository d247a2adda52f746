"""Every combination of method, sampler and network, with the other options, works or is refused with a reason."""

from dataclasses import replace

import numpy as np
import pytest

from gpurel import ConsumerClass, InputError, Store, assess
from gpurel.options import Options
from gpurel.results.run import result_from
from gpurel.studies.assess import studied
from gpurel.studies.keywords import declared_options

from support.machines import station

CHOICES = {one: declared_options()[one].kind for one in ("method", "sampler", "network")}
CASE = station([60, 160, 125, 60])
# "has" changes the case.
OTHERS = [
    *(("time", time) for time in ("continuous", "steps")),
    *(("strata", strata) for strata in ("auto", "0-1", "load")),
    *(("resolution", resolution) for resolution in ("totals", "units")),
    *(("screen", screen) for screen in ("knn", "rbf")),
    *(("outages", outages) for outages in ("generation", "transmission")),
    *(("repair_distribution", law) for law in ("weibull", "fixed")),
    *(("has", feature) for feature in ("store", "costs", "scenarios")),
    ("phi", 0.05),
    ("control_variate", True),
    ("order", 2),
    ("sharing", "full"),
    ("load_uncertainty", 0.05),
    ("load_distribution", "normal"),
    ("peak", True),
    ("load_scale", 0),
    ("controls", "none"),
    ("trips", "all"),
]
FEATURES = {
    None: CASE,
    "store": replace(CASE, stores=(Store("battery", "a0", 10, 20, bus="b0"),)),
    "costs": replace(CASE, consumers=(ConsumerClass("all", ((1.0, 100.0),), ((0.0, 1.0),)),)),
    "scenarios": replace(CASE, scenarios={"mild": 0.7, "cold": 0.3}),
}


def study_of(options):
    options = dict(options)
    brief = {"simulated_seconds": 2, "time_step": 0.01} if options["network"] == "dynamic" else {}
    return FEATURES[options.pop("has", None)], options | brief


def refusal(options):
    case, options = study_of(options)
    try:
        studied(case, Options.of(**options))
    except InputError as error:
        return str(error)


def triples(network):
    return [{"method": m, "sampler": s, "network": network} for m in CHOICES["method"] for s in CHOICES["sampler"]]


def check_works(options):
    case, keywords = study_of(options)
    result = assess(case, max_samples=256, **keywords)
    saved = result.to_dict()
    found = result.indices
    assert saved.pop("format_version"), options
    assert result_from(saved) == result, options
    assert np.isfinite([(one.value, one.std_error) for one in found.values()]).all(), options
    assert 0 <= found["lolp"].value <= 1, options
    assert (found["lolp"].value > 0) == (found["epns_mw"].value > 0), options
    assert options["method"] in ("auto", result.method), options
    assert options["sampler"] in ("auto", result.sampler), options


def covering(network):
    """Valid studies in which each other option meets each method and each sampler that it can."""
    met = set()
    for options in triples(network):
        if refusal(options) or "auto" in options.values():
            continue
        for name, value in OTHERS:
            pairs = {(name, value, options[axis]) for axis in ("method", "sampler")}
            if (
                name not in options
                and len(options) < 7
                and pairs - met
                and value
                and not refusal(options | {name: value})
            ):
                options = options | {name: value}
                met = met | pairs
        yield options


@pytest.mark.parametrize("network", CHOICES["network"])
def test_a_refusal_names_an_option_and_a_way_out(network):
    reasons = {refusal(options | {name: value}) for options in triples(network) for name, value in OTHERS}
    assert None in reasons
    assert len(reasons) > 20
    for reason in reasons - {None}:
        assert "--" in reason, reason
        assert any(word in reason for word in (";", "belongs to")), reason


@pytest.mark.one_in(3)
@pytest.mark.parametrize("network", CHOICES["network"][1:])
def test_every_method_and_sampler_works(network):
    for options in covering(network):
        check_works(options)


@pytest.mark.thorough
@pytest.mark.parametrize("network", CHOICES["network"][1:])
@pytest.mark.parametrize("name, value", OTHERS)
def test_every_method_and_sampler_works_with_each_other_option(network, name, value):
    studies = [options | {name: value} for options in triples(network)]
    for options in studies:
        if not refusal(options):
            check_works(options)
