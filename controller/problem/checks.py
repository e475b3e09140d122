"""The checks that a state's parts fit together, whether it comes from a file or from Python."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from numbers import Integral, Real

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Gate, Junction, Link, State
from lexmpc.controller.problem.terms import check_terms
from lexmpc.controller.userfiles import suggestion

SUM_TOLERANCE = 2e-3
"""Ratios rounded to three decimals miss 1 by about this much."""


def check_state(state: State) -> None:
    """Raise an `InputError` that names the first field that contradicts the rest."""
    if not isinstance(state.horizon, Integral) or state.horizon < 1:
        raise InputError(f"horizon: should be a whole number from 1 on, not {state.horizon!r:.40}")
    _check_numbers("", cycle=[state.cycle], alpha=[state.alpha], beta=[state.beta])
    kinds: dict[str, Mapping[str, Link | Junction | Gate]] = {
        "links": state.links,
        "junctions": state.junctions,
        "gates": state.gates,
    }
    for kind, parts in kinds.items():
        for key, part in parts.items():
            if (name := getattr(part, "id", None)) != key:
                raise InputError(f"{kind}: the one under {key!r} has the id {name!r}")
    for link in state.links.values():
        _check_link(state, link)
    for junction in state.junctions.values():
        _check_junction(state, junction)
    for gate in state.gates.values():
        _check_gate(state, gate)
    if limit := state.limit:
        _check_lengths("limit", state.horizon, "step", ceiling=limit.ceiling, drain=limit.drain)
        _check_numbers("limit", accumulation=[limit.accumulation], ceiling=limit.ceiling)
        _check_numbers("limit", -math.inf, drain=limit.drain)
    check_terms(state)


def _check_lengths(where: str, count: int, unit: str, **fields: Sequence[float] | None) -> None:
    for key, values in fields.items():
        if values is not None and not (isinstance(values, Sized) and len(values) == count):
            raise InputError(
                f"{where}: {key}: needs {count} values (one a {unit}), not {values!r:.40}"
            )


def _check_numbers(where: str, least: float = 0.0, /, **fields: Iterable[float | None]) -> None:
    for key, values in fields.items():
        for value in values:
            if not (isinstance(value, float | Real) and value >= least and math.isfinite(value)):
                wanted = "a finite number" + " of 0 or more" * (least == 0)
                raise InputError(
                    f"{where}: {key}: should be {wanted}, not {value!r:.40}".lstrip(": ")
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
    _check_lengths(
        where, state.horizon, "step", exogenous=link.exogenous, exit_limit=link.exit_limit
    )
    _check_numbers(
        where,
        capacity=[link.capacity],
        gamma=[link.gamma],
        vehicles=[link.vehicles],
        saturation_flow=[link.saturation_flow or 0.0],
        turns=link.turns.values(),
        exit_limit=[most for most in link.exit_limit or () if most != math.inf],
    )
    _check_numbers(where, -math.inf, exogenous=link.exogenous, due=[link.due or 0.0])
    if link.capacity == 0:
        raise InputError(f"{where}: capacity: should be above 0")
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
    least, reserved = junction.min_green, junction.reserved_green or None
    _check_lengths(where, len(junction.phases), "phase", min_green=least, reserved_green=reserved)
    _check_numbers(
        where, lost_time=[junction.lost_time], min_green=least, reserved_green=reserved or ()
    )
    if not junction.phases:
        raise InputError(f"{where}: phases: there is none")
    if reserved and any(r < g - 1e-9 for r, g in zip(reserved, least, strict=True)):
        raise InputError(f"{where}: reserved_green: {reserved} is below min_green, {least}")
    for phase in junction.phases:
        for z in phase:
            if _known(state, f"{where}: phases", z).target != junction.id:
                raise InputError(f"{where}: phases: link {z!r} does not end at this junction")
    if junction.lost_time >= state.cycle:
        raise InputError(f"{where}: lost_time: leaves no green in the {state.cycle:g} s cycle")
    for key, greens in (("min_green", least), ("reserved_green", reserved or ())):
        if (taken := junction.lost_time + sum(greens)) > state.cycle + 1e-9:
            raise InputError(
                f"{where}: {key}: with lost_time it takes {taken:g} s of a {state.cycle:g} s cycle"
            )


def _check_gate(state: State, gate: Gate) -> None:
    where = f"gate {gate.id!r}"
    _check_lengths(where, state.horizon, "step", demand=gate.demand)
    _check_numbers(
        where,
        queue=[gate.queue],
        demand=gate.demand,
        weight=[gate.weight],
        links=gate.links.values(),
    )
    where += ": links"
    for z in gate.links:
        if (source := _known(state, where, z).source) in state.junctions:
            raise InputError(f"{where}: {z!r} starts at junction {source!r}, not at the boundary")
    _check_sum(where, "shares", gate.links)
