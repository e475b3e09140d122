"""Junctions drawn at random, and strategies that answer at random."""

import math
import random

from cities import RECORD_LIGHTS, configure

from lexmpc import Plan
from lexmpc.scenarios.files.binaries import run_tool


def junction(folder, seed, end=300):
    """The signal C, busy with turning traffic, and SUMO's check for collisions inside it."""
    folder.mkdir(parents=True, exist_ok=True)
    draw = random.Random(seed)
    count = draw.choice([3, 4, 4, 4, 5])
    lanes = [draw.randint(1, 3) for _ in range(2)]
    nodes, edges, flows = '<node id="C" x="0" y="0" type="traffic_light"/>', "", ""
    for arm in range(count):
        angle = math.tau * (arm + draw.uniform(-0.12, 0.12)) / max(4, count)
        nodes += f'<node id="{arm}" x="{150 * math.cos(angle)}" y="{150 * math.sin(angle)}"/>'
        road = f'numLanes="{lanes[arm % 2]}" speed="13.89"'
        edges += f'<edge id="in{arm}" from="{arm}" to="C" {road}/>'
        edges += f'<edge id="out{arm}" from="C" to="{arm}" {road}/>'
    walkers, cyclists = draw.random() < 0.35, draw.random() < 0.25
    options = [
        f"--tls.layout {draw.choice(['opposites', 'opposites', 'opposites', 'incoming'])}",
        f"--tls.left-green.time {draw.choice([0, 6, 6])}",
        f"--tls.allred.time {draw.choice([0, 0, 2])}",
        "--sidewalks.guess --crossings.guess" * walkers,
        "--bikelanes.guess" * cyclists,
        "--lefthand" * (draw.random() < 0.2),
        "-n n.xml -e e.xml -o city.net.xml --no-turnarounds",
    ]
    for a in range(count):
        for b in set(range(count)) - {a}:
            way = f'from="in{a}" to="out{b}"'
            rate = lanes[a % 2] ** 0.7 * draw.uniform(0.04, 0.13) / (count - 1)
            car = 'departSpeed="max" departLane="best"'
            flows += f'<flow id="c{a}{b}" {way} end="{end}" probability="{rate}" {car}/>'
            if cyclists:
                bike = 'type="DEFAULT_BIKETYPE" probability="0.004"'
                flows += f'<flow id="b{a}{b}" {way} end="{end}" {bike}/>'
            if walkers:
                flows += (
                    f'<personFlow id="p{a}{b}" end="{end}" probability="0.005" departPos="-20">'
                )
                flows += f'<walk {way} arrivalPos="10"/></personFlow>'
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    (folder / "city.rou.xml").write_text(f"<routes>{flows}</routes>")
    run_tool("netconvert", " ".join(options).split(), folder, "test")
    checks = {"collision.check-junctions": "true", "collision.action": "warn"}
    return configure(folder, RECORD_LIGHTS, end=end, collision_output="collisions.xml", **checks)


class RandomPlan:
    """Plans of any size, with zeros, jumping offsets and closed gates."""

    def __init__(self, seed):
        self.draw = random.Random(seed)

    def amount(self):
        return self.draw.choice([0, 0, 0.3, 4, 17, 1e9]) * self.draw.random()

    def step(self, state):
        amount = self.amount
        return Plan(
            green={name: [amount() for _ in j.phases] for name, j in state.junctions.items()},
            offset={name: amount() for name in state.junctions},
            inflow={name: amount() for name in state.gates},
            outflow={name: amount() for name in state.links},
        )


class RandomChoice(RandomPlan):
    """Any phase at any time, and the same gates."""

    def choose(self, signal):
        return self.draw.randrange(len(signal.phases)) if self.draw.random() < 0.3 else signal.phase


class AlwaysFirst:
    def choose(self, signal):
        return 0
