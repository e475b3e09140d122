"""A network is read the same in every process, to the last bit."""

import os
import subprocess
import sys

from cities import street

READ = """
import pathlib, sys
from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.load import load_scenario
network = build(load_scenario(sys.argv[1]), pathlib.Path(sys.argv[1]).parent).network
print([group.storage for group in network.groups.values()])
"""


def test_the_room_on_many_side_roads_adds_up_the_same_in_any_order(tmp_path):
    places, pairs = {}, []
    for fork, (x, y) in enumerate([(-50, 50), (-50, -50), (250, 50), (250, -50)]):
        starts = {f"X{fork}{i}": (x - 90 + 17.3 * i, y * (2 + 0.37 * i + fork)) for i in range(9)}
        places |= starts | {f"Y{fork}": (x, y)}
        pairs += [(f"Y{fork}", "AB"[x > 0]), *((name, f"Y{fork}") for name in starts)]
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    edges = "".join(f'<edge id="{a}-{b}" from="{a}" to="{b}"/>' for a, b in pairs)
    command = [sys.executable, "-c", READ, str(street(tmp_path, nodes=nodes, edges=edges))]
    read = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "1234"
    }
    assert len(read) == 1
