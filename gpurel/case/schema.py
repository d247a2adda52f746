"""The tables of the case format, and for each column its type, unit, default, range, meaning and field.

The readers, the writers, `check_case` and the column tables of docs/case-format.md all draw on this module.

To add a plain column (a number, a profile's name or a label) to generators, lines, buses, interfaces, common modes or
stores, add a field with a default to the component, a `Column` here, and an entry in `gpurel.case.hashing`. Then run
`python docs/column_tables.py` to update the manual. A rule that involves several columns needs code in the table's
reader and in `component_rules`.

The order of the columns is that of the written files. Where a heading could stand for two columns, as "Payback" can in
the table of demand response, the first is taken.
"""

from dataclasses import replace
from functools import partial

from gpurel.case.columns import ANY_NUMBER, FRACTION, NON_NEGATIVE_OR_INFINITE, CellType, Column, Range, TableSchema
from gpurel.case.components import (
    RELAY_KINDS,
    Bus,
    CommonMode,
    ConsumerClass,
    Device,
    Generator,
    Interface,
    Line,
    Maintenance,
    Relay,
    Store,
)

FORMAT_VERSION = 1
MOST_UNITS_IN_A_ROW = 100_000  # that is, in one plant
FREQUENCY_RANGE_HZ = Range(1, 1000)
# Allowances for rounding in the user's figures, which the readers and `check_case` share.
SHARE_ROUNDING = 1e-6  # by which the shares of the consumer classes may miss 1
PROBABILITY_ROUNDING = 1e-12  # by which the probabilities of a unit's outage states may exceed 1
STEP_ROUNDING = 1e-3  # the share of a step by which a payback time may fall short of one

_VOLTAGE = Range(0.01, 2.0)
_TAP = Range(0.1, 10.0)
_UNITS = Range(0, MOST_UNITS_IN_A_ROW)


def _number(name: str, unit: str, meaning: str, **details: object) -> Column:
    return Column(name, CellType.NUMBER, meaning, unit, **details)  # type: ignore[arg-type]


def _rating(name: str, meaning: str, **details: object) -> Column:
    return Column(name, CellType.RATING, meaning, "MW", NON_NEGATIVE_OR_INFINITE, **details)  # type: ignore[arg-type]


_dc_number = partial(_number, network="dc")
_ac_number = partial(_number, network="ac")


def _outage_columns(meaning: str, default: str) -> tuple[Column, ...]:
    """The columns that give an outage rate and a repair time. `meaning` and `default` are those of the rate."""
    return (
        _number("forced_outage_rate", "", meaning, range=FRACTION, default=default, write_default=True),
        _number("mttf_h", "h", "the mean time to failure", field=None),
        _number("mttr_h", "h", "the mean time to repair"),
        _number("failures_per_year", "1/year", "in place of `mttf_h`, which is 8,760 h over it", field=None),
    )


OUTAGE_COLUMNS = tuple(column.name for column in _outage_columns("", ""))

_NAME = Column("name", CellType.NAME, "unique", required=True)
_PLACE = (
    Column("area", CellType.NAME, "where it is: a column of `load.csv`", default="required without `bus`"),
    Column("bus", CellType.NAME, "where it is: a name in `buses.csv`"),
)
_CLASS = Column("class", CellType.LABEL, "such as the technology", field="resource_class")
_TRANSITION_PROFILES = (
    Column(
        "failure_profile", CellType.PROFILE, "multiplies the [rate of failure](chronology.md#sequential-and-next-event)"
    ),
    Column("repair_profile", CellType.PROFILE, "multiplies the rate of repair"),
)

GENERATORS = TableSchema(
    "generators",
    Generator,
    (
        _NAME,
        *_PLACE,
        _number("capacity_mw", "MW", "of one unit; may be fractional", required=True),
        Column("count", CellType.COUNT, "identical units that fail independently", range=_UNITS, write_default=True),
        *_outage_columns(
            "give the rate, or both times. All three must agree within 2 %; the rate is then used. "
            "Frequency and chronology need a time",
            default="required without both times",
        ),
        Column("profile", CellType.PROFILE, "multiplies what each unit has available, derated or not"),
        *_TRANSITION_PROFILES,
        Column(
            "derated_capacity_mw",
            CellType.NUMBERS,
            "what is still available in a partial outage; separate several with `|`",
            unit="MW",
            field="derated",
        ),
        Column("derated_probability", CellType.NUMBERS, "that of each partial outage", range=FRACTION, field="derated"),
        _ac_number("q_min_mvar", "Mvar", "the least reactive output of one unit", range=ANY_NUMBER, default="0"),
        _ac_number("q_max_mvar", "Mvar", "the most reactive output of one unit", range=ANY_NUMBER, default="required"),
        _ac_number(
            "voltage_pu", "pu", "the set-point of its bus; the first plant's counts", range=_VOLTAGE, default="1"
        ),
        _ac_number("dispatch_mw", "MW", "one unit's usual output", range=ANY_NUMBER, default="its capacity"),
        _ac_number("cost_per_mwh", "per MWh", "the linear cost, for `transfer --objective cost`", range=ANY_NUMBER),
        _ac_number("cost_per_mw2h", "per MW²h", "the square term of that cost"),
        _ac_number("mva", "MVA", "one unit's base, for its dynamic models", range=Range(1e-6)),
        _CLASS,
    ),
)


def _link_columns(ends: str) -> tuple[Column, ...]:
    """The columns that lines and interfaces share. `ends` says what they join."""
    return (
        Column("from", CellType.NAME, ends, field="source", required=True),
        Column("to", CellType.NAME, "the other end", field="target", required=True),
        _rating("capacity_mw", "from `from` to `to`; 0 carries nothing, and `unlimited` anything", required=True),
        _rating("reverse_capacity_mw", "the other way", default="`capacity_mw`"),
        Column("profile", CellType.PROFILE, "multiplies `capacity_mw`; without `reverse_capacity_mw`, both ratings"),
        Column("reverse_profile", CellType.PROFILE, "multiplies the rating the other way"),
    )


LINES = TableSchema(
    "lines",
    Line,
    (
        _NAME,
        *_link_columns("a bus if the case has buses, else an area. Lines that cross areas are the ties"),
        *_outage_columns("as for generators", default="never fails"),
        *_TRANSITION_PROFILES,
        Column("kind", CellType.TEXT, "`dc` for a link or a converter", network="dc"),
        _dc_number("x_pu", "pu", "the reactance on 100 MVA, for the [DC network](dc.md)", range=ANY_NUMBER),
        _dc_number("tap", "", "the turns ratio, for the DC network", default="1"),
        _dc_number("shift_deg", "degrees", "a phase shift", range=Range(-360)),
        _dc_number("shift_range_deg", "degrees", "how far the shift can be moved either way"),
        _rating(
            "emergency_mw",
            "the rating under `--ratings emergency`; both ways, unless the two ratings differ",
            default="`capacity_mw`",
            network="dc",
        ),
        _ac_number("r_pu", "pu", "the resistance, on 100 MVA", range=ANY_NUMBER, default="required"),
        _ac_number("b_pu", "pu", "the total charging, on 100 MVA", range=ANY_NUMBER),
        _ac_number("tap_min", "", "the lowest ratio of a tap changer at the `from` end", range=_TAP, default="`tap`"),
        _ac_number("tap_max", "", "its highest ratio", range=_TAP, default="`tap`"),
        _dc_number(
            "dc_limit_mw",
            "MW",
            "a further limit under the DC network alone, such as that of an angle. No option scales it",
        ),
        _dc_number("dc_reverse_limit_mw", "MW", "the same, the other way"),
        _CLASS,
    ),
)

COMMON_MODES = TableSchema(
    "common_modes",
    CommonMode,
    (
        _NAME,
        Column("lines", CellType.NAMES, "of the lines that it takes, separated by `|`", required=True),
        *_outage_columns("as for generators", default="required without both times"),
    ),
)

INTERFACES = TableSchema(
    "interfaces", Interface, (Column("name", CellType.NAME, "not used", field=None), *_link_columns("an area"))
)

BUSES = TableSchema(
    "buses",
    Bus,
    (
        _NAME,
        Column("area", CellType.NAME, "a column of `load.csv`", required=True),
        _number("load_mw", "MW", "the bus's share of its area's load", range=ANY_NUMBER, default="0"),
        _dc_number("priority", "", "under the DC network, buses of low priority shed first", range=ANY_NUMBER),
        _ac_number("load_mvar", "Mvar", "goes with `load_mw`, and is scaled with it", range=ANY_NUMBER, default="0"),
        _ac_number("shunt_mw", "MW", "drawn at 1 pu", range=ANY_NUMBER),
        _ac_number("shunt_mvar", "Mvar", "given at 1 pu", range=ANY_NUMBER),
        _ac_number("shunt_min_mvar", "Mvar", "a switched shunt's least", range=ANY_NUMBER, default="`shunt_mvar`"),
        _ac_number("shunt_max_mvar", "Mvar", "a switched shunt's most", range=ANY_NUMBER, default="`shunt_mvar`"),
        _ac_number("v_min_pu", "pu", "the lowest voltage allowed", range=Range(0.0, 2.0)),
        _ac_number("v_max_pu", "pu", "the highest voltage allowed", range=_VOLTAGE),
    ),
)


def _scalable(name: str, unit: str, meaning: str, profile: str, **details: object) -> tuple[Column, Column]:
    """The column of a store's quantity, and the column `profile`, which names a profile to multiply it by."""
    return (
        _number(name, unit, meaning, profile_column=profile, **details),
        Column(profile, CellType.PROFILE, f"multiplies `{name}`", field=None),  # these go into `Store.profiles`
    )


_ramp = partial(_number, range=NON_NEGATIVE_OR_INFINITE, default="no limit")
_STORE_COUNT = Column("count", CellType.COUNT, "give each store a row", range=Range(1, 1), field=None, default="1")

STORAGE = TableSchema(
    "storage",
    Store,
    (
        _NAME,
        *_PLACE,
        *_scalable("power_mw", "MW", "the most that it gives the grid", "power_profile", required=True),
        *_scalable("energy_mwh", "MWh", "the most that it holds", "energy_profile", required=True),
        *_scalable("charge_efficiency", "", "above 0", "charge_efficiency_profile", range=FRACTION),
        *_scalable("discharge_efficiency", "", "above 0", "discharge_efficiency_profile", range=FRACTION),
        _number("initial_soc", "", "the charge at the start of each scenario, as a fraction", range=FRACTION),
        *_scalable(
            "self_discharge_per_h",
            "1/h",
            "the fraction of its charge that it loses in an hour, on outage too",
            "self_discharge_profile",
            range=FRACTION,
        ),
        *_scalable("inflow_mw", "MW", "water or heat, which can go to the grid or into the store", "inflow_profile"),
        *_scalable(
            "charge_mw", "MW", "into the store, from inflow and grid together", "charge_profile", default="no limit"
        ),
        *_scalable("discharge_mw", "MW", "out of the store", "discharge_profile", default="no limit"),
        *_scalable(
            "grid_charge_mw",
            "MW",
            "the most that it takes from the grid",
            "grid_charge_profile",
            default="`charge_mw`, else `power_mw`; 0 with an inflow",
        ),
        _ramp("ramp_mw_per_h", "MW/h", "how fast discharge can rise; it can always stop at once"),
        _ramp("charge_ramp_mwh_per_h", "MWh/h", "CORAL's ramp: the most that the charge can rise in an hour"),
        _ramp("discharge_ramp_mwh_per_h", "MWh/h", "CORAL's ramp: the most that the charge can fall in an hour"),
        _CLASS,
        *_outage_columns("on outage it keeps its charge, and spills its inflow", default="never fails"),
        *_TRANSITION_PROFILES,
        Column("given_discharge", CellType.PROFILE, "another model's schedule, as a fraction of `power_mw`"),
        Column("given_charge", CellType.PROFILE, "another model's schedule, as a fraction of `power_mw`"),
        Column(
            "given_soc", CellType.PROFILE, "that schedule's charge at each step's start, as a fraction of the energy"
        ),
        _STORE_COUNT,
    ),
)

# Demand response is a store whose charge is a debt below 0: it borrows by discharging, and pays back by charging.
DEMAND_RESPONSE = TableSchema(
    "demand_response",
    Store,
    (
        _NAME,
        *_PLACE,
        *_scalable("power_mw", "MW", "the most load that it puts off at once", "power_profile", required=True),
        *_scalable("energy_mwh", "MWh", "the most that it can owe", "energy_profile", required=True),
        *_scalable(
            "payback_h",
            "h",
            "how long after the step of the first borrowing it must be paid back, rounded down to steps",
            "payback_h_profile",
            required=True,
        ),
        *_scalable(
            "payback_mw", "MW", "how fast it can pay back", "payback_profile", field="charge_mw", default="`power_mw`"
        ),
        *_scalable(
            "borrow_efficiency",
            "",
            "the debt grows by what is borrowed over this; above 0, and may exceed 1",
            "borrow_efficiency_profile",
            field="discharge_efficiency",
        ),
        *_scalable(
            "payback_efficiency",
            "",
            "the debt falls by what is paid times this; above 0, and may exceed 1",
            "payback_efficiency_profile",
            field="charge_efficiency",
        ),
        *_scalable(
            "interest_per_h",
            "1/h",
            "the growth of the debt; what then exceeds `energy_mwh` is unserved",
            "interest_profile",
            range=Range(-1),
            field="self_discharge_per_h",
            sign=-1,
        ),
        _number(
            "initial_debt",
            "",
            "what it owes at the start of each scenario, as a fraction of `energy_mwh`",
            range=FRACTION,
            field="initial_soc",
        ),
        _CLASS,
        *_outage_columns("as for generators", default="never fails"),
        *_TRANSITION_PROFILES,
        _STORE_COUNT,
    ),
)

_GENERATOR = Column("generator", CellType.NAME, "a name in `generators.csv`", required=True)

MAINTENANCE = TableSchema(
    "maintenance",
    Maintenance,
    (
        _GENERATOR,
        Column(
            "first",
            CellType.STEP,
            "included: a step's number from 1, or a date or time",
            field="first_step",
            required=True,
        ),
        Column("last", CellType.STEP, "included too. A date includes its whole day", field="end_step", required=True),
        Column(
            "units",
            CellType.COUNT,
            "how many are out. Overlapping rows add up, to `count` at most",
            range=_UNITS,
            default="all of the plant's",
        ),
        Column("scenario", CellType.NAME, "the only scenario that the row applies to", default="all"),
    ),
)

_CONSUMER_CLASS = Column("class", CellType.NAME, "of the consumer class", field="name", required=True)

INTERRUPTION_COSTS = TableSchema(
    "interruption_costs",
    ConsumerClass,
    (
        _CONSUMER_CLASS,
        _number("duration_h", "h", "of the interruption", field="costs", required=True),
        _number("cost_per_mwh", "per MWh", "the cost at that duration, in any currency", field="costs", required=True),
    ),
)

CONSUMER_CLASSES = TableSchema(
    "consumer_classes",
    ConsumerClass,
    (
        _CONSUMER_CLASS,
        _number("from_mw", "MW", "the depth of curtailment from which the share holds", field="shares", default="0"),
        _number("share", "", "of the MW curtailed", range=FRACTION, field="shares", required=True),
    ),
)

DYNAMICS = TableSchema(
    "dynamics",
    Device,
    (
        _GENERATOR,
        Column("model", CellType.NAME, "of the model", required=True),
        Column("parameters", CellType.TEXT, "pairs such as `H=4 D=0`", required=True),
    ),
)

PROTECTION = TableSchema(
    "protection",
    Relay,
    (
        Column("kind", CellType.TEXT, ", ".join(f"`{kind}`" for kind in RELAY_KINDS), required=True),
        _number("threshold", "Hz or pu", "the frequency or voltage beyond which it acts", required=True),
        _number("delay_s", "s", "how long it waits before it acts", required=True),
        _number("shed_share", "", "that stage's share", range=FRACTION, default="required for `load-shedding`"),
    ),
)

# The tables with a row for each step. Load has a further column for each area, and profiles one for each profile.
LOAD = TableSchema(
    "load",
    None,
    (
        Column(
            "time",
            CellType.TEXT,
            "[dates and times](files.md#times) give each step its month and hour, by the clock as written. "
            "Other text is a label",
            field=None,
        ),
        Column(
            "scenario",
            CellType.NAME,
            "the weather or hydrology year that the row belongs to. Every scenario has the same number of rows, in "
            "order of time; scenarios may follow each other or take turns. The horizon is one scenario",
            field=None,
        ),
    ),
)

PROFILES = replace(LOAD, name="profiles")

STAGE_KINDS = ("stage", "block")
STAGES = TableSchema(
    "stages",
    None,
    (
        Column("stage", CellType.LABEL, "the step's stage", field=None),
        Column("block", CellType.LABEL, "its load block", field=None),
        Column("time", CellType.TEXT, "not used", field=None),
    ),
)

SCHEMA = {
    table.name: table
    for table in (
        GENERATORS,
        LOAD,
        LINES,
        BUSES,
        STORAGE,
        PROFILES,
        MAINTENANCE,
        INTERFACES,
        COMMON_MODES,
        DEMAND_RESPONSE,
        INTERRUPTION_COSTS,
        CONSUMER_CLASSES,
        STAGES,
        DYNAMICS,
        PROTECTION,
    )
}


def table_of_store(store: Store) -> TableSchema:
    """The table that a store belongs in: one with a payback time is demand response."""
    return STORAGE if store.payback_h is None else DEMAND_RESPONSE


def store_quantities(table: TableSchema) -> dict[str, Column]:
    """The numeric columns of `STORAGE` or `DEMAND_RESPONSE` other than the outage data, by the field of `Store`."""
    numbers = table.by_field(CellType.NUMBER)
    return {field: column for field, column in numbers.items() if column.name not in OUTAGE_COLUMNS}
