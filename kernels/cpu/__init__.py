"""Kernels that numba compiles for one CPU core. They allocate nothing and release Python's lock."""
