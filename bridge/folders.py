"""Where results go when the user names no folder."""

from __future__ import annotations

from itertools import count
from pathlib import Path


def free_folder(name: str) -> Path:
    """`runs/NAME`, numbered if that exists."""
    folders = (Path("runs", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(folder for folder in folders if not folder.exists())
