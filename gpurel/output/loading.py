"""Opening a study of any kind that `--out` saved."""

import os
from pathlib import Path

from gpurel.errors import InputError
from gpurel.execution.folder import MANIFEST, name_of, read_manifest
from gpurel.output.documents import load_result, read_saved
from gpurel.results.kinds import KINDS, RUN, SWEEP, Study
from gpurel.results.record import Document
from gpurel.results.sweep import Point, Sweep

_KIND_OF_COMMAND = {kind.command: kind for kind in KINDS}


def point_file(identity: Document) -> str:
    """Return the path within a sweep's folder of one point's result. `identity` is its entry in the manifest."""
    return f"points/{name_of(identity)}.json"


def _saved_points(path: Path, identities: list[Document]) -> Sweep:
    """Put a sweep together from its points' own files, which are there even if it was cut short.

    A sweep's manifest holds `identities` as its settings, with an entry for each planned point.
    """
    points = []
    for identity in identities:
        parameters = identity["parameters"]
        file = path / point_file(identity)
        if file.exists():
            points.append(Point(parameters=parameters, result=load_result(file)))
    return Sweep(points=points, planned=len(identities))


def _study_from(data: Document) -> Study:
    """Build a result of the kind that its keys show. An object of no kind fails as a damaged run does."""
    for kind in KINDS:
        if kind.distinctive_key in data:
            return kind.read(data)
    return RUN.read(data)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a saved run or other study from its folder or its JSON file. Raises `InputError`.

    The folder of a sweep that was cut short gives the points that it holds.
    """
    path = Path(path)
    if not path.is_dir():
        return read_saved(path, _study_from)
    manifest = read_manifest(path)
    if manifest is None:
        raise InputError(f"{path}: holds no {MANIFEST} or {RUN.json_file}; give the folder that --out named")
    try:
        kind = _KIND_OF_COMMAND[manifest.kind]
        if kind is SWEEP:
            sweep = _saved_points(path, manifest.settings)
            if sweep.points:
                return sweep
    except (KeyError, TypeError) as error:
        raise InputError(f"{path / MANIFEST}: is damaged or is not gpurel's ({error})") from None
    file = path / kind.json_file
    if not file.exists():
        raise InputError(f"{path}: its {kind.command} has no result yet; run the same command again to finish it")
    return read_saved(file, _study_from)
