"""A run's folder: finding it, claiming it, and telling when its disk is full."""

from __future__ import annotations

import errno
import gzip
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from lexmpc.controller.errors import InputError, RunError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def free_folder(name: str) -> Path:
    """`runs/NAME`, numbered if that exists."""
    folders = (Path("runs", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(folder for folder in folders if not folder.exists())


@contextmanager
def claimed(out: Path) -> Iterator[None]:
    """Make `out/sumo`, which only one run can. If the block fails, `out` is as it was before."""
    try:
        existed = out.exists()
        if existed and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out}: exists and is not an empty folder; choose another --out")
        (out / "sumo").mkdir(parents=True)
    except OSError as error:
        kind = RunError if error.errno in _NO_ROOM else InputError
        raise kind(f"{out}: cannot be created: {error.strerror}") from None
    try:
        yield
    except BaseException as error:
        failure = write_failure(out, error)
        for made in list(out.iterdir()) if existed else [out]:
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        if failure:
            raise failure from None
        raise


def write_failure(out: Path, error: BaseException | None) -> RunError | None:
    """The message for a full disk, if that is what ended a run or cut its files short.

    SUMO does not notice that a write has failed, so the disk is asked for one byte more than the
    run's largest file has.
    """
    if not (isinstance(error, OSError) and error.errno in _NO_ROOM):
        try:
            files = (path for path in out.rglob("*") if path.is_file())
            largest = max((path.stat().st_size for path in files), default=0)
            with tempfile.TemporaryFile(dir=out, buffering=0) as probe:
                probe.seek(largest)
                probe.write(b"\0")
        except OSError as refusal:
            error = refusal
        else:
            return None
    return RunError(f"{out}: cannot be written: {error.strerror}")


def pack(path: Path) -> None:
    """Gzip one of SUMO's outputs. SUMO could, but it then aborts the process on a full disk."""
    if path.exists():
        draft = path.with_suffix(".tmp")
        with path.open("rb") as plain, gzip.open(draft, "wb", compresslevel=2) as packed:
            shutil.copyfileobj(plain, packed)
        draft.replace(f"{path}.gz")
        path.unlink()
