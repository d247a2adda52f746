"""The hash by which saved results and checkpoints name their case.

Saved files carry these hashes, so the text that is hashed is a file format and must never change. It is spelled out
here, and depends neither on the names of the classes nor on the order or the defaults of their fields.

A field that is added to a component has to be entered in `FORMATS`; tests/case/test_hashing.py fails until it is.
Enter it under `optional` or `electrical`, with its default, so that a case that does not use it keeps its hash.
Such fields are hashed with the `name` of their component, so it must have one.
If a field is renamed, it must still be hashed under its old name.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from gpurel.case.case import Case

_HEX_DIGITS = 16


@dataclass(frozen=True)
class ComponentFormat:
    """How one kind of component is hashed: as the text `label(field=value, ...)`, with each value's `repr`."""

    label: str
    always: tuple[str, ...]  # the fields of that text, in order
    # Fields that are hashed apart from that text, and only where they differ from the value given here.
    optional: Mapping[str, object] = field(default_factory=dict)
    electrical: Mapping[str, object] = field(default_factory=dict)  # likewise, for the studies that use them
    left_out: tuple[str, ...] = ()


# By the field of `Case` that holds the components. A `resource_class` is a label, which changes no answer.
FORMATS = {
    "generators": ComponentFormat(
        label="Generator",
        always=("name", "area", "capacity_mw", "count", "forced_outage_rate", "derated", "bus", "mttr_h"),
        optional={"failure_profile": None, "repair_profile": None},
        electrical={
            "q_min_mvar": None,
            "q_max_mvar": None,
            "voltage_pu": None,
            "dispatch_mw": None,
            "cost_per_mwh": None,
            "cost_per_mw2h": 0.0,
            "mva": None,
        },
        left_out=("profile", "resource_class"),  # the profile is hashed with the series, in `_series_bytes`
    ),
    "lines": ComponentFormat(
        label="Line",
        always=(
            "name",
            "source",
            "target",
            "capacity_mw",
            "reverse_capacity_mw",
            "forced_outage_rate",
            "mttr_h",
            "x_pu",
            "tap",
        ),
        optional={"profile": None, "reverse_profile": None, "failure_profile": None, "repair_profile": None},
        electrical={
            "kind": "ac",
            "emergency_mw": None,
            "shift_deg": 0.0,
            "shift_range_deg": 0.0,
            "r_pu": None,
            "b_pu": 0.0,
            "tap_min": None,
            "tap_max": None,
            "dc_limit_mw": None,
            "dc_reverse_limit_mw": None,
        },
        left_out=("resource_class",),
    ),
    "buses": ComponentFormat(
        label="Bus",
        always=("name", "area", "load_mw"),
        electrical={
            "priority": 0.0,
            "load_mvar": None,
            "shunt_mw": 0.0,
            "shunt_mvar": 0.0,
            "shunt_min_mvar": None,
            "shunt_max_mvar": None,
            "v_min_pu": 0.95,
            "v_max_pu": 1.05,
        },
    ),
    "stores": ComponentFormat(
        label="Store",
        always=(
            "name",
            "area",
            "power_mw",
            "energy_mwh",
            "charge_efficiency",
            "discharge_efficiency",
            "initial_soc",
            "forced_outage_rate",
            "mttr_h",
            "self_discharge_per_h",
            "inflow_mw",
            "charge_mw",
            "discharge_mw",
            "grid_charge_mw",
            "ramp_mw_per_h",
            "charge_ramp_mwh_per_h",
            "discharge_ramp_mwh_per_h",
            "payback_h",
            "bus",
            "profiles",
            "given_discharge",
            "given_charge",
            "given_soc",
            "failure_profile",
            "repair_profile",
        ),
        left_out=("resource_class",),
    ),
    "maintenance": ComponentFormat(
        label="Maintenance", always=("generator", "first_step", "end_step", "units", "scenario")
    ),
    "consumers": ComponentFormat(label="ConsumerClass", always=("name", "costs", "shares")),
    "interfaces": ComponentFormat(
        label="Interface",
        always=("source", "target", "capacity_mw", "reverse_capacity_mw", "profile", "reverse_profile"),
    ),
    "common_modes": ComponentFormat(label="CommonMode", always=("name", "lines", "forced_outage_rate", "mttr_h")),
    "devices": ComponentFormat(label="Device", always=("generator", "model", "parameters")),
    "relays": ComponentFormat(label="Relay", always=("kind", "threshold", "delay_s", "shed_share")),
}


def fingerprint(case: Case, electrical: bool = False) -> str:
    """Return the hash of a case: the first 16 hexadecimal digits of a SHA-256.

    `electrical` also takes in the data that only the DC, AC and dynamic studies use. The case's name, description and
    warnings never count.
    """
    digest = hashlib.sha256()
    for piece in _hashed_bytes(case, electrical):
        digest.update(piece)
    return digest.hexdigest()[:_HEX_DIGITS]


def _hashed_bytes(case: Case, electrical: bool) -> Iterator[bytes]:
    """Yield what is hashed, in order. A section that a case does not use is left out, so new ones change no hash."""
    yield _section(
        repr(case.areas),
        _table_text(case, "generators"),
        _table_text(case, "lines"),
        _table_text(case, "buses"),
        repr(case.step_hours),
    )
    yield case.load_mw.tobytes()

    if case.profiles or len(case.scenarios) > 1 or case.maintenance or case.start or case.times is not None:
        yield from _series_bytes(case)

    optional = list(_optional_values(case, electrical))
    if case.stores or case.consumers or case.stages or case.interfaces or case.common_modes or optional:
        yield _section(
            _table_text(case, "stores"),
            _table_text(case, "consumers"),
            repr(dict(case.stages)),
            _table_text(case, "interfaces"),
            _table_text(case, "common_modes"),
            f"[{', '.join(optional)}]",
        )

    if electrical and case.devices:
        yield _section(_table_text(case, "devices"), _table_text(case, "relays"), repr(case.frequency_hz))


def _series_bytes(case: Case) -> Iterator[bytes]:
    """Yield what changes from row to row, other than the load."""
    yield _section(
        repr([plant.profile for plant in case.generators]),
        repr(list(case.profiles)),
        repr(dict(case.scenarios)),
        _table_text(case, "maintenance"),
    )
    for profile in case.profiles.values():
        yield profile.tobytes()
    if case.times is not None:
        yield case.times.tobytes()


def _optional_values(case: Case, electrical: bool) -> Iterator[str]:
    """Yield the text `(component's name, field, value)` for each optional field that is set."""
    for table, form in FORMATS.items():
        defaults = {**form.optional, **form.electrical} if electrical else form.optional
        for component in getattr(case, table):
            for name, default in defaults.items():
                value = getattr(component, name)
                if value != default:
                    yield repr((component.name, name, value))


def _table_text(case: Case, table: str) -> str:
    """Return the components in one table of the case, written as Python writes a tuple or a list."""
    components = getattr(case, table)
    texts = [_component_text(component, FORMATS[table]) for component in components]
    if isinstance(components, list):
        return f"[{', '.join(texts)}]"
    return _tuple_text(texts)


def _component_text(component: object, form: ComponentFormat) -> str:
    values = ", ".join(f"{name}={getattr(component, name)!r}" for name in form.always)
    return f"{form.label}({values})"


def _tuple_text(texts: Sequence[str]) -> str:
    if len(texts) == 1:
        return f"({texts[0]},)"
    return f"({', '.join(texts)})"


def _section(*texts: str) -> bytes:
    return _tuple_text(texts).encode()
