"""The agents' network: real messages against counted ones, delays, losses and outages."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from queue import SimpleQueue

import numpy as np
import pytest
from roads import assert_safe, assert_same_plan

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Limit
from lexmpc.controller.problem.partition import partition
from lexmpc.controller.problem.terms import with_terms
from lexmpc.controller.settings import Mpc
from lexmpc.controller.solvers import Solver, builder, make_solver, solver_for
from lexmpc.controller.solvers.messaging.channel import Channel
from lexmpc.controller.solvers.messaging.clock import Clock, Lines
from lexmpc.controller.solvers.teams import Share, team, whole_site
from lexmpc.controller.splits import share_green


class Post(Channel):
    """The channel of one agent. Every message goes to a neighbour, and is counted."""

    def __init__(self, agent, graph, boxes, log):
        self.agent, self.graph, self.boxes, self.log = agent, graph, boxes, log

    def put(self, to, values):
        self.log.append((self.agent, to, len(values)))
        self.boxes[self.agent, to].put(values.copy())

    def get(self, sender):
        return self.boxes[sender, self.agent].get(timeout=120)

    def connect(self, boundary):
        rows = {int(n): boundary.row[boundary.neighbour == n] for n in boundary.neighbour}

        def exchange(values, inbox):
            for neighbour, own in rows.items():
                self.put(neighbour, values[own])
            for neighbour, own in rows.items():
                inbox[own] = self.get(neighbour)

        return exchange

    def begin_total(self, values):
        below = [node for node, parent in self.graph.tree.edges if parent == self.agent]
        sums = sum((self.get(node) for node in below), values)
        if (parent := dict(self.graph.tree.edges).get(self.agent)) is not None:
            self.put(parent, sums)
            sums = self.get(parent)
        for node in below:
            self.put(node, sums)
        return lambda: sums


class Apart:
    """Every agent in a thread of its own, knowing only its share."""

    def __init__(self, state, structure):
        whole, self.log = whole_site(state, structure), []
        self.structure, self.graph, agents = structure, whole.graph, range(whole.graph.agents)
        boxes = {(i, j): SimpleQueue() for i in agents for j in agents}
        self.shares = [Share(state, partition(state), whole, np.array([a])) for a in agents]
        posts = [Post(a, whole.graph, boxes, self.log) for a in agents]
        self.teams = [
            team("admm", s.site(post)) for s, post in zip(self.shares, posts, strict=True)
        ]

    def solve(self, program, budget):
        with ThreadPoolExecutor(len(self.teams)) as pool:
            answers = pool.map(
                lambda t, s: t.solve(s.program(program), budget), self.teams, self.shares
            )
            return Share.joined(self.structure, self.shares, list(answers))


@pytest.mark.parametrize("delay", [0, 0.5])
def test_agents_apart_send_what_agents_in_one_process_count(jammed_grid, delay):
    """In one process the agents read each other's rows, and no `Channel` carries them."""
    state = jammed_grid(fill=0.1, demand=0.2)
    state = with_terms(state, lambda p: p.require(sum(p.inflow.values()) <= 500, "all gates"))
    made, lines = [], {"delay": delay, "loss": delay / 10}
    apart = Solver(lambda *given: made.append(Apart(*given)) or made[0], **lines).solve(state)
    together = Solver(builder("admm"), **lines).solve(state)
    assert (together.status, together.details["newton_steps"]) == (
        "fallback" if delay else "optimal",
        0,
    )
    assert apart.outflow == pytest.approx(together.outflow, abs=1e-4)
    assert apart.details == together.details
    assert [b[:4] for b in apart.reasons.binding] == [b[:4] for b in together.reasons.binding]
    log, neighbours = made[0].log, made[0].graph.pairs.tolist()
    assert all(sorted(message[:2]) in neighbours for message in log)
    assert (len(log), 8 * sum(m[2] for m in log)) == (
        together.details["messages"],
        together.details["bytes"],
    )


def test_a_lost_message_costs_a_round_trip():

    lines = Lines(delay=0.05, loss=0.2, seconds=np.inf, seed=(1,))
    arrivals = []
    clock = Clock(lines, 2, np.array([[0, 1]]))
    for _ in range(4000):
        clock.now[:] = 0
        clock.exchange()
        arrivals += clock.now.tolist()
    times, counts = np.unique(np.round(arrivals, 6), return_counts=True)
    assert times[:3].tolist() == [0.05, 0.15, 0.25]
    assert counts[:3] / 8000 == pytest.approx([0.8, 0.16, 0.032], abs=0.012)
    assert clock.lost / 8000 == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(("solver", "fill"), [("admm", 0.1), ("admm", 0.9), ("paper", 0.1)])
def test_quick_lines_change_only_the_clock(jammed_grid, random_cycles, solver, fill):
    state = (
        jammed_grid(fill, demand=fill) if solver == "admm" else random_cycles(102, 1, 3, 1)[0][0]
    )
    perfect = make_solver(solver).solve(state)
    sure, lossy, again, other = (
        make_solver(solver, message_delay=1e-4, message_loss=loss, seed=seed).solve(state)
        for loss, seed in ((0, 1), (0.05, 1), (0.05, 1), (0.05, 2))
    )
    assert sure.outflow == lossy.outflow == perfect.outflow
    # Rounds are counted as if all agents waited for the last.
    assert 0.8 < sure.details["network_seconds"] / (1e-4 * perfect.details["rounds"]) < 1.05
    assert lossy.details["network_seconds"] > sure.details["network_seconds"]
    assert lossy.details == again.details != other.details


@pytest.mark.parametrize(("delay", "loss"), [(0.05, 0.05), (0.3, 0.3), (3, 0), (100, 0.99)])
@pytest.mark.parametrize("seed", range(3))
def test_no_cycle_overruns_and_every_plan_is_safe(random_cycles, limited, delay, loss, seed):
    solver = make_solver(message_delay=delay, message_loss=loss, seed=seed)
    for state in random_cycles(600 + seed, junctions=8)[0]:
        plan = solver.solve(limited(state, seed))
        assert plan.details["network_seconds"] <= 0.9 * state.cycle + 1e-3
        assert_safe(limited(state, seed), plan)


def test_the_last_iterate_of_a_jam_is_far_nearer_than_a_plan_by_load(jammed_grid):
    jam = jammed_grid(fill=0.6)
    best, by_load = make_solver("central").solve(jam), make_solver(iteration_budget=1).solve(jam)
    late = make_solver(message_delay=0.2, message_loss=0.05).solve(jam)

    def error(plan):
        return sum(abs(plan.inflow[b] - best.inflow[b]) for b in jam.gates)

    assert (late.status, late.details["cut_short"]) == ("fallback", 1)
    assert error(late) < error(by_load) / 4
    assert_safe(jam, late)


@pytest.mark.parametrize(
    "regions",
    [
        None,
        {
            "J0_0": ["J0_0", "J1_1"],
            "rest": ["J0_1", "J0_2", "J1_0", "J1_2", "J2_0", "J2_1", "J2_2"],
        },
    ],
)
def test_an_agent_fails_and_comes_back(jammed_grid, regions):
    state = replace(
        jammed_grid(0.2, 0.3), limit=Limit(accumulation=0, ceiling=(1e3,) * 3, drain=(0,) * 3)
    )
    solver = solver_for(Mpc(agent_down="J0_0@60-120"), regions=regions)
    before, during, after = (solver.solve(replace(state, time=t)) for t in (0, 60, 120))
    assert [plan.details["agents_down"] for plan in (before, during, after)] == [0, 1, 0]
    assert_same_plan(after, make_solver("central").solve(state))
    assert (during.status, during.green["J0_0"]) == ("fallback", share_green(state, {})["J0_0"])
    assert during.green["J2_2"] == pytest.approx(before.green["J2_2"], abs=2)
    assert during.reasons.vehicles.keys() == state.links.keys()
    assert_safe(state, during)


def test_all_agents_fail_for_good(jammed_grid):
    state = jammed_grid(0.2)
    plan = solver_for(Mpc(agent_down=", ".join(f"{j}@0-" for j in state.junctions))).solve(state)
    assert (plan.details["agents_down"], plan.iterations) == (9, 0)
    assert_safe(state, plan)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("J0_0", "not ID@FROM-TO"), ("J0_0@9-3", "ends before"), ("J0_9@0-9", "is no agent")],
)
def test_bad_outages_are_named(jammed_grid, text, cause):
    with pytest.raises(InputError, match=f"agent_down: .*{cause}"):
        solver_for(Mpc(agent_down=text)).solve(jammed_grid(0.1))
