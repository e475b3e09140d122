"""Signals that follow a plan made once a cycle."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

from lexmpc.bridge.actuation.signals import Signals
from lexmpc.bridge.sensing.layouts import layouts_of
from lexmpc.bridge.sensing.seeing import Sensing
from lexmpc.controller.interface import Plan, State
from lexmpc.controller.rounding import whole_greens
from lexmpc.scenarios.network.model import Network, TrafficLight
from lexmpc.scenarios.network.rounds import GO

SMALL_MOVE = 0.2
"""The share of a cycle up to which an offset may cross the cycle's start, not go the long way."""


class ScheduledSignals(Signals):
    """Whatever a plan asks, each signal shows its own program's states in their order, with its
    own transitions, at least the minimum greens, and whole steps that fill the cycle."""

    def __init__(
        self, api: Any, network: Network, sensors: Sensing, step: float, *, link_green: bool
    ) -> None:
        super().__init__(api, network, sensors, step, signals=network.signals, gates=network.gates)
        self._wait_for_turns()
        self._link_green, self._layouts = link_green, layouts_of(network)
        self._wishes: dict[str, Sequence[float]] = {
            name: [stage.duration for stage in signal.greens]
            for name, signal in network.signals.items()
        }
        self._scheduled_until = dict.fromkeys(network.signals, 0)
        self._rounds: dict[str, deque[list[int]]] = defaultdict(lambda: deque(maxlen=2))
        """The starts of the stages of each signal's last rounds."""
        self._apart: set[str] = set()
        """The signals that have left the common cycle."""
        self._cut: set[str] = set()
        """The signals at which a link's green has been ended early."""

    def apply(self, plan: Plan, state: State, now: int) -> None:
        """Schedule the cycle that starts at step `now`. A junction left out keeps its splits."""
        self._wishes |= plan.green
        cycle = self._steps(self._network.cycle)
        capped = plan.reasons.capped if plan.reasons else ()
        outflow = {z: f for z, f in plan.outflow.items() if self._link_green or z in capped}
        for name, signal in self._network.signals.items():
            own = self._steps(plan.own_cycle.get(name, 0.0))
            ends = self._ends(name, self._steps(plan.offset.get(name, 0.0)), own, now, cycle)
            for until in ends:
                starts = self._schedule(signal, until)
                self._rounds[name].append(starts)
                if outflow or name in self._cut:
                    self._end_links_early(signal, starts, outflow, state)
            if own or name in self._apart:
                self._note_green_within(signal, now, now + cycle)
            if own:
                self._apart.add(name)
            elif ends:
                self._apart.discard(name)
        super().apply(plan, state, now)

    def switch(self, now: int) -> None:
        super().switch(now)
        for name in self.gates_holding():  # Its green was cut short, so its flow tells nothing.
            for group in self._network.gates[name].groups:
                self.link_green.pop(group, None)

    def cautions(self) -> list[str]:
        roads, groups = self._network.roads, self._network.groups.values()
        users = Counter(
            lane
            for group in groups
            if self._link_green and group.signal in self._cut
            for lane in {
                (c.source, c.lane)
                for c in roads.outgoing[group.chain[-1]]
                if (c.source, c.target) in group.movements
            }
        )
        if not (shared := sum(count > 1 for count in users.values())):
            return super().cautions()
        return [
            *super().cautions(),
            f"link_green ended greens that the model takes to be independent, but {shared} lanes "
            "serve several links: a vehicle whose green has ended blocks those behind it.",
        ]

    def _ends(self, name: str, offset: int, own: int, now: int, cycle: int) -> list[int]:
        """Of the rounds that a signal needs for the cycle. It may have its `own` length of round.

        As a rule that is one, but an offset that crosses the cycle's start adds one or saves one.
        """
        start, end = self._scheduled_until[name], now + cycle + offset % cycle
        if own:
            return list(range(start + own, now + cycle + own, own))
        if name in self._apart:  # It joins the cycle by one round of at least that length.
            return [end + cycle * (end - start < cycle)] if start < now + cycle else []
        if now and end - start > (2 - SMALL_MOVE) * cycle:
            return [end - cycle, end]
        if abs(end - start) < SMALL_MOVE * cycle:
            return [end + cycle] if start < now + cycle else []
        return [end]

    def _schedule(self, signal: TrafficLight, end: int) -> list[int]:
        """Fill the time up to `end` with one round. Returns the stages' starts and its end."""
        starts = [self._scheduled_until[signal.id]]
        least = [self._steps(stage.minimum) for stage in signal.greens]
        lost = sum(self._steps(stage.duration) for stage in signal.stages if stage.phase is None)
        green = whole_greens(
            self._wishes[signal.id], least, max(sum(least), end - starts[0] - lost)
        )
        for stage in signal.stages:
            self._lights[signal.id].schedule(starts[-1], stage.state, new_cycle=stage.phase == 0)
            length = self._steps(stage.duration) if stage.phase is None else green[stage.phase]
            starts.append(starts[-1] + length)
        self._scheduled_until[signal.id] = starts[-1]
        self.green[signal.id] = [round(steps * self._step, 3) for steps in green]
        layout = self._layouts[signal.id]
        for group in self._groups[signal.id]:
            self.link_green[group.id] = layout.seconds(group.id, self.green[signal.id])
        return starts

    def _note_green_within(self, signal: TrafficLight, begin: int, end: int) -> None:
        """Set `link_green` to what falls between two steps, as a round is not a cycle here."""
        green, changes = [0.0] * len(signal.greens), [0.0] * len(signal.greens)
        for starts in self._rounds[signal.id]:
            phase = 0
            for stage, start, stop in zip(signal.stages, starts, starts[1:], strict=False):
                phase = phase if stage.phase is None else stage.phase
                seconds = max(0, min(stop, end) - max(start, begin)) * self._step
                (changes if stage.phase is None else green)[phase] += seconds
        for group in self._groups[signal.id]:
            self.link_green[group.id] = self._layouts[signal.id].seconds(group.id, green, changes)

    def _end_links_early(
        self, signal: TrafficLight, starts: list[int], outflow: Mapping[str, float], state: State
    ) -> None:
        """The paper's g_z = f_z / S_z: a link's green ends once it has carried its planned flow."""
        ends: dict[int, float] = {}
        for group in self._groups[signal.id]:
            end = math.inf
            if group.id in outflow:
                seconds = outflow[group.id] / (state.links[group.id].saturation_flow or 1)
                left = math.ceil(seconds / self._step - 1e-6)
                for stage, start, stop in zip(signal.stages, starts, starts[1:], strict=False):
                    if stage.phase in group.phases and any(
                        stage.state[i] in GO for i in group.indices
                    ):
                        if left < stop - start:
                            end = start + left
                            break
                        left -= stop - start
                least = min(signal.greens[p].minimum for p in group.phases)
                self.link_green[group.id] = min(self.link_green[group.id], max(seconds, least))
            for index in group.indices:  # A light that two links share waits for both.
                ends[index] = max(end, ends.get(index, 0))
        light = self._lights[signal.id]
        light.lift(ends)
        for index, end in ends.items():
            if end < math.inf:
                light.cut([index], int(end))
                self._cut.add(signal.id)
