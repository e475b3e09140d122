"""Labels and titles for what no user has named, from whatever the runs recorded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from lexmpc.controller.registry import DECLARED
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import listed, one_line, scenario_title, spell, unique, with_settings

MAX_EXTRA_KEYS = 2

# Settings that tell no two strategies apart: they belong to the case, or change no traffic.
_NOT_OF_THE_STRATEGY = frozenset(
    {"scenario", "strategy", "seed", "duration", "demand_scale", "meso", "sumo_args"}
    | {"backend", "gui", "snapshots", "emissions", "lean"}
)


class _Choice(NamedTuple):
    """A strategy and its settings."""

    spec: str
    name: str
    settings: dict[str, Any]

    @property
    def stated(self) -> set[str]:
        return {key for key, value in self.settings.items() if value is not None}

    @property
    def chosen(self) -> set[str]:
        """The settings that do not have their law's default."""
        defaults = {key: schema.model_fields[key].default for key, schema in DECLARED.items()}
        return {key for key in self.stated if self.settings[key] != defaults.get(key)}


def labels_of(runs: Sequence[StoredRun]) -> list[str]:
    """A label for each run of one scenario. Only runs with the same settings share one."""
    choices = [_choice(run) for run in runs]
    distinct = [choice for i, choice in enumerate(choices) if choice not in choices[:i]]
    telling = [_telling(choice, distinct) for choice in distinct]
    plain = [_label(choice, keys) for choice, keys in zip(distinct, telling, strict=True)]
    labels: list[str] = []
    for choice, keys, label in zip(distinct, telling, plain, strict=True):
        # A parameter that only one of two runs was given tells them apart. The many settings that
        # an older run did not record would only fill the label.
        twins = [other for other, text in zip(distinct, plain, strict=True) if text == label]
        extra = choice.stated - set.intersection(*(other.stated for other in twins))
        shown = keys | extra if len(extra) <= MAX_EXTRA_KEYS else keys
        labels.append(unique(_label(choice, shown), labels, "{} ({})"))
    return [labels[distinct.index(choice)] for choice in choices]


def place_of(scenario: str, run: StoredRun) -> str:
    """What readers should call the run's scenario, whose name in the tables is `scenario`."""
    name, path = run.summary["scenario"], PurePath(str(run.settings.get("scenario")))
    title = run.summary.get("scenario_title") or scenario_title(name, path)
    return one_line(scenario if title == name else str(title))


def title_of(strategies: Iterable[str], places: Iterable[str]) -> str:
    """Such as `fixed and adaptive on cologne8`."""
    who, where = dict.fromkeys(strategies), dict.fromkeys(places)
    return one_line(f"{listed(who, 'strategies')} on {listed(where, 'scenarios')}")


def _choice(run: StoredRun) -> _Choice:
    own = {key: value for key, value in run.settings.items() if key not in _NOT_OF_THE_STRATEGY}
    if "metering" in own:
        own.pop("gating", None)  # It is another way to say `metering=off`.
    return _Choice(str(run.settings.get("strategy")), run.strategy, own)


def _telling(choice: _Choice, choices: Sequence[_Choice]) -> set[str]:
    """The settings that another run of this strategy has otherwise.

    Where the other has no value, as for a law that it lacks, only a value that is not the default
    tells. A run with other keys is of another version, and its gaps say nothing.
    """
    keys = set()
    for other in choices:
        if other.name == choice.name:
            same_keys = other.settings.keys() == choice.settings.keys()
            shared = (choice.stated & other.stated) | (choice.chosen if same_keys else set())
            keys |= {k for k in shared if spell(other.settings[k]) != spell(choice.settings[k])}
    # The paper counts a gamma of its own as another strategy, so that is named even in a lone run.
    return keys | (choice.chosen & {"gamma"})


def _label(choice: _Choice, keys: set[str]) -> str:
    return with_settings(choice.name, {k: v for k, v in choice.settings.items() if k in keys})
