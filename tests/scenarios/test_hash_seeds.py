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
    nodes = "".join(f'<node id="X{i}" x="{-300 - 7.3 * i}" y="{31.7 * i - 90}"/>' for i in range(7))
    edges = "".join(f'<edge id="X{i}-W" from="X{i}" to="W"/>' for i in range(7))
    command = [sys.executable, "-c", READ, str(street(tmp_path, nodes=nodes, edges=edges))]
    read = {
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "1234"
    }
    assert len(read) == 1
