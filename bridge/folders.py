"""A run's folder: finding it, claiming it, and telling when its disk is full."""

from __future__ import annotations

import errno
import gzip
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from lexmpc.controller.errors import InputError, RunError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_GZIP_BUFFER = 2**21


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
        kind = RunError if error.errno in NO_ROOM else InputError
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


def write_failure(out: Path, error: BaseException | None, margin: int = 0) -> RunError | None:
    """The message for a full disk, if that is what ended a run or cut its files short.

    SUMO does not notice that a write has failed, so the disk is asked for one byte more than the
    run's largest file has, and for `margin` more.
    """
    if not (isinstance(error, OSError) and error.errno in NO_ROOM):
        try:
            files = (path for path in out.rglob("*") if path.is_file())
            largest = max((path.stat().st_size for path in files), default=0)
            with tempfile.TemporaryFile(dir=out) as probe:
                probe.seek(largest)
                probe.write(bytes(1 + margin))
        except OSError as refusal:
            error = refusal
        else:
            return None
    return RunError(f"{out}: cannot be written: {error.strerror}")


def abandon_gzipped(out: Path) -> RunError | None:
    """Before libsumo is closed: if the user's gzipped outputs may not fit, send their rest nowhere.

    SUMO aborts the process when it cannot finish such a file.
    """
    outputs, streams = (out / "sumo" / "outputs").resolve(), []
    for link in Path("/proc/self/fd").glob("*") if any(outputs.glob("*.gz")) else ():
        if (target := link.resolve()).parent == outputs and target.suffix == ".gz":
            streams.append(int(link.name))
    failure = write_failure(out, None, len(streams) * _GZIP_BUFFER) if streams else None
    for stream in streams if failure else ():
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream)
    return failure


def pack(path: Path) -> None:
    """Gzip one of SUMO's outputs. SUMO could, but it then aborts the process on a full disk."""
    if path.exists():
        draft = path.with_suffix(".tmp")
        with path.open("rb") as plain, gzip.open(draft, "wb", compresslevel=2) as packed:
            shutil.copyfileobj(plain, packed)
        draft.replace(f"{path}.gz")
        path.unlink()
