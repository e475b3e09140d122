"""Tuning a law: candidates are scenario files, and the least time spent wins."""

from __future__ import annotations

import json
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from lexmpc.bridge.api import compare
from lexmpc.bridge.batch.experiment import MAX_RUNS
from lexmpc.bridge.batch.fingerprint import digest
from lexmpc.bridge.batch.inputs import with_absolute_paths
from lexmpc.bridge.batch.variants import shown
from lexmpc.bridge.choice import TIMING, Choice, load_here, resolve
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.law import combinations
from lexmpc.controller.plugins import Plugin
from lexmpc.controller.settings import Evaluation
from lexmpc.controller.tables import Given, table_keys
from lexmpc.controller.usercode import CODE_KEYS, anchored
from lexmpc.controller.userfiles import fold_key, validate
from lexmpc.results.analysis.mfd import critical_accumulation, draw_mfd, mfd_points
from lexmpc.results.store.stored import write_whole
from lexmpc.results.text import shortened, spell, unique
from lexmpc.scenarios.files.load import Scenario
from lexmpc.scenarios.files.paths import absolute

Table = dict[str, Any]

OVERLOAD = 1.3
"""The factor on demand that takes the network past its critical accumulation."""
MFD_STRATEGY = "max-pressure"

_CRITICAL = "critical_accumulation"
_OF_THE_CASE = {*RunSettings.model_fields, *Evaluation.model_fields} - {
    *Given.model_fields,
    "gating",
    "scenario",
    "strategy",
}
"""Such as the duration and the demand. They are no part of what is tuned."""


@dataclass
class Tuner:
    """Every run goes through a resumable batch in `out`. It is also the laws' `Pilot`."""

    scenario: Scenario
    out: Path
    settings: RunSettings
    """Of all runs."""
    seeds: Sequence[int]
    jobs: int | None = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._loader = cache(load_here)
        self._given = _anchored(self.settings.given)
        laws = resolve(self.settings, self.scenario, loader=self._loader).laws
        self._of_the_case = _OF_THE_CASE - {key for law in laws for key in law.own_keys}
        """A user's law may have a parameter of such a name."""
        for key in self._of_the_case:
            self._given.pop(key, None)
        if not self.settings.gating:
            self._given["metering"] = "off"
        self.case = self.settings.model_dump(include=self._of_the_case, exclude_unset=True)
        """The settings that `tuned.toml` does not hold."""
        self._choice = self._resolve(self._given)
        self._critical: float | None = None

    @property
    def has_gates(self) -> bool:
        law = self._choice.metering
        return self._choice.has_gates and (law is None or law.name != "off")

    @property
    def is_declared(self) -> bool:
        return self.scenario.file.grid is not None

    def tune(self, role: str, sweep: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """Rank the candidates of the strategy or the metering law. A setting that is given stays.

        With `sweep`, the candidates are the combinations of its values.
        """
        law = self._choice.signals if role == "strategy" else self._choice.metering
        if law is None:
            raise InputError(f"{self.scenario.origin}: has no gates; give it a [perimeter]")
        for key in sorted(sweep.keys() & {*self._given, *self._of_the_case, "gating", "metering"}):
            cause = "is also given one value" if key in self._given else "cannot be tuned"
            raise InputError(f"sweep: {key}: {cause}")
        proposed = _swept(sweep) if sweep else self._proposed(law)
        given = {k: v for k, v in self._given.items() if k != _CRITICAL or not self._critical}
        if role == "metering":
            del given["metering"]
        candidates: dict[str, Table] = {}
        for proposal in proposed:
            choice = self._resolve(self._given | proposal | given)
            for key in sorted(sweep.keys() & choice.unused.keys()):
                raise InputError(f"sweep: {key}: has no effect: {choice.unused[key]}")
            values = {
                key: choice.effective[key].value if key in choice.effective else value
                for key, value in (proposal | given).items()
                if key not in choice.unused
            }
            values |= {key: choice.timing(key) for key in TIMING if key in values}
            if values not in candidates.values():
                label = _label({k: v for k, v in values.items() if k in proposal}) or law.name
                candidates[unique(label, candidates, "{} ({})")] = values
        for key in given.keys() - {key for values in candidates.values() for key in values}:
            self.warnings.append(f"{key} had no effect: {choice.unused[key]}.")
        return self._rank(law, candidates)

    def critical_accumulation(self) -> float:
        """The one that was given is the measure, round which a law tries its candidates."""
        if not self._critical:
            given = self._given.get(_CRITICAL)
            self._critical = float(given) if given else self._measure_mfd(MFD_STRATEGY)
        return self._critical

    def mfd(self) -> float:
        """The critical accumulation under the strategy of `settings`."""
        choice = self._resolve(self._given | {"metering": "off"})
        self.warnings += choice.warnings
        if self._given.get("metering", "off") != "off":
            self.warnings.append("metering had no effect: the diagram is measured with open gates.")
        own = {key: self._given[key] for key in self._given.keys() - choice.unused.keys()}
        return self._measure_mfd(self.settings.strategy, own)

    def flows(self) -> dict[str, float]:
        """Each link's veh/h under the network's own programs."""
        departed: Counter[str] = Counter()
        hours = 0.0
        for folder in self._pilot("flows", "native", {"cycle": self._choice.timing("cycle")}):
            hours += json.loads((folder / "summary.json").read_bytes())["duration_s"] / 3600
            links = {
                link["id"] for link in json.loads((folder / "network.json").read_bytes())["links"]
            }
            for line in (folder / "plans.jsonl").read_bytes().splitlines():
                departed.update(
                    {z: n for z, n in json.loads(line)["departed"].items() if z in links}
                )
        return {link: round(count / hours, 1) for link, count in sorted(departed.items())}

    def _resolve(self, given: Table) -> Choice:
        named = {"scenario": self.scenario.origin, "strategy": self.settings.strategy}
        settings = validate(RunSettings, given | self.case | named, "")
        return resolve(settings, self.scenario, loader=self._loader)

    def _proposed(self, law: Plugin) -> list[Table]:
        try:
            candidates = [dict(c) for c in law.code.candidates(self)] if law.declares else []
        except Exception as error:
            if law.is_built_in or isinstance(error, InputError | RunError):
                raise
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{law.name}.candidates failed: {cause}") from None
        if not candidates:
            example = f", as in --sweep {(law.own_keys or law.keys)[-1]}=A,B" if law.keys else ""
            raise InputError(f"{law.name} has no candidates to tune; give some{example}")
        return candidates

    def _measure_mfd(self, strategy: str, own: Table | None = None) -> float:
        """Overload the network with open gates, and find where production peaks."""
        if own is None:
            own = {key: self._choice.timing(key) for key in TIMING}
        options = {
            "demand_scale": self.case.get("demand_scale", OVERLOAD),
            **own,
            "metering": "off",
        }
        series = [
            pd.read_csv(folder / "timeseries.csv")
            for folder in self._pilot("mfd", strategy, options)
        ]
        points = mfd_points(series)
        critical = critical_accumulation(points)
        write_whole(self.out / "mfd.csv", points.to_csv(index=False).encode())
        draw_mfd(points, critical, self.out / "mfd.png")
        if critical is None:
            raise RunError(
                f"production still rose at the highest accumulation (see {self.out / 'mfd.png'}); "
                "raise --demand-scale or --duration"
            )
        return critical

    def _pilot(self, name: str, strategy: str, options: Table) -> list[Path]:
        runs = self._runs([self.scenario.origin], strategy, name, options)
        return [self.out / name / folder for folder in runs["folder"]]

    def _runs(
        self, scenarios: Sequence[Any], strategy: str, name: str, more: Table
    ) -> pd.DataFrame:
        case: Table = {"lean": True} if "lean" in self._of_the_case else {}
        case |= self.case | {k: v for k, v in more.items() if k in self._of_the_case}
        done = compare(
            scenarios,
            [{"strategy": strategy} | {k: v for k, v in more.items() if k not in case}],
            seeds=self.seeds,
            jobs=self.jobs,
            out=self.out / name,
            **case,
        )
        if len(done.failures):
            raise RunError(f"a run failed: {done.failures['error'].iloc[0]}")
        return done.runs

    def _rank(self, law: Plugin, candidates: Mapping[str, Table]) -> pd.DataFrame:
        """Run the candidates, write `candidates.csv` and `tuned.toml`, and return the ranking."""
        tuned, folder = self.out / "tuned.toml", self.out / "candidates"
        results = {
            name: self._scenario_with(law, values, self.scenario.name, self.out)
            for name, values in candidates.items()
        }
        _keep_unless_same(tuned, list(results.values()))
        files = []
        for name, values in candidates.items():
            # Named by their content, so that those of a refused command are in nobody's way.
            text = self._scenario_with(law, values, name, folder)
            files.append(folder / f"{digest(text.decode())[:12]}.toml")
            write_whole(files[-1], text)
        named = {"metering": self._given["metering"]} if law.role == "metering" else {}
        runs = self._runs(files, self.settings.strategy, "runs", named)
        measures = ["total_time_spent_h", "vehicles_served", "mean_delay_s", "gridlock"]
        ranking = runs.astype({"gridlock": float}).groupby("scenario")[measures].mean()
        ranking = ranking.sort_values("total_time_spent_h").rename_axis("candidate").round(2)
        _keep_unless_same(tuned, [results[ranking.index[0]]])
        write_whole(self.out / "candidates.csv", ranking.to_csv().encode())
        write_whole(tuned, results[ranking.index[0]])
        return ranking

    def _scenario_with(self, tuned: Plugin, values: Table, title: str, folder: Path) -> bytes:
        """The scenario as a file in `folder`, with each value in the table that makes it win."""
        content = self.scenario.file.model_dump(exclude_unset=True, exclude_none=True)
        signals, metering = self._choice.signals, self._choice.metering

        def table(law: Plugin) -> Table:
            tables = content if law.is_built_in else content.setdefault("laws", {})
            name = next((n for n in tables if fold_key(n) == fold_key(law.name)), None)
            found: Table = tables.setdefault(
                name or (fold_key if law.is_built_in else str)(law.name), {}
            )
            return found

        for key, value in values.items():
            is_gates = metering and key in (tuned.keys if tuned is metering else metering.own_keys)
            if metering and is_gates and key not in signals.own_keys:
                table(metering)[key] = value
            if not is_gates or key in {*signals.own_keys, *self._choice.table_of(signals)}:
                takes = not signals.is_built_in or key in table_keys(signals.code)
                (table(signals) if takes else content.setdefault("control", {}))[key] = value
        if sumo := self.scenario.file.sumo:
            config = absolute(sumo.config, self.scenario.path.parent)
            content["sumo"]["config"] = os.path.relpath(config, os.path.realpath(folder))
            if sumo.args:
                content["sumo"]["args"] = with_absolute_paths(sumo.args, self.scenario.path.parent)
        try:
            return tomli_w.dumps(content | {"name": title}).encode()
        except TypeError as error:
            raise InputError(
                f"{tuned.name}: a scenario file cannot hold a value: {error}"
            ) from None


def _swept(sweep: Mapping[str, Sequence[Any]]) -> list[Table]:
    if not 1 <= math.prod(map(len, sweep.values())) <= MAX_RUNS:
        raise InputError(f"sweep: should give 1 to {MAX_RUNS:,} candidates")
    return [_anchored(candidate) for candidate in combinations(**sweep)]


def _anchored(values: Mapping[str, Any]) -> Table:
    """The scenario files that hold them lie in other folders."""
    return {k: anchored(v, Path.cwd()) if k in CODE_KEYS else v for k, v in values.items()}


def _keep_unless_same(tuned: Path, texts: Sequence[bytes]) -> None:
    if tuned.exists() and tuned.read_bytes() not in texts:
        raise InputError(f"{tuned}: exists with other content; move it, or choose another --out")


def _label(candidate: Table) -> str:
    """A candidate's scenario bears it as its name."""
    words = (f"{k}={spell(v)}" for k, v in shown(candidate).items() if not isinstance(v, dict))
    return shortened(" ".join(words), 90)
