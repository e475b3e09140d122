"""The rows of a comparison: each strategy with each swept value that can change its runs."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lexmpc.bridge.batch.experiment import MAX_RUNS, Contender, Experiment
from lexmpc.bridge.batch.fingerprint import digest, file_digest
from lexmpc.bridge.batch.pickled import pickled
from lexmpc.bridge.choice import Choice, resolve
from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError
from lexmpc.controller.plugins import Preset
from lexmpc.controller.registry import STRATEGIES, is_anothers_word
from lexmpc.controller.settings import TrafficModel
from lexmpc.controller.usercode import CODE_KEYS, file_of, files_of, is_code, name_of
from lexmpc.controller.userfiles import validate
from lexmpc.results.text import label_of, with_settings
from lexmpc.scenarios.files.load import Scenario
from lexmpc.scenarios.files.plans import PLANS

_GATES = ("metering", "gating")
"""These decide which other settings count."""
_LABEL_ORDER = (
    *("gamma", "horizon", "alpha", "theta", "solver", "time_budget", "iteration_budget"),
    *("gating", "link_green", "forecast", "sensor_noise", "forecast_error", "cycle"),
)
"""Users' programs find rows by their labels, so these keep their order. Others follow as given."""

_Resolver = Callable[[Mapping[str, Any]], list[Choice]]
"""From one strategy's settings to its choice in each scenario."""


@dataclass(frozen=True)
class Source:
    """A scenario or a user's code: what it is called and what it is made of."""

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
    """The swept values as labels show them."""
    settings: dict[str, Any]


def list_variants(
    experiment: Experiment, scenarios: Sequence[Scenario]
) -> tuple[list[Variant], list[str]]:
    """Also gives a warning for each setting of all runs that changes none of them."""
    resolvers = [
        functools.partial(_choices, experiment, c, scenarios) for c in experiment.contenders
    ]
    branches = [
        list(_branches(experiment, contender, resolver))
        for contender, resolver in zip(experiment.contenders, resolvers, strict=True)
    ]
    size = sum(math.prod(map(len, swept.values())) for own in branches for swept, _ in own)
    if (runs := size * len(scenarios) * len(experiment.seeds)) > MAX_RUNS:
        raise InputError(f"asks for {runs:,} runs, and the limit of one batch is {MAX_RUNS:,}")

    variants: dict[tuple[str, object], Variant] = {}
    idle = {
        k: "" for k, v in experiment.settings.items() if not _opens_gates(k, v) and k != "gating"
    }
    for index, contender in enumerate(experiment.contenders):
        source = source_of(contender.code, contender.strategy)
        for key in contender.settings.keys() - {k for _, used in branches[index] for k in used}:
            if not _opens_gates(key, contender.settings[key]):
                raise InputError(f"strategies[{index}]: {key} has no effect on {source.name}")
        own = dict(sorted(contender.settings.items(), key=lambda item: _rank(item[0])))
        name = contender.label or with_settings(source.name, shown(own))
        for swept, used in branches[index]:
            # Snapshots record the model's settings even under a strategy that ignores them.
            kept = used | set(
                TrafficModel.model_fields if experiment.settings.get("snapshots") else ()
            )
            shared = {k: v for k, v in _shared(experiment, contender).items() if k in kept - {*own}}
            for values in itertools.product(*swept.values()):
                sweep = dict(zip(swept, values, strict=True))
                unused = [choice.unused for choice in resolvers[index](shared | own | sweep)]
                taken = {k: v for k, v in shared.items() if not all(k in of for of in unused)}
                idle = {k: unused[0].get(k, why) for k, why in idle.items() if k not in taken}
                variant = Variant(contender, source, name, shown(sweep), taken | own | sweep)
                row = label_of(name, variant.sweep), sweep.get("demand_scale")
                twin = variants.setdefault(row, variant)
                if (twin.source.digest, twin.settings) != (source.digest, variant.settings):
                    raise InputError(
                        f"strategies[{index}]: another strategy is also called {row[0]!r}; "
                        "give one of them a label"
                    )
                if len(sweep) > len(twin.sweep):
                    variants[row] = variant
    for key, listed in experiment.sweep.items():
        tried = [v for own in branches for swept, _ in own for v in swept.get(key, ())]
        if not tried:
            raise InputError(f"sweep: {key}: changes none of the strategies")
        for value in (v for v in listed if isinstance(v, str) and key not in _GATES):
            idle |= {} if value in tried else {f"{key}={value}": ""}
    said = [f"{k} had no effect: {why or 'no strategy takes it'}." for k, why in idle.items()]
    return list(variants.values()), said


def shown(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Values for labels: code goes by its name, without its folder."""

    def short(key: str, value: Any) -> Any:
        if key in CODE_KEYS and (file := file_of(value)):
            return f"{file.name}:{value.rpartition(':')[2]}"
        if key == PLANS and isinstance(value, str) and Path(value).is_absolute():
            return Path(*Path(value).parts[-2:]).as_posix()  # Retimings differ in their folders.
        return name_of(value) if is_code(key, value) else value

    return {key: short(key, value) for key, value in settings.items()}


def source_of(code: object, name: str) -> Source:
    """Of a built-in name, of `FILE.py:name`, or of anything that was passed from Python."""
    if not isinstance(code, str):
        data, content = pickled(code, name)
        named = (code.signals, *code.settings.values()) if isinstance(code, Preset) else ()
        files = {
            path: file_digest(path) for x in named if (f := file_of(x)) for path in files_of(f)
        }
        return Source(name, files, digest(content, list(files.values())), data)
    if not (file := file_of(code)):
        return Source(code, {}, digest(code))
    files, name = {path: file_digest(path) for path in files_of(file)}, code.rpartition(":")[2]
    return Source(name, files, digest(name, list(files.values())))


def _opens_gates(key: str, value: Any) -> bool:
    return key in _GATES and value in ("off", False)


def _rank(key: str) -> int:
    """The place of a setting in a label."""
    return _LABEL_ORDER.index(key) if key in _LABEL_ORDER else len(_LABEL_ORDER)


def _shared(experiment: Experiment, contender: Contender) -> dict[str, Any]:
    """A strategy that names its own metering is not overruled by `gating`, nor the reverse."""
    own = _GATES if _has_own_gates(experiment, contender) else ()
    return {key: value for key, value in experiment.settings.items() if key not in own}


def _has_own_gates(experiment: Experiment, contender: Contender) -> bool:
    """Beside other strategies, `native` stays the city as it is."""
    alone = all(other.strategy == contender.strategy for other in experiment.contenders)
    law = STRATEGIES.get(contender.strategy) if contender.own is None else None
    return bool(contender.settings.keys() & _GATES or (law and not law.metering and not alone))


def _choices(
    experiment: Experiment,
    contender: Contender,
    scenarios: Sequence[Scenario],
    given: Mapping[str, Any],
) -> list[Choice]:
    settings = validate(RunSettings, {**given, "scenario": "", "strategy": contender.strategy}, "")
    return [resolve(settings, x, contender.own, experiment.loader) for x in scenarios]


def _branches(
    experiment: Experiment, contender: Contender, choices: _Resolver
) -> Iterator[tuple[dict[str, list[Any]], set[str]]]:
    """For each way of gating: the values to sweep, and the settings that count."""
    own = {*contender.settings, *(_GATES if _has_own_gates(experiment, contender) else ())}
    free = {key: values for key, values in experiment.sweep.items() if key not in own}
    gates = {key: free[key] for key in _GATES if key in free}
    law = choices({"gating": False})[0]
    for key in free.keys() & law.signals.keys:
        values = [v for v in free[key] if not is_anothers_word(law.signals.declares, key, v)]
        if len(values) < len(free[key]) and values in ([], [law.signals.read({})[key]]):
            del free[key]
        else:
            free[key] = values
    seen = []
    for combination in itertools.product(*gates.values()):
        chosen = dict(zip(gates, combination, strict=True))
        given = _shared(experiment, contender) | dict(contender.settings) | chosen
        named = {"metering": given.get("metering")}
        used = set(RunSettings.model_fields) - set(_GATES)
        for gated, ungated in zip(choices(named), choices({"gating": False}), strict=True):
            used |= (gated if given.get("gating", True) else ungated).declared
            if len({getattr(x.named_metering, "name", None) for x in (gated, ungated)}) > 1:
                used.add("gating")
        swept = {k: [chosen[k]] if k in chosen else v for k, v in free.items() if k in used}
        if swept not in seen:
            seen.append(swept)
            yield swept, used
