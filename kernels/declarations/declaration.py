"""What is known of a dynamic model without its equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from types import SimpleNamespace

# A model's parameters as attributes, under PSS/E's names. They are floats in a declaration's checks, and arrays of
# shape [plants, 1] in the equations.
Parameters = SimpleNamespace

# The message of each check, and whether the parameters fail it.
Checks = dict[str, bool]


def needs_lag(p: Parameters, factor: str, lag: str, in_use: bool = True) -> Checks:
    """Return the check that a derivative has the lag that filters it, as a block with no lag leaves it out.

    `factor` names the derivative's gain or a lead time constant. `in_use` is whether the block affects the model.
    """
    is_left_out = in_use and getattr(p, factor) != 0 and getattr(p, lag) == 0
    return {f"{factor} has no effect while {lag} is 0; give {lag} above 0, or set {factor} to 0": is_left_out}


def band_holds_zero(p: Parameters, low: str, high: str, in_use: bool = True) -> Checks:
    """Return the check that the dead band between the parameters named `low` and `high` includes an error of 0."""
    return {f"it needs {low} <= 0 <= {high}": in_use and not getattr(p, low) <= 0 <= getattr(p, high)}


class Role(StrEnum):
    """A model's job in its plant. The roles are in order from the network outwards, and messages use their values."""

    MACHINE = "machine"
    CONVERTER = "converter"
    EXCITER = "exciter"
    GOVERNOR = "governor"
    ELECTRICAL_CONTROL = "electrical control"
    PLANT_CONTROL = "plant control"


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A dynamic model's role, its parameters, and the values that those may take.

    Attributes:
        role: The model's job in its plant.
        parameters: The meaning and unit of each parameter, by name, in the order of a .dyr record. Per-unit values
            are on the plant's own MVA.
        raw_parameters: Further parameters, which PSS/E keeps with the generator in the .raw file.
        lags: The parameters that are time constants of lags. They may not be negative, and they bound the time step.
        positive: The parameters that must be above 0.
        checks: The model's own checks. They run only on parameters that have passed the general ones.
        simulation_checks: Further checks, for values that the equations would misread. A case that fails them can be
            read and used without its dynamics, and is refused by a dynamic study.
        inner_time_constant: A time constant in seconds that also bounds the time step but is no parameter, such as
            that of a closed loop. It is 0 if there is none.
    """

    role: Role
    parameters: Mapping[str, str]
    raw_parameters: Mapping[str, str] = field(default_factory=dict)
    lags: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    checks: Callable[[Parameters], Checks] = lambda _: {}
    simulation_checks: Callable[[Parameters], Checks] = lambda _: {}
    inner_time_constant: Callable[[Parameters], float] = lambda _: 0.0
