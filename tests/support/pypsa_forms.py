"""Synthetic PyPSA networks, in the three forms that PyPSA gives them.

A network is a dictionary with, for each kind of component, each one's attributes by its name. A list is a series.
"""

from types import SimpleNamespace
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd


class _Frames(NamedTuple):
    """A network as the DataFrames that PyPSA holds."""

    snapshots: pd.DataFrame  # the weightings, indexed by time
    static: dict[str, pd.DataFrame]  # by kind, each [components, attributes]
    series: dict[str, dict[str, pd.DataFrame]]  # by kind and attribute, each [snapshots, components]


def _frames(network, weightings):
    """Return the network's frames, with one snapshot for each weighting, an hour apart."""
    times = pd.date_range("2030-01-01", periods=len(weightings), freq="h", name="snapshot")
    snapshots = pd.DataFrame(dict.fromkeys(("objective", "stores", "generators"), weightings), index=times)
    static = {}
    series = {}
    for kind, components in network.items():
        rows = []
        series[kind] = {}
        for name, attributes in components.items():
            row = {}
            for attribute, value in attributes.items():
                if isinstance(value, list):
                    frame = series[kind].setdefault(attribute, pd.DataFrame(index=times))
                    frame[name] = value
                else:
                    row[attribute] = value
            rows.append(row)
        static[kind] = pd.DataFrame(rows, index=pd.Index(components, name="name"))
    return _Frames(snapshots=snapshots, static=static, series=series)


def in_memory(network, weightings, _root=None):
    """Return a stand-in for a `pypsa.Network`. It ignores `_root`, which lets all of `FORMS` be called alike."""
    frames = _frames(network, weightings)
    series = {f"{kind}_t": by_attribute for kind, by_attribute in frames.series.items()}
    return SimpleNamespace(
        name="made up",
        snapshots=frames.snapshots.index,
        snapshot_weightings=frames.snapshots,
        **frames.static,
        **series,
    )


def as_csv_folder(network, weightings, root):
    """Write the network as a folder of CSV files in `root`, and return the folder."""
    frames = _frames(network, weightings)
    folder = root / "network"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.csv").write_text("name,pypsa_version\nmade up,1.1.2\n")
    frames.snapshots.reset_index().to_csv(folder / "snapshots.csv")
    for kind, frame in frames.static.items():
        frame.to_csv(folder / f"{kind}.csv")
        for attribute, values in frames.series[kind].items():
            values.reset_index(drop=True).to_csv(folder / f"{kind}-{attribute}.csv")
    return folder


def as_netcdf(network, weightings, root):
    """Write the network as a netCDF file in `root`, and return its path."""
    frames = _frames(network, weightings)
    path = root / "network.nc"
    with h5py.File(path, "w") as file:
        file.attrs["network_name"] = "made up"
        file["snapshots"] = np.arange(len(frames.snapshots))
        file["snapshots_snapshot"] = np.arange(len(frames.snapshots))
        file["snapshots_snapshot"].attrs["units"] = "hours since 2030-01-01 00:00:00"
        for column, values in frames.snapshots.items():
            file[f"snapshots_{column}"] = values.to_numpy()
        for kind, frame in frames.static.items():
            file[f"{kind}_i"] = frame.index.tolist()
            for attribute, values in frame.items():
                is_text = any(isinstance(value, str) for value in values)
                file[f"{kind}_{attribute}"] = values.fillna("").tolist() if is_text else values.to_numpy(float)
            for attribute, values in frames.series[kind].items():
                file[f"{kind}_t_{attribute}_i"] = values.columns.tolist()
                file[f"{kind}_t_{attribute}"] = values.to_numpy(float)
    return path


FORMS = (in_memory, as_csv_folder, as_netcdf)

# A network of three snapshots, with the kinds of component that the reader models and several that it leaves out.
EVERYTHING = {
    "buses": {
        "n": {"v_nom": 380, "carrier": "AC"},
        "s": {"v_nom": 380, "carrier": "AC"},
        "low": {"v_nom": 110, "carrier": "AC"},
        "h2": {"carrier": "H2"},
        "gas": {"carrier": "gas"},
        "heat": {"carrier": "heat"},
    },
    "generators": {
        "wind": {"bus": "n", "carrier": "wind", "p_nom": 100, "p_max_pu": [0.9, 0.1, 0.5], "owner": "x"},
        "coal": {"bus": "n", "carrier": "coal", "p_nom": 50, "p_max_pu": 0.8, "e_sum_max": 70},
        "retired": {"bus": "n", "p_nom": 500, "active": False},
        "s load": {"bus": "s", "carrier": "load", "p_nom": 1e9, "sign": 1e-3},
        "well": {"bus": "gas", "p_nom": 1000},
    },
    "loads": {
        "town": {"bus": "low", "p_set": [30, 60, 40]},
        "works": {"bus": "low", "p_set": 5},
        "homes": {"bus": "heat", "p_set": 99},
    },
    "lines": {
        "1": {"bus0": "n", "bus1": "s", "s_nom": 100, "s_max_pu": [0.7, 0.7, 0.35], "x": 14.44},
        "2": {"bus0": "n", "bus1": "s", "s_nom": 90, "type": "mine", "length": 100, "num_parallel": 2},
    },
    "line_types": {"mine": {"r_per_length": 0.03, "x_per_length": 0.2888, "c_per_length": 10}},
    "transformers": {"1": {"bus0": "s", "bus1": "low", "s_nom": 200, "x": 0.1, "tap_ratio": 1.05}},
    "links": {
        "cable": {"bus0": "n", "bus1": "low", "p_nom": 20, "p_min_pu": -0.5, "efficiency": 0.9},
        "electrolysis": {"bus0": "s", "bus1": "h2", "p_nom": 10, "efficiency": 0.6},
        "fuel cell": {"bus0": "h2", "bus1": "s", "p_nom": 30, "efficiency": 0.5},
        "turbine": {"bus0": "gas", "bus1": "s", "p_nom": 100, "efficiency": 0.4, "carrier": "OCGT"},
        "heat pump": {"bus0": "low", "bus1": "heat", "p_nom": 10, "efficiency": 3},
    },
    "storage_units": {"dam": {"bus": "n", "p_nom": 10, "max_hours": 6, "p_min_pu": 0, "inflow": [1, 2, 3]}},
    "stores": {"cavern": {"bus": "h2", "carrier": "H2", "e_nom": 400, "e_initial": 100, "e_min_pu": 0.1}},
    "global_constraints": {"co2": {"constant": 0}},
}
