"""Setting up the agents of a distributed solver, in this process or for another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lexmpc.controller.interface import State
from lexmpc.controller.problem.partition import Partition, Regions, partition
from lexmpc.controller.problem.program import Decisions, Program
from lexmpc.controller.problem.routes import Owners, Routes
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import QUANTITIES, Ints, ints
from lexmpc.controller.solvers.admm.stages import Admm
from lexmpc.controller.solvers.base import Observer, Solution
from lexmpc.controller.solvers.messaging.channel import Channel, Graph, Site
from lexmpc.controller.solvers.paper.stages import Paper


def whole_site(state: State, structure: Structure, regions: Regions | None = None) -> Site:
    """All agents in this process."""
    parts = partition(state, regions)
    owners, routes = Owners.of(structure.network, parts), Routes(structure.table, parts)
    graph = Graph.of(routes.ties(parts, state.horizon))
    return Site(structure, owners, routes, np.arange(graph.agents), graph, Channel())


def local_state(state: State, parts: Partition, agents: set[int]) -> State:
    """All that `agents` may know: their junctions and gates, and the links that touch them."""
    links = {
        z: link if parts.downstream[z] in agents else replace(link, turns={})
        for z, link in state.links.items()
        if parts.upstream[z] in agents or parts.downstream[z] in agents
    }
    gates = {
        b: replace(gate, links={z: share for z, share in gate.links.items() if z in links})
        for b, gate in state.gates.items()
        if any(z in links for z in gate.links)
    }
    junctions = {j: state.junctions[j] for j in state.junctions if parts.junction[j] in agents}
    return replace(state, junctions=junctions, links=links, gates=gates, terms=())


def team(name: str, site: Site, observer: Observer | None = None) -> Admm | Paper:
    """The agents at `site`, running the solver called `name`.

    "newton" is `admm` with every cycle taken to be a hard one.
    """
    if name == "paper":
        return Paper(site, observer)
    return Admm(site, observer, newton_only=name == "newton")


class Share:
    """Some of the agents, for another process: what they are told, and where their answer goes."""

    def __init__(self, state: State, parts: Partition, whole: Site, hosted: Ints) -> None:
        self._local, self._hosted = local_state(state, parts, set(hosted.tolist())), hosted
        self._table, self._routes, self._graph = whole.structure.table, whole.routes, whole.graph
        structure = Structure(self._local, self._table)
        network, local = whole.structure.network, structure.network
        self._owners = Owners.of(local, parts)
        places = {over: _places(network.ids(over), local.ids(over)) for over in network.parts}
        self._decisions = [places[QUANTITIES[quantity]] for quantity in Decisions._fields]
        families = (rows[places[family.over]].ravel() for family, rows in whole.structure.families)
        self._rows = np.concatenate([*families, whole.structure.term_rows])
        self._quantities = np.empty(local.quantities, np.int64)
        for quantity, numbers in local.at.items():
            self._quantities[numbers] = network.at[quantity][
                places[QUANTITIES[quantity.split()[0]]]
            ]
        links = places["links"]
        self._coefficients = np.concatenate(
            [
                [True],
                np.isin(network.turn_from, links[local.turn_from]),
                np.isin(network.feed_link, links),
                np.isin(np.arange(len(network.links)), links),
                np.ones(len(self._table.slot_row), bool),
            ]
        )

    def site(self, channel: Channel) -> Site:
        structure = Structure(self._local, self._table)
        return Site(structure, self._owners, self._routes, self._hosted, self._graph, channel)

    def program(self, whole: Program) -> Program:
        return whole.part(self._rows, self._quantities, self._coefficients)

    @staticmethod
    def joined(whole: Structure, shares: Sequence[Share], answers: Sequence[Solution]) -> Solution:
        """The whole network's solution. Each agent has answered 0 for what is not its own."""
        decisions = Decisions(*(np.zeros(whole.network.at[q].shape) for q in Decisions._fields))
        prices = {level: np.zeros(whole.height) for level in answers[0].prices}
        for share, answer in zip(shares, answers, strict=True):
            if answer.decisions is None:
                return replace(answers[0], decisions=None)
            for values, places, own in zip(
                decisions, share._decisions, answer.decisions, strict=True
            ):
                values[places] += own
            for level, own in answer.prices.items():
                prices[level][share._rows] += own
        return replace(answers[0], decisions=decisions, prices=prices)


def _places(whole: list[str], part: list[str]) -> Ints:
    wanted = set(part)
    return ints(place for place, name in enumerate(whole) if name in wanted)
