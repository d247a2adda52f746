"""A run's sums on disk, and files that are whole or absent."""

import io
import logging
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from gpurel.errors import InputError

# Version 1 drew the weather at random, and had no `windows` sampler. A run that began so goes on so.
FORMAT_VERSION = 2
Arrays = dict[str, np.ndarray]
log = logging.getLogger("gpurel")


class Checkpointed(Protocol):
    def saved(self) -> Arrays: ...

    def restore(self, saved: Arrays) -> None: ...


class FixedArrays:
    """Arrays of fixed shapes, which are changed in place."""

    def __init__(self, **arrays: np.ndarray) -> None:
        self._arrays = arrays

    def saved(self) -> Arrays:
        return self._arrays

    def restore(self, saved: Arrays) -> None:
        for name, array in self._arrays.items():
            array[...] = saved[name]


def saved_by_key(sums: dict[bytes, np.ndarray]) -> Arrays:
    """The keys have one length."""
    keys = [np.frombuffer(key, np.uint8) for key in sums]
    return {"keys": np.array(keys, np.uint8), "by_key": np.array(list(sums.values()))}


def restored_by_key(saved: Arrays) -> dict[bytes, np.ndarray]:
    return {key.tobytes(): sums for key, sums in zip(saved["keys"], saved["by_key"])}


def saved_together(parts: Mapping[str, Checkpointed]) -> Arrays:
    return {f"{prefix}.{name}": array for prefix, part in parts.items() for name, array in part.saved().items()}


def _part_of(saved: Arrays, prefix: str) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in saved.items() if name.startswith(start)}


def restore_together(parts: Mapping[str, Checkpointed], saved: Arrays) -> None:
    for prefix, part in parts.items():
        part.restore(_part_of(saved, prefix))


def write_whole(path: Path, content: bytes) -> None:
    """Whatever happens, `path` holds what it held before or all of `content`. Raises `OSError`."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


class Checkpoint:
    """Of one run. `owner` names that run, so that a file from another is never added in."""

    def __init__(
        self, path: Path, owner: str, every_s: float, before_writing: Callable[[], None], resumes: bool
    ) -> None:
        self.path, self._owner, self._every_s, self._before_writing = path, owner, every_s, before_writing
        self._last, self._warned = time.monotonic(), False
        self._resumes = resumes

    @cached_property
    def _saved(self) -> Arrays | None:
        """What the file holds, if there is one to resume from."""
        if not self._resumes:
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                saved = dict(archive)
            version, owner = int(saved["format_version"]), str(saved["owner"])
        except Exception as error:  # a file that was cut off raises errors of every type
            log.warning(f"{self.path}: is cut off or damaged ({type(error).__name__}), so its run starts again")
            return None
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{self.path}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel"
            )
        if owner != self._owner:
            raise self._of_another_run("its case or options differ")
        return saved

    def _of_another_run(self, why: object) -> InputError:
        return InputError(f"{self.path}: belongs to another run ({why}); remove it, or add --overwrite")

    @property
    def resumes(self) -> bool:
        return self._saved is not None

    @property
    def version(self) -> int:
        return FORMAT_VERSION if self._saved is None else int(self._saved["format_version"])

    def part(self, name: str) -> Arrays | None:
        """For what a run must know before it can be set up."""
        return _part_of(self._saved or {}, name) or None

    def restore(self, parts: Mapping[str, Checkpointed]) -> bool:
        if self._saved is None:
            return False
        try:
            restore_together(parts, self._saved)
        except (KeyError, ValueError, IndexError) as error:
            raise self._of_another_run(error) from None
        return True

    def save(self, parts: Mapping[str, Checkpointed]) -> None:
        """A run can go on without it, so a failure is only a warning."""
        content = io.BytesIO()
        arrays = saved_together(parts) | {"format_version": np.array(self.version), "owner": np.array(self._owner)}
        np.savez_compressed(content, **arrays)  # type: ignore[arg-type]
        try:
            self._before_writing()
            write_whole(self.path, content.getvalue())
        except OSError as error:
            if not self._warned:
                log.warning(f"{self.path}: cannot be written: {error.strerror}; any earlier checkpoint is kept")
            self._warned = True
        self._last = time.monotonic()

    def save_if_due(self, parts: Mapping[str, Checkpointed]) -> None:
        if time.monotonic() - self._last >= self._every_s:
            self.save(parts)
