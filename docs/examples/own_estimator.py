from collections import Counter
from dataclasses import replace


class InAndOut:
    """A road holds those counted upstream, less those counted at its stop line. It drifts."""

    def __init__(self):
        self.on_road = Counter()

    def observe(self, readings):
        for name, pulse in readings.pulses.items():
            loop = readings.detectors[name]
            if road := readings.lanes.get(loop.lane):
                sign = 1 if road.metres - loop.position > 10 else -1
                for link in road.links:
                    self.on_road[link] += sign * pulse.passed / len(road.links)

    def state(self, state):
        links = {z: replace(x, vehicles=max(0, self.on_road[z])) for z, x in state.links.items()}
        return replace(state, links=links)
