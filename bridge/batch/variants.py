"""The rows of a comparison: each strategy with each swept value that can change its runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lexmpc.bridge.batch.experiment import MAX_RUNS, Contender, Experiment
from lexmpc.bridge.batch.fingerprint import digest, file_digest
from lexmpc.bridge.batch.inputs import strategy_files
from lexmpc.bridge.batch.pickled import pickled
from lexmpc.bridge.choice import choose_laws
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError
from lexmpc.controller.registry import STRATEGIES
from lexmpc.controller.settings import Common
from lexmpc.results.text import label_of, with_settings
from lexmpc.scenarios.files.schema import ScenarioFile

_GATES = ("metering", "gating")
"""These decide which other settings count."""
_LABEL_ORDER = (
    *("gamma", "horizon", "alpha", "theta", "solver", "time_budget", "iteration_budget"),
    *("gating", "link_green", "forecast", "sensor_noise", "forecast_error", "cycle"),
)
"""Users' programs find rows by their labels, so these keep their order. Others follow as given."""


@dataclass(frozen=True)
class Source:
    """A scenario or a strategy: what it is called and what it is made of."""

    name: str
    files: Mapping[Path, str]
    digest: str
    pickle: bytes | None = None
    facts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Variant:
    contender: Contender
    source: Source
    name: str
    sweep: dict[str, Any]
    settings: dict[str, Any]


def list_variants(experiment: Experiment, files: Sequence[ScenarioFile]) -> list[Variant]:
    """`files` are the scenarios, whose tables may choose the metering."""
    branches = [list(_branches(experiment, c, files)) for c in experiment.contenders]
    size = sum(math.prod(map(len, swept.values())) for own in branches for swept, _ in own)
    if (runs := size * len(files) * len(experiment.seeds)) > MAX_RUNS:
        raise InputError(f"asks for {runs:,} runs, and the limit of one batch is {MAX_RUNS:,}")

    variants: dict[tuple[str, object], Variant] = {}
    for index, contender in enumerate(experiment.contenders):
        source = _strategy(contender)
        for key in contender.settings.keys() - {k for _, used in branches[index] for k in used}:
            if key not in _GATES or contender.settings[key] not in ("off", False):
                raise InputError(f"strategies[{index}]: {key} has no effect on {source.name}")
        own = dict(sorted(contender.settings.items(), key=lambda item: _rank(item[0])))
        name = contender.label or with_settings(source.name, own)
        for swept, used in branches[index]:
            # Snapshots record the model's settings even under a strategy that ignores them.
            kept = used | set(Common.model_fields if experiment.settings.get("snapshots") else ())
            shared = {k: v for k, v in _shared(experiment, contender).items() if k in kept}
            for values in itertools.product(*swept.values()):
                sweep = dict(zip(swept, values, strict=True))
                variant = Variant(contender, source, name, sweep, shared | own | sweep)
                row = label_of(name, sweep), sweep.get("demand_scale")
                twin = variants.setdefault(row, variant)
                if (twin.source.digest, twin.settings) != (source.digest, variant.settings):
                    raise InputError(
                        f"strategies[{index}]: another strategy is also called {row[0]!r}; "
                        "give one of them a label"
                    )
                if len(sweep) > len(twin.sweep):
                    variants[row] = variant
    for key in experiment.sweep.keys() - {k for own in branches for swept, _ in own for k in swept}:
        raise InputError(f"sweep: {key}: changes none of the strategies")
    return list(variants.values())


def _rank(key: str) -> int:
    """The place of a setting in a label."""
    return _LABEL_ORDER.index(key) if key in _LABEL_ORDER else len(_LABEL_ORDER)


def _shared(experiment: Experiment, contender: Contender) -> dict[str, Any]:
    """A strategy that names its own metering is not overruled by `gating`, nor the reverse."""
    own = _GATES if contender.settings.keys() & _GATES else ()
    return {key: value for key, value in experiment.settings.items() if key not in own}


def _branches(
    experiment: Experiment, contender: Contender, files: Sequence[ScenarioFile]
) -> Iterator[tuple[dict[str, list[Any]], set[str]]]:
    """For each way of gating: the values to sweep, and the settings that count."""
    own = {*contender.settings, *(_GATES if contender.settings.keys() & _GATES else ())}
    free = {key: values for key, values in experiment.sweep.items() if key not in own}
    gates = {key: free[key] for key in _GATES if key in free}
    seen = []
    for values in itertools.product(*gates.values()):
        chosen = dict(zip(gates, values, strict=True))
        used = _used(
            contender, _shared(experiment, contender) | dict(contender.settings) | chosen, files
        )
        swept = {k: [chosen[k]] if k in chosen else v for k, v in free.items() if k in used}
        if swept not in seen:
            seen.append(swept)
            yield swept, used


def _used(
    contender: Contender, given: Mapping[str, Any], files: Sequence[ScenarioFile]
) -> set[str]:
    used = set(RunSettings.model_fields) - set(_GATES)
    law = STRATEGIES.get(contender.strategy) if contender.kind is None else None
    metering = given.get("metering") if law is None or law.metering else None
    for file in files:
        gated = RunSettings(scenario="", strategy=contender.strategy, metering=metering)
        open_gates = gated.model_copy(update={"gating": False})
        with_gates, without = (choose_laws(s, file, contender.kind) for s in (gated, open_gates))
        used |= (with_gates if given.get("gating", True) else without).used
        if with_gates.metering is not without.metering:
            used.add("gating")
    return used


def _strategy(contender: Contender) -> Source:
    if contender.own is not None:
        data, content = pickled(contender.own, contender.strategy)
        return Source(contender.strategy, {}, content, data)
    if contender.kind is None:
        return Source(contender.strategy, {}, digest(contender.strategy))
    file, _, name = contender.strategy.rpartition(":")
    files = {path: file_digest(path) for path in strategy_files(Path(file))}
    return Source(name, files, digest(name, list(files.values())))
