"""Safe decisions for a cycle whose problem was not solved in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.program import NEGLIGIBLE, Decisions, Program
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import Floats, Topology
from lexmpc.controller.splits import share_green

_ROUNDS = 20


def by_load(state: State, network: Topology) -> Decisions:
    """Greens in proportion to load. A gate admits what fills its links up to gamma, at most.

    A gate at a stop line has no room behind it, and admits what its links' greens can carry.
    """
    green = [g for own in share_green(state, {}).values() for g in own]
    most = _most_outflow(state, network, np.array(green))
    carried = dict(zip(state.links, most.tolist(), strict=True))
    present = {z: max(link.vehicles + link.exogenous[0], 0.0) for z, link in state.links.items()}
    inflow = []
    for gate in state.gates.values():
        fits = (
            carried
            if gate.at_stop_line
            else {z: state.links[z].gamma * state.links[z].capacity for z in gate.links}
        )
        room = [max(fits[z] - present[z], 0.0) / share for z, share in gate.links.items() if share]
        inflow.append(min([gate.queue + gate.demand[0], *room]))
        for z, share in gate.links.items():
            present[z] += share * inflow[-1]
    outflow = np.minimum(list(present.values()), most)
    first = np.arange(state.horizon) == 0
    return Decisions(
        np.outer(outflow, first), np.outer(inflow, first), np.outer(green, np.ones(state.horizon))
    )


def made_safe(
    state: State,
    structure: Structure,
    program: Program,
    decisions: Decisions,
    pinned: Mapping[str, Sequence[float]],
) -> Decisions:
    """With a first step that keeps the constraints, however far the decisions are from doing so.

    A gate admits only those who wait and who fit into its links. A link sends only those who are
    there and whom its green can carry. Both are cut back to keep the limit and the terms.
    """
    network, links = structure.network, state.links.values()
    there = program.standstill[network.at["vehicles"][:, 0]]
    share = program.coefficients[network.feed_entry]

    def fed(inflow: Floats) -> Floats:
        return np.bincount(network.feed_link, share * inflow[network.feed_gate], len(links)).astype(
            float
        )

    inflow = np.minimum(decisions.inflow[:, 0], program.standstill[network.at["queue"][:, 0]])
    room = np.maximum([link.capacity for link in links] - there, 0.0)
    fits, cut = np.minimum(room / np.maximum(fed(inflow), 1e-9), 1.0), np.ones(len(inflow))
    np.minimum.at(cut, network.feed_gate[share > 0], fits[network.feed_link[share > 0]])
    outflow, inflow = decisions.outflow[:, 0], cut * inflow
    for _ in range(_ROUNDS):
        outflow = np.minimum(outflow, np.maximum(there + fed(inflow), 0.0))
        green = share_green(state, dict(zip(network.links, outflow.tolist(), strict=True)))
        seconds = np.array([g for own in {**green, **pinned}.values() for g in own])
        outflow = np.minimum(outflow, _most_outflow(state, network, seconds))
        cut = _cut_for_terms(structure, program, np.append(outflow, inflow))
        if (cut == 1).all():
            break
        outflow, inflow = np.split(cut * np.append(outflow, inflow), [len(outflow)])
    safe = Decisions(*(values.copy() for values in decisions))
    safe.outflow[:, 0], safe.inflow[:, 0], safe.green[:, 0] = outflow, inflow, seconds
    return safe


def _most_outflow(state: State, network: Topology, green: Floats) -> Floats:
    seconds = np.bincount(network.serve_link, green[network.serve_phase], len(network.links))
    return np.array(
        [
            link.exit_limit[0] if link.exit_limit else (link.saturation_flow or 0.0) * served
            for link, served in zip(state.links.values(), seconds, strict=True)
        ]
    )


def _cut_for_terms(structure: Structure, program: Program, flows: Floats) -> Floats:
    """A factor for each first flow. All that push a row past what a standstill keeps share it."""
    cut = np.ones(len(flows))
    if not len(structure.term_rows):
        return cut
    effects = structure.term_effects.where(structure.is_decided_now[structure.term_effects.row])
    push = effects.values(program.coefficients) * flows[effects.column]
    value = program.idle + np.bincount(effects.row, push, structure.height)
    for sign, limit in ((1, program.limits.ceiling), (-1, program.limits.floor)):
        pushes = sign * push > 0
        row, excess = effects.row[pushes], sign * (value - limit)
        total = np.bincount(row, sign * push[pushes], structure.height)
        factor = np.where(excess[row] > NEGLIGIBLE, np.maximum(1 - excess[row] / total[row], 0), 1)
        np.minimum.at(cut, effects.column[pushes], factor)
    return cut
