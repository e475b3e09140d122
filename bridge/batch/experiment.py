"""What a batch is asked to do, whether from a file, the command line or Python."""

from __future__ import annotations

import functools
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from lexmpc.bridge.batch.inputs import with_absolute_paths
from lexmpc.bridge.flags import flags
from lexmpc.bridge.settings import PAPER_STRATEGIES, RunSettings, split_settings
from lexmpc.controller.errors import InputError
from lexmpc.controller.plugins import Plugin, Preset, is_law, misfit, plugin_of
from lexmpc.controller.registry import DECLARED, checked_value
from lexmpc.controller.settings import Settings
from lexmpc.controller.tables import Given
from lexmpc.controller.usercode import CODE_KEYS, Loader, anchored, file_of, is_code, load, name_of
from lexmpc.controller.userfiles import (
    MAX_TOML_BYTES,
    Schema,
    fold_key,
    fold_keys,
    read_text,
    read_toml,
    validate,
)
from lexmpc.results.text import one_line
from lexmpc.scenarios.files.paths import absolute
from lexmpc.scenarios.files.plans import PLANS, plans_file

MAX_RUNS = 10_000
MAX_LABEL = 100

OWN_SETTINGS = tuple(f.key for f in flags() if f.key in (*DECLARED, "gating", *Given.model_fields))
"""Settings that may differ between strategies: they leave the vehicles the same."""
SWEPT_SETTINGS = (*OWN_SETTINGS, "demand_scale")
SHARED_SETTINGS = tuple(flag.key for flag in flags())


@dataclass(frozen=True)
class Contender:
    """A strategy as listed, with the settings that it alone has."""

    strategy: str
    """A built-in name, `FILE.py:Class` with an absolute path, or the name of `own`."""
    settings: Mapping[str, Any]
    label: str | None = None
    own: object | None = None
    """A class or an object passed from Python."""

    @property
    def code(self) -> object:
        return self.strategy if self.own is None else self.own


@dataclass(frozen=True)
class Experiment:
    title: str | None
    scenarios: list[str]
    contenders: list[Contender]
    seeds: list[int]
    settings: Mapping[str, Any]
    sweep: Mapping[str, list[Any]]
    out: Path | None
    loader: Loader
    """It runs each of the user's files only once."""
    timeout: float | None = None
    """The seconds after which a run is ended and counts as failed."""
    source: Path | None = None
    """The experiment file, if there is one."""
    text: str | None = None


class _Limit(Settings):
    timeout: float | None = Field(default=None, gt=0)


class _Fields(Schema):
    format_version: Literal[1] = 1
    title: str | None = Field(default=None, max_length=200)
    scenarios: list[str] = Field(min_length=1, max_length=MAX_RUNS)
    strategies: list[Any] = Field(default=list(PAPER_STRATEGIES), min_length=1, max_length=MAX_RUNS)
    seeds: Any = 1
    out: str | None = Field(default=None, min_length=1)
    timeout: Any = None
    settings: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)

    @field_validator("scenarios", "strategies", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> list[Any]:
        return [str(item) if isinstance(item, Path) else item for item in _as_list(value)]


def read_experiment(path: Path, timeout: float | None = None) -> Experiment:
    """`timeout` wins over the file's."""
    experiment = build_experiment(read_toml(path), path)
    return experiment if timeout is None else replace(experiment, timeout=_timeout(timeout))


def build_experiment(data: Mapping[str, Any], source: Path | None = None) -> Experiment:
    """Check an experiment's fields. Paths are relative to `source`, or the working folder."""
    base = source.absolute().parent if source else Path.cwd()
    fields = validate(_Fields, data, str(source or ""))
    try:
        loader, where = functools.cache(load), "settings" if source else ""
        reader = _Reader(base, loader)
        for table in (fields.settings, fields.sweep):
            reader.meet_metering(table)
        contenders = [
            reader.contender(item, f"strategies[{index}]")
            for index, item in enumerate(fields.strategies)
        ]
        given = _folded(fields.settings, (*SHARED_SETTINGS, *reader.own_keys, "timeout"), where)
        timeout = None if "timeout" in reader.own_keys else given.pop("timeout", None)
        if timeout is not None and fields.timeout is not None:
            raise InputError("timeout is given twice")
        settings = reader.settings(given, SHARED_SETTINGS, where)
        if "sumo_args" in settings:
            settings["sumo_args"] = with_absolute_paths(settings["sumo_args"], base)
        sweep = reader.sweep(fields.sweep)
        for key in sweep.keys() & settings.keys():
            raise InputError(f"sweep: {key}: is also given one value for all runs; drop one")
        return Experiment(
            title=fields.title,
            scenarios=list(dict.fromkeys(_scenario(spec, base) for spec in fields.scenarios)),
            contenders=contenders,
            seeds=_seeds(fields.seeds),
            settings=settings,
            sweep=sweep,
            out=_path(fields.out, base, "out") if fields.out else None,
            loader=loader,
            timeout=_timeout(fields.timeout if timeout is None else timeout),
            source=source,
            text=read_text(source, MAX_TOML_BYTES) if source else None,
        )
    except InputError as error:
        raise in_source(source, error) from None


def in_source(source: Path | None, error: InputError) -> InputError:
    return InputError(f"{source}: {error}") if source else error


def _timeout(given: object) -> float | None:
    return validate(_Limit, {"timeout": given}, "").timeout


def _as_list(value: Any) -> list[Any]:
    """A list of one, unless `value` is a collection already. NumPy's numbers become Python's."""
    if isinstance(value, str | Mapping | type) or not isinstance(value, Iterable):
        return [value]
    if isinstance(value, range) and value[MAX_RUNS:]:
        raise InputError(f"a range is longer than the limit of {MAX_RUNS:,} runs")
    return value.tolist() if hasattr(value, "tolist") else list(value)


def _path(text: str, base: Path, where: str) -> Path:
    try:
        if "\0" in text:
            raise ValueError("it holds a null character")
        return absolute(str(Path(text).expanduser()), base)
    except (ValueError, RuntimeError, OSError) as error:
        raise InputError(f"{where}: {text!r:.80} is no usable path: {error}") from None


def _scenario(spec: str, base: Path) -> str:
    spec = spec.strip()
    return str(_path(spec, base, "scenarios")) if "." in spec or "/" in spec else spec.lower()


def _folded(table: Mapping[str, Any], known: Iterable[str], where: str) -> dict[str, Any]:
    known = list(known)
    prefix = f"{where}: " if where else ""
    for name in map(fold_key, table):
        if name in RunSettings.model_fields and name not in known:
            raise InputError(f"{prefix}{name} cannot be set here")
    try:
        return fold_keys(table, known, "setting")
    except ValueError as error:
        raise InputError(f"{prefix}{error}") from None


def _seeds(given: Any) -> list[int]:
    """A count N means 1 to N. Text may also be a range `11-13` or a list `3,5,8`."""
    if isinstance(given, str):
        if match := re.fullmatch(r"\s*(\d{1,10})\s*-\s*(\d{1,10})\s*", given):
            given = range(int(match[1]), int(match[2]) + 1)
        elif re.fullmatch(r"\s*\d{1,10}\s*(,\s*\d{1,10}\s*)*", given):
            given = [int(seed) for seed in given.split(",")] if "," in given else int(given)
    if type(given) is int:
        given = range(1, given + 1)
    if isinstance(given, range) and given[MAX_RUNS:]:
        raise InputError(f"seeds: more than the limit of {MAX_RUNS:,} runs")
    seeds = _as_list(given)
    if not seeds or not all(type(seed) is int and 0 <= seed < 2**31 for seed in seeds):
        raise InputError(
            "seeds: should be a count of at least 1, a range such as 11-13, "
            f"or a list of whole numbers from 0 to {2**31 - 1}"
        )
    return list(dict.fromkeys(seeds))


class _Reader:
    """Checks and converts values. It knows the settings of the user's laws that it has met."""

    def __init__(self, base: Path, loader: Loader) -> None:
        self._base, self._loader = base, loader
        self._laws: list[Plugin] = []

    @property
    def own_keys(self) -> list[str]:
        return [key for law in self._laws for key in law.own_keys]

    def meet_metering(self, table: Mapping[str, Any]) -> None:
        for named in (
            v for key in table if fold_key(key) == "metering" for v in _as_list(table[key])
        ):
            if file_of(named) or (not isinstance(named, str) and is_law(named, "metering")):
                self._laws.append(plugin_of(anchored(named, self._base), "metering", self._loader))

    def contender(self, item: Any, where: str) -> Contender:
        given = item if isinstance(item, Mapping) else {"strategy": item}
        table = _folded(given, map(fold_key, given), where)
        if "strategy" not in table:
            raise InputError(f"{where}: strategy: is missing")
        strategy, own = table.pop("strategy"), None
        if isinstance(strategy, str):
            try:
                strategy, inline = split_settings(strategy)
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            if twice := table.keys() & inline:
                raise InputError(f"{where}: {min(twice)} is given twice")
            table |= inline
            file, colon, name = strategy.rpartition(":")
            strategy = f"{_path(file, self._base, where)}:{name}" if colon else strategy
            code: object = strategy
        elif is_law(strategy, "strategy"):
            own, strategy = strategy, name_of(strategy)
            code = own.signals if isinstance(own, Preset) else own
        else:
            raise InputError(f"{where}: {misfit(strategy, 'strategy')}")
        label = table.pop("label", None)
        if label is not None:
            if not isinstance(label, str) or not 1 <= len(one_line(label).strip()) <= MAX_LABEL:
                raise InputError(f"{where}: label: should be text of 1 to {MAX_LABEL} characters")
            label = one_line(label).strip()
        alone = _Reader(self._base, self._loader)
        alone._laws = [plugin_of(code, "strategy", self._loader)]
        alone.meet_metering(table)
        meterings = [law for law in self._laws if law.role == "metering"]
        self._laws += alone._laws
        alone._laws += meterings
        return Contender(strategy, alone.settings(table, OWN_SETTINGS, where), label, own)

    def settings(
        self, table: Mapping[str, Any], known: Sequence[str], where: str
    ) -> dict[str, Any]:
        """A user's setting is read as the first law that has it wants."""
        folded, values = _folded(table, (*known, *self.own_keys), where), {}
        given = {key: value for key, value in folded.items() if value is not None}
        of_run = {key: given[key] for key in given.keys() & RunSettings.model_fields}
        checked = validate(RunSettings, of_run | {"scenario": ""}, where)
        for key, value in given.items():
            if law := next((law for law in self._laws if key in law.own_keys), None):
                values[key] = law.typed(key, value)
            else:
                value = getattr(checked, key) if key in of_run else checked_value(key, value, where)
                if key == PLANS:
                    value = str(plans_file(value, self._base))
                values[key] = anchored(value, self._base) if key in CODE_KEYS else value
        return values

    def sweep(self, table: Mapping[str, Any]) -> dict[str, list[Any]]:
        sweep = {}
        for key, given in _folded(table, (*SWEPT_SETTINGS, *self.own_keys), "sweep").items():
            values = _as_list(given)
            if not 1 <= len(values) <= MAX_RUNS or None in values:
                raise InputError(f"sweep: {key}: should list 1 to {MAX_RUNS:,} values")
            if not all(isinstance(v, str | int | float) or is_code(key, v) for v in values):
                raise InputError(f"sweep: {key}: should list numbers, words or switches")
            checked = (self.settings({key: v}, SWEPT_SETTINGS, "sweep")[key] for v in values)
            sweep[key] = list(
                {v if isinstance(v, Hashable) else id(v): v for v in checked}.values()
            )
        return sweep
