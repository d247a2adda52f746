"""The records of a .raw file for generators. Each is named by its bus and its id, as in 2-A."""

import math

from gpurel.case.components import Generator
from gpurel.readers.power_flows import MIN_MACHINE_MVA, is_plausible_voltage
from gpurel.readers.psse.network import RawNetwork
from gpurel.readers.psse.records import NamedRecord

_NO_LIMIT = 9999.0  # PSS/E's default for a limit in MW or Mvar. It is taken at its face value

# The codes in WMOD under which the power factor WPF sets a wind machine's reactive power.
_LIMITS_FROM_POWER_FACTOR = 2
_FIXED_POWER_FACTOR = 3


def _reactive_limits(record: NamedRecord, output_mw: float) -> tuple[float, float]:
    """Return the two ends of a generator's reactive range in Mvar, in either order."""
    limits = (record.number("QB", -_NO_LIMIT), record.number("QT", _NO_LIMIT))
    wind_mode = record.number("WMOD", 0)
    power_factor = record.number("WPF", 1)
    if wind_mode not in (_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR) or not 0 < abs(power_factor) <= 1:
        return limits
    mvar = output_mw * math.sqrt(1 - power_factor**2) / power_factor
    if wind_mode == _FIXED_POWER_FACTOR:
        return mvar, mvar
    return -mvar, mvar


def _set_point(network: RawNetwork, record: NamedRecord, name: str, bus: str) -> float | None:
    """Return the voltage that a generator holds at its own bus, per unit, or None if that is a load bus.

    One that regulates a remote bus (IREG) holds its own at the voltage that the file's solved case has there.
    """
    set_point = record.number("VS", 1)
    if bus not in network.voltage_controlled_buses:
        return None
    if record.number("IREG", 0) and record.bus("IREG") != bus:
        set_point = network.solved_voltage_pu[bus]
        network.remarks.add("{} regulate a remote bus, and here hold their own at its solved voltage", name)
    if not is_plausible_voltage(set_point):
        network.remarks.add("the set points of {} are no voltages in pu, so 1 pu stands in", name)
        return 1.0
    return set_point


def read_generator(network: RawNetwork, record: NamedRecord) -> None:
    """Add a generator whose capacity is PT, and note whatever would keep it from taking a dynamic model."""
    bus = network.bus_of(record)
    given_name = f"{bus}-{record.text('ID', '1').upper()}"
    name = network.claim_name(given_name, record.number("STAT", 1) > 0, [bus], network.generators)
    if name is None:
        return

    max_mw = record.number("PT", _NO_LIMIT)
    if max_mw >= _NO_LIMIT:
        network.remarks.add("{} have a PT of 9,999 MW or more, which is taken as their capacity", name)
    if max_mw < 0:
        network.add_load(bus, -max_mw)
        network.remarks.add("{} have a PT below 0, which is taken as load", name)

    machine_mva = record.number("MBASE", network.base_mva)
    if machine_mva < MIN_MACHINE_MVA:
        machine_mva = network.base_mva
        network.dynamics_problems.append(f"{name} has no MBASE above 0; give it one")
    if name != given_name:
        network.dynamics_problems.append(f"{given_name} is there twice; give each its own id")
    if record.number("RT", 0) or record.number("XT", 0):
        network.dynamics_problems.append(f"{name} holds a step-up transformer in RT and XT; give it as a transformer")
        network.remarks.add("the step-up transformers in RT and XT of {} are left out", name)
    network.source_impedances[name] = complex(record.number("ZR", 0), record.number("ZX", 1))

    output_mw = record.number("PG", 0)
    limits_mvar = _reactive_limits(record, output_mw)
    set_point = _set_point(network, record, name, bus)
    if set_point is None:  # at a load bus, the reactive output is fixed
        output_mvar = record.number("QG", 0)
        limits_mvar = (output_mvar, output_mvar)
    network.generators[name] = Generator(
        name=name,
        area=network.buses[bus].area,
        capacity_mw=max(max_mw, 0.0),
        # NaN asks the user for outage data. A unit without capacity needs none.
        forced_outage_rate=math.nan if max_mw > 0 else 0.0,
        bus=bus,
        q_min_mvar=min(limits_mvar),
        q_max_mvar=max(limits_mvar),
        voltage_pu=set_point,
        dispatch_mw=output_mw,
        mva=machine_mva,
    )
