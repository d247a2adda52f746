"""The limits of a store in each step. Cases are checked and written with these, so no JAX is imported here."""

from typing import NamedTuple

from gpurel_kernels.tables import Table


class Ratings(NamedTuple):
    """The ratings of a case's stores: [stores, rows] each, or [stores, 1] where a rating never changes.

    Demand response is a store that holds its debt as a charge below 0: it discharges to borrow, and charges to pay
    back. The CPU kernels' `STORE` record begins with these fields, in this order.
    """

    floor: Table  # the least MWh that it can hold: 0, or for demand response minus the greatest debt
    ceiling: Table  # the most MWh that it can hold, which is 0 for demand response
    output: Table  # the most MW to the grid, from inflow and discharge together
    draw: Table  # the most MW from the grid
    charge: Table  # the most MW into the store, from inflow and the grid together
    discharge: Table  # the most MW out of the store
    charge_efficiency: Table
    discharge_efficiency: Table
    kept: Table  # the share of the charge that is left after a step of self-discharge
    inflow: Table  # MW that arrive from outside the grid, as water does in a reservoir
    ramp: Table  # the most MW by which discharge can rise in a step
    payback_steps: Table  # the steps within which demand response must pay a debt back
