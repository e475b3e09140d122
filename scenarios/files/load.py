"""From a name or a path to a checked `Scenario`."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lexmpc.controller.errors import InputError
from lexmpc.controller.usercode import CODE_KEYS, anchored, file_of, files_of
from lexmpc.controller.userfiles import fold_key, read_toml, suggestion, validate
from lexmpc.scenarios.downtown.streets import Town, plan_town
from lexmpc.scenarios.files.paths import (
    absolute,
    is_there,
    locate,
    noting_facts,
    relocated,
    unset_variable,
)
from lexmpc.scenarios.files.plans import PLANS, plans_file
from lexmpc.scenarios.files.schema import PAPER_DEMAND, Grid, ScenarioFile, Sumo
from lexmpc.scenarios.files.staging import input_files
from lexmpc.scenarios.files.sumocfg import SumoConfig, read_config
from lexmpc.scenarios.grid.layout import StreetGrid, plan_layout

__all__ = ["BUILT_IN", "Scenario", "load_scenario", "relocated"]

BUILT_IN = (*PAPER_DEMAND, "downtown", "two-centres")


@dataclass(frozen=True)
class Scenario:
    """What to simulate. `source` is a generated layout or the user's configuration."""

    name: str
    origin: str
    """How messages refer to it."""
    file: ScenarioFile
    path: Path
    source: StreetGrid | Town | SumoConfig
    files: tuple[Path, ...]
    """Every file of the user's that a run reads."""
    facts: dict[str, str] = field(default_factory=dict)
    """What the variables and links in those files meant here, for `relocated`."""

    @property
    def has_gates(self) -> bool:
        if isinstance(self.source, StreetGrid):
            return bool(self.source.gates)
        return bool(not self.file.sumo or self.file.perimeter or self.file.regions)


def load_scenario(spec: str) -> Scenario:
    """Load a built-in scenario, a scenario `.toml` or a `.sumocfg`."""
    built_in = spec.strip().lower() in BUILT_IN
    if built_in:
        path = Path(__file__).parents[1] / f"{spec.strip().lower()}.toml"
    else:
        path = absolute(spec, Path.cwd())
    if not (is_there(path) and locate(path).is_file()):
        raise InputError(
            f"{spec}: no such file, and not one of {', '.join(BUILT_IN)}"
            + suggestion(spec, BUILT_IN)
        )
    files = [] if built_in else [path]
    if path.suffix.lower() == ".toml":
        content = read_toml(locate(path))
        files += _anchor_code(content, path.parent) + _anchor_plans(content, path.parent)
        file = validate(ScenarioFile, content, spec)
    elif path.name.lower().endswith((".sumocfg", ".cfg", ".sumocfg.xml")):
        file = ScenarioFile(sumo=Sumo(config=path.name))
    else:
        raise InputError(f"{spec}: a scenario is a .toml or a .sumocfg file")

    facts: dict[str, str] = {}
    source: StreetGrid | Town | SumoConfig
    if file.sumo:
        with noting_facts() as facts:
            config = absolute(file.sumo.config, path.parent)
            if not is_there(config):
                hint = unset_variable(file.sumo.config)
                raise InputError(f"{spec}: sumo.config: {config} does not exist{hint}")
            source = read_config(config).with_args(file.sumo.args, path.parent)
            files += [config, *input_files(source)]
    else:
        try:
            source = plan_town(file.downtown) if file.downtown else plan_layout(file.grid or Grid())
        except InputError as error:
            raise InputError(f"{spec}: {error}") from None
    name = unicodedata.normalize("NFC", file.name or path.stem)
    return Scenario(name, spec, file, path, source, tuple(dict.fromkeys(files)), facts)


def _anchor_code(table: dict[str, Any], folder: Path) -> list[Path]:
    """Make each `FILE.py:name` in these tables hold from anywhere. Returns the files of code."""
    files = []
    for key, value in table.items():
        if isinstance(value, dict):
            files += _anchor_code(value, folder)
        elif fold_key(key) in CODE_KEYS and (file := file_of(spec := anchored(value, folder))):
            table[key] = spec
            files += files_of(file) if is_there(file) else []
    return files


def _anchor_plans(content: dict[str, Any], folder: Path) -> list[Path]:
    """The same for `native`'s file of programs."""
    files = []
    for name, table in content.items():
        if fold_key(name) in ("native", "control") and isinstance(table, dict):
            for key, value in table.items():
                if fold_key(key) == PLANS and value and isinstance(value, str):
                    files.append(plans_file(value, folder))
                    table[key] = str(files[-1])
    return files
