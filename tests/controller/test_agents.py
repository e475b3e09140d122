"""Partitions into agents: the paper's Appendix C, and what an agent may know."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from lexmpc.controller.errors import InputError
from lexmpc.controller.problem.formulation import Formulation
from lexmpc.controller.problem.partition import check_regions, partition
from lexmpc.controller.problem.posing import program_of
from lexmpc.controller.problem.snapshot_schema import from_snapshot
from lexmpc.controller.problem.structure import Structure
from lexmpc.controller.problem.topology import Topology
from lexmpc.controller.solvers import make_solver
from lexmpc.controller.solvers.admm.cumulative import Cumulative
from lexmpc.controller.solvers.messaging.channel import Channel, Graph
from lexmpc.controller.solvers.newton.merging import Merging
from lexmpc.controller.solvers.paper.consensus import MinConsensus
from lexmpc.controller.solvers.teams import Share, local_state, whole_site

ROADS = {
    ("B2", "J2"): [1], ("J2", "B2"): [2], ("J1", "B1"): [3], ("B1", "J1"): [4],
    ("J2", "J1"): [5, 6], ("J1", "J2"): [7], ("B3", "J2"): [8], ("J2", "B3"): [9],
    ("J1", "J3"): [10, 11], ("J3", "J1"): [12], ("J2", "J4"): [13, 14], ("J4", "J2"): [15],
    ("J3", "B4"): [16], ("B4", "J3"): [17, 18], ("J4", "J3"): [19, 20], ("J3", "J4"): [21, 22],
    ("B5", "J4"): [23, 24], ("J4", "B5"): [25], ("J3", "B6"): [26], ("B6", "J3"): [27, 28],
    ("J4", "B7"): [29], ("B7", "J4"): [30, 31],
}  # fmt: skip
PHASES = {
    "J1": [[4, 5], [12], [6]],
    "J2": [[1], [7], [15], [8]],
    "J3": [[10, 28], [11, 27], [18, 19], [17, 20]],
    "J4": [[13, 31], [14, 30], [22, 23], [21, 24]],
}
# The paper prints the downstream links of 10, 11 and 12. The rest follow from its drawing.
ONTO = {
    1: [5, 6, 9, 13, 14], 4: [7, 10, 11], 5: [3], 6: [10, 11], 7: [2, 9, 13, 14],
    8: [2, 5, 6, 13, 14], 10: [16, 26], 11: [21, 22], 12: [3, 7], 13: [19, 20, 29], 14: [25],
    15: [2, 5, 6, 9], 17: [12], 18: [21, 22, 26], 19: [12, 16], 20: [26], 21: [15], 22: [25, 29],
    23: [15, 19, 20], 24: [29], 27: [16], 28: [12, 21, 22], 30: [19, 20], 31: [15, 25],
}  # fmt: skip
REGIONS = {"S1": ["J1", "J3"], "S2": ["J2"], "S3": ["J4"]}


@pytest.fixture(scope="module")
def example():
    """Appendix C's network. The paper gives it no numbers, so these are made up."""
    links = [
        {"id": z, "from": source, "to": target, "capacity": 60, "gamma": 0.5, "vehicles": z % 17}
        | (
            {"saturation_flow": 0.9, "turns": {str(w): 1 / len(ONTO[z]) for w in ONTO[z]}}
            if z in ONTO
            else {"exit_limit": 36}
        )
        for (source, target), numbers in ROADS.items()
        for z in numbers
    ]
    gates = [
        {"id": source, "queue": 9, "demand": 40, "links": {str(z): 1 / len(own) for z in own}}
        for (source, _), own in ROADS.items()
        if source.startswith("B")
    ]
    junctions = [{"id": j, "lost_time": 4, "phases": phases} for j, phases in PHASES.items()]
    top = {"cycle": 60, "horizon": 2, "alpha": 0.25, "beta": 0.01}
    return from_snapshot(top | {"junctions": junctions, "links": links, "gates": gates})


def test_appendix_c_sets(example):
    parts = partition(example, REGIONS)
    found = {(i + 1, j + 1): set(map(int, parts.links(i, j))) for i in range(3) for j in range(3)}
    assert found == {
        (1, 1): {3, 4, 10, 11, 12, 16, 17, 18, 26, 27, 28},
        (2, 2): {1, 2, 8, 9},
        (3, 3): {23, 24, 25, 29, 30, 31},
        (1, 2): {7},
        (2, 1): {5, 6},
        (1, 3): {21, 22},
        (3, 1): {19, 20},
        (2, 3): {13, 14},
        (3, 2): {15},
    }
    assert parts.neighbours() == [{1, 2}, {0, 2}, {0, 1}]
    assert parts.gate == {"B1": 0, "B4": 0, "B6": 0, "B2": 1, "B3": 1, "B5": 2, "B7": 2}
    net = Topology(example)
    feeding_12 = net.turn_from[net.turn_to == net.links.index("12")]
    assert {net.links[w] for w in feeding_12} == {"17", "19", "28"}


def test_appendix_c_variables(example):
    """Equation (16): n and f^d of every link that an agent touches, q and f^u, and the greens."""
    site = whole_site(example, Structure(example), REGIONS)
    form = Formulation(site.structure, site.owners, site.routes, range(3))
    per_step = [2 * (11 + 7) + 2 * 3 + 7, 2 * (4 + 6) + 2 * 2 + 4, 2 * (6 + 7) + 2 * 2 + 4]
    assert np.bincount(form.columns.agent).tolist() == [2 * count for count in per_step]


@pytest.mark.parametrize("solver", ["admm", "paper"])
def test_appendix_c_agents_find_the_central_plan(example, solver):
    expected = make_solver("central").solve(example)
    plan = make_solver(solver, regions=REGIONS).solve(example)
    assert expected.perimeter_cost > 1
    assert plan.outflow == pytest.approx(expected.outflow, abs=0.1)
    assert plan.inflow == pytest.approx(expected.inflow, abs=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_an_agent_builds_its_block_from_local_data_alone(random_cycles, seed):
    (state,), regions = random_cycles(seed, 1, junctions=8)
    parts, site = partition(state, regions), whole_site(state, Structure(state), regions)
    form, program = Cumulative(site), program_of(state, site.structure)
    whole = form.stages(program)
    for agent in site.hosted.tolist():
        local = local_state(state, parts, {agent})
        assert set(local.junctions) == set(regions[parts.agents[agent]])
        assert all({z.source, z.target} & set(local.junctions) for z in local.links.values())
        share = Share(state, parts, site, np.array([agent]))
        alone = share.site(Channel())
        rows, columns = form.rows.agent == agent, form.columns.agent == agent
        block, iterated = whole.matrix.toarray()[rows], rows[: form.iterated]
        assert not block[:, ~columns].any()
        for told in (program_of(local, alone.structure), share.program(program)):
            own = Cumulative(alone).stages(told)
            assert np.array_equal(own.matrix.toarray(), block[:, columns])
            assert np.allclose(own.stages[-1].slope, whole.stages[-1].slope[columns], 0, 1e-12)
            assert np.array_equal(own.floor, whole.floor[iterated])
            assert np.array_equal(own.ceiling, whole.ceiling[iterated])
            assert np.array_equal(own.stages[0].ideal, np.array(whole.stages[0].ideal)[:, iterated])


def test_min_consensus_needs_the_diameter_and_stays_on_its_island(example):
    graph = Graph.of([dict.fromkeys(near, 1) for near in ({1}, {0, 2}, {1, 3}, {2}, ())])
    assert (graph.diameter, graph.radius) == (3, 3)
    site = replace(whole_site(example, Structure(example)), graph=graph, hosted=np.arange(5))
    for rounds, expected in ((3, [0, 0, 0, 0, 1]), (2, [0, 0, 0, 1, 1])):
        flags = np.array([False, True, True, True, True])
        MinConsensus(replace(site, graph=replace(graph, diameter=rounds))).spread(flags)
        assert flags.tolist() == expected


def test_gates_that_span_junctions_and_share_links_get_one_agent(example):
    shares = {"B1": {"4": 0.5, "1": 0.5}, "B2": {"1": 0.5, "23": 0.5}}
    state = replace(example, gates={b: replace(example.gates[b], links=shares[b]) for b in shares})
    parts = partition(state)
    assert {parts.upstream[z] for z in ("1", "4", "23")} == set(parts.gate.values()) == {0}
    expected = make_solver("central").solve(state)
    for solver in ("admm", "paper"):
        assert make_solver(solver).solve(state).inflow == pytest.approx(expected.inflow, abs=0.1)


@pytest.mark.parametrize(
    ("regions", "cause"),
    [
        ({"a": ["north"]}, "'south' is in no region"),
        ({"a": ["north", "south"], "b": ["south"]}, "regions.b: .* already in region 'a'"),
        ({"a": ["north", "sooth"]}, "did you mean 'south'"),
        ({"a": ["north", "south"], "b": []}, "regions.b: has no junction"),
    ],
)
def test_bad_regions_are_named(regions, cause):
    with pytest.raises(InputError, match=cause):
        check_regions(["north", "south"], regions)


@pytest.mark.parametrize("seed", range(10))
def test_equations_reach_the_centre_of_any_network_without_a_detour(seed):
    draw, near = np.random.default_rng(seed), [{} for _ in range(30)]
    roads = [(a, int(draw.integers(a))) for a in range(1, 30)]
    for a, b in roads + [tuple(draw.choice(30, 2, replace=False).tolist()) for _ in range(8)]:
        near[a][b] = near[b][a] = 4
    graph = Graph.of(near)
    groups = Merging(graph).groups
    hops = shortest_path(np.array([[b in own for b in range(30)] for own in near], float))
    for group in groups[:-1]:
        assert group.hops == hops[group.host, groups[group.parent].host]
    assert groups[-1].ready == hops.max(axis=1).min()
