"""A benchmark's folder: one CSV file per table, and a list of the pieces that are in each."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from lexmpc.bridge.bench.tables import machine
from lexmpc.bridge.folders import NO_ROOM
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.userfiles import read_text
from lexmpc.results.store.stored import draft_of, write_whole

LIST = "bench.json"


@dataclass(frozen=True)
class Piece:
    """Rows of a table that are measured in one go."""

    table: str
    name: str
    inputs: str
    """Differs if the rows would be about something else."""
    measure: Callable[[], pd.DataFrame]


def _is_empty(folder: Path) -> bool:
    """But for the draft that a full disk leaves."""
    return folder.is_dir() and not {*folder.iterdir()} - {draft_of(folder / LIST)}


class Ledger:
    """Keeps each piece once it is measured, so that the same command goes on where it stopped."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._pieces: dict[str, dict[str, dict[str, str]]] = {}
        try:
            if (folder / LIST).is_file():
                self._pieces = json.loads(read_text(folder / LIST, 10**7))
                self.machines()
            elif folder.exists() and not _is_empty(folder):
                raise InputError(
                    f"{folder}: exists and is not an empty folder or a benchmark's; "
                    "choose another --out"
                )
            else:
                self._save()
        except (ValueError, TypeError, AttributeError, KeyError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{folder / LIST}: is damaged; choose another --out") from None
        except OSError as error:
            kind = RunError if error.errno in NO_ROOM else InputError
            raise kind(f"{folder}: cannot be created: {error.strerror}") from None

    def machines(self) -> list[str]:
        notes = (note for pieces in self._pieces.values() for note in pieces.values())
        return list(dict.fromkeys(note["machine"] for note in notes))

    def has(self, piece: Piece) -> bool:
        note = self._pieces.get(piece.table, {}).get(piece.name)
        if note and note.get("inputs") != piece.inputs:
            raise InputError(
                f"{self.folder}: has {piece.table} for {piece.name} from other cycles or options; "
                "choose another --out"
            )
        return note is not None

    def add(self, piece: Piece) -> None:
        new, old = piece.measure().assign(piece=piece.name), self.rows(piece.table)
        rows = new if old is None else pd.concat([old, new])
        text = rows.to_csv(index=False, float_format="%.7g")
        write_whole(self.folder / f"{piece.table}.csv", text.encode())
        note = {"inputs": piece.inputs, "machine": machine()}
        self._pieces.setdefault(piece.table, {})[piece.name] = note
        self._save()

    def rows(self, table: str) -> pd.DataFrame | None:
        if table not in self._pieces:
            return None
        path = self.folder / f"{table}.csv"
        try:
            rows = pd.read_csv(path, converters={"piece": str, "run": str})
            return rows[rows["piece"].isin(list(self._pieces[table]))]
        except (OSError, ValueError, KeyError):
            raise InputError(f"{path}: is missing or damaged; choose another --out") from None

    def _save(self) -> None:
        write_whole(self.folder / LIST, (json.dumps(self._pieces, indent=1) + "\n").encode())
