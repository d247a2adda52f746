"""The hot kernels lower for CUDA with no host callback and no reduced-precision product."""

from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpurel_kernels
from gpurel import Store, assess, load_case, replay
from gpurel.execution.devices import on_device
from gpurel.networks.ac import solvers
from gpurel.networks.registry import build_network
from gpurel.options import Options
from gpurel.samplers import base
from gpurel.samplers.crude import crude_tables
from gpurel_kernels import ac_network, crude, interior_point, states

from support.chains import many_stores
from support.lowering import faults
from support.power_flows import LOSSY, SMALL
from support.systems import weather_system

MODULES = [import_module(f"gpurel_kernels.{one.name}") for one in iter_modules(gpurel_kernels.__path__)]


def test_the_check_catches_a_default_matmul():
    assert faults(jax.jit(jnp.matmul), jnp.ones((2, 2)), jnp.ones((2, 2)))


@pytest.mark.slow
def test_hot_kernels(monkeypatch, jax_kernels, without_windows):
    """Each kernel, with the arguments that real studies give it."""
    kernels = [
        (module, name)
        for module in (*MODULES, base)
        for name, kernel in vars(module).items()
        if hasattr(kernel, "lower")
        and callable(kernel)
        and not isinstance(kernel, type)
        and (module, name) != (states, "mixture_uniforms")
    ]
    calls = {}
    for module, name in kernels:
        kernel = getattr(module, name)

        def spy(*arguments, key=(module, name), kernel=kernel):
            calls[key] = kernel, arguments
            return kernel(*arguments)

        monkeypatch.setattr(module, name, spy)
    # The AC solvers keep their kernels in records.
    monkeypatch.setattr(solvers, "_POWER_FLOW", solvers._POWER_FLOW._replace(dense=ac_network.power_flows))
    monkeypatch.setattr(solvers, "_OPTIMAL_FLOW", solvers._OPTIMAL_FLOW._replace(dense=interior_point.optima))
    for options in ({"sampler": "crude"}, {"sampler": "ce"}, {"sampler": "cuts"}, {"strata": "0-1"}):
        assess(weather_system(2), samples=4096, **options)
    monkeypatch.setattr("gpurel.system.cut_sets.MOST_LISTED", 0)
    assess(weather_system(2), samples=100)
    assess(many_stores(0, outage=0.01), sampler="crude", samples=100)
    week = replace(load_case("rts79"), stores=(Store("battery", "A", 200, 800, bus="8"),))
    assess(replace(week, load_mw=week.load_mw[8400:8448]), network="dc", sampler="crude", samples=200)
    assess(LOSSY, network="ac", method="enumeration")
    for screen in ("knn", "rbf", "cnn"):
        assess(SMALL, network="dc", screen=screen, sampler="crude", samples=100)
    replay(load_case("rts79-dynamic"), simulated_seconds=2)
    monkeypatch.undo()
    assert calls.keys() == set(kernels)
    assert len(kernels) >= 22
    with on_device("cpu"):
        for key, (kernel, arguments) in calls.items():
            in_step = (*arguments[:-1], True) if key[0] in (ac_network, interior_point) else arguments
            assert not faults(kernel, *in_step), key


def test_the_crude_screen_of_a_larger_system():
    with on_device("cpu"):
        tables = crude_tables(build_network(load_case("rts96"), Options(), "units").cut_table)
        assert not faults(crude.screen, tables, np.zeros((len(tables.streams), 64), np.uint64), np.uint64(0))
