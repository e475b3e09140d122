"""Digests of all that decides a run's result, so that a stored run can be trusted again."""

from __future__ import annotations

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from lexmpc import bridge, controller, results, scenarios
from lexmpc.controller.errors import InputError
from lexmpc.controller.registry import STRATEGIES

# Parts of the bridge that arrange runs and change no result.
_ARRANGING = (
    *("api.py", "batch", "bench", "cli", "flags.py", "folders.py", "keywords.py", "public"),
    "retime",
)
_RECORDING = ("persons.py", "plans.py", "record.py", "trips.py")


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def source_digest(*modules: ModuleType) -> str:
    """Of their source. A package stands for the files in its folder."""
    files = (Path(module.__file__ or "") for module in modules)
    paths = (sorted(x.parent.glob("*.py")) if x.stem == "__init__" else [x] for x in files)
    return digest([path.read_text("utf-8") for found in paths for path in found])


def code_digest(scenario: str, strategy: str) -> str:
    """SUMO's version and the source of all that simulates and controls in such a run.

    A version number would miss the edits of someone who works on a controller.
    """
    # A strategy's folder is its own. A single file may be another's base, so those all count.
    folders = {name: law.__module__.split(".")[3] for name, law in STRATEGIES.items()}
    others = folders.keys() - {strategy} if strategy in folders else ()  # A user's may use any.
    unused = [("strategies", folders[name]) for name in others]
    sources = {}
    for package in (bridge, controller, scenarios, results):
        root = Path(package.__path__[0])
        for path in (*root.rglob("*.py"), *root.glob("*.toml")):
            name = path.relative_to(root)
            arranging = package is bridge and name.parts[0] in _ARRANGING
            reporting = package is results and name.name not in _RECORDING
            other_strategy = name.parts[:2] in unused or name.parts[0] == "retiming"
            other_scenario = name.suffix == ".toml" and name.stem != scenario.strip().lower()
            if not (arranging or reporting or other_strategy or other_scenario):
                sources[f"{package.__name__}/{name.as_posix()}"] = path.read_text("utf-8")
    return digest(version("eclipse-sumo"), sources)
