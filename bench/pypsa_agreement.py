"""The load that gpurel sheds under the DC network, beside that of PyPSA's own optimisation. It needs PyPSA.

    python bench/pypsa_agreement.py scigrid-de.nc

Nothing fails, stores are taken out, and both tools shed as few MWh as they can. Without a file, the networks are
random and synthetic, with standard types, taps, phase shifts, links and a meshed DC grid.
"""

import argparse
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import gpurel


def shed_by_pypsa(network: pypsa.Network, load_scale: float) -> float:
    """In MWh. Each bus can shed up to its own load, and nothing else has a cost."""
    network = network.copy()
    network.generators[["marginal_cost", "p_min_pu"]] = 0.0
    load = network.get_switchable_as_dense("Load", "p_set") * load_scale
    network.loads_t.p_set = load
    peak = load.max().clip(lower=1e-9)
    shedding = {"bus": network.loads.bus, "p_nom": peak, "p_max_pu": load / peak, "marginal_cost": 1.0}
    network.add("Generator", network.loads.index, suffix=" shedding", **shedding)
    network.optimize(solver_name="highs", log_to_console=False, progress=False)
    return float(network.objective)


def random_network(seed: int) -> pypsa.Network:
    rng = np.random.default_rng(seed)
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=6, freq="h"))
    network.snapshot_weightings.loc[:, :] = rng.integers(1, 4, (6, 1)) * np.ones(3)
    for ring, kv, carrier in (("a", 380, "AC"), ("b", 110, "AC"), ("d", 300, "DC")):
        network.add("Bus", [f"{ring}{at}" for at in range(4)], v_nom=kv, carrier=carrier)
        for first, second in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2)):
            typed = {"type": "Al/St 240/40 4-bundle 380.0", "length": rng.uniform(20, 200), "num_parallel": 2}
            figures = typed if ring == "a" and first % 2 else {"x": rng.uniform(5, 30), "r": rng.uniform(1, 5)}
            ends = {"bus0": f"{ring}{first}", "bus1": f"{ring}{second}"}
            share = pd.Series(rng.uniform(0.6, 1, 6), network.snapshots)
            network.add("Line", f"{ring}{first}{second}", s_nom=rng.uniform(40, 150), s_max_pu=share, **ends, **figures)
    network.add("Transformer", "a01", bus0="a0", bus1="b0", type="160 MVA 380/110 kV", tap_position=3)
    network.add(
        "Transformer", "t", bus0="a2", bus1="b2", x=0.1, s_nom=150, tap_ratio=1.05, phase_shift=rng.uniform(-2, 2)
    )
    for ac, dc in (("a1", "d0"), ("b1", "d1"), ("b3", "d3")):
        network.add("Link", f"{ac} converter", bus0=ac, bus1=dc, p_nom=200, p_min_pu=-rng.uniform(0.2, 1))
    for at in range(4):
        share, load = (pd.Series(rng.uniform(0.3, 1, 6), network.snapshots) for _ in range(2))
        network.add("Generator", f"g{at}", bus=f"a{at}", p_nom=rng.uniform(50, 400), p_max_pu=share)
        network.add("Load", f"l{at}", bus=f"b{at}", p_set=120 * load)
    return network


def compare(name: str, network: pypsa.Network, load_scales: tuple[float, ...]) -> None:
    """gpurel reads the network in each of its three forms."""
    network.remove("StorageUnit", network.storage_units.index)
    with tempfile.TemporaryDirectory() as folder:
        network.export_to_netcdf(Path(folder) / "network.nc")
        network.export_to_csv_folder(Path(folder) / "csv")
        sources = network, Path(folder) / "network.nc", Path(folder) / "csv"
        cases = [gpurel.load_case(source, unit_outage_rate=0) for source in sources]
    for scale in load_scales:
        results = (gpurel.assess(case, network="dc", method="enumeration", load_scale=scale) for case in cases)
        ours = " | ".join(f"{result.indices['eens_mwh'].value:,.4f}" for result in results)
        print(f"| {name} | {scale:g} | {shed_by_pypsa(network, scale):,.4f} | {ours} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    files = parser.parse_args().files
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("| Network | Load scale | PyPSA, MWh | from memory | from netCDF | from CSV |\n|---|---|---|---|---|---|")
    for path in files:
        compare(path.stem, pypsa.Network(path), (1.3, 1.6))
    for seed in range(0 if files else 6):
        compare(f"random {seed}", random_network(seed), (1.3,))


if __name__ == "__main__":
    main()
