"""The samples from which a run's results come. No controller sees them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.results.store.record import Sample
from lexmpc.scenarios.network.model import Network


class Metrics:
    """`storage` has the vehicles that fit on each link."""

    def __init__(self, network: Network, tracker: Tracker, storage: Mapping[str, float]) -> None:
        self._network, self._tracker = network, tracker
        self._storage = {z: room for z, room in storage.items() if network.groups[z].shape}
        self._behind_gates = [name for gate in network.gates.values() for name in gate.groups]
        self._sampled = self._metres = 0.0
        self._admitted: Counter[str] = Counter()

    def sample(self, time: float) -> Sample:
        """The traffic as the tracker has just counted it."""
        tracker, network, counts = self._tracker, self._network, self._tracker.counts
        seconds, metres = time - self._sampled, tracker.metres - self._metres
        self._sampled, self._metres = time, tracker.metres
        at_gates = sum(counts[name] for name in self._behind_gates)
        occupancy = [n / self._storage[z] for z, n in counts.items() if z in self._storage]
        return Sample(
            time=time,
            served=tracker.served,
            in_network=tracker.on_road - at_gates,
            waiting=at_gates + tracker.backlog.total(),
            held=tracker.held() + tracker.backlog.total(),
            admitted=tracker.admitted.total(),
            links_over_60=sum(share > 0.6 for share in occupancy),
            links_over_80=sum(share > 0.8 for share in occupancy),
            production=3.6 * metres / seconds if seconds > 0 else 0,
            accumulation=sum(n for name, n in counts.items() if name in network.protected),
            links=[counts.get(name, 0) for name in network.links],
            gates=[
                sum(counts[name] + tracker.backlog[name] for name in gate.groups)
                for gate in network.gates.values()
            ],
        )

    def take_admitted(self) -> dict[str, int]:
        """The vehicles that each gate has let pass since the last call."""
        before, self._admitted = self._admitted, self._tracker.admitted.copy()
        return {name: self._admitted[name] - before[name] for name in self._network.gates}
