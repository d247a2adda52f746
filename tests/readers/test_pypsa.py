"""PyPSA's networks, from netCDF, from CSV and from memory."""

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


def said(case, words):
    return any(words in warning for warning in case.warnings)


def read(network, weightings=(1, 1, 1), **more):
    return load_case(in_memory(network, weightings), **{"unit_outage_rate": 0} | more)


def eens(case, **options):
    return pytest.approx(assess(case, **options).indices["eens_mwh"].value)


def one_bus(load, **kinds):
    return {"buses": {"b": {}}, "loads": {"l": {"bus": "b", "p_set": load}}, **kinds}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_component(form, tmp_path):
    case = load_case(form(EVERYTHING, [2, 2, 2], tmp_path), unit_outage_rate=0.1)
    assert (case.name, case.areas, case.step_hours) == ("made up", ("n", "s", "low"), 2)
    assert case.load_mw[:, 2].tolist() == [35, 65, 45] and str(case.times[1]) == "2030-01-01T01:00:00"
    assert [(one.name, one.capacity_mw, one.resource_class) for one in case.generators] == [
        ("wind", 100, "wind"),
        ("coal", 40, "coal"),
        ("turbine", 40, "OCGT"),
    ]
    assert profile_of(case, case.generators[0].profile).tolist() == [0.9, 0.1, 0.5]
    first, typed, transformer, cable = case.lines
    assert (first.capacity_mw, *case.profiles[first.profile]) == (70, 1, 1, 0.5)
    assert (first.x_pu, typed.x_pu, transformer.x_pu, transformer.tap) == pytest.approx((0.01, 0.01, 0.05, 1.05))
    assert (transformer.name, cable.kind, cable.capacity_mw, cable.reverse_capacity_mw) == (
        "transformer 1",
        "dc",
        18,
        10,
    )
    dam, cavern = case.stores
    assert (dam.power_mw, dam.energy_mwh, dam.grid_charge_mw, dam.inflow_mw) == (10, 60, 0, 3)
    assert (cavern.bus, cavern.power_mw, cavern.grid_charge_mw, cavern.energy_mwh) == ("s", 15, 10, 360)
    assert (cavern.charge_efficiency, cavern.discharge_efficiency, cavern.initial_soc) == (0.6, 0.5, 60 / 360)
    named = "s load", "gas, heat", "heat pump", "turbine are plants", "cable", "e_sum_max", "owner", "co2", "1 units"
    assert [words for words in named if not said(case, words)] == []
    save_case(case, tmp_path / "tables")
    assert fingerprint(load_case(tmp_path / "tables")) == fingerprint(case)


def test_outage_data_by_carrier_and_by_name(cli, tmp_path):
    path = as_netcdf(EVERYTHING, [1, 1, 1], tmp_path)
    assert "no outage data for wind, coal, turbine" in cli("run", path)[2]
    (side := tmp_path / "side").mkdir()
    rows = "name,carrier,FOR,MTTR\n,ocgt,0.2,9\n,coal,0.3,9\n,H2,0.1,9\n,nuclear,0.1,9\ncoal,,0.4,9\n"
    (side / "generators.csv").write_text(rows)
    case = load_case(path, side_tables=side, unit_outage_rate=0.01)
    assert [one.forced_outage_rate for one in (*case.generators, *case.stores)] == [0.01, 0.4, 0.2, 0, 0.1]
    assert said(case, "no units of the class 'nuclear'")
    options = "--side-tables", side, "--unit-outage-rate", 0, "--storage", "ignore", "--network", "single", "--json"
    result = json.loads(cli("run", path, "--method", "exact", *options)[1])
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
    solved = read(network)
    assert [one.capacity_mw for one in solved.generators] == [7, 0, 3] and not said(solved, "not solved")
    assert (solved.stores[0].power_mw, solved.stores[0].initial_soc) == (4, 0.75)
    del network["generators"]["new"]["p_nom_opt"], network["storage_units"]["s"]["p_nom_opt"]
    assert [one.capacity_mw for one in read(network).generators] == [1, 1, 3] and said(read(network), "start empty")


@pytest.mark.parametrize(
    "weightings, rel", [((3, 3, 3), 1e-9), ((1.5, 0, 6), 1e-9), ((1000.123, 7000.77, 759.1), 1e-4)]
)
def test_a_snapshot_counts_for_its_weighting(weightings, rel):
    case = read(one_bus([11, 12, 14], generators={"g": {"bus": "b", "p_nom": 10}}), weightings)
    found = assess(case, method="exact").indices["eens_mwh"].value
    assert found == pytest.approx(np.dot(weightings, [1, 2, 4]), rel=rel)


def test_an_inflow_loses_only_the_efficiency_of_dispatch():
    """10 MWh are there and 20 flow in, and 80 % of that reaches the grid."""
    dam = {"bus": "b", "p_nom": 50, "efficiency_store": 0, "efficiency_dispatch": 0.8, "state_of_charge_initial": 10}
    case = read(one_bus([0, 0, 40], storage_units={"dam": dam | {"inflow": [10, 5, 5]}}))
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
    assert eens(read(network), samples=16) == 40 - 9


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
        read(network)


def test_series_must_have_the_snapshots_rows(tmp_path):
    folder = as_csv_folder(EVERYTHING, [1, 1, 1], tmp_path)
    (folder / "loads-p_set.csv").write_text(",town\n0,1\n2,3\n1,2\n")
    with pytest.raises(InputError, match="loads-p_set.csv: its rows are not those of snapshots.csv"):
        load_case(folder)


ODD = [0, -1, 0.5, 2, np.nan, np.inf, 1e300, 1e-300, "", "n", "h2", "gas", "DC", True, [0, 1, 2], [-1, 0, 1e14]]
ATTRIBUTES = "p_nom_opt p_nom_extendable sign efficiency p_min_pu e_cyclic phase_shift bus2 standing_loss r".split()


def outcome(source):
    try:
        case = load_case(source, unit_outage_rate=0.1)
    except InputError:
        return "refused"
    check_case(case, "a study", electrical=False)
    return "read"


@pytest.mark.filterwarnings("error")
def test_odd_values_end_in_a_case_or_a_refusal():
    rng, seen = random.Random(0), set()
    for _ in range(ROUNDS // 2):
        network = deepcopy(EVERYTHING)
        for _ in range(rng.randint(1, 4)):
            one = rng.choice([one for kind in network.values() for one in kind.values()])
            one[rng.choice([*one, *one, *ATTRIBUTES])] = rng.choice(ODD)
        seen.add(outcome(in_memory(network, rng.choice([[1, 1, 1]] * 6 + [[0, 0, 0], [1e-9, 1, 2], [2, 0, 5]]))))
    assert seen == {"read", "refused"}


def test_damaged_netcdf_files(tmp_path):
    rng, seen = random.Random(0), set()
    values = [0, "text", b"\xff", np.zeros(0), np.zeros((3, 1)), np.ones(3), np.full(3, 1e30), ["a", "b", "c"]]
    for _ in range(ROUNDS // 6):
        with h5py.File(path := as_netcdf(EVERYTHING, [1, 1, 1], tmp_path), "a") as file:
            del file[name := rng.choice(list(file))]
            if rng.random() < 0.8:
                file[name] = rng.choice([*values, file["/"], h5py.ExternalLink("other.nc", "x")])
        if rng.random() < 0.1:
            path.write_bytes(path.read_bytes()[: rng.randrange(9000)])
        seen.add(outcome(path))
    assert seen == {"read", "refused"}


@pytest.mark.parametrize(
    "name, buses, branches",
    [("ac-dc-meshed", 9, 11), ("storage-hvdc", 6, 8), ("model-energy", 1, 0), ("scigrid-de", 585, 948)],
)
def test_pypsas_samples_have_the_right_totals(data, name, buses, branches):
    folder = data / "pypsa" / name / name
    case, from_csv = load_case(folder.with_suffix(".nc")), load_case(folder)
    assert fingerprint(case) == fingerprint(from_csv) and case.lines == from_csv.lines
    tables = {path.stem: pd.read_csv(path, index_col=0) for path in folder.glob("*.csv")}
    hours, units = tables["snapshots"]["generators"], tables["generators"].query("carrier != 'load shedding'")
    shares = tables["generators-p_max_pu"].mean().reindex(units.index).fillna(units.get("p_max_pu", 1))
    assert (len(case.buses), len(case.lines), case.steps * case.step_hours) == (buses, branches, hours.sum())
    assert case.load_mw.sum() == pytest.approx(tables["loads-p_set"].sum().sum())
    mean_mw = sum(one.capacity_mw * np.mean(profile_of(case, one.profile)) for one in case.generators)
    assert mean_mw == pytest.approx((units["p_nom"] * shares).sum())
    stores = tables.get("storage_units", pd.DataFrame()).reindex(columns=["p_nom", "max_hours"]).fillna(0)
    assert sum(one.energy_mwh for one in case.stores) == pytest.approx(stores.prod(axis=1).sum())


def test_scigrid_sheds_what_pypsa_does(data):
    """bench/pypsa_agreement.py gives the figure, by PyPSA 1.4.0 and HiGHS."""
    case = load_case(data / "pypsa" / "scigrid-de" / "scigrid-de.nc", unit_outage_rate=0)
    assert eens(case, network="dc", method="enumeration", storage="ignore", load_scale=1.3) == 1441.8030
