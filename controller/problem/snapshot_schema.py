"""What a snapshot may hold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import (
    Gate,
    Junction,
    Limit,
    Link,
    Quantity,
    Row,
    State,
    Term,
    TermKind,
    Variable,
)
from lexmpc.controller.problem.checks import check_state
from lexmpc.controller.userfiles import Schema, validate

MAX_HORIZON = 20
MAX_JUNCTIONS = 5_000
MAX_LINKS = 50_000
MAX_VALUE = 1e7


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


_Number = Annotated[float, BeforeValidator(_no_flag)]
_Place = Annotated[int, BeforeValidator(_no_flag)]


def _with_phase(value: object) -> object:
    return [*value, 0] if isinstance(value, list) and len(value) == 4 else value


class _Row(Schema):
    factors: list[
        Annotated[tuple[_Number, Quantity, _Id, _Place, _Place], BeforeValidator(_with_phase)]
    ]
    constant: _Number = 0.0


class _Term(Schema):
    name: _Id
    kind: TermKind
    rows: list[_Row]
    level: _Id = "signal"
    before: _Id | None = None


class _Snapshot(Schema):
    cycle: _Positive
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON), BeforeValidator(_no_flag)]
    alpha: _Amount
    beta: _Amount
    junctions: list[_Junction] = Field(min_length=1)
    links: list[_Link] = Field(min_length=1)
    gates: list[_Gate] = Field(default=[])
    limit: _Limit | None = None
    terms: list[_Term] = Field(default=[])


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
            terms=tuple(map(_term, raw.terms)),
        )
        check_state(state)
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


def _term(raw: _Term) -> Term:
    rows = []
    for row in raw.rows:
        factors: dict[Variable, float] = {}
        for factor, quantity, name, step, phase in row.factors:
            variable = Variable(quantity, name, step, phase)
            factors[variable] = factors.get(variable, 0.0) + factor
        rows.append(Row(factors, row.constant))
    return Term(name=raw.name, kind=raw.kind, rows=tuple(rows), level=raw.level, before=raw.before)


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
