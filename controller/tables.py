"""Settings as they are given, for a run or in a scenario's tables. `bridge/choice.py` picks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import ConfigDict, field_validator, model_validator

from lexmpc.controller.errors import InputError
from lexmpc.controller.law import Law, SignalLaw
from lexmpc.controller.plugins import is_law, misfit
from lexmpc.controller.registry import DECLARED, LAWS, METERING, checked_value
from lexmpc.controller.settings import MAX_CYCLE, Settings, option
from lexmpc.controller.usercode import file_of
from lexmpc.controller.userfiles import fold_key, fold_keys, suggestion, validate

TABLES = {fold_key(name): law for name, law in LAWS.items()}
"""A scenario file may have a table for each law."""


class Given(Settings):
    """The settings that all strategies share, and any others, unchecked. None is not given."""

    model_config = ConfigDict(extra="allow")

    cycle: float | None = option(
        None,
        "The common cycle in seconds. Default: 60, or longer if signals need it.",
        ge=10,
        le=MAX_CYCLE,
    )
    min_green: float | None = option(None, "The shortest green in seconds (5).", ge=1, le=300)
    metering: Any = option(
        None,
        f"The law of the gates: {', '.join(METERING)} or FILE.py:Class. "
        "Default: the strategy's own.",
    )

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> Collection[str]:
        return list(map(fold_key, data))

    @field_validator("metering")
    @classmethod
    def _is_a_law(cls, value: object) -> object:
        if isinstance(value, str):
            if not file_of(value := value.strip()) and (value := value.lower()) not in METERING:
                hint = suggestion(value, METERING)
                raise ValueError(f"{value!r} is none of {', '.join(METERING)}, FILE.py:Class{hint}")
        elif value is not None and not is_law(value, "metering"):
            raise ValueError(misfit(value, "metering"))
        return value

    @property
    def given(self) -> dict[str, Any]:
        """The values that a law may take."""
        values = {key: getattr(self, key) for key in Given.model_fields} | (self.model_extra or {})
        ours = {*Given.model_fields, *DECLARED}
        return {k: v for k, v in values.items() if v is not None or k not in ours}


class Tuning(Given):
    """The same with no other settings than those of the built-in laws."""

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> Collection[str]:
        return [*cls.model_fields, *DECLARED]

    @model_validator(mode="after")
    def _check_declared(self) -> Self:
        extra = self.model_extra or {}
        extra |= {key: checked_value(key, value) for key, value in extra.items()}
        return self


def table_keys(law: type[Law]) -> list[str]:
    """A signal law's table may also set its cycle, and choose and set its metering."""
    known = list(law.declares.model_fields)
    if issubclass(law, SignalLaw):
        known += [
            *Given.model_fields,
            *(k for m in METERING.values() for k in m.declares.model_fields),
        ]
    return known


def checked_table(name: str, table: object) -> dict[str, Any]:
    law = TABLES[name]
    if not isinstance(table, Mapping):
        raise InputError(f"{name}: should be a table, not {table!r:.60}")
    try:
        folded = fold_keys(table, table_keys(law), "key")
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    try:
        own = {key: value for key, value in folded.items() if key in law.declares.model_fields}
        validate(law.declares, own, "")
        return validate(Tuning, folded, "").given
    except InputError as error:
        raise InputError(f"{name}.{error}") from None
