"""The records of a .raw file for buses, and for the loads and shunts that are summed at them."""

import math

from gpurel.case.components import Bus
from gpurel.readers.power_flows import is_plausible_voltage
from gpurel.readers.psse.network import RawNetwork
from gpurel.readers.psse.records import NamedRecord

# The codes in IDE.
_LOAD_BUS = 1
_ISOLATED_BUS = 4

_DEFAULT_MIN_VOLTAGE_PU = 0.9
_DEFAULT_MAX_VOLTAGE_PU = 1.1


def _voltage_limits(network: RawNetwork, record: NamedRecord, name: str) -> tuple[float, float]:
    """Return the lowest and the highest normal voltage of a bus, per unit."""
    if record.has("NVLO"):
        min_pu = record.number("NVLO", _DEFAULT_MIN_VOLTAGE_PU)
        max_pu = record.number("NVHI", _DEFAULT_MAX_VOLTAGE_PU)
        if 0 <= min_pu < max_pu and is_plausible_voltage(max_pu):
            return min_pu, max_pu
        network.remarks.add("NVLO and NVHI of buses {} are no range in pu, so 0.9 to 1.1 stands in", name)
    return _DEFAULT_MIN_VOLTAGE_PU, _DEFAULT_MAX_VOLTAGE_PU


def read_bus(network: RawNetwork, record: NamedRecord) -> None:
    """Add a bus, still without load, unless it is isolated. Up to version 30, its record holds its fixed shunt too."""
    name = record.bus("I")
    if name in network.base_kv:
        raise record.fault(f"bus {name} is there twice; give each a number of its own")
    network.base_kv[name] = record.number("BASKV", 0)
    network.solved_voltage_pu[name] = record.number("VM", 1)
    bus_type = record.number("IDE", _LOAD_BUS)
    if bus_type == _ISOLATED_BUS:
        return
    area = f"{record.number('AREA', 1):.15g}"
    min_pu, max_pu = _voltage_limits(network, record, name)
    network.buses[name] = Bus(name=name, area=area, load_mw=0.0, load_mvar=0.0, v_min_pu=min_pu, v_max_pu=max_pu)
    if bus_type != _LOAD_BUS:
        network.voltage_controlled_buses.add(name)
    if record.has("GL"):
        network.add_shunt(name, record.complex_number("GL", "BL"))


def read_load(network: RawNetwork, record: NamedRecord) -> None:
    """Add a load to its bus as it is at 1 pu, less any distributed generation that is switched on."""
    bus = network.bus_of(record)
    if record.number("STATUS", 1) <= 0 or bus not in network.buses:
        return
    constant_power = record.complex_number("PL", "QL")
    constant_current = record.complex_number("IP", "IQ")
    constant_admittance = record.complex_number("YP", "YQ")  # YQ is below 0 for an inductive load
    network.add_load(bus, constant_power + constant_current + constant_admittance.conjugate())
    if constant_current or constant_admittance:
        network.remarks.add("the loads at {} depend on the voltage, and are taken at 1 pu", bus)
    if record.has("DGENF") and record.number("DGENF", 0):
        network.add_load(bus, -record.complex_number("DGENP", "DGENQ"))


def read_fixed_shunt(network: RawNetwork, record: NamedRecord) -> None:
    """Add a shunt that is in service to its bus. GL and BL are in MW and Mvar at 1 pu."""
    if record.number("STATUS", 1) > 0:
        network.add_shunt(network.bus_of(record), record.complex_number("GL", "BL"))


def _block_totals_mvar(shunt: NamedRecord, fields_per_block: int) -> list[float]:
    """Return the Mvar of each block of a switched shunt with all its steps on.

    That is the product of the block's fields: its status of 0 or 1 (from version 35 on), its steps, and a step's Mvar.
    """
    totals = []
    for start in range(shunt.positions["BLOCKS"], len(shunt.record.fields), fields_per_block):
        positions = range(start, start + fields_per_block)
        totals.append(math.prod(shunt.record.number(position, "a block", 0) for position in positions))
    return totals


def read_switched_shunt(network: RawNetwork, record: NamedRecord) -> None:
    """Add a shunt at its initial Mvar. Unless it is locked, it can go from all reactors on to all capacitors on."""
    if record.has("STAT") and record.number("STAT", 1) <= 0:
        return
    initial_mvar = record.number("BINIT", 0)
    blocks_mvar = _block_totals_mvar(record, network.layout.fields_per_shunt_block)
    is_locked = record.number("MODSW", 1) == 0
    bus = network.bus_of(record)
    if is_locked:
        network.add_shunt(bus, 1j * initial_mvar)
        return
    min_mvar = sum(mvar for mvar in blocks_mvar if mvar < 0)
    max_mvar = sum(mvar for mvar in blocks_mvar if mvar > 0)
    network.add_shunt(
        bus, 1j * initial_mvar, down_mvar=max(initial_mvar - min_mvar, 0), up_mvar=max(max_mvar - initial_mvar, 0)
    )
