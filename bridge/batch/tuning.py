"""Tuning the baselines: candidates are scenario files, and the least time spent wins."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from lexmpc.bridge.api import compare
from lexmpc.bridge.batch.inputs import with_absolute_paths
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.law import Law
from lexmpc.controller.settings import Common
from lexmpc.controller.userfiles import fold_key
from lexmpc.results.analysis.mfd import critical_accumulation, draw_mfd, mfd_points
from lexmpc.scenarios.files.load import Scenario
from lexmpc.scenarios.files.paths import absolute

Table = dict[str, Any]

OVERLOAD = 1.3
"""The factor on demand that takes the network past its critical accumulation."""


@dataclass(frozen=True)
class Tuner:
    """Every run goes through a resumable batch in `out`."""

    scenario: Scenario
    out: Path
    options: Mapping[str, Any]
    """For `compare`: seeds, jobs and the runs' settings."""
    critical: float | None = None
    """The critical accumulation, if it is known already."""

    @property
    def has_gates(self) -> bool:
        return not self.scenario.file.sumo or self.scenario.file.perimeter is not None

    @property
    def is_declared(self) -> bool:
        return self.scenario.file.grid is not None

    def tune(self, law: type[Law], strategy: str) -> pd.DataFrame:
        """Rank the law's candidates, run under `strategy`. A setting that is given stays."""
        own = law.declares.model_fields.keys() - Common.model_fields.keys()
        given = {key: value for key, value in self.options.items() if key in own}
        options = {key: value for key, value in self.options.items() if key not in own}
        if law.name != strategy:
            options["metering"] = law.name
        candidates = [candidate | given for candidate in law.candidates(self)]
        if not candidates:
            raise InputError(f"{law.name} has no settings to tune")
        return self._choose(law.name, strategy, candidates, options)

    def critical_accumulation(self) -> float:
        return self.critical or self.mfd()

    def mfd(self) -> float:
        """Overload the network under ungated max pressure, and find where production peaks."""
        options = {"demand_scale": OVERLOAD, **self.options, "metering": "off"}
        series = [
            pd.read_csv(folder / "timeseries.csv")
            for folder in self._pilot("mfd", "max-pressure", options)
        ]
        points = mfd_points(series)
        critical = critical_accumulation(points)
        points.to_csv(self.out / "mfd.csv", index=False)
        draw_mfd(points, critical, self.out / "mfd.png")
        if critical is None:
            raise RunError(
                f"production still rose at the highest accumulation (see {self.out / 'mfd.png'}); "
                "raise --demand-scale or --duration"
            )
        return critical

    def flows(self) -> dict[str, float]:
        """Each link's veh/h under the network's own programs."""
        departed: Counter[str] = Counter()
        hours = 0.0
        for folder in self._pilot("flows", "native", self.options):
            hours += json.loads((folder / "summary.json").read_bytes())["duration_s"] / 3600
            links = {
                link["id"] for link in json.loads((folder / "network.json").read_bytes())["links"]
            }
            for line in (folder / "plans.jsonl").read_bytes().splitlines():
                departed.update(
                    {z: n for z, n in json.loads(line)["departed"].items() if z in links}
                )
        return {link: round(count / hours, 1) for link, count in sorted(departed.items())}

    def _pilot(self, name: str, strategy: str, options: Mapping[str, Any]) -> list[Path]:
        done = compare(self.scenario.origin, [strategy], out=self.out / name, **options)
        return [done.folder / folder for folder in done.runs["folder"]]

    def _choose(
        self, law: str, strategy: str, candidates: Sequence[Table], options: Table
    ) -> pd.DataFrame:
        """Run the candidates, write `candidates.csv` and `tuned.toml`, and return the ranking."""
        table = fold_key(law)
        by_name = {_label(candidate): candidate for candidate in candidates}
        files = [
            self._write(Path("candidates", f"{law}-{number}.toml"), name, table, candidate)
            for number, (name, candidate) in enumerate(by_name.items(), start=1)
        ]
        done = compare(files, [strategy], out=self.out / "runs", **options)
        if len(done.failures):
            raise RunError(f"a candidate's run failed: {done.failures['error'].iloc[0]}")
        measures = ["total_time_spent_h", "vehicles_served", "mean_delay_s", "gridlock"]
        ranking = (
            done.runs.astype({"gridlock": float}).groupby("scenario")[measures].mean().round(2)
        )
        ranking = ranking.sort_values("total_time_spent_h").rename_axis("candidate")
        ranking.to_csv(self.out / "candidates.csv")
        self._write(Path("tuned.toml"), self.scenario.name, table, by_name[ranking.index[0]])
        return ranking

    def _write(self, name: Path, title: str, table: str, values: Table) -> Path:
        """The scenario with `values` in one of its tables."""
        content = self.scenario.file.model_dump(exclude_unset=True, exclude_none=True)
        content |= {"name": title, table: content.get(table, {}) | values}
        path = self.out.absolute() / name
        if self.scenario.file.sumo:
            config = absolute(self.scenario.file.sumo.config, self.scenario.path.parent)
            content["sumo"]["config"] = os.path.relpath(config, path.parent)
            if self.scenario.file.sumo.args:
                content["sumo"]["args"] = with_absolute_paths(
                    self.scenario.file.sumo.args, self.scenario.path.parent
                )
        text = tomli_w.dumps(content)
        if path.exists() and path.read_text(encoding="utf-8") != text:
            raise InputError(f"{path}: exists with other content; choose another --out")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path


def _label(candidate: Table) -> str:
    return " ".join(
        f"{key}={str(value).lower()}"
        for key, value in candidate.items()
        if not isinstance(value, dict)
    )
