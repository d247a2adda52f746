"""MATPOWER's limits on angle differences and on interfaces, as limits on the flows of lines under the DC network."""

import math
from dataclasses import replace

import numpy as np

from gpurel.case.components import Line
from gpurel.readers.power_flows import BASE_MVA, ReaderWarnings

_FULL_TURN_DEG = 360


def _with_flow_range(line: Line, min_mw: float, max_mw: float) -> Line:
    """Return the line with its flow under the DC network kept within a further range.

    The range is widened to take in 0. A limit is kept only if it is below the higher of the line's normal and emergency
    ratings.
    """
    forward_mw = max(max_mw, 0.0)
    if line.dc_limit_mw is not None:
        forward_mw = min(forward_mw, line.dc_limit_mw)
    reverse_mw = max(-min_mw, 0.0)
    if line.dc_reverse_limit_mw is not None:
        reverse_mw = min(reverse_mw, line.dc_reverse_limit_mw)
    rating_mw = max(line.capacity_mw, line.emergency_mw or 0)
    return replace(
        line,
        dc_limit_mw=forward_mw if forward_mw < rating_mw else None,
        dc_reverse_limit_mw=reverse_mw if reverse_mw < rating_mw else None,
    )


def with_angle_limits(line: Line, min_deg: float, max_deg: float) -> Line:
    """Return the line with the limits on its flow that ANGMIN and ANGMAX imply.

    The flow is (angle - shift) / (x * tap), per unit and in radians. As in MATPOWER, a whole turn is no limit, nor are
    two zeros. A line without reactance gets no limit.
    """
    if not line.x_pu or min_deg == max_deg == 0:
        return line
    if min_deg <= -_FULL_TURN_DEG:
        min_deg = -math.inf
    if max_deg >= _FULL_TURN_DEG:
        max_deg = math.inf
    tap = line.tap or 1
    flows_mw = [BASE_MVA * math.radians(angle - line.shift_deg) / line.x_pu / tap for angle in (min_deg, max_deg)]
    min_mw, max_mw = sorted(flows_mw)  # a negative reactance swaps them
    return _with_flow_range(line, min_mw, max_mw)


def _branch_name(signed_number: float) -> str:
    return f"L{abs(signed_number):.15g}"


def apply_interface_limits(
    branches: dict[str, Line], members: np.ndarray, limits: np.ndarray, remarks: ReaderWarnings
) -> None:
    """Limit each interface's only branch in service, in place in `branches`. Warn of an interface that has several.

    An interface is a sum of branches' flows, each counted backwards if its number is below 0. `members` is `if.map`,
    with rows of (interface, branch number). `limits` is `if.lims`, with rows of (interface, least MW, most MW).
    """
    if not limits.size:
        return
    if members.shape[1:] != (2,) or limits.shape[1:] != (3,) or np.isnan(limits).any():
        remarks.add("{} is left out, as it needs if.map with 2 columns and if.lims with 3", "mpc.if")
        return
    branch_numbers: dict[float, list[float]] = {}
    for interface, number in members.tolist():
        branch_numbers.setdefault(interface, []).append(number)
    for interface, min_mw, max_mw in limits.tolist():
        in_service = [number for number in branch_numbers.get(interface, []) if _branch_name(number) in branches]
        if len(in_service) > 1:
            remarks.add("the limits of interfaces {} are left out, as each spans several branches", f"{interface:g}")
        elif in_service:
            (number,) = in_service
            name = _branch_name(number)
            if number > 0:
                branches[name] = _with_flow_range(branches[name], min_mw, max_mw)
            else:
                branches[name] = _with_flow_range(branches[name], -max_mw, -min_mw)
