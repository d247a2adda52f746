"""What a dynamic model is, and the blocks of its diagram. Values are [plants, lanes], per unit of a plant's own MVA.

Signals pass between a plant's models by name. The network gives `voltage` and `current` (phasors), their `size`,
`power` and `reactive`, the bus's first `angle`, its `frequency` as a deviation, and the power `available`.
A machine adds `slip`, `field_current`, and takes `field` and `mechanical`. A converter takes `active_order` and
`reactive_order` from its electrical control, which takes `power_order` and `var_order` from the plant's.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp

Values = dict[str, Any]
Named = SimpleNamespace  # parameters, signals or states
ROLES = ("machine", "converter", "exciter", "governor", "electrical control", "plant control")


def nonzero(value: Any) -> Any:
    """A divisor whose quotient is not used where it is 0."""
    return jnp.where(value != 0, value, 1)


def beyond(value: Any, low: Any, high: Any) -> Any:
    """What a dead band lets through."""
    return value - jnp.clip(value, low, high)


def around(value: Any, low: Any, high: Any, start: Any) -> Any:
    """Limits give way as far as the start lies outside them, so that a plant at rest stays so."""
    return jnp.clip(value, jnp.minimum(low, start), jnp.maximum(high, start))


def saturation(value: Any, first: Any, at_first: Any, second: Any, at_second: Any) -> Any:
    """The quadratic curve through two points, as a share of `value`. There is none if either share is 0."""
    given = (at_first > 0) & (at_second > 0)
    root = jnp.sqrt(jnp.where(given, at_first * first / nonzero(at_second * second), 0))
    knee = (first - root * second) / (1 - root)
    return given * at_second * second / nonzero(second - knee) ** 2 * jnp.maximum(value - knee, 0) ** 2 / nonzero(value)


class Blocks:
    """Each block gives its output, and notes the rate of its state. A time constant of 0 passes the input on."""

    def __init__(self, states: Values, first: Values, step: Any) -> None:
        self.now, self.first, self._step = Named(**states), Named(**first), step
        self.rates: Values = {}

    def integral(self, name: str, rate: Any, low: Any = None, high: Any = None) -> Any:
        """Without wind-up: no step takes it past a limit."""
        state = getattr(self.now, name)
        if low is not None:
            rate = (around(state + self._step * rate, low, high, getattr(self.first, name)) - state) / self._step
        self.rates[name] = rate
        return state

    def lag(self, name: str, value: Any, time: Any, low: Any = None, high: Any = None) -> Any:
        state = self.integral(name, (value - getattr(self.now, name)) * ((time > 0) / nonzero(time)), low, high)
        return jnp.where(time > 0, state, value if low is None else around(value, low, high, getattr(self.first, name)))

    def lead_lag(self, name: str, value: Any, lead: Any, time: Any) -> Any:
        state = self.lag(name, value, time)
        return state + lead / nonzero(time) * (value - state)

    def slope(self, name: str, value: Any, time: Any) -> Any:
        """s / (1 + s time)"""
        return (value - self.lag(name, value, time)) / nonzero(time)

    def proportional_integral(self, name: str, error: Any, gain: Any, reset: Any, low: Any, high: Any) -> Any:
        """The integral rests while the output is at a limit."""
        free = gain * error + getattr(self.now, name)
        output = around(free, low, high, getattr(self.first, name))
        self.integral(name, jnp.where((free - output) * error > 0, 0, reset * error))
        return output


class Source(NamedTuple):
    """How a machine or a converter meets the network. It has the state `angle`, whose phasor is `rotor`."""

    admittance: Callable[[Named], Any]  # of its parameters
    norton: Callable[[Named, Named], Any]  # the current into that, from its parameters and states
    signals: Callable[[Named, Named, Named], None]  # adds those that its controls measure


class Model(NamedTuple):
    role: str
    parameters: str  # in the order of a .dyr record
    lags: str  # those that are time constants, and so bound the step
    positive: str  # those that must be above 0
    # (parameters, signals) -> the states and references at rest. It adds the signals that it needs for that.
    start: Callable[[Named, Named], Values]
    diagram: Callable[[Named, Named, Blocks], None]  # it sets its outputs among the signals
    faults: Callable[[Named], dict[str, bool]] = lambda _: {}  # whether each thing is wrong with the parameters
    quickest: Callable[[Named], float] = lambda _: 0.0  # a further time constant, of a loop or fixed
    source: Source | None = None
    from_raw: str = ""  # further parameters, which PSS/E keeps with the generator


def swing(p: Named, s: Named, b: Blocks, torque: Any) -> None:
    """A rotor with no inertia is an infinite bus."""
    slip = b.now.slip
    b.integral("slip", ((s.mechanical - p.D * slip) / (1 + slip) - torque) * ((p.H > 0) / nonzero(2 * p.H)))
    b.integral("angle", s.synchronous * slip)
