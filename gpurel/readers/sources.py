"""`load_case`, which tells what kind of source a case comes from and hands it to that format's reader."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import gpurel_cases
from gpurel.case.case import Case
from gpurel.errors import InputError
from gpurel.readers.gmlc import gmlc_folder, read_gmlc
from gpurel.readers.matpower.network import read_matpower
from gpurel.readers.own.assembly import Tables, assemble
from gpurel.readers.own.containers import WORKBOOKS, in_folder, in_mapping, in_workbook
from gpurel.readers.power_flows import Additions, PowerFlowCase, with_additions
from gpurel.readers.pras import read_pras
from gpurel.readers.psse.raw import read_raw
from gpurel.readers.pypsa.network import read_pypsa
from gpurel.readers.pypsa.tables import IN_MEMORY, PypsaNetwork, in_csv_folder, in_memory, in_netcdf, is_csv_folder

Source = str | os.PathLike[str] | Mapping[str, Any]
_KINDS = (
    "a case folder, a workbook (.xlsx), a .pras, MATPOWER (.m, .mat) or PSS/E (.raw) file, a PyPSA network (.nc, or "
    "its CSV folder), the RTS-GMLC folder"
)
# What to do with a file that is near to one that can be read, by its suffix.
_REMEDIES = {
    ".xls": "save it as .xlsx",
    ".ods": "save it as .xlsx",
    ".xlsb": "save it as .xlsx",
    ".sav": "save it as .raw",
    ".h5": "if it is PyPSA's, export it as .nc",
    ".dyr": "give the .raw file, and this as --dynamics",
}

# The type and the help text of each keyword of `load_case`, for the command line and study files.
ADDITIONS = {
    "side_tables": (str, "a folder or workbook with outage data, load and other tables."),
    "load_shape": (str, "scale the load by this file's, or this case's, over its peak."),
    "unit_outage_rate": (float, "the outage rate of every unit that the side tables leave out."),
    "unit_mttr": (float, "those units' repair time in hours."),
    "line_outage_rate": (float, "the outage rate of every line that the side tables leave out."),
    "line_mttr": (float, "those lines' repair time in hours."),
    "dynamics": (str, "the .dyr file that goes with a .raw file."),
}


def builtin_folders() -> dict[str, Path]:
    """The folder of each built-in case, by its name."""
    settings_files = sorted(Path(gpurel_cases.__file__).parent.glob("*/case.toml"))
    return {path.parent.name: path.parent for path in settings_files}


def _path(source: object) -> Path:
    """The existing file or folder that a path, or the name of a built-in case, stands for."""
    builtin = builtin_folders()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a case is read from a name, a path, a dictionary of tables or a PyPSA network, "
            f"not a {type(source).__name__}"
        )
    path = builtin[source] if isinstance(source, str) and source in builtin else Path(source)
    try:
        path.stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{source}: {reason}; give {_KINDS}, or a built-in case ({', '.join(builtin)})") from None
    return path


def _tables(source: object) -> Tables:
    """The tables of a source in gpurel's own format."""
    if isinstance(source, Mapping):
        return in_mapping(source)
    path = _path(source)
    if path.is_dir():
        return in_folder(path)
    if path.suffix.lower() in WORKBOOKS:
        return in_workbook(path)
    remedy = _REMEDIES.get(path.suffix.lower(), f"give {_KINDS}")
    raise InputError(f"{path}: is not a kind of file that holds a case; {remedy}")


def _network_reader(
    source: object, path: Path | None, dynamics: Path | None
) -> Callable[[list[str]], PowerFlowCase] | None:
    """The reader of a MATPOWER, PSS/E or PyPSA network, which takes the list of warnings; None for any other source.

    `path` is None for a source in memory.
    """
    if path is None:
        return partial(read_pypsa, partial(in_memory, source)) if isinstance(source, PypsaNetwork) else None
    if path.is_dir():
        return partial(read_pypsa, partial(in_csv_folder, path)) if is_csv_folder(path) else None
    readers: dict[str, Callable[[list[str]], PowerFlowCase]] = {
        ".m": partial(read_matpower, path),
        ".mat": partial(read_matpower, path),
        ".raw": partial(read_raw, path, dynamics),
        ".nc": partial(read_pypsa, partial(in_netcdf, path)),
    }
    return readers.get(path.suffix.lower())


def _load_shape(source: str | os.PathLike[str]) -> Case | Path:
    """The case that a folder or a built-in name stands for, or else the path of a file of load."""
    path = _path(source)
    return load_case(path) if path.is_dir() else path


def load_case(
    source: Source | PypsaNetwork,
    *,
    side_tables: Source | None = None,
    load_shape: str | os.PathLike[str] | None = None,
    unit_outage_rate: float | None = None,
    unit_mttr: float | None = None,
    line_outage_rate: float | None = None,
    line_mttr: float | None = None,
    dynamics: str | os.PathLike[str] | None = None,
) -> Case:
    """Read a built-in case by name, a folder or a file by path, a dictionary of DataFrames, or a PyPSA network.

    A string that names a built-in case means that case; write "./rts79" for a folder of the same name.
    The keywords supply what a MATPOWER, PSS/E or PyPSA network lacks, as the command line's options of the same names
    do, and are refused for any other source. Outage rates are probabilities, repair times are in hours, and
    `dynamics` is the .dyr file of a .raw file. Raises `InputError`.
    """
    path = None if isinstance(source, Mapping | PypsaNetwork) else _path(source)
    suffix = path.suffix.lower() if path and not path.is_dir() else ""
    if dynamics is not None and not (suffix == ".raw" and isinstance(dynamics, str | os.PathLike)):
        raise InputError("--dynamics names the .dyr file of a PSS/E .raw file; any other case takes dynamics.csv")
    read_network = _network_reader(source, path, None if dynamics is None else Path(dynamics))
    if read_network:
        shape = None if load_shape is None else _load_shape(load_shape)
        additions = Additions(
            side_tables=None if side_tables is None else _tables(side_tables),
            load_shape=shape,
            unit_outage_rate=unit_outage_rate,
            unit_mttr=unit_mttr,
            line_outage_rate=line_outage_rate,
            line_mttr=line_mttr,
        )
        return with_additions(path or Path(IN_MEMORY), read_network, additions)
    network_options = (side_tables, load_shape, unit_outage_rate, unit_mttr, line_outage_rate, line_mttr)
    if any(option is not None for option in network_options):
        raise InputError(
            "--side-tables, --load-shape and the options for outage rates and repair times are for MATPOWER, "
            "PSS/E and PyPSA networks; `gpurel convert` writes any other case as tables to edit"
        )
    if path and suffix == ".pras":
        return read_pras(path)
    gmlc = gmlc_folder(path) if path and path.is_dir() else None
    if gmlc:
        return read_gmlc(gmlc)
    return assemble(_tables(source))
