"""A batch's own files: `batch.json`, which lists its runs, and each run's mark of completion."""

from __future__ import annotations

from pathlib import Path, PurePosixPath

from pydantic import BaseModel, field_validator

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import validate
from lexmpc.results.store.stored import json_bytes, read_json, write_whole

FORMAT_VERSION = 1
MANIFEST = "batch.json"
EXPERIMENT_COPY = "experiment.toml"
FINISHED = "finished.json"
FAILURE = "error.txt"

Value = bool | int | float | str


class Entry(BaseModel):
    """One run that the batch asks for."""

    scenario: str
    name: str
    """The strategy's label, without the swept settings."""
    sweep: dict[str, Value]
    """The swept settings that affect this run."""
    seed: int
    folder: str
    """Relative to the batch's folder."""
    fingerprint: str

    @field_validator("folder")
    @classmethod
    def _inside(cls, folder: str) -> str:
        if PurePosixPath(folder).is_absolute() or ".." in PurePosixPath(folder).parts:
            raise ValueError("should lie inside the batch's folder")
        return folder


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    title: str
    sweep: dict[str, list[Value]]
    runs: list[Entry]
    experiment: str | None = None
    """The text of the experiment file, if there was one."""


def read_manifest(batch: Path) -> Manifest:
    path = batch / MANIFEST
    return validate(Manifest, read_json(path, FORMAT_VERSION), str(path))


def write_manifest(batch: Path, manifest: Manifest) -> None:
    write_whole(batch / MANIFEST, json_bytes(manifest.model_dump()))


def mark_finished(run: Path, fingerprint: str) -> None:
    """Record that `run` is whole, with the size of each file that a report reads."""
    data = (".json", ".csv", ".csv.gz")
    sizes = {file.name: file.stat().st_size for file in run.iterdir() if file.name.endswith(data)}
    mark = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "sizes": sizes}
    write_whole(run / FINISHED, json_bytes(mark))


def is_finished(run: Path, fingerprint: str) -> bool:
    """Whether `run` ran to its end with this configuration, and no file has been cut since."""
    try:
        mark = read_json(run / FINISHED, FORMAT_VERSION)
        return mark["fingerprint"] == fingerprint and all(
            (run / name).stat().st_size == size for name, size in mark["sizes"].items()
        )
    except (InputError, OSError, KeyError):
        return False


def mark_failed(run: Path, reason: str, details: str = "") -> None:
    write_whole(run / FAILURE, f"{reason}\n\n{details}".encode(errors="replace"))


def failure_of(run: Path) -> str | None:
    """Why the last attempt at `run` failed, if it did."""
    path = run / FAILURE
    return path.read_text("utf-8", "replace").partition("\n")[0] if path.is_file() else None
