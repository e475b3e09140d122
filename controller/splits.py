"""Green splits from planned outflows. The optimum fixes the outflows but not the splits."""

from __future__ import annotations

from collections.abc import Mapping

from lexmpc.controller.interface import Junction, State


def share_green(state: State, outflow: Mapping[str, float]) -> dict[str, list[float]]:
    """Seconds per phase, by junction, that carry `outflow` and fill the cycle.

    Each phase first gets the least green that keeps its minimum and carries its links' outflow.
    The spare green is then shared in proportion to load: the seconds that the phase's busiest
    link would need for every vehicle that is on it or is expected within the cycle.
    """
    inflow = expected_inflow(state, outflow)
    need, load = {}, {}
    for z, link in state.links.items():
        if link.saturation_flow:
            need[z] = outflow.get(z, 0.0) / link.saturation_flow
            load[z] = (link.vehicles + inflow[z]) / link.saturation_flow

    green = {}
    for junction in state.junctions.values():
        available = state.cycle - junction.lost_time
        least = _least_green(junction, need, available)
        # One second of load on every phase keeps a phase with empty links from starving.
        loads = [1.0 + max([0.0, *(load[z] for z in phase)]) for phase in junction.phases]
        spare = max(available - sum(least), 0.0) / sum(loads)
        green[junction.id] = [g + spare * weight for g, weight in zip(least, loads, strict=True)]
    return green


def expected_inflow(state: State, outflow: Mapping[str, float]) -> dict[str, float]:
    """The vehicles that enter each link in this cycle, if the gates stay open."""
    inflow = {z: link.exogenous[0] for z, link in state.links.items()}
    for gate in state.gates.values():
        for z, share in gate.links.items():
            inflow[z] += share * gate.demand[0]
    for w, link in state.links.items():
        for z, ratio in link.turns.items():
            inflow[z] += ratio * outflow.get(w, 0.0)
    return inflow


def _least_green(junction: Junction, need: Mapping[str, float], available: float) -> list[float]:
    """Short greens that give each link the seconds it needs, cut back to `available` in all."""
    phases_of: dict[str, list[int]] = {}
    for p, phase in enumerate(junction.phases):
        for z in phase:
            phases_of.setdefault(z, []).append(p)
    green = list(junction.min_green)
    for z in sorted(phases_of, key=lambda z: len(phases_of[z])):
        missing = need[z] - sum(green[p] for p in phases_of[z])
        if missing > 0:
            for p in phases_of[z]:
                green[p] += missing / len(phases_of[z])
    if sum(green) > available + 1e-3 and any(len(phases) > 1 for phases in phases_of.values()):
        from scipy.optimize import linprog  # Slow to load, and seldom needed.

        # Spreading a link's need evenly over its phases can waste green that another link needs.
        best = linprog(
            [1.0] * len(green),
            A_ub=[[-float(p in own) for p in range(len(green))] for own in phases_of.values()],
            b_ub=[-need[z] for z in phases_of],
            bounds=[(least, None) for least in junction.min_green],
        ).x
        green = green if best is None else best.tolist()
    room, extra = available - sum(junction.min_green), sum(green) - sum(junction.min_green)
    if extra > max(room, 0.0):
        keep = max(room, 0.0) / extra
        green = [m + (g - m) * keep for g, m in zip(green, junction.min_green, strict=True)]
    return green
