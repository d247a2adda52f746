"""What a store can do in each step. Cases are checked and written with these, so no JAX is imported here."""

from typing import NamedTuple

from gpurel_kernels.tables import Table


class Ratings(NamedTuple):
    """[stores, rows] each, or [stores, 1]. Demand response holds its debt as a charge below 0."""

    floor: Table
    ceiling: Table
    output: Table  # MW to the grid, from inflow and discharge together
    draw: Table  # MW from the grid
    charge: Table  # MW into the store, from inflow and the grid together
    discharge: Table
    charge_efficiency: Table
    discharge_efficiency: Table
    kept: Table  # the share of the charge that lasts a step
    inflow: Table
    ramp: Table  # MW by which discharge can rise in a step
    payback_steps: Table
