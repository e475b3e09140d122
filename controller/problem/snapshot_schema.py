"""What a snapshot may hold, and the checks that its parts fit together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Gate, Junction, Limit, Link, State
from lexmpc.controller.userfiles import Schema, suggestion, validate

MAX_HORIZON = 20
MAX_JUNCTIONS = 5_000
MAX_LINKS = 50_000
MAX_VALUE = 1e7
SUM_TOLERANCE = 2e-3
"""Ratios rounded to three decimals miss 1 by about this much."""


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


_Id = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
_Signed = Annotated[float, Field(ge=-MAX_VALUE, le=MAX_VALUE), BeforeValidator(_no_flag)]
_Amount = Annotated[float, Field(ge=0, le=MAX_VALUE), BeforeValidator(_no_flag)]
_Positive = Annotated[float, Field(gt=0, le=MAX_VALUE), BeforeValidator(_no_flag)]
_Amounts = Annotated[list[_Amount], BeforeValidator(_listed)]


class _Junction(Schema):
    id: _Id
    lost_time: _Amount
    phases: list[list[_Id]] = Field(min_length=1)
    min_green: _Amounts = Field(default=[0.0])


class _Link(Schema):
    id: _Id
    source: _Id = Field(alias="from")
    target: _Id = Field(alias="to")
    capacity: _Positive
    gamma: Annotated[float, Field(ge=0, le=1), BeforeValidator(_no_flag)]
    vehicles: _Amount
    exogenous: Annotated[list[_Signed], BeforeValidator(_listed)] = Field(default=[0.0])
    saturation_flow: _Positive | None = None
    turns: dict[str, _Amount] | None = None
    exit_limit: _Amounts | None = None


class _Gate(Schema):
    id: _Id
    queue: _Amount
    demand: _Amounts
    links: dict[str, _Amount]
    weight: _Amount = 1.0


class _Limit(Schema):
    accumulation: _Amount
    ceiling: _Amounts
    drain: Annotated[list[_Signed], BeforeValidator(_listed)] = Field(default=[0.0])


class _Snapshot(Schema):
    cycle: _Positive
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON), BeforeValidator(_no_flag)]
    alpha: _Amount
    beta: _Amount
    junctions: list[_Junction] = Field(min_length=1)
    links: list[_Link] = Field(min_length=1)
    gates: list[_Gate] = Field(default=[])
    limit: _Limit | None = None


_Part = TypeVar("_Part", Junction, Link, Gate)


def from_snapshot(data: Any, origin: str = "snapshot") -> State:
    """The state that `data` describes, or an `InputError` naming `origin`, the field and why."""
    if not isinstance(data, dict):
        raise InputError(f"{origin}: a snapshot is a JSON object, not {data!r:.40}")
    for key, value in data.items():
        limit = MAX_JUNCTIONS if key.strip().lower() == "junctions" else MAX_LINKS
        if isinstance(value, list) and len(value) > limit:
            raise InputError(f"{origin}: {key}: {len(value):,} is above the limit of {limit:,}")
    raw = validate(_Snapshot, data, origin)
    try:
        state = State(
            cycle=raw.cycle,
            horizon=raw.horizon,
            alpha=raw.alpha,
            beta=raw.beta,
            junctions=_by_id("junctions", [_junction(j) for j in raw.junctions]),
            links=_by_id("links", [_link(z, raw.horizon) for z in raw.links]),
            gates=_by_id("gates", [_gate(b, raw.horizon) for b in raw.gates]),
            limit=_limit(raw.limit, raw.horizon) if raw.limit else None,
        )
        for link in state.links.values():
            _check_link(state, link)
        for junction in state.junctions.values():
            _check_junction(state, junction)
        for gate in state.gates.values():
            _check_gate(state, gate)
        _check_paths(state)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return state


def _by_id(where: str, parts: Sequence[_Part]) -> dict[str, _Part]:
    found: dict[str, _Part] = {}
    for part in parts:
        if found.setdefault(part.id, part) is not part:
            raise InputError(f"{where}: the id {part.id!r} is given twice")
    return found


def _spread(where: str, values: list[float], count: int, unit: str) -> tuple[float, ...]:
    if len(values) not in (1, count):
        raise InputError(f"{where}: has {len(values)} values; give one, or {count} (one a {unit})")
    return tuple(values * (count // len(values)))


def _junction(raw: _Junction) -> Junction:
    where = f"junction {raw.id!r}: min_green"
    return Junction(
        id=raw.id,
        lost_time=raw.lost_time,
        phases=tuple(tuple(dict.fromkeys(phase)) for phase in raw.phases),
        min_green=_spread(where, raw.min_green, len(raw.phases), "phase"),
    )


def _link(raw: _Link, horizon: int) -> Link:
    def per_step(key: str, values: list[float]) -> tuple[float, ...]:
        return _spread(f"link {raw.id!r}: {key}", values, horizon, "step of the horizon")

    return Link(
        id=raw.id,
        source=raw.source,
        target=raw.target,
        capacity=raw.capacity,
        gamma=raw.gamma,
        vehicles=raw.vehicles,
        exogenous=per_step("exogenous", raw.exogenous),
        saturation_flow=raw.saturation_flow,
        turns=raw.turns or {},
        exit_limit=None if raw.exit_limit is None else per_step("exit_limit", raw.exit_limit),
    )


def _gate(raw: _Gate, horizon: int) -> Gate:
    demand = _spread(f"gate {raw.id!r}: demand", raw.demand, horizon, "step of the horizon")
    return Gate(id=raw.id, queue=raw.queue, demand=demand, links=raw.links, weight=raw.weight)


def _limit(raw: _Limit, horizon: int) -> Limit:
    return Limit(
        accumulation=raw.accumulation,
        ceiling=_spread("limit: ceiling", raw.ceiling, horizon, "step of the horizon"),
        drain=_spread("limit: drain", raw.drain, horizon, "step of the horizon"),
    )


def _known(state: State, where: str, link: str) -> Link:
    if link not in state.links:
        raise InputError(f"{where}: {link!r} is no link{suggestion(link, state.links)}")
    return state.links[link]


def _check_sum(where: str, what: str, shares: Mapping[str, float]) -> None:
    if abs((total := math.fsum(shares.values())) - 1) > SUM_TOLERANCE:
        raise InputError(f"{where}: the {what} sum to {total:g}, not to 1")


def _check_link(state: State, link: Link) -> None:
    where = f"link {link.id!r}"
    signalled = link.target in state.junctions
    end = f"ends at {'junction' if signalled else 'boundary node'} {link.target!r}"
    for key, given, wanted in (
        ("saturation_flow", link.saturation_flow is not None, signalled),
        ("turns", bool(link.turns), signalled),
        ("exit_limit", link.exit_limit is not None, not signalled),
    ):
        if given != wanted:
            fault = "is missing" if wanted else "does not apply"
            raise InputError(f"{where}: {key}: {fault}, as the link {end}")
    for z in link.turns:
        if _known(state, f"{where}: turns", z).source != link.target:
            raise InputError(f"{where}: turns: {z!r} does not start at junction {link.target!r}")
    if signalled:
        _check_sum(f"{where}: turns", "ratios", link.turns)


def _check_junction(state: State, junction: Junction) -> None:
    where = f"junction {junction.id!r}"
    for phase in junction.phases:
        for z in phase:
            if _known(state, f"{where}: phases", z).target != junction.id:
                raise InputError(f"{where}: phases: link {z!r} does not end at this junction")
    if junction.lost_time >= state.cycle:
        raise InputError(f"{where}: lost_time: leaves no green in the {state.cycle:g} s cycle")
    if (taken := junction.lost_time + sum(junction.min_green)) > state.cycle + 1e-9:
        raise InputError(
            f"{where}: min_green: with lost_time it takes {taken:g} s of a {state.cycle:g} s cycle"
        )


def _check_gate(state: State, gate: Gate) -> None:
    where = f"gate {gate.id!r}: links"
    for z in gate.links:
        if (source := _known(state, where, z).source) in state.junctions:
            raise InputError(f"{where}: {z!r} starts at junction {source!r}, not at the boundary")
    _check_sum(where, "shares", gate.links)


def _check_paths(state: State) -> None:
    """Every link gets green and reaches an exit (the paper's Assumption 1)."""
    served = {z for j in state.junctions.values() for phase in j.phases for z in phase}
    feeders: dict[str, list[str]] = {z: [] for z in state.links}
    for w, link in state.links.items():
        if link.turns and w not in served:
            raise InputError(f"junction {link.target!r}: phases: link {w!r} is in no phase")
        for z, ratio in link.turns.items():
            if ratio > 0:
                feeders[z].append(w)
    draining = [z for z, link in state.links.items() if not link.turns]
    for z in draining:
        draining += feeders.pop(z, [])
    if feeders:
        raise InputError(f"link {next(iter(feeders))!r}: turns: no path from it reaches an exit")
