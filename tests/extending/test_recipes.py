"""The recipes of docs/architecture.md: a network and a sampler are each one module and one registration."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

import pytest

from gpurel import InputError, Store, assess, bounds, sensitivity, sweep
from gpurel.networks.kinds import NetworkKind
from gpurel.networks.registry import NETWORKS, register_network
from gpurel.samplers.registry import SAMPLERS, SamplerKind, register_sampler

from support.chains import chain_truth, repairable
from support.power_flows import SMALL, dc_truth
from support.systems import system, within

HERE = Path(__file__).parent
MANUAL = HERE.parents[1] / "docs" / "architecture.md"
LOAD_MW = [[9, 8], [14, 11], [19, 7], [12, 16]]
CASE = repairable(system(LOAD_MW, [(0, 10, 2, 0.05), (1, 18, 1, 0.04)], [(0, 1, 6, 5, 0.1)]), 7, 11, 5)
MOST_RELATIVE_ERROR = 0.04


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.syspath_prepend(HERE)
    register_network(NetworkKind(name="isolated", builder="isolated_areas:build"))
    register_sampler(SamplerKind(name="flattened", builder="flattened_odds:build"))
    yield
    del NETWORKS["isolated"]
    del SAMPLERS["flattened"]


@cache
def system_truth(with_ties, time="steps"):
    by_area = chain_truth(CASE if with_ties else replace(CASE, lines=()), time)
    return {name: values[0] for name, values in by_area.items()}


def check_against(result, true, names):
    """Within 4 standard errors, which are small."""
    for name in names:
        index = result.indices[name]
        assert within(index, true[name], 4), name
        assert 0 < index.std_error < MOST_RELATIVE_ERROR * true[name], name


@pytest.mark.parametrize(("method", "time"), [("non-sequential", "continuous"), ("sequential", "steps")])
@pytest.mark.parametrize(
    ("network", "sampler", "with_ties"),
    [
        ("isolated", "flattened", False),
        ("isolated", "auto", False),
        ("areas", "flattened", True),
    ],
)
def test_the_toys_agree_with_a_whole_markov_chain(method, time, network, sampler, with_ties):
    result = assess(CASE, method=method, network=network, sampler=sampler, cov=0.02)
    assert (result.network, result.sampler) == (network, "crude" if sampler == "auto" else sampler)
    check_against(result, system_truth(with_ties, time), ("lole_h", "eens_mwh", "lolf"))


def test_the_toy_network_is_not_the_area_model():
    assert (
        system_truth(with_ties=False)["eens_mwh"]
        > (1 + 8 * MOST_RELATIVE_ERROR) * system_truth(with_ties=True)["eens_mwh"]
    )


@pytest.mark.parametrize("method", ["non-sequential", "sequential"])
def test_the_toy_sampler_runs_under_a_power_flow(method):
    result = assess(SMALL, method=method, network="dc", sampler="flattened", cov=0.03)
    check_against(result, dc_truth(SMALL), ("lole_h", "eens_mwh"))


def test_the_toy_network_is_enumerated_and_swept():
    true = system_truth(with_ties=False)["eens_mwh"]
    enumerated, areas = sweep(CASE, network=["isolated", "areas"], method="enumeration").points
    assert enumerated.result.indices["eens_mwh"].value == pytest.approx(true)
    assert areas.result.indices["eens_mwh"].value < true


@pytest.mark.parametrize(
    ("study", "case", "options", "words"),
    [
        (assess, CASE, {"sampler": "cuts"}, "has none; drop it and use crude or flattened"),
        (assess, CASE, {"method": "exact"}, "--method exact rests on cuts"),
        (assess, CASE, {"method": "sequential", "sampler": "windows"}, "--sampler windows belongs to"),
        (assess, CASE.with_added(Store("battery", "a0", 10, 20)), {}, "isolated cannot dispatch storage"),
        (sensitivity, CASE, {}, "needs marginal values"),
        (bounds, CASE, {}, "bounds are for areas"),
    ],
)
def test_what_the_toy_network_cannot_do_is_refused(study, case, options, words):
    with pytest.raises(InputError, match=words):
        study(case, network="isolated", **options)


def test_a_name_is_registered_once():
    with pytest.raises(ValueError, match="'dc' already"):
        register_network(NetworkKind(name="dc", builder="isolated_areas:build"))
    with pytest.raises(ValueError, match="'auto' already"):
        register_sampler(SamplerKind(name="auto"))


def test_every_registered_function_exists():
    names = [name for kind in NETWORKS.values() for name in (kind.builder, kind.finisher)]
    for kind in SAMPLERS.values():
        names += [kind.builder, kind.area_cuts_builder, kind.dual_cuts_builder]
    assert all(callable(resolve_name(name)) for name in names if name)


@pytest.mark.parametrize("module", ["isolated_areas.py", "flattened_odds.py"])
def test_the_manual_shows_these_modules(module):
    _, code = (HERE / module).read_text().split("\n\n", 1)
    assert code in re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.S)
