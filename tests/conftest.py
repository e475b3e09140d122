"""Fixtures that run the product as a user does."""

import json
import subprocess
import sys
from itertools import count

import pytest

from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import run_once


@pytest.fixture
def scenario(tmp_path):
    """Writes a scenario file: a small grid, followed by the given text."""
    numbers = count()

    def write(text="", rows=1, columns=2):
        path = tmp_path / f"scenario{next(numbers)}.toml"
        path.write_text(f"[grid]\nrows = {rows}\ncolumns = {columns}\n{text}")
        return path

    return write


class Run(dict):
    """A summary that knows its folder."""

    @property
    def plans(self):
        return [json.loads(line) for line in (self.folder / "plans.jsonl").read_text().splitlines()]


@pytest.fixture
def run(tmp_path):
    """Runs a scenario in this process. `own` is a strategy object."""
    numbers = count()

    def start(path, own=None, **settings):
        folder = tmp_path / f"run{next(numbers)}"
        result = Run(run_once(RunSettings(scenario=str(path), **settings), folder, strategy=own))
        result.folder = folder
        return result

    return start


@pytest.fixture
def command(tmp_path):
    """Runs the `lexmpc` command in a process of its own."""

    def call(*args, **options):
        return subprocess.run(
            [sys.executable, "-m", "lexmpc", *map(str, args)],
            capture_output=True,
            text=True,
            timeout=1800,
            check=False,
            **{"cwd": tmp_path} | options,
        )

    return call
