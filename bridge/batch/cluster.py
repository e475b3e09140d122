"""Runs on a Dask cluster. Inputs go out with each task and its folder comes back as a zip file."""

from __future__ import annotations

import contextlib
import io
import logging
import time
import uuid
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from distributed import Client

from lexmpc.bridge.batch.folder import BatchFolder
from lexmpc.bridge.batch.jobs import Job
from lexmpc.bridge.batch.process import Failure
from lexmpc.bridge.batch.remote import Parcel, run_remotely
from lexmpc.controller.errors import InputError, RunError

CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 1.0


@contextlib.contextmanager
def cluster_pool(address: str, jobs: Sequence[Job], limit: int | None) -> Iterator[ClusterPool]:
    contents = {path: path.read_bytes() for path in {path for job in jobs for path in job.files}}
    try:
        client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: no Dask scheduler answers at {address}: {error}") from None
    try:
        yield ClusterPool(client, contents, limit)
    finally:
        # Closing a client that has lost its scheduler logs a traceback of no use to anyone.
        logger = logging.getLogger("distributed.client")
        disabled, logger.disabled = logger.disabled, True
        client.close()
        logger.disabled = disabled


class ClusterPool:
    """One slot per worker thread. Workers may join and leave while the batch runs."""

    def __init__(self, client: Any, contents: Mapping[Path, bytes], limit: int | None) -> None:
        self._client, self._contents, self._limit = client, contents, limit
        self._threads, self._counted = 0, -_RECOUNT_SECONDS
        self._fractions: dict[str, float] = {}
        self._topic = f"lexmpc-{uuid.uuid4().hex}"
        client.subscribe_topic(self._topic, lambda event: self._fractions.update(event[1]["done"]))

    def slots(self) -> int:
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            if self._client.status != "running":
                raise RunError("lost the scheduler; the same command goes on from here")
            with contextlib.suppress(OSError):  # the status above will tell
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return min(self._threads, self._limit or self._threads)

    def start(self, job: Job, out: Path, folder: BatchFolder) -> _RemoteRun:
        parcel = Parcel(job, {path: self._contents[path] for path in job.files})
        key = f"lexmpc-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(run_remotely, parcel, self._topic, key=key)
        return _RemoteRun(future, out, self._fractions)


class _RemoteRun:
    def __init__(self, future: Any, out: Path, fractions: Mapping[str, float]) -> None:
        self._future, self._out, self._fractions = future, out, fractions
        self._over = False
        self.failure: Failure | None = None

    @property
    def fraction(self) -> float:
        return self._fractions.get(self._future.key, 0.0)

    def ended(self) -> bool:
        if not self._over and self._future.done():
            try:
                self.failure, archive = self._future.result()
            except Exception as error:  # whatever went wrong on the worker arrives as itself
                self.failure = Failure(f"on the cluster: {type(error).__name__}: {error}")
            else:
                zipfile.ZipFile(io.BytesIO(archive)).extractall(self._out)
            self.close()
        return self._over

    def interrupt(self) -> None:
        self.close()

    def close(self) -> None:
        """A worker ends its process when no one wants the result."""
        self._over = True
        self._future.release()
