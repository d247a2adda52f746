"""Complex numbers as pairs of real arrays. XLA's CPU code vectorises those, and neither complex ones nor cosines."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

_HALVINGS, _TERMS = 2, 8  # which gives 15 digits


def _is_complex(value: Any) -> bool:
    return isinstance(value, Phasor | complex)


@jax.tree_util.register_dataclass
@dataclass
class Phasor:
    real: Any
    imag: Any

    __array_ufunc__ = None

    def each(self, function: Callable[[Any], Any]) -> "Phasor":
        return Phasor(function(self.real), function(self.imag))

    def conj(self) -> "Phasor":
        return Phasor(self.real, -self.imag)

    def joined(self) -> Any:
        return self.real + 1j * self.imag

    def __abs__(self) -> Any:
        return jnp.sqrt(self.real**2 + self.imag**2)

    def __getitem__(self, index: Any) -> "Phasor":
        return Phasor(self.real[index], self.imag[index])

    def __add__(self, other: Any) -> "Phasor":
        return Phasor(self.real + other.real, self.imag + other.imag if _is_complex(other) else self.imag)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Phasor":
        if not _is_complex(other):
            return Phasor(self.real * other, self.imag * other)
        return Phasor(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __truediv__(self, other: "Phasor") -> "Phasor":
        return self * other.conj() * (1 / (other.real**2 + other.imag**2))

    __rmul__ = __mul__


def split(values: Any) -> Phasor:
    return Phasor(values.real, values.imag)


def phase(value: Phasor) -> Any:
    return jnp.arctan2(value.imag, value.real)


def turned(angle: Any) -> Phasor:
    """exp(j angle), by Taylor's series of a part of the angle."""
    part = (angle - 2 * math.pi * jnp.floor(angle / (2 * math.pi) + 0.5)) / 2**_HALVINGS
    cos = sin = 0.0
    for outage_table in reversed(range(_TERMS)):
        cos, sin = (
            1 / math.factorial(2 * outage_table) - part**2 * cos,
            1 / math.factorial(2 * outage_table + 1) - part**2 * sin,
        )
    found = Phasor(cos, sin * part)
    for _ in range(_HALVINGS):
        found = found * found
    return found
