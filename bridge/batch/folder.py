"""A batch's folder, held by one command at a time."""

from __future__ import annotations

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lexmpc.bridge.batch.jobs import RUNS, Job
from lexmpc.controller.errors import InputError, RunError
from lexmpc.results.store.manifest import (
    FINISHED,
    MANIFEST,
    Manifest,
    is_finished,
    read_manifest,
    write_manifest,
)
from lexmpc.results.store.stored import draft_of

_LOCK, _SCRATCH = ".lock", ".scratch"
_LOCK_WAIT_SECONDS = 3.0
"""Long enough for the workers of a command that was just killed to notice and end."""


@dataclass(frozen=True)
class BatchFolder:
    path: Path
    lock: int

    def new_scratch(self) -> Path:
        return self.path / _SCRATCH / uuid.uuid4().hex

    def has_finished(self, job: Job) -> bool:
        return is_finished(self.path / job.folder, job.fingerprint)

    def superseded(self, jobs: Sequence[Job]) -> int:
        """How many finished runs here are none of `jobs`."""
        return len(_finished(self.path) - {self.path / job.folder for job in jobs})

    def cleared_for(self, job: Job) -> Path:
        """The job's folder, without whatever an earlier attempt left there."""
        out = self.path / job.folder
        if out.exists():
            shutil.rmtree(out)
        return out


@contextlib.contextmanager
def held(path: Path, manifest: Manifest) -> Iterator[BatchFolder]:
    """Claim `path` for the batch. If its input proves bad before a run ends, all is put back."""
    is_new = not path.exists()
    lock = _locked(path)
    try:
        earlier = read_manifest(path) if (path / MANIFEST).exists() else None
        shutil.rmtree(path / _SCRATCH, ignore_errors=True)
        write_manifest(path, manifest)
        before = _finished(path)
        try:
            yield BatchFolder(path, lock)
        except InputError:
            if _finished(path) == before:
                _undo(path, earlier, is_new)
            raise
    except OSError as error:
        raise RunError(f"{error.filename or path}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(path / _SCRATCH, ignore_errors=True)
        os.close(lock)


def _finished(path: Path) -> set[Path]:
    return {mark.parent for mark in path.glob(f"{RUNS}/*/*/{FINISHED}")}


def _undo(path: Path, earlier: Manifest | None, is_new: bool) -> None:
    if earlier is not None:
        write_manifest(path, earlier)
        return
    for name in (RUNS, _SCRATCH):
        shutil.rmtree(path / name, ignore_errors=True)
    for name in (MANIFEST, _LOCK):
        (path / name).unlink()
    if is_new and not any(path.iterdir()):
        path.rmdir()


def _locked(path: Path) -> int:
    try:
        import fcntl
    except ImportError:
        raise RunError("comparisons and batches need Linux or macOS; single runs do not") from None
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in path.iterdir()}
        if MANIFEST not in names and names - {_LOCK, draft_of(path / MANIFEST).name}:
            raise InputError(f"{path}: is not empty and holds no batch; choose another folder")
        lock = os.open(path / _LOCK, os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise InputError(f"{path}: cannot hold a batch: {error.strerror}") from None
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                os.close(lock)
                raise InputError(f"{path}: another batch is running in this folder") from None
            time.sleep(0.1)
        except OSError:
            return lock  # some network file systems have no locks
        else:
            return lock
