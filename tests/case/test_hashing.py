"""The hashes that saved results carry never change, and no field of a case is left out of them by accident."""

import inspect
from dataclasses import fields, is_dataclass, replace
from datetime import datetime

import numpy as np
import pytest

from gpurel.case.case import TABLES, Case
from gpurel.case.components import (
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
from gpurel.case.hashing import FORMATS, fingerprint

PLAIN = Case(name="plain", areas=("A",), load_mw=[[8.0]], generators=(Generator("g", "A", 10.0, 2, 0.1),))
EVERYTHING = Case(
    name="everything",
    areas=("A", "B"),
    load_mw=[[8.0, 9.0], [7.0, 6.5]],
    generators=(
        Generator("g", "A", 10.0, 2, 0.1, ((5.0, 0.05),), "a", 50.0, failure_profile="wind", mva=12.0),
        Generator("farm", "B", 20.0, bus="b", profile="wind", resource_class="wind"),
    ),
    lines=(Line("t", "a", "b", 8.0, 6.0, 0.01, 10.0, 0.1, reverse_profile="wind", r_pu=0.01),),
    buses=(Bus("a", "A", 8.0), Bus("b", "B", 9.0, v_min_pu=0.9)),
    step_hours=0.5,
    profiles={"wind": [0.5, 1.0]},
    scenarios={"wet": 0.75, "dry": 0.25},
    maintenance=(Maintenance("g", 0, 1, 1, "dry"),),
    times=np.array(["2030-07-01T18:00", "2031-07-01T18:00"], "datetime64[s]"),
    start=datetime(2030, 7, 1, 18),
    stores=(Store("s", "A", 2.0, 8.0, bus="a", profiles=(("power_mw", "wind"),)),),
    consumers=(ConsumerClass("homes", ((1.0, 500.0),), ((0.0, 1.0),)),),
    stages={"stage": ("summer", "summer")},
    interfaces=(Interface("A", "B", 5.0, 4.0),),
    common_modes=(CommonMode("storm", ("t",), 0.001),),
    devices=(Device("g", "GENCLS", (("H", 3.0), ("D", 0.0))),),
    relays=(Relay("load-shedding", 59.0, 0.2, 0.1),),
    frequency_hz=50.0,
)

# For each field of a case that holds no components and counts in the hash, another value than that of EVERYTHING.
OTHER_VALUES = {
    "areas": ("A", "C"),
    "load_mw": EVERYTHING.load_mw + 1,
    "step_hours": 1.0,
    "profiles": {"wind": [0.5, 0.9]},
    "scenarios": {"wet": 0.5, "dry": 0.5},
    "times": EVERYTHING.times + 3600,
    "stages": {"stage": ("summer", "winter")},
    "frequency_hz": 60.0,
}
# These change no answer. A reader turns `start` into `times`.
UNHASHED_CASE_FIELDS = {"name", "description", "warnings", "start"}
UNHASHED_COMPONENT_FIELDS = {"resource_class"}


def defaults_of(table):
    """Return every field of the table's kind of component, with its default."""
    return {name: parameter.default for name, parameter in inspect.signature(TABLES[table]).parameters.items()}


def with_other_value(table, name):
    """Return EVERYTHING with one field changed in the first component of a table."""
    first, *others = getattr(EVERYTHING, table)
    change = {name: "another value"}
    changed = replace(first, **change) if is_dataclass(first) else first._replace(**change)
    return replace(EVERYTHING, **{table: (changed, *others)})


@pytest.mark.parametrize(
    "case, electrical, saved",
    [
        (PLAIN, False, "96ce158ca75b05ca"),
        (PLAIN, True, "96ce158ca75b05ca"),
        (EVERYTHING, False, "5df5472050827219"),
        (EVERYTHING, True, "c6926d62bb610237"),
    ],
)
def test_hashes_are_those_that_saved_results_carry(case, electrical, saved):
    assert fingerprint(case, electrical) == saved


@pytest.mark.parametrize("table", TABLES)
def test_every_field_of_a_component_is_entered_once_in_its_format(table):
    form = FORMATS[table]
    entered = [*form.always, *form.optional, *form.electrical, *form.left_out]
    assert sorted(entered) == sorted(defaults_of(table))


@pytest.mark.parametrize("table", TABLES)
def test_a_field_that_is_not_set_does_not_count(table):
    form = FORMATS[table]
    assert {**form.optional, **form.electrical}.items() <= defaults_of(table).items()


@pytest.mark.parametrize("table", TABLES)
def test_every_field_of_a_component_changes_the_hash_of_the_studies_that_use_it(table):
    for name in defaults_of(table):
        changed = with_other_value(table, name)
        counts = name not in UNHASHED_COMPONENT_FIELDS
        is_electrical = name in FORMATS[table].electrical or table in ("devices", "relays")
        assert (fingerprint(changed, electrical=True) != fingerprint(EVERYTHING, electrical=True)) == counts, name
        assert (fingerprint(changed) != fingerprint(EVERYTHING)) == (counts and not is_electrical), name


def test_every_field_of_a_case_changes_the_hash_or_is_known_not_to():
    assert {field.name for field in fields(Case)} == {*TABLES, *OTHER_VALUES, *UNHASHED_CASE_FIELDS}
    for name, value in OTHER_VALUES.items():
        changed = replace(EVERYTHING, **{name: value})
        assert fingerprint(changed, electrical=True) != fingerprint(EVERYTHING, electrical=True), name


def test_the_repr_of_a_component_does_not_count(monkeypatch):
    expected = fingerprint(EVERYTHING, electrical=True)
    for kind in TABLES.values():
        monkeypatch.setattr(kind, "__repr__", lambda _: "renamed")
    assert fingerprint(EVERYTHING, electrical=True) == expected
