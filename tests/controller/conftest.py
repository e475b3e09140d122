"""Random irregular networks, with everything in them that real cities bring, and a reference."""

from collections import defaultdict
from dataclasses import replace

import clarabel
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from lexmpc.bridge.bench.synthetic import synthetic_grid
from lexmpc.controller.interface import Gate, Junction, Limit, Link, Plan, State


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


@pytest.fixture
def jammed_grid():
    def make(fill, demand=1.0):
        """Nine junctions with short blocks, which are filled at random up to `fill`."""
        rng = np.random.default_rng(101)
        grid = synthetic_grid(3, 3, rng, horizon=3)
        links = {
            z: replace(
                link,
                capacity=link.capacity / 4,
                vehicles=round(link.capacity / 4 * rng.uniform(0.5, 1) * fill),
                exogenous=tuple(e * demand for e in link.exogenous),
            )
            for z, link in grid.links.items()
        }
        gates = {
            b: replace(gate, demand=tuple(d * demand for d in gate.demand))
            for b, gate in grid.gates.items()
        }
        return replace(grid, links=links, gates=gates)

    return make


def _equations(state):
    """The manual's model, line by line: (terms, lowest, highest), and bounds by variable."""
    rows, bounds, inf = [], {}, np.inf
    for z, link in state.links.items():
        bounds["n", z, 0] = link.vehicles, link.vehicles
        for k, e in enumerate(link.exogenous):
            n, f = ("n", z, k), ("f", z, k)
            gated = {("u", b, k): g.links[z] for b, g in state.gates.items() if z in g.links}
            turning = {("f", w, k): o.turns[z] for w, o in state.links.items() if z in o.turns}
            enters = [*gated.items(), *turning.items()]
            rows.append(([(n, 1), *enters, (f, -1), (("n", z, k + 1), -1)], -e, -e))
            rows.append(([(n, 1), *gated.items(), (f, -1), (("v", z, k, 5), 1)], -e, inf))
            rows.append(([(n, 1), *enters, (("v", z, k, 6), -1)], -inf, link.capacity - e))
            rows.append(
                ([(n, 1), (f, -1), (("v", z, k, 14), -1)], -inf, link.gamma * link.capacity)
            )
            bounds["v", z, k, 5] = 0, sum(max(-past, 0) for past in link.exogenous[: k + 1])
            bounds["n", z, k + 1] = -inf, inf
            if link.exit_limit:
                bounds[f] = 0, link.exit_limit[k]
            else:
                phases = enumerate(state.junctions[link.target].phases)
                green = [
                    (("g", link.target, p, k), link.saturation_flow)
                    for p, own in phases
                    if z in own
                ]
                rows.append(([*green, (f, -1)], 0, inf))
    for k in range(state.horizon):
        for j, junction in state.junctions.items():
            greens = {("g", j, p, k): (least, inf) for p, least in enumerate(junction.min_green)}
            rows.append(([(g, 1) for g in greens], -inf, state.cycle - junction.lost_time))
            bounds |= greens
        for b, gate in state.gates.items():
            bounds["q", b, 0] = gate.queue, gate.queue
            terms = [(("q", b, k + 1), 1), (("q", b, k), -1), (("u", b, k), 1)]
            rows.append((terms, gate.demand[k], gate.demand[k]))
        if limit := state.limit:
            room = limit.ceiling[k] - limit.accumulation + sum(limit.drain[: k + 1])
            admitted = [(("u", b, i), 1) for b in state.gates for i in range(k + 1)]
            rows.append((admitted, -inf, max(room, 0)))
    return rows, bounds


def textbook(state):
    """The plan by no code of lexmpc's. Each stage's minimum bounds its cost in the next ones."""
    rows, bounds = _equations(state)
    names = list(dict.fromkeys(name for terms, _, _ in rows for name, _ in terms))
    rows += [([(name, 1)], *bounds.get(name, (0, np.inf))) for name in names]
    column, cells = {name: i for i, name in enumerate(names)}, defaultdict(float)
    for r, (terms, _, _) in enumerate(rows):
        for name, factor in terms:
            cells[r, column[name]] += factor
    matrix = sparse.csr_array((list(cells.values()), tuple(zip(*cells, strict=True))))
    low, high = (np.array([row[side] for row in rows], dtype=float) for side in (1, 2))
    equal, above, below = (
        low == high,
        (low < high) & (high < np.inf),
        (low < high) & (low > -np.inf),
    )
    fixed, to = matrix[equal], low[equal]
    left, right = sparse.vstack([matrix[above], -matrix[below]]), np.r_[high[above], -low[below]]

    violation, queues, curvature, slope = np.zeros((4, len(names)))
    for i, (kind, name, k, *_) in enumerate(names):
        violation[i], queues[i] = kind == "v", kind == "q" and k > 0
        if kind == "n":
            curvature[i] = 2 / state.links[name].capacity * (k > 0)
            slope[i] = state.alpha * (k < state.horizon)
        elif kind == "f":
            slope[i] = -state.alpha
        elif queues[i]:
            curvature[i] = 2 * state.beta * state.gates[name].weight
    for cost in (violation, queues):
        least = linprog(cost, left, right, fixed, to, (None, None)).fun
        left, right = sparse.vstack([left, sparse.csr_array([cost])]), np.r_[right, least + 1e-8]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(len(to)), clarabel.NonnegativeConeT(len(right))]
    problem = sparse.diags_array(curvature).tocsc(), slope, sparse.vstack([fixed, left]).tocsc()
    x = np.array(clarabel.DefaultSolver(*problem, np.r_[to, right], cones, settings).solve().x)
    return Plan(
        status="relaxed" if (violation * x).max() > 1e-3 else "optimal",
        outflow={z: x[column["f", z, 0]] for z in state.links},
        inflow={b: x[column["u", b, 0]] for b in state.gates},
        perimeter_cost=queues @ x,
        signal_cost=curvature @ x**2 / 2 + slope @ x,
    )


@pytest.fixture(name="textbook")
def _textbook():
    return textbook


@pytest.fixture(name="limited")
def _limited():
    return limited


@pytest.fixture(name="random_cycles")
def _random_cycles():
    return random_cycles
