"""Opening any study that `--out` saved."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..execution.folder import MANIFEST, read_manifest
from ..result import Result, read_saved, result_from
from .credit import Credit, credit_from
from .replay import Replay, replay_from
from .sensitivity import Sensitivity, sensitivity_from
from .sweep import Sweep, saved_points, sweep_from
from .transfer import Transfer, transfer_from

Study = Result | Sweep | Sensitivity | Credit | Transfer | Replay
# Each kind's file, a key that only it has, and its reader.
_KINDS: dict[str, tuple[str, str, Callable[[dict[str, Any]], Study]]] = {
    "sweep": ("sweep.json", "runs", sweep_from),
    "sensitivity": ("sensitivity.json", "derivatives", sensitivity_from),
    "credit": ("credit.json", "measures", credit_from),
    "transfer": ("transfer.json", "objective", transfer_from),
    "replay": ("replay.json", "actions", replay_from),
    "run": ("result.json", "areas", result_from),
}


def _any_study(data: dict[str, Any]) -> Study:
    return next((build for _, key, build in _KINDS.values() if key in data), result_from)(data)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a saved run or other study from its folder or its JSON file. Raises `InputError`.

    The folder of a sweep that was cut short gives the points that it holds.
    """
    if not (path := Path(path)).is_dir():
        return read_saved(path, _any_study)
    if (manifest := read_manifest(path)) is None:
        raise InputError(f"{path}: holds no {MANIFEST} or result.json; give the folder that --out named")
    try:
        if manifest["kind"] == "sweep" and (sweep := saved_points(path, manifest["settings"])).points:
            return sweep
        file = path / _KINDS[manifest["kind"]][0]
    except (KeyError, TypeError) as error:
        raise InputError(f"{path / MANIFEST}: is damaged or is not gpurel's ({error})") from None
    if not file.exists():
        raise InputError(f"{path}: its {manifest['kind']} has no result yet; run the same command again to finish it")
    return read_saved(file, _any_study)
