"""Where every vehicle was, every few seconds: `positions.bin.gz`.

The file is a row of gzip members, each a *reel* of two minutes that can be played alone. The
report's page carries reels as they are, and `page/reels.js` reads them. A reel is a line of JSON,
and then `_BYTES` planes of bytes, each with a row for every vehicle and a column for every time.
Like bytes then lie together, and a vehicle that stands costs almost nothing.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

POSITIONS = "positions.bin.gz"
PERIOD = 5
"""Seconds between samples. Twice as many would cost a run twice the time."""
REEL = 120
"""Seconds in a reel: what a killed run loses at most."""

_PER_METRE = 4
_BYTES = (3, 3, 1)
"""Of the lane, the position and the speed, the lowest first."""
_GZIP = 31
_CHUNK = 1 << 16


class Kind(NamedTuple):
    """A vehicle's SUMO class, and its size in metres."""

    mode: str
    length: float
    width: float


class Frame(NamedTuple):
    """The vehicles at one time."""

    time: float
    vehicles: NDArray[np.int64]
    """Their places in the reel's list."""
    lanes: NDArray[np.int64]
    """Counted from 1 in the order of `streets.json.gz`; 0 for a vehicle that is parked."""
    positions: NDArray[np.float64]
    """Metres from the lane's start to the front."""
    speeds: NDArray[np.float64]


class Reel(NamedTuple):
    start: float
    end: float
    content: bytes
    """Gzipped."""


def append_reel(folder: Path, frames: Sequence[Frame], vehicles: Mapping[str, Kind]) -> None:
    """The first frame repeats the last of the reel before."""
    kinds = {kind: number for number, kind in enumerate(dict.fromkeys(vehicles.values()))}
    header = {
        "times": [frame.time for frame in frames],
        "vehicles": list(vehicles),
        "kind": [kinds[kind] for kind in vehicles.values()],
        "kinds": [kind._asdict() for kind in kinds],
    }
    rows, lanes, positions, speeds = map(np.concatenate, list(zip(*frames, strict=True))[1:])
    columns = np.repeat(np.arange(len(frames)), [len(frame.vehicles) for frame in frames])
    cells = rows * len(frames) + columns
    planes = np.zeros((sum(_BYTES), len(vehicles), len(frames)), np.uint8)
    unfilled = iter(planes)
    # Rounded down, so that nobody who waits at a stop line is put beyond it.
    measures = lanes, positions * _PER_METRE, np.ceil(speeds.round(1) * _PER_METRE)
    for measure, size in zip(measures, _BYTES, strict=True):
        whole = measure.clip(0, 256**size - 1).astype("<u4").view(np.uint8)
        for byte in range(size):
            next(unfilled).ravel()[cells] = whole[byte::4]
    packer = zlib.compressobj(1, wbits=_GZIP)
    text = json.dumps(header, separators=(",", ":")).encode() + b"\n"
    with (folder / POSITIONS).open("ab") as file:
        file.write(packer.compress(text + planes.tobytes()) + packer.flush())


def read_reels(folder: Path) -> Iterator[Reel]:
    """Up to the first that is damaged or cut short. None, if the run recorded no positions."""
    try:
        with (folder / POSITIONS).open("rb") as file:
            while chunk := file.read(_CHUNK):
                unpacker, packed, plain = zlib.decompressobj(_GZIP), bytearray(), bytearray()
                while chunk:
                    packed += chunk
                    plain += unpacker.decompress(chunk)
                    chunk = b"" if unpacker.eof else file.read(_CHUNK)
                if not unpacker.eof:
                    return
                beyond = len(unpacker.unused_data)
                file.seek(-beyond, 1)
                times = json.loads(plain[: plain.index(b"\n")])["times"]
                yield Reel(times[0], times[-1], bytes(packed[: len(packed) - beyond]))
    except (OSError, zlib.error, ValueError, LookupError, TypeError):
        return
