"""Tests of the PyPSA reader, on networks from netCDF, from CSV and from memory."""

import json
import random
from copy import deepcopy

import h5py
import numpy as np
import pandas as pd
import pytest

from gpurel import InputError, assess, load_case, save_case
from gpurel.case.case import profile_of
from gpurel.case.hashing import fingerprint
from gpurel.case.validation import check_case

from support.pypsa_forms import EVERYTHING, FORMS, as_csv_folder, as_netcdf, in_memory
from support.samples import ROUNDS


def warns_of(case, words):
    return any(words in warning for warning in case.warnings)


def load_without_outages(network, weightings=(1, 1, 1)):
    return load_case(in_memory(network, weightings), unit_outage_rate=0)


def eens(case, **options):
    """Return the case's EENS in MWh, wrapped so that `==` compares approximately."""
    return pytest.approx(assess(case, **options).indices["eens_mwh"].value)


def one_bus(load, **kinds):
    """Return a network with the single bus "b", this load in MW, and the components in `kinds`."""
    return {"buses": {"b": {}}, "loads": {"l": {"bus": "b", "p_set": load}}, **kinds}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_component(form, tmp_path):
    case = load_case(form(EVERYTHING, [2, 2, 2], tmp_path), unit_outage_rate=0.1)
    assert case.name == "made up"
    assert case.areas == ("n", "s", "low")
    assert case.step_hours == 2
    assert case.load_mw[:, 2].tolist() == [35, 65, 45]
    assert str(case.times[1]) == "2030-01-01T01:00:00"
    assert [(unit.name, unit.capacity_mw, unit.resource_class) for unit in case.generators] == [
        ("wind", 100, "wind"),
        ("coal", 40, "coal"),
        ("turbine", 40, "OCGT"),
    ]
    assert profile_of(case, case.generators[0].profile).tolist() == [0.9, 0.1, 0.5]

    first, typed, transformer, cable = case.lines
    assert first.capacity_mw == 70
    assert case.profiles[first.profile].tolist() == [1, 1, 0.5]
    assert (first.x_pu, typed.x_pu, transformer.x_pu, transformer.tap) == pytest.approx((0.01, 0.01, 0.05, 1.05))
    assert transformer.name == "transformer 1"
    assert cable.kind == "dc"
    assert cable.capacity_mw == 18
    assert cable.reverse_capacity_mw == 10

    dam, cavern = case.stores
    assert dam.power_mw == 10
    assert dam.energy_mwh == 60
    assert dam.grid_charge_mw == 0
    assert dam.inflow_mw == 3
    assert cavern.bus == "s"
    assert cavern.power_mw == 15
    assert cavern.grid_charge_mw == 10
    assert cavern.energy_mwh == 360
    assert cavern.charge_efficiency == 0.6
    assert cavern.discharge_efficiency == 0.5
    assert cavern.initial_soc == 60 / 360

    expected = "s load", "gas, heat", "heat pump", "turbine are plants", "cable", "e_sum_max", "owner", "co2", "1 units"
    assert [words for words in expected if not warns_of(case, words)] == []

    save_case(case, tmp_path / "tables")
    assert fingerprint(load_case(tmp_path / "tables")) == fingerprint(case)


def test_outage_data_by_carrier_and_by_name(cli, tmp_path):
    path = as_netcdf(EVERYTHING, [1, 1, 1], tmp_path)
    _, _, error = cli("run", path)
    assert "no outage data for wind, coal, turbine" in error

    side = tmp_path / "side"
    side.mkdir()
    rows = "name,carrier,FOR,MTTR\n,ocgt,0.2,9\n,coal,0.3,9\n,H2,0.1,9\n,nuclear,0.1,9\ncoal,,0.4,9\n"
    (side / "generators.csv").write_text(rows)
    case = load_case(path, side_tables=side, unit_outage_rate=0.01)
    assert [unit.forced_outage_rate for unit in (*case.generators, *case.stores)] == [0.01, 0.4, 0.2, 0, 0.1]
    assert warns_of(case, "no units of the class 'nuclear'")
    options = "--side-tables", side, "--unit-outage-rate", 0, "--storage", "ignore", "--network", "single", "--json"
    _, output, _ = cli("run", path, "--method", "exact", *options)
    result = json.loads(output)
    assert result["indices"]["eens_mwh"]["value"] == pytest.approx(0.08 * 55 + (0.32 + 0.12) * 15)


def test_a_solved_network_has_its_optimised_capacities():
    extendable = {"bus": "b", "p_nom": 1, "p_nom_extendable": True}
    network = one_bus(
        9,
        generators={"new": extendable | {"p_nom_opt": 7}, "unbuilt": extendable, "old": {"bus": "b", "p_nom": 3}},
        storage_units={
            "s": extendable | {"p_nom_opt": 4, "cyclic_state_of_charge": True, "state_of_charge": [0, 4, 3]}
        },
    )
    solved = load_without_outages(network)
    assert [unit.capacity_mw for unit in solved.generators] == [7, 0, 3]
    assert not warns_of(solved, "not solved")
    assert solved.stores[0].power_mw == 4
    assert solved.stores[0].initial_soc == 0.75

    del network["generators"]["new"]["p_nom_opt"]
    del network["storage_units"]["s"]["p_nom_opt"]
    unsolved = load_without_outages(network)
    assert [unit.capacity_mw for unit in unsolved.generators] == [1, 1, 3]
    assert warns_of(unsolved, "start empty")


@pytest.mark.parametrize(
    "weightings, rel", [((3, 3, 3), 1e-9), ((1.5, 0, 6), 1e-9), ((1000.123, 7000.77, 759.1), 1e-4)]
)
def test_a_snapshot_counts_for_its_weighting(weightings, rel):
    case = load_without_outages(one_bus([11, 12, 14], generators={"g": {"bus": "b", "p_nom": 10}}), weightings)
    eens_mwh = assess(case, method="exact").indices["eens_mwh"].value
    assert eens_mwh == pytest.approx(np.dot(weightings, [1, 2, 4]), rel=rel)


def test_an_inflow_loses_only_the_efficiency_of_dispatch():
    """10 MWh are there and 20 flow in, and 80 % of that reaches the grid."""
    dam = {"bus": "b", "p_nom": 50, "efficiency_store": 0, "efficiency_dispatch": 0.8, "state_of_charge_initial": 10}
    case = load_without_outages(one_bus([0, 0, 40], storage_units={"dam": dam | {"inflow": [10, 5, 5]}}))
    assert eens(case, samples=16) == 40 - 0.8 * 30


def test_a_store_behind_links_at_a_bus_without_a_carrier():
    """It takes 10 MW twice and keeps 90 %, and half of that comes back."""
    network = one_bus([0, 0, 40], generators={"sun": {"bus": "b", "p_nom": 30, "p_max_pu": [1, 1, 0]}})
    network["buses"]["cells"] = {}
    network["stores"] = {"battery": {"bus": "cells", "e_nom": 100}}
    network["links"] = {
        "in": {"bus0": "b", "bus1": "cells", "p_nom": 10, "efficiency": 0.9},
        "out": {"bus0": "cells", "bus1": "b", "p_nom": 60, "efficiency": 0.5},
    }
    assert eens(load_without_outages(network), samples=16) == 40 - 9


@pytest.mark.parametrize(
    "kind, name, changes, words",
    [
        ("generators", "coal", {"bus": "moon"}, "'coal', bus: there is no bus 'moon'"),
        ("generators", "coal", {"p_nom": -5}, "'coal', p_nom: is '-5"),
        ("loads", "town", {"p_set": [1, np.nan, 1]}, "'town', p_set: is nan in snapshot 2"),
        ("investment_periods", "2030", {"years": 5}, "has investment periods"),
        ("scenarios", "dry", {"weight": 1}, "has scenarios"),
    ],
)
def test_faults_are_named(kind, name, changes, words):
    network = deepcopy(EVERYTHING)
    network.setdefault(kind, {}).setdefault(name, {}).update(changes)
    with pytest.raises(InputError, match=words):
        load_without_outages(network)


def test_series_must_have_the_snapshots_rows(tmp_path):
    folder = as_csv_folder(EVERYTHING, [1, 1, 1], tmp_path)
    (folder / "loads-p_set.csv").write_text(",town\n0,1\n2,3\n1,2\n")
    with pytest.raises(InputError, match="loads-p_set.csv: its rows are not those of snapshots.csv"):
        load_case(folder)


ODD_VALUES = [0, -1, 0.5, 2, np.nan, np.inf, 1e300, 1e-300, "", "n", "h2", "gas", "DC", True, [0, 1, 2], [-1, 0, 1e14]]
ATTRIBUTES = "p_nom_opt p_nom_extendable sign efficiency p_min_pu e_cyclic phase_shift bus2 standing_loss r".split()
WEIGHTINGS = [[1, 1, 1]] * 6 + [[0, 0, 0], [1e-9, 1, 2], [2, 0, 5]]  # mostly ordinary ones


def outcome(source):
    """Return "read" for a valid case and "refused" for an `InputError`. Anything else fails the test."""
    try:
        case = load_case(source, unit_outage_rate=0.1)
    except InputError:
        return "refused"
    check_case(case, "a study", electrical=False)
    return "read"


@pytest.mark.filterwarnings("error")
def test_odd_values_end_in_a_case_or_a_refusal():
    rng = random.Random(0)
    outcomes = set()
    for _ in range(ROUNDS // 2):
        network = deepcopy(EVERYTHING)
        for _ in range(rng.randint(1, 4)):
            component = rng.choice([component for table in network.values() for component in table.values()])
            value = rng.choice(ODD_VALUES)
            # The attributes that it has already are twice as likely as the others.
            attribute = rng.choice([*component, *component, *ATTRIBUTES])
            component[attribute] = value
        outcomes.add(outcome(in_memory(network, rng.choice(WEIGHTINGS))))
    assert outcomes == {"read", "refused"}


def test_damaged_netcdf_files(tmp_path):
    rng = random.Random(0)
    outcomes = set()
    values = [0, "text", b"\xff", np.zeros(0), np.zeros((3, 1)), np.ones(3), np.full(3, 1e30), ["a", "b", "c"]]
    for _ in range(ROUNDS // 6):
        path = as_netcdf(EVERYTHING, [1, 1, 1], tmp_path)
        with h5py.File(path, "a") as file:
            name = rng.choice(list(file))
            del file[name]
            if rng.random() < 0.8:
                file[name] = rng.choice([*values, file["/"], h5py.ExternalLink("other.nc", "x")])
        if rng.random() < 0.1:
            path.write_bytes(path.read_bytes()[: rng.randrange(9000)])
        outcomes.add(outcome(path))
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    "name, buses, branches",
    [("ac-dc-meshed", 9, 11), ("storage-hvdc", 6, 8), ("model-energy", 1, 0), ("scigrid-de", 585, 948)],
)
def test_pypsas_samples_have_the_right_totals(data, name, buses, branches):
    folder = data / "pypsa" / name / name
    case = load_case(folder.with_suffix(".nc"))
    from_csv = load_case(folder)
    assert fingerprint(case) == fingerprint(from_csv)
    assert case.lines == from_csv.lines

    # The expected totals come straight from the CSV files.
    tables = {path.stem: pd.read_csv(path, index_col=0) for path in folder.glob("*.csv")}
    hours = tables["snapshots"]["generators"]
    units = tables["generators"].query("carrier != 'load shedding'")
    shares = tables["generators-p_max_pu"].mean().reindex(units.index).fillna(units.get("p_max_pu", 1))
    assert len(case.buses) == buses
    assert len(case.lines) == branches
    assert case.steps * case.step_hours == hours.sum()
    assert case.load_mw.sum() == pytest.approx(tables["loads-p_set"].sum().sum())
    mean_mw = sum(unit.capacity_mw * np.mean(profile_of(case, unit.profile)) for unit in case.generators)
    assert mean_mw == pytest.approx((units["p_nom"] * shares).sum())
    stores = tables.get("storage_units", pd.DataFrame()).reindex(columns=["p_nom", "max_hours"]).fillna(0)
    assert sum(store.energy_mwh for store in case.stores) == pytest.approx(stores.prod(axis=1).sum())


def test_scigrid_sheds_what_pypsa_does(data):
    """bench/pypsa_agreement.py gives the figure, by PyPSA 1.4.0 and HiGHS."""
    case = load_case(data / "pypsa" / "scigrid-de" / "scigrid-de.nc", unit_outage_rate=0)
    assert eens(case, network="dc", method="enumeration", storage="ignore", load_scale=1.3) == 1441.8030
