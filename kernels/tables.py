"""The type of an array that is built on the host and read by a kernel."""

from typing import Any

Table = Any  # a NumPy array while it is built on the host, and a JAX array in a kernel
