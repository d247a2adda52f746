"""Degenerate systems, stopping, and what a study leaves untouched."""

import inspect
import os

import jax
import numpy as np
import pytest

from gpurel import InputError, assess
from gpurel.estimators import size_bins
from gpurel.options import Options
from gpurel.system.outage_tables import cumulative, inverse_cdf_of

from support.systems import TWO_WAYS, random_system, system

WAYS = [{"method": "enumeration"}, {"method": "exact"}, {"strata": "auto"}]
WAYS += [{"sampler": sampler} for sampler in ("crude", "ce", "bins", "cuts")]
DEGENERATE = {
    "never fails": (system([[5, 5]], [(0, 20, 1, 0.0)], [(0, 1, 9, 9, 0.0)]), 0, 0),
    "capacity equals load": (system([[0.3, 0]], [(0, 0.1, 3, 0.0)]), 0, 0),
    "always fails": (system([[5, 2]], [(0, 20, 1, 1.0)]), 1, 7),
    "always fails, rarely badly": (system([[101, 0]], [(0, 100, 1, 1e-7)]), 1, 1 + 1e-5),
    "no units in an area": (system([[0, 5]], [(0, 20, 1, 0.1)], [(0, 1, 9, 9, 0.0)]), 0.1, 0.5),
    "tie of zero": (system([[0, 5]], [(0, 20, 1, 0.0), (1, 5, 1, 0.1)], [(0, 1, 0, 0, 0.1)]), 0.1, 0.5),
    "one-way tie": (system([[0, 5]], [(0, 20, 1, 0.0), (1, 5, 1, 0.1)], [(1, 0, 9, 2, 0.0)]), 0.1, 0.3),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_systems(name):
    case, lolp, epns = DEGENERATE[name]
    for way in WAYS:
        result = assess(case, **way)
        assert result.converged
        for index, value in ((result.indices["lolp"], lolp), (result.indices["epns_mw"], epns)):
            assert abs(index.value - value) <= 4 * index.std_error + 1e-12


def test_no_failure_seen_gives_an_upper_bound():
    result = assess(system([[5]], [(0, 10, 1, 1e-12)]), sampler="crude", samples=1000)
    assert result.samples == 1000
    assert not result.converged
    assert "upper bound" in result.warnings[0]
    assert result.indices["lolp"].upper_bound == pytest.approx(0.003)
    assert result.indices["lolp"].std_error > 0


@pytest.mark.parametrize("cap, value", [("max_samples", 30_000), ("max_seconds", 0)])
def test_caps_stop_the_run_and_say_so(cap, value):
    shares = []
    result = assess(TWO_WAYS, sampler="ce", cov=1e-5, progress=lambda _, share: shares.append(share), **{cap: value})
    assert result.stopped_by == cap
    assert not result.converged
    assert shares[-1] == 1
    assert cap == "max_seconds" or result.samples == value


def test_causes_name_the_ties():
    assert "area a1 is short behind tie t0" in [cause.description for cause in assess(TWO_WAYS).causes]


def test_the_seed_alone_sets_the_draws_and_jax_is_left_alone():
    first, again, other = (assess(random_system(0), seed=seed).indices for seed in (1, 1, 2))
    assert first == again != other
    assert not jax.config.jax_enable_x64
    assert jax.config.jax_compilation_cache_dir in (None, os.environ["JAX_COMPILATION_CACHE_DIR"])


@pytest.mark.parametrize(
    "options, words",
    [
        ({"method": "exact"}, "--network single"),
        ({"method": "enumeration", "sampler": "ce"}, "non-sequential"),
        ({"outage_scale": 200}, "above 1"),
        ({"cov": float("nan")}, "--cov"),
        ({"samples": 2.5}, "whole number"),
        ({"sampler": "cuts", "strata": "auto"}, "--sampler bins"),
        ({"strata": "7-19,19-6"}, "hour 19 is in two strata"),
        ({"strata": "day"}, "'day' is no hour"),
        ({"load_uncertainty": 5}, "--load-uncertainty"),
        ({"method": "enumeration", "load_uncertainty": 0.05, "load_distribution": "normal"}, "seven-step"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        assess(random_system(0), **options)


def test_the_api_mirrors_the_options():
    parameters = inspect.signature(assess).parameters
    assert all(parameters[keyword].default == default for keyword, default in Options().flat().items())


def test_the_quick_searches_equal_bisection():
    rng = np.random.default_rng(0)
    edges = size_bins.EDGES
    beside = [edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), edges - 1e-6, edges - 5e-7]
    values = np.concatenate([*beside, 10 ** rng.uniform(-8, 17, 10_000)])
    assert (size_bins.bin_of(values) == np.searchsorted(edges, values)).all()
    chances = np.append(rng.dirichlet(np.full(300, 0.1)), 0)
    uniform = np.append(rng.random(50_000), [0, 1 - 2**-53])
    assert (inverse_cdf_of(chances)(uniform) == np.searchsorted(cumulative(chances), uniform, "right")).all()
