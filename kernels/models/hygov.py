"""The hydro turbine with a penstock and a temporary droop."""

import jax.numpy as jnp

from gpurel_kernels.blocks import Blocks, Model, Named, Values

_CRACK = 0.02  # a gate and its flow are both padded up to this, as a shut gate has no finite head


def start(p: Named, s: Named) -> Values:
    gate = s.mechanical / p.At + p.qNL
    return {"error": 0, "order": gate, "gate": gate, "flow": gate}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    error = b.lag("error", p.R * (b.first.order - b.now.order) - s.slip, p.Tf)
    moving = jnp.clip((b.rates["error"] + error / p.Tr) / p.r, -p.VELM, p.VELM)
    gate = b.lag("gate", b.integral("order", moving, p.GMIN, p.GMAX), p.Tg)
    pad = jnp.maximum(_CRACK - gate, 0)
    head = ((b.now.flow + pad) / (gate + pad)) ** 2
    s.mechanical = p.At * head * (b.integral("flow", (1 - head) / p.TW) - p.qNL) - p.Dturb * gate * s.slip


MODEL = Model(
    "governor",
    "R r Tr Tf Tg VELM GMAX GMIN TW At Dturb qNL",
    "Tf Tg",
    "r Tr Tf TW At",
    start,
    diagram,
    quickest=lambda p: p.TW * max(_CRACK, p.GMIN) / 2,
)
