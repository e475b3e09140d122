"""The agents' network, simulated: the time that their messages would take, on a clock of its own.

Every message takes `delay` seconds, and is lost with the chance `loss`. A sender that has had no
receipt after twice the delay sends it again. An agent goes on as soon as it has all that it needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lexmpc.controller.problem.topology import Floats, Ints


class TimeUp(Exception):
    """A message would arrive after the deadline. Each agent sees that on its own clock."""


@dataclass(frozen=True, kw_only=True)
class Lines:
    """What the lines between agents are like in one cycle."""

    delay: float
    loss: float
    seconds: float
    """Until the deadline."""
    seed: tuple[int, ...]

    @property
    def hop_seconds(self) -> float:
        """What a message takes on average, with its repeats."""
        return self.delay * (1 + self.loss) / (1 - self.loss)

    @property
    def round_seconds(self) -> float:
        """About what a round takes, in which every agent waits for its slowest neighbour."""
        return self.hop_seconds * (1 + 4 * math.sqrt(self.loss))


class Tree(NamedTuple):
    """Ways along which messages gather at roots, and spread again. The first nodes are agents."""

    edges: list[tuple[int, int]]
    """Each node with its parent, after all the nodes below it."""
    hops: Ints
    """By edge."""
    host: Ints
    """By node: the agent that does its work."""


class Clock:
    def __init__(self, lines: Lines, agents: int, pairs: Ints) -> None:
        self._lines, self._random = lines, np.random.default_rng(lines.seed)
        self._sender, self._receiver = np.vstack([pairs, pairs[:, ::-1]]).T
        self.now: Floats = np.zeros(agents)
        """By agent."""
        self.lost = 0

    @property
    def left(self) -> float:
        return self._lines.seconds - float(self.now.max())

    def _latency(self, hops: Ints) -> Floats:
        lines = self._lines
        lost = self._random.negative_binomial(np.maximum(hops, 1), 1 - lines.loss) * (hops > 0)
        self.lost += int(lost.sum())
        return lines.delay * (hops + 2.0 * lost)

    def wait_for(self, arrival: Floats) -> None:
        self.now = np.maximum(self.now, arrival)
        if self.left < 0:
            self.now = np.minimum(self.now, self._lines.seconds)
            raise TimeUp

    def exchange(self) -> None:
        """Every agent sends to each of its neighbours, and waits to hear from them."""
        arrival = self.now.copy()
        latency = self._latency(np.ones_like(self._sender))
        np.maximum.at(arrival, self._receiver, self.now[self._sender] + latency)
        self.wait_for(arrival)

    def over(self, tree: Tree) -> Floats:
        """When each agent has done its part in sending up the tree, and down again."""
        ready = self.now[tree.host].tolist()
        for (node, parent), latency in zip(
            tree.edges, self._latency(tree.hops).tolist(), strict=True
        ):
            ready[parent] = max(ready[parent], ready[node] + latency)
        for (node, parent), latency in zip(
            tree.edges[::-1], self._latency(tree.hops)[::-1].tolist(), strict=True
        ):
            ready[node] = ready[parent] + latency
        done = self.now.copy()
        np.maximum.at(done, tree.host, ready)
        return done
