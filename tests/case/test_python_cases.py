"""Cases that are built or changed in Python: the edits, and the same rules as the readers'."""

import math
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

import gpurel
from gpurel import (
    Bus,
    Case,
    CommonMode,
    Generator,
    InputError,
    Line,
    Maintenance,
    Relay,
    Store,
    assess,
    load_case,
    save_case,
)
from gpurel.case.schema import DEMAND_RESPONSE, store_quantities
from gpurel.case.validation import check_case
from gpurel.readers.sources import builtin_folders
from gpurel.writers.tables import settings_of, tables_of

from support.protection import CASE as DYNAMIC
from support.samples import whole_case

TWO_UNITS = Case("synthetic", ("A",), [[15.0], [5.0]], (Generator("coal", "A", 10, 2, 0.1, mttr_h=5),))
ENTRY_POINTS = {
    "assess": assess,
    "bounds": gpurel.bounds,
    "sweep": lambda case: gpurel.sweep(case, seed=[0, 1]),
    "sensitivity": gpurel.sensitivity,
    "credit": lambda case: gpurel.credit(case, "coal"),
    "transfer": lambda case: gpurel.transfer(case, "A"),
    "replay": lambda case: gpurel.replay(case, "coal"),
    "save_case": lambda case: save_case(case, "never-written"),
}


def test_a_case_is_built_and_edited_in_a_line_each():
    def lole(case):
        return assess(case).indices["lole_h"].value

    assert lole(TWO_UNITS) == pytest.approx(0.19 + 0.01)
    assert lole(TWO_UNITS.with_changed("coal", count=1)) == pytest.approx(1 + 0.1)
    assert lole(TWO_UNITS.without("coal")) == 2
    solar = Generator("solar", "A", 10, forced_outage_rate=0, profile="sun")
    assert lole(TWO_UNITS.with_added(solar, profiles={"sun": [0.5, 0]})) == pytest.approx(0.01 + 0.01)
    assert lole(TWO_UNITS.without("coal").with_added(Store("battery", "A", 15, 15, initial_soc=1))) == 1
    assert len(TWO_UNITS.generators) == 1
    assert not TWO_UNITS.profiles


def test_what_belongs_to_a_component_goes_with_it():
    case = DYNAMIC.with_added(Maintenance("g0", 0, 1, 1), CommonMode("tower", ("l0",), 0.01), Store("g0", "a0", 1, 1))
    left = case.without("plant:g0", "l0")
    assert not (left.generators)
    assert not (left.maintenance)
    assert not (left.devices)
    assert not (left.lines)
    assert not (left.common_modes)
    assert left.stores
    for edit, words in (
        (lambda: case.without("g0"), "write plant:g0 or store:g0"),
        (lambda: case.without("l00"), "did you mean 'l0'"),
        (lambda: case.with_changed("l0", capacity=5), "did you mean 'capacity_mw'"),
        (lambda: case.with_added("battery"), "not a str"),
        (lambda: whole_case().with_added(profiles={"sun": [1]}), "has a profile 'sun' already"),
        (lambda: replace(case, load_mw=[["high"]]), "load_mw must be an array of numbers"),
    ):
        with pytest.raises(InputError, match=words):
            edit()


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_entry_point_lists_every_problem(name):
    bad = replace(TWO_UNITS, load_mw=[[15], [math.nan]]).with_changed("coal", forced_outage_rate=-0.1)
    with pytest.raises(InputError) as refusal:
        ENTRY_POINTS[name](bad)
    load, rate = refusal.value.problems
    assert "load_mw[1, 0]" in load
    assert "generator 'coal': forced_outage_rate is -0.1" in rate


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"areas": ("A", "B")}, "load_mw has the shape"),
        ({"areas": "A"}, "give a tuple"),
        ({"load_mw": [15, 5]}, "load_mw has the shape"),
        ({"step_hours": 0}, "step_hours is 0"),
        ({"generators": TWO_UNITS.generators[0]}, "tuple of gpurel.Generator"),
        ({"generators": TWO_UNITS.generators * 2, "maintenance": (Maintenance("coal", 0, 1, 1),)}, "named 'coal'"),
        ({"generators": (Generator("new", "A", 5),)}, "no outage data for new"),
        ({"generators": (Generator("new", "A", "5"),)}, "capacity_mw is '5'"),
        ({"generators": (Generator("new", "A", 5, 1, 0.6, ((2, 0.6),)),)}, "more than 1"),
        ({"stores": (Store("battery", "B", 1, 1),)}, "no such area"),
        ({"stores": (Store("shift", "A", 1, 1, payback_h=2, inflow_mw=1),)}, "this is demand response"),
        ({"stores": (Store("battery", "A", 1, 1, profiles=(("power", "sun"),)),)}, "a profile can multiply power_mw"),
        ({"lines": (Line("tie", "A", "A", 1, 1, 0),)}, "both ends"),
        ({"profiles": {"sun": [50, 80]}}, "from 0 to 1"),
        ({"profiles": {"sun": [1]}}, "2 values"),
        ({"scenarios": {"dry": 1, "wet": 1, "hot": 1}}, "the same steps"),
        ({"scenarios": {"dry": 1, "wet": -1}}, "above 0"),
        ({"maintenance": (Maintenance("coal", 0, 2, 2),) * 2}, "4 units of 'coal' out at once"),
        ({"times": np.arange(2)}, "datetime64"),
        ({"stages": {"stage": ("a",)}}, "each of 2 rows"),
        ({"buses": (Bus("b", "A", 1, v_min_pu=1.1),), "lines": (Line("l", "b", "c", 1, 1, 0),)}, "no such bus"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        assess(replace(TWO_UNITS, **changes))


def test_what_a_study_does_not_read_cannot_refuse_it():
    case = DYNAMIC.with_changed("g0", voltage_pu=230.0).with_added(Relay("under-frequency", 61, 1))
    assert assess(case).indices["lolp"].value > 0
    with pytest.raises(InputError, match="voltage_pu is 230"):
        assess(case, network="ac")
    with pytest.raises(InputError, match="would act at the normal 60"):
        assess(case.with_changed("g0", voltage_pu=1.0), network="dynamic")


def test_names_may_repeat_only_where_nothing_looks_them_up():
    twice = replace(TWO_UNITS, generators=TWO_UNITS.generators * 2)
    assert assess(twice).indices == assess(TWO_UNITS.with_changed("coal", count=4)).indices
    for name in ("sensitivity", "credit", "save_case"):
        with pytest.raises(InputError, match="2 generators are named 'coal'"):
            ENTRY_POINTS[name](twice)


def is_refused(check):
    try:
        check()
    except InputError:
        return True
    return False


@pytest.mark.slow
def test_python_and_the_tables_refuse_the_same_numbers():
    """Each number of each kind of component, at values on both sides of its limits."""
    seen = set()
    whole = whole_case()
    borrower = next(at for at, store in enumerate(whole.stores) if store.payback_h)
    for case, table, at in (
        *((DYNAMIC, table, 0) for table in ("generators", "lines", "buses")),
        *((whole, table, 0) for table in ("stores", "interfaces")),
        (whole, "stores", borrower),
    ):
        components = getattr(case, table)
        numbers = [
            field.name
            for field in fields(components[at])
            if "float" in str(field.type) and "tuple" not in str(field.type)
        ]
        numbers = [name for name in numbers if name != "payback_h"]  # which would make a store something else
        if at == borrower:
            numbers = list(store_quantities(DEMAND_RESPONSE))
        for name, value in ((name, value) for name in numbers for value in (-400.0, -0.5, 0.0, 0.5, 1.5, 400.0)):
            changed = replace(components[at], **{name: value})
            edited = replace(case, **{table: (*components[:at], changed, *components[at + 1 :])})
            tables = {key: pd.DataFrame(columns) for key, columns in tables_of(edited).items()}
            tables["case"] = settings_of(edited)
            in_python = is_refused(lambda edited=edited: check_case(edited, "a study", electrical=True))
            assert in_python == is_refused(lambda tables=tables: load_case(tables)), (table, name, value)
            seen.add(in_python)
    assert seen == {True, False}


def test_scenario_weights_need_only_be_in_proportion(tmp_path):
    case = replace(TWO_UNITS, scenarios={"high": 3, "low": 1})
    save_case(case, tmp_path / "case")
    for version in (case, load_case(tmp_path / "case")):
        assert assess(version).indices["lolp"].value == pytest.approx(0.75 * 0.19 + 0.25 * 0.01)


@pytest.mark.parametrize("name", builtin_folders())
def test_a_built_in_case_passes(name):
    assert not is_refused(lambda: check_case(load_case(name), "a study", electrical=True))
