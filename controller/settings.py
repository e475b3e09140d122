"""How a law declares its settings, and the settings that several laws share."""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from lexmpc.controller.usercode import file_of
from lexmpc.controller.userfiles import Schema

MAX_HORIZON = 20
MAX_CYCLE = 600
MAX_ITERATIONS = 10**15
"""A larger budget is as good as this one, which the compiled solvers can still add to."""


def option(default: Any, text: str, **limits: Any) -> Any:
    """A setting's default, its help, and limits such as `gt=0, le=1`."""
    return Field(default=default, description=text, **limits)


def _function(value: object, info: ValidationInfo) -> object:
    is_class = info.field_name == "estimator"
    named = "FILE.py:Class or a class" if is_class else "FILE.py:function or a function"
    if not (callable(value) or file_of(value)):
        raise ValueError(f"should be {named}, not {value!r:.60}")
    return value.strip() if isinstance(value, str) else value


Function = Annotated[str | Callable[..., Any], PlainValidator(_function)]
"""A function of the user's, or `FILE.py:function`. `usercode.load_function` gives the function."""


def kinds_of(annotation: Any) -> list[Any]:
    """The types that a setting may have, apart from None."""
    is_union = get_origin(annotation) in (Union, UnionType)
    return [
        kind
        for kind in (get_args(annotation) if is_union else [annotation])
        if kind is not type(None)
    ]


class Settings(Schema):
    """Each field is a flag, a keyword, a key of scenario and experiment files and a sweep axis."""

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        kind, *others = kinds_of(cls.model_fields[info.field_name or ""].annotation)
        if isinstance(value, bool) and bool not in (kind, *others) and kind is not Any:
            cause = "cannot be true or false"
            raise ValueError(f"{cause}; it should be a number" if kind in (int, float) else cause)
        is_word = isinstance(value, str) and get_origin(kind) is Literal
        return value.strip().lower() if is_word else value

    def without_effect(self) -> dict[str, str]:
        """The fields that cannot change a run with these values, each with the reason."""
        return {}


class Detection(Settings):
    """Of every law that reads the traffic."""

    sensing: Literal["exact", "cameras", "loops", "probes"] = option(
        "exact", "What the controllers may know of the traffic."
    )
    detectors: Literal["both", "stop-line", "city", "none"] | None = option(
        None,
        "Loops at both the stop line and upstream, at the stop line alone, those that the city's "
        "files declare, or none. Default: both for loops, none for probes.",
    )
    probe_share: float = option(0.1, "The share of the vehicles that are probes.", gt=0, le=1)
    failed_detectors: float = option(
        0.0, "The share of the detectors that are dead or stuck.", ge=0, le=1
    )
    sensor_noise: float = option(0.0, "The relative standard deviation of each count.", ge=0, le=1)
    estimator: Function | None = option(
        None, "FILE.py:Class, which estimates the traffic from the sensors' readings."
    )

    @property
    def used_detectors(self) -> str:
        if self.sensing not in ("loops", "probes"):
            return "none"
        return self.detectors or ("both" if self.sensing == "loops" else "none")

    def idle_sensors(self) -> dict[str, str]:
        """As `without_effect`, for the fields of this class."""
        idle, kind = {}, f"sensing is {self.sensing}"
        if self.sensing != "probes":
            idle["probe_share"] = kind
        if self.sensing not in ("loops", "probes"):
            idle |= {"detectors": kind, "failed_detectors": kind}
        elif self.used_detectors == "none":
            idle["failed_detectors"] = "there are no detectors"
        return idle | ({"estimator": kind} if self.sensing == "exact" else {})


class Forecasting(Detection):
    """Of every law that reads forecasts too."""

    forecast: Literal["nominal", "estimated"] | None = option(
        None,
        "Declared ratios and demand, or online estimates. "
        "Default: nominal on the grid, if the sensing is exact.",
    )
    forecast_error: float = option(
        0.0, "The relative standard deviation of each arrival forecast.", ge=0, le=1
    )


class TrafficModel(Forecasting):
    """All that shapes a `State`."""

    gamma: float = option(
        0.5, "The share of a link that may stay occupied through a cycle.", gt=0, le=1
    )
    horizon: int = option(4, "The MPC's horizon in cycles.", ge=1, le=MAX_HORIZON)
    alpha: float = option(0.25, "The weight of delay in the signal cost.", ge=0, le=1000)
    beta: float = option(0.01, "The weight of gate queues in the signal cost.", ge=0, le=1000)


class Mpc(TrafficModel):
    """Of every law that solves the MPC's problem."""

    solver: Literal["admm", "paper", "central"] = option("admm", "The MPC's solver.")
    time_budget: float | None = option(None, "Seconds that the solver may take per cycle.", gt=0)
    iteration_budget: int | None = option(
        None, "Iterations that the solver may take per cycle.", ge=1
    )
    terms: Function | None = option(
        None, "FILE.py:function, which adds constraints, costs and levels to the MPC's problem."
    )
    message_delay: float = option(
        0.0, "Seconds that a message between agents takes, simulated.", ge=0, le=600
    )
    message_loss: float = option(
        0.0, "The share of the messages between agents that is lost, simulated.", ge=0, lt=1
    )
    agent_down: str | None = option(
        None, "Agents that fail and come back, as ID@FROM-TO in seconds, with commas between."
    )

    def without_effect(self) -> dict[str, str]:
        if self.solver == "central":
            idle = dict.fromkeys(
                ("message_delay", "message_loss", "agent_down"), "central has no agents"
            )
            return idle | {"iteration_budget": "central counts no iterations"}
        if not self.message_delay:
            return {"message_loss": "without message_delay, a lost message is sent again at once"}
        return {}

    @field_validator("iteration_budget")
    @classmethod
    def _countable(cls, value: int | None) -> int | None:
        if value and value > sys.float_info.max:
            raise ValueError("the number is too large")
        return value


class Evaluation(Settings):
    """Of a run's figures and record. No law reads these."""

    warm_up: float = option(
        0.0, "Vehicles due before this second drive, but are left out of the figures.", ge=0
    )
    lean: bool = option(False, "Run faster, without the junctions' tables and the replay.")


class Common(Mpc):
    """What shapes the `State` and applies a `Plan`, so every run has them."""

    link_green: bool = option(False, "End a link's green once its planned flow has passed.")
