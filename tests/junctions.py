"""Junctions drawn at random, and strategies that answer at random."""

import math
import random
import xml.etree.ElementTree as ET
from itertools import pairwise, permutations

from cities import RECORD_LIGHTS, configure

from lexmpc import Plan
from lexmpc.scenarios.files.binaries import run_tool


def junction(folder, seed, end=300, **traits):
    """The signal C, busy with turning traffic, and SUMO's check for collisions inside it.

    The seed draws whichever of the traits are not given.
    """
    folder.mkdir(parents=True, exist_ok=True)
    draw = random.Random(seed)
    drawn = {
        "arms": draw.choice([3, 4, 4, 4, 4]),
        "lanes": [draw.randint(1, 3), draw.randint(2, 3)],
        "turning_lanes": draw.random() < 0.7,
        "layout": draw.choice(["opposites", "opposites", "opposites", "incoming"]),
        "protected": draw.choice([0, 6, 6, 6]),
        "all_red": draw.choice([0, 0, 2]),
        "red_yellow": draw.random() < 0.5,
        "walkers": draw.random() < 0.35,
        "cyclists": draw.random() < 0.25,
        "left_hand": draw.random() < 0.2,
    }
    traits = drawn | traits
    _network(folder, draw, **traits)
    _demand(folder, draw, end, **traits)
    checks = {"collision.check-junctions": "true", "collision.action": "warn"}
    return configure(folder, RECORD_LIGHTS, end=end, collision_output="collisions.xml", **checks)


def _network(folder, draw, arms, lanes, **traits):
    nodes, edges, turns = '<node id="C" x="0" y="0" type="traffic_light"/>', "", ""
    for arm in range(arms):
        angle, count = math.tau * (arm + draw.uniform(-0.1, 0.1)) / 4, lanes[arm % 2]
        nodes += f'<node id="{arm}" x="{150 * math.cos(angle)}" y="{150 * math.sin(angle)}"/>'
        edges += f'<edge id="in{arm}" from="{arm}" to="C" numLanes="{count}" speed="13.89"/>'
        edges += f'<edge id="out{arm}" from="C" to="{arm}" numLanes="{count}" speed="13.89"/>'
        if arms == 4 and count > 1 and traits["turning_lanes"] and not traits["cyclists"]:
            near, far = (3, 1) if traits["left_hand"] else (1, 3)
            ways = [(near, 0, 0), (far, count - 1, lanes[1 - arm % 2] - 1)]
            for turn, a, b in [*ways, *((2, lane, lane) for lane in range(count - 1))]:
                ends = f'from="in{arm}" to="out{(arm + turn) % 4}"'
                turns += f'<connection {ends} fromLane="{a}" toLane="{b}"/>'
    for tag, text in {"nodes": nodes, "edges": edges, "connections": turns}.items():
        (folder / f"{tag}.xml").write_text(f"<{tag}>{text}</{tag}>")
    options = [
        "-n nodes.xml -e edges.xml -x connections.xml -o city.net.xml --no-turnarounds",
        "--tls.layout {layout} --tls.left-green.time {protected} --tls.allred.time {all_red}",
        "--sidewalks.guess --crossings.guess" * traits["walkers"],
        "--bikelanes.guess" * traits["cyclists"],
        "--lefthand" * traits["left_hand"],
    ]
    run_tool("netconvert", " ".join(options).format(**traits).split(), folder, "test")
    if traits["red_yellow"]:
        _add_red_yellow(folder / "city.net.xml")


def _add_red_yellow(path):
    """Each all-red state shows it to the lights that come next."""
    tree = ET.parse(path)
    phases = tree.findall("tlLogic/phase")
    for phase, following in pairwise([*phases, phases[0]]):
        if set(phase.get("state")) == {"r"} and phase.get("duration") == "2":
            phase.set("state", following.get("state").replace("G", "u").replace("g", "u"))
    tree.write(path)


def _demand(folder, draw, end, arms, lanes, **traits):
    flows = ""
    for a, b in permutations(range(arms), 2):
        way = f'from="in{a}" to="out{b}"'
        rate = lanes[a % 2] ** 0.7 * draw.uniform(0.05, 0.13) / (arms - 1)
        car = 'departSpeed="max" departLane="best"'
        flows += f'<flow id="c{a}{b}" {way} end="{end}" probability="{rate}" {car}/>'
        if traits["cyclists"]:
            bike = 'type="DEFAULT_BIKETYPE" probability="0.004"'
            flows += f'<flow id="b{a}{b}" {way} end="{end}" {bike}/>'
        if traits["walkers"]:
            flows += f'<personFlow id="p{a}{b}" end="{end}" probability="0.005" departPos="-20">'
            flows += f'<walk {way} arrivalPos="10"/></personFlow>'
    (folder / "city.rou.xml").write_text(f"<routes>{flows}</routes>")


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


class AlwaysFirst(RandomPlan):
    def choose(self, signal):
        return 0
