"""The task that a Dask worker runs. It assumes no disk in common with the client."""

from __future__ import annotations

import io
import tempfile
import time
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import get_worker

from lexmpc.bridge.batch.fingerprint import code_digest
from lexmpc.bridge.batch.jobs import Job
from lexmpc.bridge.batch.process import Failure, RunProcess

_POLL_SECONDS = 0.1
_TELL_SECONDS = 2.0


@dataclass(frozen=True)
class Parcel:
    job: Job
    contents: Mapping[Path, bytes]


def run_remotely(parcel: Parcel, topic: str) -> tuple[Failure | None, bytes]:
    """How the run went, and its folder as a zip file."""
    worker: Any = get_worker()
    if code_digest(parcel.job.settings.scenario, parcel.job.settings.strategy) != parcel.job.code:
        reason = f"worker {worker.address} has another version of lexmpc or SUMO than this machine"
        return Failure(reason, bad_input=True), _zipped(None)
    key = worker.get_current_task()
    with tempfile.TemporaryDirectory(prefix="lexmpc-", dir=worker.local_directory) as name:
        root, job = Path(name), parcel.job
        copies = _unpacked(parcel.contents, root / "inputs")
        order = job.order(root / "run", copies, ())
        process = RunProcess(order, root / "scratch", job.timeout)
        told = time.monotonic()
        try:
            while not process.ended() and _is_wanted(worker, key):
                time.sleep(_POLL_SECONDS)
                if time.monotonic() - told > _TELL_SECONDS:
                    told = time.monotonic()
                    worker.log_event(topic, {"done": {key: process.fraction}})
        finally:
            process.close()
        failure = process.failure
        if failure:  # users know their files by their own paths
            failure = failure._replace(reason=failure.reason.replace(str(root / "inputs"), ""))
        return failure, _zipped(order.out)


def _is_wanted(worker: Any, key: str) -> bool:
    """Dask cannot stop a thread, so a task must itself notice that its client has gone."""
    task = worker.state.tasks.get(key)
    closing = worker.status.name in ("closing", "closed")
    return task is not None and task.state != "cancelled" and not closing


def _unpacked(contents: Mapping[Path, bytes], root: Path) -> dict[Path, Path]:
    """Copies in the same tree as the originals, so that relative paths within them hold."""
    copies = {path: root / path.relative_to(path.anchor) for path in contents}
    for path, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(contents[path])
    return copies


def _zipped(folder: Path | None) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        if folder is not None:
            for path in sorted(folder.rglob("*")):
                archive.write(path, path.relative_to(folder))
    return buffer.getvalue()
