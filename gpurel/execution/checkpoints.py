"""Checkpoints, which keep a run's sums on disk so that it can be resumed.

A checkpoint is a compressed NumPy archive, without pickles. Each part of a run gives its state as named arrays, which
are stored as "part.name". Saved files depend on those names. A file is replaced atomically, so a run that is killed
leaves its last checkpoint whole.
"""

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
    """Anything whose state a checkpoint can hold."""

    def saved(self) -> Arrays:
        """Return the state as named arrays. They need not be copies."""

    def restore(self, saved: Arrays) -> None:
        """Take the state from what `saved` returned, in an object that was built for the same run."""


class FixedArrays:
    """A `Checkpointed` made of arrays that their owner only ever changes in place. The keywords are their names."""

    def __init__(self, **arrays: np.ndarray) -> None:
        self._arrays = arrays

    def saved(self) -> Arrays:
        return self._arrays

    def restore(self, saved: Arrays) -> None:
        for name, array in self._arrays.items():
            array[...] = saved[name]


def saved_by_key(sums: dict[bytes, np.ndarray]) -> Arrays:
    """Return a dictionary as two arrays. Its keys must have one length, and its values one shape."""
    keys = [np.frombuffer(key, np.uint8) for key in sums]
    return {"keys": np.array(keys, np.uint8), "by_key": np.array(list(sums.values()))}


def restored_by_key(saved: Arrays) -> dict[bytes, np.ndarray]:
    """Return the dictionary that `saved_by_key` was given."""
    return {key.tobytes(): sums for key, sums in zip(saved["keys"], saved["by_key"])}


def saved_together(parts: Mapping[str, Checkpointed]) -> Arrays:
    """Return the arrays of several parts, each named "part.name"."""
    arrays = {}
    for prefix, part in parts.items():
        for name, array in part.saved().items():
            arrays[f"{prefix}.{name}"] = array
    return arrays


def _part_of(saved: Arrays, prefix: str) -> Arrays:
    """Return one part's arrays from those of `saved_together`, under their own names."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in saved.items() if name.startswith(start)}


def restore_together(parts: Mapping[str, Checkpointed], saved: Arrays) -> None:
    """Restore each part from what `saved_together` returned."""
    for prefix, part in parts.items():
        part.restore(_part_of(saved, prefix))


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file atomically, so that it holds either what it held before or all of `content`. Raises `OSError`."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


class Checkpoint:
    """The checkpoint file of one run.

    `owner` names that run, so that the sums of another are never added in. `every_s` is the seconds between periodic
    saves, and `before_writing` is called ahead of each save. `resumes` says whether there is a file to read.
    """

    def __init__(
        self, path: Path, owner: str, every_s: float, before_writing: Callable[[], None], resumes: bool
    ) -> None:
        self.path = path
        self._owner = owner
        self._every_s = every_s
        self._before_writing = before_writing
        self._has_file = resumes
        self._last_save = time.monotonic()
        self._warned = False

    @cached_property
    def _saved(self) -> Arrays | None:
        """The arrays in the file, or None if it is absent or damaged.

        Raises `InputError` if it is another run's, or in a format that this release cannot read.
        """
        if not self._has_file:
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                saved = dict(archive)
            version = int(saved["format_version"])
            owner = str(saved["owner"])
        except Exception as error:  # a file that was cut off raises errors of every type
            log.warning(f"{self.path}: is cut off or damaged ({type(error).__name__}), so its run starts again")
            return None
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{self.path}: has format version {version}, and this release reads {FORMAT_VERSION}; upgrade gpurel"
            )
        if owner != self._owner:
            raise self._another_run_error("its case or options differ")
        return saved

    def _another_run_error(self, reason: str | Exception) -> InputError:
        return InputError(f"{self.path}: belongs to another run ({reason}); remove it, or add --overwrite")

    @property
    def resumes(self) -> bool:
        """Whether there is a sound file to resume from."""
        return self._saved is not None

    @property
    def version(self) -> int:
        """The format version with which the run began, and which it keeps."""
        return FORMAT_VERSION if self._saved is None else int(self._saved["format_version"])

    def part(self, name: str) -> Arrays | None:
        """Return the saved arrays of one part, or None. A run reads them so if it needs them to be set up."""
        return _part_of(self._saved or {}, name) or None

    def restore(self, parts: Mapping[str, Checkpointed]) -> bool:
        """Restore the parts from the file, and return whether there was one."""
        if self._saved is None:
            return False
        try:
            restore_together(parts, self._saved)
        except (KeyError, ValueError, IndexError) as error:
            raise self._another_run_error(error) from None
        return True

    def save(self, parts: Mapping[str, Checkpointed]) -> None:
        """Write the parts to the file. A run can go on without it, so a failure only gives a warning, once."""
        content = io.BytesIO()
        arrays = saved_together(parts) | {"format_version": np.array(self.version), "owner": np.array(self._owner)}
        np.savez_compressed(content, **arrays)  # type: ignore[arg-type]
        try:
            self._before_writing()
            write_atomically(self.path, content.getvalue())
        except OSError as error:
            if not self._warned:
                log.warning(f"{self.path}: cannot be written: {error.strerror}; any earlier checkpoint is kept")
            self._warned = True
        self._last_save = time.monotonic()

    def save_if_due(self, parts: Mapping[str, Checkpointed]) -> None:
        """Save, if `every_s` has passed since the last try."""
        if time.monotonic() - self._last_save >= self._every_s:
            self.save(parts)
