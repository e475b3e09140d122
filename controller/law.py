"""The shape of a law, ours or a user's. A strategy is a signal law plus a metering law."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, ClassVar, Protocol

from lexmpc.controller.interface import Plan, State
from lexmpc.controller.planner import Planner
from lexmpc.controller.regions import Protection
from lexmpc.controller.settings import Settings
from lexmpc.controller.timing.streets import SignalStreets

Candidate = dict[str, Any]
"""Values of a law's settings."""


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a law may know before the first vehicle."""

    empty: State
    """The network without traffic."""
    program_greens: Mapping[str, Sequence[float]]
    """The seconds of each phase in each signal's own program."""
    travel_time: Mapping[str, float]
    """Along each link, at the speed limit."""
    storage: Mapping[str, float]
    """The vehicles that fit on each link."""
    protected: frozenset[str]
    """The links inside the perimeter."""
    entries: frozenset[str] = frozenset()
    """The links that come from the network's edge or from a gate, whose queues block nobody."""
    declared_peak: Callable[[], State] | None
    """The empty network at the peak of the demand, if the scenario declares one."""
    planner: Planner
    """Both laws share it, so that they never solve a cycle twice."""
    layouts: Mapping[str, SignalStreets] = field(default_factory=dict)
    """How each signal serves its links."""
    protection: Protection = field(default_factory=Protection)
    """The protected regions."""


class Pilot(Protocol):
    """What `lexmpc tune` knows of a scenario, or measures in pilot runs."""

    @property
    def has_gates(self) -> bool: ...

    @property
    def is_declared(self) -> bool:
        """Whether the scenario declares its demand, as the grid does."""

    def flows(self) -> dict[str, float]:
        """Each link's veh/h under the network's own programs."""

    def critical_accumulation(self) -> float:
        """The accumulation at which production peaks."""


class Law:
    """Its settings are the fields of `declares`.

    A subclass with a `name` in `strategies/` or `metering/` is found by the registry.
    """

    name: ClassVar[str]
    declares: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any, context: Context) -> None:
        """`settings` is an instance of `declares`."""
        self.settings, self.context = settings, context

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        """What `lexmpc tune` tries."""
        return []


class SignalLaw(Law):
    """Has `step(state)`, `choose(signal)` or both."""

    metering: ClassVar[str | None] = "off"
    """The name of its default metering law. With None, only one that is named for it runs."""
    decision_interval: float | None = None
    """If set, `choose` is asked at the multiples of so many seconds only."""


@dataclass(frozen=True)
class Actuation:
    """How SUMO is to extend greens, in seconds."""

    max_green: float
    max_gap: float


class SumoLaw(SignalLaw):
    """SUMO switches the signals itself."""

    actuation: Actuation | None = None
    """None leaves the network's own programs."""


class MeteringLaw(Law):
    """Decides how many vehicles each gate admits."""

    finds_gates: ClassVar[bool] = False
    """A network for which the scenario draws no gates gets those that can be found."""

    def add_limits(self, state: State) -> State:
        """The state that both laws then see, with any limits that the MPC is to keep."""
        return state

    def meter(self, state: State, plan: Plan) -> Plan:
        """The signal law's plan, with this law's `inflow`."""
        raise NotImplementedError


def combinations(**values: Sequence[Any]) -> list[Candidate]:
    """A candidate for each combination of the settings' values."""
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]
