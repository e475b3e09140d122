"""Random irregular networks, with everything in them that real cities bring."""

from dataclasses import replace

import numpy as np
import pytest

from lexmpc.controller.interface import Gate, Junction, Limit, Link, State


def _shares(rng, keys, zeros=0.0):
    weights = rng.uniform(0.1, 1, len(keys)) * (rng.random(len(keys)) >= zeros)
    weights[0] = max(weights[0], 0.1)
    return dict(zip(keys, (weights / weights.sum()).tolist(), strict=True))


def _roads(rng, junctions):
    """(source, target) pairs. Each junction's first road leads out, or nearer to one that does."""
    roads = []
    for i, junction in enumerate(junctions):
        roads.append((junction, junctions[rng.integers(i)] if i and rng.random() < 0.7 else "out"))
        roads += [(junction, "out")] * rng.integers(2)
        roads += [(junction, str(rng.choice(junctions))) for _ in range(rng.integers(3))]
        roads += [(f"in{i}", junction)] * rng.integers(1, 3)
    return roads


def _network(rng, size, horizon):
    names = [f"J{i}" for i in range(size)]
    ends = {f"z{i}": road for i, road in enumerate(_roads(rng, names))}
    links = {}
    for z, (source, target) in ends.items():
        capacity = rng.choice([rng.uniform(1, 10), rng.uniform(20, 150), 1e4], p=[0.1, 0.82, 0.08])
        links[z] = Link(
            id=z,
            source=source,
            target=target,
            capacity=float(capacity),
            gamma=float(rng.choice([0.3, 0.5, 0.8])),
            vehicles=0.0,
            exogenous=(),
            turns={w: 0.0 for w, road in ends.items() if road[0] == target},
            exit_limit=(float(rng.choice([15, 36, 1e4])),) * horizon if target == "out" else None,
        )
    cycle, junctions = float(rng.integers(40, 121)), {}
    for name in names:
        phases = [[] for _ in range(rng.integers(1, 5))]
        for z in (z for z, road in ends.items() if road[1] == name):
            count = min(len(phases), rng.choice([1, 1, 1, 2, 4]))
            for p in rng.choice(len(phases), count, replace=False):
                phases[p].append(z)
        least = np.minimum(rng.uniform(4, 10, len(phases)), cycle / len(phases) - 4)
        junctions[name] = Junction(
            id=name,
            lost_time=3.0 * len(phases),
            phases=tuple(map(tuple, phases)),
            min_green=tuple(least.tolist()),
        )
    gated = rng.choice([0.0, 0.6, 0.6, 1.0])
    gates = {
        b: Gate(id=b, queue=0, demand=(), links={z: 0 for z, r in ends.items() if r[0] == b})
        for b in (f"in{i}" for i in range(size))
        if rng.random() < gated
    }
    parts = {"junctions": junctions, "links": links, "gates": gates}
    return State(cycle=cycle, horizon=horizon, alpha=0.25, beta=0.01, **parts)


def _measure(rng, state, load):
    """The same network with every count and estimate drawn anew."""

    def per_step(low, high):
        return tuple(rng.uniform(low, high, state.horizon).tolist())

    links = {}
    for z, link in state.links.items():
        room = min(link.capacity, 60)
        vehicles = float(np.floor(room * load * rng.uniform(0, 1.3)))
        trips = (-0.1 * room * load, 0.2 * room * load) if load > 0.5 else (-vehicles / 12, 0.3)
        links[z] = replace(
            link,
            vehicles=vehicles,
            exogenous=per_step(*trips) if rng.random() < 0.4 else per_step(0, 0),
            saturation_flow=float(rng.uniform(0.3, 1.5)) if link.turns else None,
            turns=_shares(rng, list(link.turns), zeros=0.2) if link.turns else {},
        )
    gates = {
        b: replace(
            gate,
            queue=float(rng.integers(60) * load),
            demand=per_step(0, 10 + 40 * load),
            links=_shares(rng, list(gate.links), zeros=0.2),
        )
        for b, gate in state.gates.items()
    }
    return replace(state, links=links, gates=gates)


def random_cycles(seed, cycles=3, junctions=None, horizon=None):
    """States of one random network, from nearly empty to over capacity, and a partition of it."""
    rng = np.random.default_rng(seed)
    state = _network(rng, junctions or int(rng.integers(1, 9)), horizon or int(rng.integers(1, 7)))
    regions = {}
    for junction in state.junctions:
        regions.setdefault(f"S{rng.integers(len(state.junctions))}", []).append(junction)
    loads = rng.choice([0.1, 0.3, 0.5, 1.0], cycles)
    return [_measure(rng, state, float(load)) for load in loads], regions


def limited(state, seed):
    """The state with weights on its gates, and a limit that leaves from no room to ample room."""
    rng = np.random.default_rng(seed)
    gates = {b: replace(g, weight=float(rng.uniform(0.3, 4))) for b, g in state.gates.items()}
    demand = sum(gate.demand[0] for gate in gates.values())
    limit = Limit(
        accumulation=500.0,
        ceiling=tuple((500 + demand * rng.uniform(-0.4, 0.6, state.horizon)).tolist()),
        drain=tuple((demand * rng.uniform(-0.1, 0.8, state.horizon)).tolist()),
    )
    return replace(state, gates=gates, limit=limit)


@pytest.fixture(name="limited")
def _limited():
    return limited


@pytest.fixture(name="random_cycles")
def _random_cycles():
    return random_cycles
