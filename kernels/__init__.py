"""The numerical kernels, most of them pure JAX functions that expect 64-bit types to be enabled.

Those in `cpu/` are compiled by numba instead, and write into the arrays that they are given. `declarations/` describes
the dynamic models, and has no kernels. In shapes, `tables` counts outage tables, and `n` the items of a batch.
"""
