"""Small synthetic inputs for the tests of the readers: files in other tools' formats, and a case to save."""

import os
from dataclasses import replace

import h5py
import numpy as np

from gpurel import Interface

from support.chains import many_stores
from support.systems import BY_DEPTH, weather_system

ROUNDS = int(os.environ.get("GPUREL_FUZZ_ROUNDS", 300))  # how many damaged inputs a fuzzing test tries

# A MATPOWER case with awkward syntax, an isolated bus, and a generator and a branch that are out of service.
MATPOWER = """function mpc = tiny
%% a comment with mpc.bus = [ in it
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.bus = [];
%}
mpc.bus = [
    1   3  50  0 0 0 1 1 0 230 1 1.1 0.9;
    20, 1, -5, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9  % exports
    300 1  4e1 0 0 0 7 1 0 230 ...
        1 1.1 0.9;
    400 4  99  0 0 0 7 1 0 230 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1 100 1 80 0; 1 0 0 9 -9 1 100 0 500 0; 300 0 0 9 -9 1 100 1 30 0; 400 0 0 9 -9 1 100 1 70 0];
mpc.branch = [
    1  20  0 0.1 0 0  0 0 0    0 1 -360 360;
    20 300 0 0.2 0 25 0 0 1.02 0 1 -360 360;
    1  300 0 0.2 0 90 0 0 0    0 0 -360 360;
];
mpc.bus_name = {'it''s 100 %'; 'b}'; 'c'; 'd'};
"""


def write_pras(path, steps=3, version="v0.8.1"):
    """Write a PRAS file of two regions and three half-hour steps, in kW and MWh, and return its path.

    It has every kind of resource, and a line that points against its interface. `steps` and `version` only set the
    attributes, so that a test can make them wrong.
    """
    never_fails = {"failureprobability": 0.0, "repairprobability": 1.0}
    store = {
        "energycapacity": 1,
        "chargeefficiency": 1.0,
        "dischargeefficiency": 1.0,
        "carryoverefficiency": 1.0,
        **never_fails,
    }
    # For each group: the columns of its `_core` table, and its datasets, as one value or as [steps, entities].
    groups = {
        "regions": ({"name": ["N", "S"]}, {"load": [[1000, 0], [1000, 9000], [1000, 12000]]}),
        "generators": ({"name": ["g"], "region": ["N"]}, {"capacity": [[9000], [9000], [4000]], **never_fails}),
        "interfaces": (
            {"region_from": ["N"], "region_to": ["S"]},
            {"forwardcapacity": [[9000], [2000], [9000]], "backwardcapacity": 2**32 - 1},
        ),
        "lines": (
            {"name": ["l"], "region_from": ["S"], "region_to": ["N"]},
            {"forwardcapacity": 0, "backwardcapacity": [[1000], [5000], [5000]], **never_fails},
        ),
        "storages": (
            {"name": ["s"], "region": ["S"]},
            store | {"chargecapacity": 5000, "dischargecapacity": 5000, "carryoverefficiency": 0.8, "initialsoc": 0.25},
        ),
        "generatorstorages": (
            {"name": ["h"], "region": ["S"]},
            store
            | {"inflow": [[0], [3000], [0]], "chargecapacity": 500, "dischargecapacity": 400}
            | {"gridinjectioncapacity": 2000, "gridwithdrawalcapacity": 0},
        ),
        "demandresponses": (
            {"name": ["d"], "region": ["S"]},
            {"borrowcapacity": 1000, "paybackcapacity": 1000, "energycapacity": 9, "allowablepaybackperiod": 1}
            | {"borrowedenergyinterest": 0.5, **never_fails},
        ),
    }
    with h5py.File(path, "w") as file:
        file.attrs.update(pras_dataversion=version, start_timestamp="2030-07-01T12:00:00-07:00", timestep_count=steps)
        file.attrs.update(timestep_length=30, timestep_unit="min", power_unit="kW", energy_unit="MWh")
        for name, (core, datasets) in groups.items():
            entities = list(zip(*core.values()))
            file[f"{name}/_core"] = np.array(entities, dtype=[(column, "S8") for column in core])
            for dataset, values in datasets.items():
                file[f"{name}/{dataset}"] = np.broadcast_to(values, (3, len(entities)))
    return path


def write_gmlc(root):
    """Write an RTS-GMLC download of two buses and two hours into `root`, and return that.

    One pointer differs from its folder in letter case, and the real-time one leads to no file.
    """
    series = "Year,Month,Day,Period,{}\n2020,1,1,1,{}\n2020,1,1,2,{}\n"
    files = {
        "SourceData/bus.csv": "Bus ID,MW Load,Area\n101,10,1\n201,5,2\n",
        "SourceData/branch.csv": "UID,From Bus,To Bus,X,Cont Rating,Perm OutRate,Duration,Tr Ratio\n"
        "AB,101,201,0.1,7,0.5,10,0\n",
        "SourceData/gen.csv": "GEN UID,Bus ID,Unit Type,PMax MW,FOR,MTTR Hr,Pump Load MW,Storage Roundtrip Efficiency\n"
        "ct,101,CT,20,0.1,50,0,0\nhy,201,HYDRO,10,0,0,0,0\nbat,201,STORAGE,2,0,0,2,81\n",
        "SourceData/storage.csv": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
        "bat,b,0.004,0.002,head\n",
        "SourceData/timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,../series/load.csv\nDAY_AHEAD,Area,2,MW Load,../series/load.csv\n"
        "DAY_AHEAD,Generator,hy,PMax MW,../series/HYDRO/h.csv\nREAL_TIME,Area,1,MW Load,../series/gone.csv\n",
        "series/load.csv": series.format("1,2", "9,4", "10,5"),
        "series/Hydro/h.csv": series.format("hy", 2.5, 10),
    }
    for name, text in files.items():
        path = root / "RTS_Data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return root


def whole_case():
    """Return a case of three areas with weather, stores, an interface, consumer classes, stages and times."""
    weather = weather_system(0, areas=3)
    stores = many_stores(0, steps=8, outage=0.01)
    return replace(
        weather,
        stores=stores.stores,
        profiles=weather.profiles | stores.profiles,
        interfaces=(Interface("a0", "a1", 5, 5, "sun"),),
        consumers=BY_DEPTH,
        stages={"stage": tuple("aabb") * 2},
        times=np.datetime64("2030-01-01T00:00:00") + np.arange(8) * 3600,
    )
