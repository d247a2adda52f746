"""Warnings about the data in a PyPSA network that the reader has not used, and that could change the answer.

An attribute that was read for no component of its table falls into one of three groups. If it limits PyPSA's dispatch,
the warning names the components that set it. If it matches `_IRRELEVANT_ATTRIBUTE`, there is no warning. Otherwise it
is unknown, and the warning names the attribute.
"""

import math
import re

from gpurel.readers.pypsa.components import ComponentTable
from gpurel.readers.pypsa.reading import CONNECTED_KINDS, PypsaReading

# Attributes that limit PyPSA's dispatch and are not modelled, each with the value at which it limits nothing.
_NEUTRAL_VALUES = {
    "ramp_limit_up": math.nan,
    "ramp_limit_down": math.nan,
    "state_of_charge_set": math.nan,
    "e_set": math.nan,
    "p_dispatch_set": math.nan,
    "p_store_set": math.nan,
    "committable": 0.0,
    "maintainable": 0.0,
    "delay": 0.0,
    "p_min_pu": 0.0,
    "p_set": 0.0,
    "e_sum_max": math.inf,
    "e_sum_min": -math.inf,
    "v_ang_max": math.inf,
    "v_ang_min": -math.inf,
    "sign": 1.0,
}
_IRRELEVANT_ATTRIBUTE = re.compile(
    # Costs, and the bounds of an investment.
    r".*cost.*|discount_rate|build_year|lifetime|[pse]_nom(_\w+)?|terrain_factor|weight|efficiency\d*|"
    # Places and descriptions.
    r"[xy]|country|location|geometry|unit|type|carrier|length|num_parallel|sub_network|control|generator|"
    # Details of what `_NEUTRAL_VALUES` names.
    r"maintenance_\w+|(min_)?(up|down)_time(_before)?|ramp_limit_(start_up|shut_down)|p_init|cyclic_delay\d*|"
    r"\w+_per_period|"
    # Reactive power, voltages and impedances.
    r"q_set|v_mag_pu\w*|v_nom|[gb]|model|tap_\w+|[rxgb]_pu(_eff)?|r|"
    # Results.
    r"[pqe]\d*|p_dispatch|p_store|spill|state_of_charge|status|start_up|shut_down|maintenance|loss|v_ang|"
    r"marginal_price|mu_\w+|n_mod|phase_shift_opt"
)
_SNAPSHOT_COLUMNS = {"snapshot", "objective", "stores", "generators", "weightings"}
_UNMODELLED_KINDS = ("shunt_impedances", "global_constraints", "processes")


def warn_of_unused_data(reading: PypsaReading) -> None:
    """Warn of whatever has not been read and could matter. Call it last, when all that is used has been read."""
    network = reading.network
    for kind in ("buses", *CONNECTED_KINDS):
        _warn_of_orphan_series(reading, kind, network.tables[kind])
        _warn_of_unused_attributes(reading, kind, network.tables[kind])
    unknown_columns = network.snapshots.static.keys() - _SNAPSHOT_COLUMNS
    reading.warn("the columns {} of the snapshots are not used", *sorted(unknown_columns))
    for kind in _UNMODELLED_KINDS:
        reading.warn(f"the {kind.replace('_', ' ')} {{}} are left out", *network.tables[kind].names)
    reading.warn("{} are not used", *network.unrecognised)


def _warn_of_orphan_series(reading: PypsaReading, kind: str, table: ComponentTable) -> None:
    """Warn of series under names that no component of the table has."""
    for attribute in sorted(table.used_attributes & table.series_loaders.keys()):
        orphans = table.series(attribute).keys() - set(table.names)
        reading.warn(f"{attribute} has series for {{}}, which are no {kind}", *sorted(orphans))


def _warn_of_unused_attributes(reading: PypsaReading, kind: str, table: ComponentTable) -> None:
    for attribute in dict.fromkeys([*table.static, *table.series_loaders]):
        if attribute in table.used_attributes:
            continue
        has_series = attribute in table.series_loaders
        if attribute in _NEUTRAL_VALUES:
            neutral_texts = _spellings(_NEUTRAL_VALUES[attribute])
            limited = [component.name for component in table if component.text(attribute).lower() not in neutral_texts]
            reading.warn(f"{attribute} of the {kind} {{}} is left out", *limited)
            if has_series:
                reading.warn("the series {} are left out", f"{kind}-{attribute}")
        elif not _IRRELEVANT_ATTRIBUTE.fullmatch(attribute):
            if has_series or any(component.text(attribute) for component in table):
                reading.warn(f"the attributes {{}} of the {kind} are not used", attribute)


def _spellings(default: float) -> set[str]:
    """Return the texts, in lower case, of a cell that holds this default value. A blank cell holds it too."""
    spellings = {"", str(default), f"{default:g}"}
    if default == 0:
        spellings.add("false")
    return spellings
