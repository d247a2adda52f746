"""Complex numbers as pairs of real arrays.

XLA's CPU code vectorises real arithmetic, but neither complex arithmetic nor cosines. So the transient simulation keeps
real and imaginary parts apart, and computes exp(j angle) with a polynomial.
"""

import math
from dataclasses import dataclass
from typing import TypeGuard

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gpurel_kernels.tables import Table

# `unit_phasor` halves the angle this often, and sums this many terms of each series. The error is below 1e-14.
_HALVINGS = 2
_TAYLOR_TERMS = 8


@jax.tree_util.register_dataclass
@dataclass
class Phasor:
    """An array of complex numbers.

    It can be multiplied by another, a Python complex or a real array, on either side. In a sum, it must come first.
    """

    real: Table
    imag: Table

    __array_ufunc__ = None  # so that NumPy leaves `array * phasor` to `__rmul__`

    @staticmethod
    def from_complex(values: Table) -> "Phasor":
        return Phasor(values.real, values.imag)

    def to_complex(self) -> Table:
        return self.real + 1j * self.imag

    def conj(self) -> "Phasor":
        return Phasor(self.real, -self.imag)

    def phase(self) -> Array:
        """Return the angle in radians, from -pi to pi."""
        return jnp.arctan2(self.imag, self.real)

    def __abs__(self) -> Array:
        return jnp.sqrt(self.real**2 + self.imag**2)

    def __getitem__(self, index: object) -> "Phasor":
        return Phasor(self.real[index], self.imag[index])

    def __add__(self, other: "Phasor | ArrayLike") -> "Phasor":
        if not _is_complex(other):
            return Phasor(self.real + other, self.imag)
        return Phasor(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Phasor | ArrayLike") -> "Phasor":
        if not _is_complex(other):
            return Phasor(self.real * other, self.imag * other)
        return Phasor(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __truediv__(self, other: "Phasor") -> "Phasor":
        return self * other.conj() * (1 / (other.real**2 + other.imag**2))

    __rmul__ = __mul__


def _is_complex(value: object) -> TypeGuard[Phasor | complex]:
    return isinstance(value, Phasor | complex)


def unit_phasor(angle: Array) -> Phasor:
    """Return exp(j angle), for any angle in radians.

    The angle is wrapped into [-pi, pi) and halved until the Taylor series of its cosine and sine converge quickly. The
    series are summed by Horner's rule, and the result is squared once for each halving.
    """
    wrapped = angle - 2 * math.pi * jnp.floor(angle / (2 * math.pi) + 0.5)
    small = wrapped / 2**_HALVINGS
    cosine: ArrayLike = 0.0
    sine_over_angle: ArrayLike = 0.0
    for term in reversed(range(_TAYLOR_TERMS)):
        cosine = 1 / math.factorial(2 * term) - small**2 * cosine
        sine_over_angle = 1 / math.factorial(2 * term + 1) - small**2 * sine_over_angle
    phasor = Phasor(cosine, sine_over_angle * small)
    for _ in range(_HALVINGS):
        phasor = phasor * phasor
    return phasor
