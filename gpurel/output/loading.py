"""Opening any study that `--out` saved."""

import os
from pathlib import Path
from typing import Any

from gpurel.errors import InputError
from gpurel.execution.folder import MANIFEST, name_of, read_manifest
from gpurel.output.documents import load_result, read_saved
from gpurel.results.credit import Credit
from gpurel.results.kinds import CREDIT, REPLAY, RUN, SENSITIVITY, TRANSFER, ResultKind
from gpurel.results.replay import Replay
from gpurel.results.run import Result
from gpurel.results.sensitivity import Sensitivity
from gpurel.results.sweep import Point, Sweep, sweep_from
from gpurel.results.transfer import Transfer

Study = Result | Sweep | Sensitivity | Credit | Transfer | Replay
# Each kind by a key that only it has.
_KINDS: dict[str, ResultKind[Any]] = {
    "derivatives": SENSITIVITY,
    "measures": CREDIT,
    "objective": TRANSFER,
    "actions": REPLAY,
    "areas": RUN,
}
_FILES = {"sweep": "sweep.json"} | {kind.command: f"{kind.name}.json" for kind in _KINDS.values()}


def _any_study(data: dict[str, Any]) -> Study:
    return sweep_from(data) if "runs" in data else next((_KINDS[key] for key in _KINDS if key in data), RUN).read(data)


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
        file = path / _FILES[manifest["kind"]]
    except (KeyError, TypeError) as error:
        raise InputError(f"{path / MANIFEST}: is damaged or is not gpurel's ({error})") from None
    if not file.exists():
        raise InputError(f"{path}: its {manifest['kind']} has no result yet; run the same command again to finish it")
    return read_saved(file, _any_study)


def point_file(identity: dict[str, Any]) -> str:
    return f"points/{name_of(identity)}.json"


def saved_points(path: Path, identities: list[dict[str, Any]]) -> Sweep:
    """Of a sweep that may have been cut short."""
    files = [(one["parameters"], path / point_file(one)) for one in identities]
    return Sweep([Point(parameters, load_result(file)) for parameters, file in files if file.exists()], len(files))
