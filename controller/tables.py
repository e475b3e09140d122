"""The laws' settings as they are given: on their own, or in a scenario's tables."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import ConfigDict, field_validator, model_validator

from lexmpc.controller.errors import InputError
from lexmpc.controller.registry import DECLARED, LAWS, METERING, STRATEGIES, checked_values
from lexmpc.controller.settings import Settings, option
from lexmpc.controller.userfiles import fold_key, fold_keys, suggestion, validate

TABLES = {fold_key(name): law for name, law in LAWS.items()}
"""A scenario file may have a table for each law."""


class Tuning(Settings):
    """Any law's settings, and those that all signals share. None is not given."""

    model_config = ConfigDict(extra="allow")

    cycle: float | None = option(
        None,
        "The common cycle in seconds. Default: 60, or longer if signals need it.",
        ge=10,
        le=600,
    )
    min_green: float | None = option(None, "The shortest green in seconds (5).", ge=1, le=300)
    metering: str | None = option(
        None, f"The law of the gates: {', '.join(METERING)}. Default: the strategy's own."
    )

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> Collection[str]:
        return [*cls.model_fields, *DECLARED]

    @field_validator("metering")
    @classmethod
    def _is_a_law(cls, value: str | None) -> str | None:
        if value is not None and (value := value.strip().lower()) not in METERING:
            hint = suggestion(value, METERING)
            raise ValueError(f"{value!r} is none of {', '.join(METERING)}{hint}")
        return value

    @model_validator(mode="after")
    def _check_declared(self) -> Self:
        extra = self.model_extra or {}
        for key in [key for key, value in extra.items() if value is None and key in DECLARED]:
            del extra[key]
        extra |= checked_values({key: extra[key] for key in extra if self._is_ours(key)})
        return self

    def _is_ours(self, key: str) -> bool:
        return key in DECLARED

    @property
    def given(self) -> dict[str, Any]:
        """The values that a law or a user's class may take."""
        shared = {key: getattr(self, key) for key in Tuning.model_fields}
        return {k: v for k, v in shared.items() if v is not None} | (self.model_extra or {})


def checked_table(name: str, table: object) -> dict[str, Any]:
    """A law's table. That of a signal law may also choose and set its metering."""
    law = TABLES[name]
    known = list(law.declares.model_fields)
    if law.name in STRATEGIES and STRATEGIES[law.name].metering:
        known += ["metering", *(key for m in METERING.values() for key in m.declares.model_fields)]
    if not isinstance(table, Mapping):
        raise InputError(f"{name}: should be a table, not {table!r:.60}")
    try:
        folded = fold_keys(table, known, "key")
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    try:
        return validate(Tuning, folded, "").given
    except InputError as error:
        raise InputError(f"{name}.{error}") from None
