"""Snapshots: one cycle's whole problem as JSON. docs/reference/solve.md gives the format."""

from __future__ import annotations

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Gate, Link, State, Term
from lexmpc.controller.problem.snapshot_schema import from_snapshot
from lexmpc.controller.userfiles import encoding_of

MAX_SNAPSHOT_CHARACTERS = 30_000_000


def to_snapshot(state: State) -> dict[str, Any]:
    """`state` as plain data for `json.dumps`."""
    data: dict[str, Any] = {
        "cycle": state.cycle,
        "horizon": state.horizon,
        "alpha": state.alpha,
        "beta": state.beta,
        "junctions": [
            {
                "id": junction.id,
                "lost_time": junction.lost_time,
                "phases": [list(phase) for phase in junction.phases],
                "min_green": list(junction.min_green),
            }
            for junction in state.junctions.values()
        ],
        "links": [_link(link) for link in state.links.values()],
        "gates": [_gate(gate) for gate in state.gates.values()],
    }
    if limit := state.limit:
        data["limit"] = {
            "accumulation": limit.accumulation,
            "ceiling": _per_step(limit.ceiling),
            "drain": _per_step(limit.drain),
        }
    if state.terms:
        data["terms"] = [_term(term) for term in state.terms]
    return data


def _term(term: Term) -> dict[str, Any]:
    rows = [
        {
            "factors": [
                [float(factor), quantity, name, int(step), *[int(phase)] * (quantity == "green")]
                for (quantity, name, step, phase), factor in row.factors.items()
            ],
            "constant": float(row.constant),
        }
        for row in term.rows
    ]
    data = {"name": term.name, "kind": term.kind, "rows": rows}
    if term.kind in ("sum", "squares"):
        data["level"] = term.level
    return data if term.before is None else data | {"before": term.before}


def _per_step(values: tuple[float, ...]) -> float | list[float]:
    return values[0] if len(set(values)) == 1 else list(values)


def _gate(gate: Gate) -> dict[str, Any]:
    data = {
        "id": gate.id,
        "queue": gate.queue,
        "demand": _per_step(gate.demand),
        "links": dict(gate.links),
    }
    return data if gate.weight == 1 else data | {"weight": gate.weight}


def _link(link: Link) -> dict[str, Any]:
    data = {
        "id": link.id,
        "from": link.source,
        "to": link.target,
        "capacity": link.capacity,
        "gamma": link.gamma,
        "vehicles": link.vehicles,
        "exogenous": _per_step(link.exogenous),
    }
    if link.exit_limit is not None:
        return data | {"exit_limit": _per_step(link.exit_limit)}
    return data | {"saturation_flow": link.saturation_flow, "turns": dict(link.turns)}


def read_snapshots(path: str | Path) -> Iterator[State]:
    """The states in a `.json` file (one) or a `.jsonl` file (one a line), gzipped or not."""
    path = Path(path)
    found = False
    for origin, text in _documents(path):
        if len(text) > MAX_SNAPSHOT_CHARACTERS:
            limit = MAX_SNAPSHOT_CHARACTERS / 1e6
            raise InputError(f"{origin}: larger than the limit of {limit:g} MB for one snapshot")
        if text := text.lstrip("\ufeff").rstrip().rstrip("\x1a\0"):
            found = True
            yield from_snapshot(_parse(text, origin), origin)
    if not found:
        raise InputError(f"{path}: holds no snapshot")


def _documents(path: Path) -> Iterator[tuple[str, str]]:
    """Each snapshot's place and text, cut off just past the size limit."""
    try:
        with path.open("rb") as file:
            data: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            with io.TextIOWrapper(data, encoding_of(data.peek(4)[:4])) as text:
                if not re.search(r"\.(jsonl|ndjson)(\.gz)?$", path.name, re.IGNORECASE):
                    yield str(path), text.read(MAX_SNAPSHOT_CHARACTERS + 1)
                    return
                lines = iter(lambda: text.readline(MAX_SNAPSHOT_CHARACTERS + 1), "")
                for number, line in enumerate(lines, 1):
                    yield f"{path}: line {number}", line
    except UnicodeError:
        raise InputError(
            f"{path}: is in a code page that cannot be told; save the file as UTF-8"
        ) from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _parse(text: str, origin: str) -> object:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        data = dict(pairs)
        if len(data) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise ValueError(f"key {key!r} is given twice")
                seen.add(key)
        return data

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        several = getattr(error, "msg", "") == "Extra data"
        hint = "; several snapshots go into a .jsonl file, one a line" if several else ""
        raise InputError(f"{origin}: not valid JSON: {error}{hint}") from None
