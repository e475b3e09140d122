"""Networks small enough to solve by hand, and what every plan must keep."""

from dataclasses import replace

import pytest

from lexmpc.controller.interface import Gate, Junction, Link, State


def road(z, source, target, vehicles, onto=None, exogenous=0.0, capacity=40, limit=100, steps=1):
    return Link(
        id=z,
        source=source,
        target=target,
        capacity=capacity,
        gamma=0.5,
        vehicles=vehicles,
        exogenous=(exogenous,) * steps,
        saturation_flow=0.5 if onto else None,
        turns={onto: 1.0} if onto else {},
        exit_limit=None if onto else (limit,) * steps,
    )


def network(*links, queue=None, steps=1):
    """Each link into a junction has its own phase. A junction passes 25 vehicles a cycle."""
    phases = {}
    for link in links:
        if link.turns:
            phases.setdefault(link.target, []).append((link.id,))
    gate = Gate(id="G", queue=queue, demand=(0,) * steps, links={"gated": 1.0})
    return State(
        cycle=60,
        horizon=steps,
        alpha=0.25,
        beta=0.01,
        junctions={
            j: Junction(id=j, lost_time=10, phases=tuple(own), min_green=(0,) * len(own))
            for j, own in phases.items()
        },
        links={link.id: link for link in links},
        gates={} if queue is None else {"G": gate},
    )


def assert_same_plan(plan, expected):
    """The project's standard: flows within 0.1 vehicle, costs within 0.1% or 0.5."""
    assert plan.status == expected.status
    assert plan.outflow == pytest.approx(expected.outflow, abs=0.1)
    assert plan.inflow == pytest.approx(expected.inflow, abs=0.1)
    assert plan.perimeter_cost == pytest.approx(expected.perimeter_cost, rel=1e-3, abs=0.5)
    assert plan.signal_cost == pytest.approx(expected.signal_cost, rel=1e-3, abs=0.5)


def assert_safe(state, plan):
    """Greens fill the cycle, keep their minimum and carry flows that exist."""
    present = {z: link.vehicles + max(link.exogenous[0], 0) for z, link in state.links.items()}
    for b, gate in state.gates.items():
        assert 0 <= plan.inflow[b] <= gate.queue + gate.demand[0] + 0.01
        for z, share in gate.links.items():
            present[z] += share * plan.inflow[b]
    if state.limit:
        assert sum(plan.inflow.values()) <= min(state.limit.room) + 0.01
    for z in state.links:
        assert 0 <= plan.outflow[z] <= present[z] + 0.01
    for j, junction in state.junctions.items():
        green = plan.green[j]
        assert sum(green) == pytest.approx(state.cycle - junction.lost_time)
        assert all(g >= least - 1e-9 for g, least in zip(green, junction.min_green, strict=True))
        for z in {z for phase in junction.phases for z in phase}:
            seconds = sum(g for g, phase in zip(green, junction.phases, strict=True) if z in phase)
            assert plan.outflow[z] <= state.links[z].saturation_flow * seconds + 0.02


def two_towns(limit):
    """Two gated junctions that no road joins. 30 vehicles wait at each, and all would fit."""
    links = [road(f"in{i}", f"G{i}", f"J{i}", 0, f"x{i}", capacity=100) for i in (1, 2)]
    links += [road(f"x{i}", f"J{i}", "E", 0, capacity=100) for i in (1, 2)]
    gates = {
        f"G{i}": Gate(id=f"G{i}", queue=30, demand=(0,), links={f"in{i}": 1}, weight=weight)
        for i, weight in ((1, 1), (2, 3))
    }
    return replace(network(*links), gates=gates, limit=limit, alpha=0, beta=0.005)
