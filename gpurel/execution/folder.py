"""The folder of `--out`: it holds one study, and lets the same command go on with it."""

import hashlib
import json
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpurel.errors import InputError
from gpurel.execution.checkpoints import Checkpoint, write_whole
from gpurel.options import Options
from gpurel.results.tables import NAMES

FORMAT_VERSION = 1
MANIFEST = "study.json"
FREE_TO_CHANGE = ("device", "max_seconds")
_DOCUMENTS = ("result.json", "sweep.json", "sensitivity.json", "credit.json", "transfer.json", "replay.json")
_TABLES = (*NAMES, "sweep", "sensitivity", "credit", "transfer", "replay", "actions")
_OWN_FILES = re.compile(
    rf"{'|'.join(map(re.escape, (MANIFEST, *_DOCUMENTS)))}|({'|'.join(_TABLES)})\.csv|sweep\.parquet|report\.html"
    r"|points/[0-9a-f]{16}\.json|checkpoints/[0-9a-f]{16}\.npz|figures/\d\d-[a-z_-]+\.(png|svg)"
)
_REMEDY = "choose another --out, or add --overwrite"


def settings_of(options: Options | dict[str, Any]) -> dict[str, Any]:
    """The options that set a run's answer and are not at their defaults, so that a new option changes no name."""
    usual, given = Options().flat(), options if isinstance(options, dict) else options.flat()
    return {name: value for name, value in given.items() if name not in FREE_TO_CHANGE and value != usual.get(name)}


def name_of(*identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def to_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False)


def own_files(path: Path) -> list[Path]:
    found = (file for pattern in ("*", "points/*", "checkpoints/*", "figures/*") for file in path.glob(pattern))
    return [file for file in found if _OWN_FILES.fullmatch(file.relative_to(path).as_posix())]


def read_manifest(path: Path) -> dict[str, Any] | None:
    """What study the folder holds. A run's result says so too."""
    for file in (path / MANIFEST, path / "result.json"):
        if file.exists():
            try:
                saved = json.loads(file.read_bytes())
                if (version := saved["format_version"]) != FORMAT_VERSION:
                    raise InputError(
                        f"{file}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel"
                    )
                if file.name == MANIFEST:
                    return {key: saved[key] for key in ("kind", "case_hash", "settings")}
                return {"kind": "run", "case_hash": saved["case_hash"], "settings": settings_of(saved["options"])}
            except InputError:
                raise
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                raise InputError(f"{file}: is damaged or is not gpurel's ({error})") from None
    return None


class Folder:
    """Nothing in it changes until there is something to save, so a command that fails on its input loses nothing."""

    def __init__(self, path: Path, study: dict[str, Any], fresh: bool, every_s: float) -> None:
        self.path, self._study, self._every_s = path, study, every_s
        self._stale, self._marked, self._marking = fresh, False, threading.Lock()

    def _mark(self) -> None:
        with self._marking:
            if self._marked:
                return
            # The manifest goes last, so that nothing old is left without it.
            for file in sorted(own_files(self.path), key=lambda file: file.name == MANIFEST) if self._stale else ():
                file.unlink()
            if not (self.path / MANIFEST).exists():
                write_whole(self.path / MANIFEST, to_json({"format_version": FORMAT_VERSION, **self._study}).encode())
            self._marked = True

    def kept(self, name: str) -> Path | None:
        """A file from an earlier sitting."""
        return self.path / name if not self._stale and (self.path / name).exists() else None

    def write(self, name: str, content: str | bytes) -> None:
        try:
            self._mark()
            write_whole(self.path / name, content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise InputError(
                f"--out {self.path}: {name} cannot be written: {error.strerror}; what was saved before is intact, "
                "and the same command goes on from there once that is put right"
            ) from None

    def checkpoint(self, *run: Any) -> Checkpoint:
        name = name_of(self._study["kind"], self._study["case_hash"], *run)
        file = f"checkpoints/{name}.npz"
        return Checkpoint(self.path / file, name, self._every_s, self._mark, resumes=bool(self.kept(file)))

    def drop_checkpoints(self) -> None:
        self._drop("checkpoints")

    def drop_report(self) -> None:
        with suppress(OSError):
            (self.path / "report.html").unlink()
        self._drop("figures")

    def _drop(self, subfolder: str) -> None:
        with suppress(OSError):  # such files do no harm
            for file in own_files(self.path):
                if file.parent == self.path / subfolder:
                    file.unlink()
            (self.path / subfolder).rmdir()


def _check_is_ours(path: Path, study: dict[str, Any]) -> None:
    try:
        held = read_manifest(path)
    except InputError as error:
        raise InputError(f"{error}; {_REMEDY}") from None
    if held is None and own_files(path):
        raise InputError(f"--out {path}: holds files of the same names as gpurel's; {_REMEDY}")
    if held is not None and held != study:
        differs = "it is a " + str(held["kind"]) if held["kind"] != study["kind"] else "its options differ"
        differs = "its case differs" if held["case_hash"] != study["case_hash"] else differs
        raise InputError(f"--out {path}: holds another study, as {differs}; {_REMEDY}")


@contextmanager
def claimed(path: Path, study: dict[str, Any], overwrite: bool, every_s: float) -> Iterator[Folder]:
    """Refuses, before any work is done, a folder that cannot be written, is in use, or holds another study."""
    from filelock import FileLock, Timeout

    study, lock = json.loads(json.dumps(study)), FileLock(path / ".lock", blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        lock.acquire()
    except Timeout:
        raise InputError(f"--out {path}: another gpurel is writing there; wait for it, or choose another") from None
    except NotImplementedError:
        pass  # some clusters' file systems have no locks
    except (OSError, ValueError) as error:
        raise InputError(f"--out {path}: cannot be written: {getattr(error, 'strerror', error)}") from None
    try:
        if not overwrite:
            _check_is_ours(path, study)
        yield Folder(path, study, overwrite, every_s)
    finally:
        lock.release()
