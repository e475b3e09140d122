"""What we add to the paper's strategies, as parts that a run can leave out."""

from __future__ import annotations

import re
from typing import Any, Literal, Self, get_args

from pydantic import field_validator, model_validator

from lexmpc.controller.settings import Settings, option
from lexmpc.controller.userfiles import suggestion

Addition = Literal[
    "whole_phases", "open_gates", "counts", "splits", "offsets", "reserves", "long_rounds"
]
"""docs/reference/as-published.md says what each does, and what it earns."""
ADDITIONS: tuple[str, ...] = get_args(Addition)
PARTS = ("mpc", *ADDITIONS)


class Publishable(Settings):
    """Of the paper's strategies."""

    as_published: bool = option(False, "Run the paper's strategy with none of our additions.")

    @property
    def left_out(self) -> frozenset[str]:
        return frozenset(ADDITIONS if self.as_published else ())

    @model_validator(mode="after")
    def _set_what_follows(self) -> Self:
        """Three settings are other names for a part."""
        follows = {"coordinate": False, "offsets": False} if "offsets" in self.left_out else {}
        if "whole_phases" in self.left_out:
            follows["link_green"] = True
        vars(self).update({k: v for k, v in follows.items() if k in type(self).model_fields})
        return self


class InParts(Publishable):
    """Of the MPC strategies."""

    without: str = option(
        "nothing", f"Parts to leave out, joined by +. The MPC strategies have {', '.join(PARTS)}."
    )

    @property
    def left_out(self) -> frozenset[str]:
        return super().left_out | {part for part in self.without.split("+") if part in PARTS}

    @field_validator("without", mode="before")
    @classmethod
    def _parts(cls, value: Any) -> Any:
        """One spelling for each set of parts."""
        if isinstance(value, list | tuple | set | frozenset):
            value = "+".join(map(str, value))
        if not isinstance(value, str):
            return value
        named = set(re.split(r"[+,\s]+", value.lower().replace("-", "_"))) - {"", "nothing"}
        for part in sorted(named - set(PARTS)):
            hint = suggestion(part, PARTS) or f"; they are {', '.join(PARTS)}"
            raise ValueError(f"the MPC strategies have no part {part!r}{hint}")
        return "+".join(part for part in PARTS if part in named) or "nothing"
