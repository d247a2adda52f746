"""The blocks from which the diagrams of dynamic models are built: limits, lags, integrators and PI controllers.

Values are arrays of shape [plants, lanes], where a lane is one contingency, and times are in seconds. Plants with
different parameters share one array, so every choice is made with a mask or `jnp.where`, never with `if`.
"""

from types import SimpleNamespace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gpurel_kernels.tables import Table

Values = dict[str, Table]  # parameters, states or rates, by name
States = SimpleNamespace  # a model's states, as attributes


class Limits(NamedTuple):
    """The lowest and the highest value of a block's output."""

    low: ArrayLike
    high: ArrayLike


def safe_divisor(value: ArrayLike) -> Array:
    """Return `value` with 1 in place of 0, for a quotient that is not used where `value` is 0."""
    return jnp.where(value != 0, value, 1)


def dead_band(value: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """Return how far `value` lies outside the band from `low` to `high`, with its sign."""
    return value - jnp.clip(value, low, high)


def limit(value: Array, limits: Limits, initial: Array) -> Array:
    """Clip `value` to `limits`, which give way as far as `initial` lies outside them, so that a plant can rest."""
    return jnp.clip(value, jnp.minimum(limits.low, initial), jnp.maximum(limits.high, initial))


def saturation(voltage: Array, e1: Array | float, s1: Array, e2: Array | float, s2: Array) -> Array:
    """Return the quadratic saturation factor S(E) = B (E - A)^2 / E at `voltage`, which is 0 below the knee A.

    A and B are such that S(`e1`) = `s1` and S(`e2`) = `s2`. There is no saturation if either factor is 0.
    """
    saturates = (s1 > 0) & (s2 > 0)
    ratio = jnp.sqrt(jnp.where(saturates, s1 * e1 / safe_divisor(s2 * e2), 0))  # (e1 - A) / (e2 - A)
    knee = (e1 - ratio * e2) / (1 - ratio)
    scale = saturates * s2 * e2 / safe_divisor(e2 - knee) ** 2
    return scale * jnp.maximum(voltage - knee, 0) ** 2 / safe_divisor(voltage)


class Blocks:
    """The blocks of one model's diagram that have a state, for one evaluation of that diagram.

    Each method takes the name of its state, returns the block's output, and records the state's time derivative.

    Attributes:
        state: The states now.
        initial: The states at rest, before the contingency.
        rates: The derivative per second of each state whose block has been evaluated. Any other state is constant.
    """

    def __init__(self, states: Values, initial: Values, time_step: Array) -> None:
        self.state = States(**states)
        self.initial = States(**initial)
        self.rates: Values = {}
        self._time_step = time_step

    def integrator(self, name: str, rate: Array, limits: Limits | None = None) -> Array:
        """Apply 1 / s, without wind-up: the rate is cut so that no time step takes the state past a limit.

        Here and in the other blocks, the limits give way to the state at rest, as in `limit`.
        """
        state = getattr(self.state, name)
        if limits is not None:
            next_state = limit(state + self._time_step * rate, limits, getattr(self.initial, name))
            rate = (next_state - state) / self._time_step
        self.rates[name] = rate
        return state

    def lag(self, name: str, value: Array, time_constant: Array | float, limits: Limits | None = None) -> Array:
        """Apply 1 / (1 + s T), without wind-up. Where T is 0, the input passes straight on, within the limits."""
        gap = value - getattr(self.state, name)
        inverse_time = (time_constant > 0) / safe_divisor(time_constant)  # 0 where T is 0
        state = self.integrator(name, gap * inverse_time, limits)
        bypass = value if limits is None else limit(value, limits, getattr(self.initial, name))
        return jnp.where(time_constant > 0, state, bypass)

    def freezable_lag(self, name: str, value: Array, time_constant: Array, unfrozen: Array) -> Array:
        """Apply 1 / (1 + s T) where `unfrozen`, and elsewhere hold the output.

        Where T is 0, the input passes straight on. The state then follows it a time step behind, to be held.
        """
        gap = jnp.where(unfrozen, value - getattr(self.state, name), 0)
        inverse_time = 1 / jnp.where(time_constant > 0, time_constant, self._time_step)
        state = self.integrator(name, gap * inverse_time)
        return jnp.where(unfrozen & (time_constant == 0), value, state)

    def lead_lag(self, name: str, value: Array, lead_time: Array, lag_time: Array) -> Array:
        """Apply (1 + s `lead_time`) / (1 + s `lag_time`). Where `lag_time` is 0, the input passes straight on."""
        lagged = self.lag(name, value, lag_time)
        return lagged + lead_time / safe_divisor(lag_time) * (value - lagged)

    def washout(self, name: str, value: Array, time_constant: Array) -> Array:
        """Apply s / (1 + s T), a filtered derivative. Where T is 0, the output is 0."""
        return (value - self.lag(name, value, time_constant)) / safe_divisor(time_constant)

    def proportional_integral(self, name: str, error: Array, kp: Array, ki: Array, limits: Limits) -> Array:
        """Apply `kp` + `ki` / s within `limits`. The integral stops while the error drives the output past a limit."""
        unlimited = kp * error + getattr(self.state, name)
        output = limit(unlimited, limits, getattr(self.initial, name))
        winding_up = (unlimited - output) * error > 0
        self.integrator(name, jnp.where(winding_up, 0, ki * error))
        return output
