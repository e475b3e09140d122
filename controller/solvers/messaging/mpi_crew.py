"""Agents spread over MPI ranks. Rank 0 hands out their rows and collects their decisions."""

from __future__ import annotations

import itertools
import signal
import time
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from mpi4py import MPI
from mpi4py.run import set_abort_status
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import State
from lexmpc.controller.problem.partition import Regions, partition
from lexmpc.controller.problem.program import Program
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import Ints
from lexmpc.controller.solvers.base import Budget, Method, Solution
from lexmpc.controller.solvers.messaging.channel import Graph, adjacency
from lexmpc.controller.solvers.messaging.mpi_channel import FAILURE, MpiChannel, pause
from lexmpc.controller.solvers.teams import Share, team, whole_site

_ORDER, _ANSWER = 2, 3


class Crew:
    """All ranks. Each carries out the orders that rank 0 gives, rank 0 too."""

    def __init__(self, launched: int) -> None:
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        if self.size != launched:
            raise InputError(
                "this mpiexec does not belong to mpi4py's MPI library; "
                "use the mpiexec that is installed beside lexmpc"
            )
        self._teams: dict[int, Method] = {}
        self._spreads: WeakValueDictionary[int, _Spread] = WeakValueDictionary()
        self._groups: dict[int, MPI.Comm] = {}
        self._numbers = itertools.count()
        self._in_step = True

    def spread(
        self, name: str, state: State, structure: Structure, regions: Regions | None
    ) -> Method:
        """Set up a solver's agents on the ranks, which forget those of solvers that are gone."""
        parts, whole = partition(state, regions), whole_site(state, structure, regions)
        rank_of_agent, number = _ranks_of_agents(whole.graph, self.size), next(self._numbers)
        shares = [
            Share(state, parts, whole, np.flatnonzero(rank_of_agent == rank))
            for rank in range(rank_of_agent.max() + 1)
        ]
        alive = list(self._spreads)
        self.order([("build", number, name, share, rank_of_agent, alive) for share in shares])
        self._spreads[number] = spread = _Spread(self, number, structure, shares)
        return spread

    def order(self, orders: list[tuple[Any, ...]]) -> list[Any]:
        """Give the first ranks one order each, and return their answers."""
        self._in_step = False
        for rank, order in enumerate(orders[1:], 1):
            self._world.send(order, rank, _ORDER)
        answers = [self._carry_out(*orders[0])]
        for rank in range(1, len(orders)):
            since = time.perf_counter()
            while not self._world.iprobe(rank, _ANSWER):
                pause(since)
            answers.append(self._world.recv(source=rank, tag=_ANSWER))
        self._in_step = True
        return answers

    def serve(self) -> None:
        """Carry out orders until dismissed. Ctrl-C is for rank 0 to handle."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        while True:
            while not self._world.iprobe(0, _ORDER):
                time.sleep(0.001)
            if (order := self._world.recv(source=0, tag=_ORDER)) is None:
                return
            try:
                self._world.send(self._carry_out(*order), 0, _ANSWER)
            except Exception as error:
                cause = f"MPI rank {self.rank} failed: {type(error).__name__}: {error}"
                self._world.send(cause, 0, FAILURE)

    def dismiss(self) -> None:
        """Let the other ranks go. If they are stuck in a solve, they end with this process."""
        if not self._in_step:
            set_abort_status(1)
            return
        for rank in range(1, self.size):
            self._world.send(None, rank, _ORDER)

    def _carry_out(self, what: str, number: int, *arguments: Any) -> Solution | None:
        if what == "solve":
            program, left = arguments
            budget = replace(left, deadline=time.perf_counter() + left.deadline)
            return self._teams[number].solve(program, budget)
        name, share, rank_of_agent, alive = arguments
        if (ranks := int(rank_of_agent.max()) + 1) not in self._groups:
            self._groups[ranks] = self._world.Create_group(self._world.group.Incl(range(ranks)))
        self._teams = {old: method for old, method in self._teams.items() if old in alive}
        self._teams[number] = team(name, share.site(MpiChannel(self._groups[ranks], rank_of_agent)))
        return None


def _ranks_of_agents(graph: Graph, ranks: int) -> Ints:
    """Equal runs of a breadth-first order, so that most neighbours share a rank."""
    place = np.argsort(reverse_cuthill_mckee(adjacency(graph.agents, graph.pairs)))
    return place * min(ranks, graph.agents) // graph.agents


class _Spread:
    """One solver's agents on all ranks, seen from rank 0."""

    def __init__(self, crew: Crew, number: int, structure: Structure, shares: list[Share]) -> None:
        self._crew, self._number, self._structure, self._shares = crew, number, structure, shares

    def solve(self, program: Program, budget: Budget) -> Solution:
        parts = [share.program(program) for share in self._shares]
        left = replace(budget, deadline=budget.deadline - time.perf_counter())
        answers = self._crew.order([("solve", self._number, part, left) for part in parts])
        return Share.joined(self._structure, self._shares, answers)
