"""Setting up the agents of a distributed solver."""

from __future__ import annotations

import numpy as np

from lexmpc.controller.model import State
from lexmpc.controller.partition import Regions, partition
from lexmpc.controller.solvers.admm import Admm
from lexmpc.controller.solvers.assembly import Owners
from lexmpc.controller.solvers.base import Method
from lexmpc.controller.solvers.channel import Channel, Graph, Site
from lexmpc.controller.solvers.network import Network, Readings


def whole_site(state: State, network: Network, regions: Regions | None = None) -> Site:
    """All agents in this process."""
    parts = partition(state, regions)
    graph = Graph.of(parts.neighbours())
    return Site(network, Owners.of(network, parts), np.arange(graph.agents), graph, Channel())


def team(name: str, site: Site, now: Readings, theta: float | None) -> Method:
    """The agents at `site`, running the solver called `name`."""
    return Admm(site, now, theta)
