"""Opening any study that `--out` saved."""

import os
from pathlib import Path

from ..errors import InputError
from ..execution.folder import MANIFEST, read_manifest
from ..result import Result, read_saved, result_from
from .credit import Credit, credit_from
from .sensitivity import Sensitivity, sensitivity_from
from .sweep import Sweep, saved_points, sweep_from

Study = Result | Sweep | Sensitivity | Credit


def _any_study(data: dict[str, object]) -> Study:
    if "runs" in data:
        return sweep_from(data)
    return (
        credit_from(data)
        if "measures" in data
        else sensitivity_from(data)
        if "derivatives" in data
        else result_from(data)
    )


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a saved run, sweep, sensitivity or credit from its folder or its JSON file. Raises `InputError`.

    The folder of a sweep that was cut short gives the points that it holds.
    """
    if not (path := Path(path)).is_dir():
        return read_saved(path, _any_study)
    if (manifest := read_manifest(path)) is None:
        raise InputError(f"{path}: holds no {MANIFEST} or result.json; give the folder that --out named")
    try:
        if manifest["kind"] == "sweep" and (sweep := saved_points(path, manifest["settings"])).points:
            return sweep
        file = (
            path
            / {"run": "result.json", **{kind: f"{kind}.json" for kind in ("sweep", "sensitivity", "credit")}}[
                manifest["kind"]
            ]
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"{path / MANIFEST}: is damaged or is not gpurel's ({error})") from None
    if not file.exists():
        raise InputError(f"{path}: its {manifest['kind']} has no result yet; run the same command again to finish it")
    return read_saved(file, _any_study)
