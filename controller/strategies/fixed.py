"""Strategy 1: one plan for the whole run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import Field

from lexmpc.controller.additions import Publishable
from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.law import Candidate, Context, Pilot, combinations
from lexmpc.controller.rounding import fill_cycle
from lexmpc.controller.settings import option
from lexmpc.controller.timing.law import CycleLaw
from lexmpc.controller.userfiles import suggestion


class Settings(Publishable):
    splits: Literal["equal", "webster", "program"] | None = option(
        None, "How the cycle is shared. Default: webster where flows are known, else program."
    )
    offsets: bool = option(False, "Let the heaviest flows arrive as their green starts.")
    flows: dict[str, Annotated[float, Field(ge=0, le=20_000)]] | None = option(
        None, "Each link's veh/h."
    )


class FixedTime(CycleLaw):
    name = "fixed"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(context, coordinate=False, without=settings.left_out)
        peak = context.declared_peak() if context.declared_peak else None
        state = peak or context.empty
        for name in sorted((settings.flows or {}).keys() - state.links.keys()):
            hint = suggestion(name, state.links)
            raise InputError(f"fixed.flows: the network has no link {name!r}{hint}")
        flows = settings.flows or (balanced_flows(peak) if peak else {})
        splits = settings.splits or ("webster" if flows else "program")
        if not flows and (splits == "webster" or settings.offsets):
            raise InputError(
                "fixed.flows: Webster's splits and offsets need them; "
                "`lexmpc tune fixed` measures them"
            )
        if splits == "webster":
            green = webster_splits(state, flows)
        else:
            green = {
                name: fill_cycle(
                    state.junctions[name], [1] * len(own) if splits == "equal" else own, state.cycle
                )
                for name, own in context.program_greens.items()
            }
        offset = wave_offsets(state, green, flows, context.travel_time) if settings.offsets else {}
        self._plan = Plan(green=green, offset=offset)

    @classmethod
    def candidates(cls, pilot: Pilot) -> list[Candidate]:
        if pilot.is_declared:
            return combinations(splits=("webster", "equal"), offsets=(False, True))
        return combinations(
            splits=("webster", "equal", "program"), offsets=(False, True), flows=[pilot.flows()]
        )

    def step(self, state: State) -> Plan:
        return self._plan


def balanced_flows(state: State) -> dict[str, float]:
    """Each link's veh/h if the state's arrivals and turn ratios lasted."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    index = {name: i for i, name in enumerate(state.links)}
    entering = [link.exogenous[0] for link in state.links.values()]
    for gate in state.gates.values():
        for name, share in gate.links.items():
            entering[index[name]] += share * gate.demand[0]
    balance = sparse.lil_matrix(sparse.identity(len(index)))
    for name, link in state.links.items():
        for following, ratio in link.turns.items():
            balance[index[following], index[name]] -= ratio
    flows = spsolve(balance.tocsc(), entering) * 3600 / state.cycle
    return dict(zip(index, map(float, flows), strict=True))


def webster_splits(state: State, flows: Mapping[str, float]) -> dict[str, list[float]]:
    """Green in proportion to each phase's critical flow ratio y = flow / S (Webster 1958).

    A link in several phases counts only for what the phases' other links leave it short of.
    """
    splits = {}
    for junction in state.junctions.values():
        ratios = [0.0] * len(junction.phases)
        served = {
            z: [p for p, links in enumerate(junction.phases) if z in links]
            for phase in junction.phases
            for z in phase
        }
        for z in sorted(served, key=lambda z: len(served[z])):
            ratio = flows.get(z, 0.0) / 3600 / (state.links[z].saturation_flow or 1)
            short = max(0.0, ratio - sum(ratios[p] for p in served[z]))
            for p in served[z]:
                ratios[p] += short / len(served[z])
        splits[junction.id] = fill_cycle(junction, ratios, state.cycle)
    return splits


def wave_offsets(
    state: State,
    green: Mapping[str, Sequence[float]],
    flows: Mapping[str, float],
    travel_time: Mapping[str, float],
) -> dict[str, float]:
    """Offsets that let the heaviest flows between junctions arrive as their green starts.

    One offset per junction can suit only a tree of flows, so the heaviest are taken first and a
    flow that would close a loop is passed over.
    """

    def start(z: str) -> float:
        junction = state.junctions[state.links[z].target]
        p = next(p for p, links in enumerate(junction.phases) if z in links)
        return sum(green[junction.id][:p]) + p * junction.lost_time / len(junction.phases)

    streams = [
        (flows.get(w, 0.0) * ratio, w, z)
        for w, link in state.links.items()
        for z, ratio in link.turns.items()
        if state.links[z].target in state.junctions
    ]
    offset = dict.fromkeys(state.junctions, 0.0)
    tree = {name: [name] for name in state.junctions}
    for _, w, z in sorted(streams, reverse=True):
        up, down = state.links[w].target, state.links[z].target
        if tree[up] is tree[down]:
            continue
        shift = offset[up] + start(w) + travel_time[z] - start(z) - offset[down]
        for name in tree[down]:
            offset[name] = (offset[name] + shift) % state.cycle
            tree[up].append(name)
            tree[name] = tree[up]
    return offset
