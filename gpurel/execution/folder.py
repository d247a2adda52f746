"""The folder of `--out`: it holds one study, and lets the same command go on with it.

Its manifest, study.json, says which study that is. Beside it lie the result's files, which `results/kinds.py` names,
the report, and the subfolders points/ (a sweep's runs), checkpoints/ and figures/. Apart from .lock and the
temporary files of a write, any other file is the user's, and is never deleted.
"""

import hashlib
import json
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from gpurel.errors import InputError
from gpurel.execution.checkpoints import Checkpoint, write_atomically
from gpurel.options import Options
from gpurel.results.kinds import KINDS, RUN
from gpurel.results.record import Document

FORMAT_VERSION = 1
MANIFEST = "study.json"
REPORT = "report.html"
FREE_TO_CHANGE = ("device", "max_seconds")  # the options that may differ when a study is resumed

_NAME_DIGITS = 16  # of a hash that names a file
_OWN_FILES = {MANIFEST, REPORT}.union(*(kind.file_names for kind in KINDS))
_OWN_FILES_IN_SUBFOLDERS = {
    "points": re.compile(rf"[0-9a-f]{{{_NAME_DIGITS}}}\.json"),
    "checkpoints": re.compile(rf"[0-9a-f]{{{_NAME_DIGITS}}}\.npz"),
    "figures": re.compile(r"\d\d-[a-z_-]+\.(png|svg)"),
}
_REMEDY = "choose another --out, or add --overwrite"


class Manifest(NamedTuple):
    """Which study a folder holds."""

    kind: str  # its command
    case_hash: str
    settings: Any  # anything that JSON can hold


def settings_of(options: Options | dict[str, Any]) -> dict[str, Any]:
    """Return the options that set a run's answer and are not at their defaults, by keyword.

    The defaults are left out so that a release with a new option still knows the folders and files of an older one.
    """
    defaults = Options().flat()
    given = options if isinstance(options, dict) else options.flat()
    return {name: value for name, value in given.items() if name not in FREE_TO_CHANGE and value != defaults.get(name)}


def name_of(*identity: object) -> str:
    """Return a name for a file: a short hash of any values that JSON can hold."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:_NAME_DIGITS]


def to_json(document: Document) -> str:
    return json.dumps(document, indent=2, allow_nan=False)


def _own_files_in(path: Path, subfolder: str) -> list[Path]:
    pattern = _OWN_FILES_IN_SUBFOLDERS[subfolder]
    return [file for file in path.glob(f"{subfolder}/*") if pattern.fullmatch(file.name)]


def _own_files(path: Path) -> list[Path]:
    """Return the files in a folder whose names are among those that gpurel writes."""
    files = [file for file in path.glob("*") if file.name in _OWN_FILES]
    for subfolder in _OWN_FILES_IN_SUBFOLDERS:
        files += _own_files_in(path, subfolder)
    return files


def _manifest_in(file: Path) -> Manifest:
    """Read a manifest, or work one out from a run's result."""
    try:
        saved = json.loads(file.read_bytes())
        version = saved["format_version"]
        if version != FORMAT_VERSION:
            raise InputError(
                f"{file}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel"
            )
        if file.name == MANIFEST:
            return Manifest(kind=saved["kind"], case_hash=saved["case_hash"], settings=saved["settings"])
        return Manifest(kind=RUN.command, case_hash=saved["case_hash"], settings=settings_of(saved["options"]))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: is damaged or is not gpurel's ({error})") from None


def read_manifest(path: Path) -> Manifest | None:
    """Return which study a folder holds, if any. A run's result can stand in for the manifest."""
    for file in (path / MANIFEST, path / RUN.json_file):
        if file.exists():
            return _manifest_in(file)
    return None


class Folder:
    """A folder that a study has claimed.

    Nothing in it but the lock changes until there is something to save, so a command that fails on its input loses
    nothing, even with `--overwrite`.
    """

    def __init__(self, path: Path, manifest: Manifest, overwrite: bool, checkpoint_every_s: float) -> None:
        self.path = path
        self._manifest = manifest
        self._overwrite = overwrite
        self._checkpoint_every_s = checkpoint_every_s
        self._prepared = False
        self._preparing = threading.Lock()  # the points of a sweep write from several threads

    def _prepare(self) -> None:
        """Before the first write, delete the study that is being overwritten, and write the manifest."""
        with self._preparing:
            if self._prepared:
                return
            if self._overwrite:
                # The manifest goes last, so that nothing old is left without it.
                for file in sorted(_own_files(self.path), key=lambda file: file.name == MANIFEST):
                    file.unlink()
            if not (self.path / MANIFEST).exists():
                document = {"format_version": FORMAT_VERSION, **self._manifest._asdict()}
                write_atomically(self.path / MANIFEST, to_json(document).encode())
            self._prepared = True

    def saved_file(self, name: str) -> Path | None:
        """Return the path of that file if it is there to resume from, which under `--overwrite` none is."""
        file = self.path / name
        return file if not self._overwrite and file.exists() else None

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file whole or not at all. `name` is its path within the folder."""
        try:
            self._prepare()
            write_atomically(self.path / name, content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise InputError(
                f"--out {self.path}: {name} cannot be written: {error.strerror}; what was saved before is intact, "
                "and the same command goes on from there once that is put right"
            ) from None

    def checkpoint(self, *run: object) -> Checkpoint:
        """Return the checkpoint of one run of the study. `run` is any values in JSON that tell it from the others."""
        name = name_of(self._manifest.kind, self._manifest.case_hash, *run)
        file = f"checkpoints/{name}.npz"
        resumes = self.saved_file(file) is not None
        return Checkpoint(self.path / file, name, self._checkpoint_every_s, self._prepare, resumes=resumes)

    def drop_checkpoints(self) -> None:
        self._drop("checkpoints")

    def drop_report(self) -> None:
        with suppress(OSError):
            (self.path / REPORT).unlink()
        self._drop("figures")

    def _drop(self, subfolder: str) -> None:
        """Delete gpurel's files in a subfolder, and the subfolder too if that empties it."""
        with suppress(OSError):  # files that stay do no harm
            for file in _own_files_in(self.path, subfolder):
                file.unlink()
            (self.path / subfolder).rmdir()


def _difference(held: Manifest, wanted: Manifest) -> str:
    """Say how the study that a folder holds differs from the one that wants it."""
    if held.case_hash != wanted.case_hash:
        return "its case differs"
    if held.kind != wanted.kind:
        return f"it is a {held.kind}"
    return "its options differ"


def _check_holds_no_other_study(path: Path, wanted: Manifest) -> None:
    try:
        held = read_manifest(path)
    except InputError as error:
        raise InputError(f"{error}; {_REMEDY}") from None
    if held is None and _own_files(path):
        raise InputError(f"--out {path}: holds files of the same names as gpurel's; {_REMEDY}")
    if held is not None and held != wanted:
        raise InputError(f"--out {path}: holds another study, as {_difference(held, wanted)}; {_REMEDY}")


@contextmanager
def claimed(path: Path, study: Manifest, overwrite: bool, every_s: float) -> Iterator[Folder]:
    """Lock a folder for a study. `every_s` is the seconds between checkpoints.

    This refuses, before any work is done, a folder that cannot be written or is in use, and without `overwrite` one
    that holds another study. On a file system without locks, it cannot tell that a folder is in use.
    """
    from filelock import FileLock, Timeout  # only a study with `--out` needs it

    # Through JSON, so that it compares equal to a manifest that is read back: tuples become lists.
    manifest = Manifest(*json.loads(json.dumps(study)))
    lock = FileLock(path / ".lock", blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()  # to see that it can be written
        lock.acquire()
    except Timeout:
        raise InputError(f"--out {path}: another gpurel is writing there; wait for it, or choose another") from None
    except NotImplementedError:
        pass  # some clusters' file systems have no locks
    except (OSError, ValueError) as error:
        raise InputError(f"--out {path}: cannot be written: {getattr(error, 'strerror', error)}") from None
    try:
        if not overwrite:
            _check_holds_no_other_study(path, manifest)
        yield Folder(path, manifest, overwrite=overwrite, checkpoint_every_s=every_s)
    finally:
        lock.release()
