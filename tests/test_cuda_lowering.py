"""The hot kernels lower for CUDA with no host callback and no reduced-precision product."""

import re

import jax
import jax.numpy as jnp
import numpy as np

from gpurel import load_case
from gpurel.devices import on_device
from gpurel.model import build_model
from gpurel.samplers import conditioning, tilting
from gpurel.samplers.base import address
from gpurel.samplers.crude import crude_tables
from gpurel_kernels import areas, conditioned, crude, mixture


def faults(kernel, *arguments):
    text = jax.export.export(kernel, platforms=["cuda"])(*arguments).mlir_module()
    found = re.findall(r"custom_call.*|callback|\bb?f16\b", text)
    return found + [line for line in text.splitlines() if "dot_general %" in line and "[HIGHEST, HIGHEST]" not in line]


def test_the_check_catches_a_default_matmul():
    assert faults(jax.jit(jnp.matmul), jnp.ones((2, 2)), jnp.ones((2, 2)))


def test_hot_kernels():
    where = address(0, 0, 0)
    with on_device("cpu"):
        for resolution in ("totals", "units"):
            model = build_model(load_case("rts96"), "areas", resolution, "own-first")
            tables, tilted = crude_tables(model), tilting.make_mixture(model, [tilting.saddle_part(model, 6)])
            words = np.zeros((len(tables.streams), 64), np.uint64)
            states, log_weight = jax.eval_shape(lambda tilted: mixture.draw(tilted, where, 64), tilted)
            assert not faults(crude.draw_prefixes, where, tables.streams, 64)
            assert not faults(crude.screen, tables, words, np.uint64(0))
            assert not faults(crude.complete, tables, words, where, np.arange(64))
            assert not faults(mixture.draw, tilted, where, 64)
            assert not faults(areas.judge, model.tables, states)
        assert not faults(mixture.match_means, model.values, model.log_probability, model.values[:, 0])
        cut = model.values, model.coefficients[6], model.reserve[6], np.zeros(len(model.load), int)
        assert not faults(mixture.elite_means, *cut, states, log_weight, 0.0, 6, 4)
        tables, _ = conditioning.make_tables(model, np.array([6]), [conditioning.cut_grid(model, 6)], 1e-5)
        assert not faults(conditioned.draw, tables, where, 64)
