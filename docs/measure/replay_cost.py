"""What recording the replay costs a run: `python replay_cost.py OUT SCENARIO STRATEGY`.

Prints one line of JSON, with seconds of CPU time. The run is kept in OUT.
"""

import json
import sys
import time

import lexmpc
from lexmpc.bridge.sumo.filming import Film

recording = 0.0


def timed(method):
    def call(*args):
        global recording
        started = time.process_time()
        method(*args)
        recording += time.process_time() - started

    return call


for name in ("__init__", "follow", "close"):
    setattr(Film, name, timed(getattr(Film, name)))

out, scenario, strategy = sys.argv[1:]
run = lexmpc.run
started = time.process_time()
result = run(scenario, strategy, out=out)
seconds = time.process_time() - started
sizes = {path.name: path.stat().st_size for path in result.folder.rglob("*") if path.is_file()}
figures = {
    "scenario": result.summary["scenario"],
    "strategy": strategy,
    "vehicles": result.summary["vehicles_due"],
    "gridlock": result.summary["gridlock"],
    "run_s": round(seconds, 2),
    "recording_s": round(recording, 2),
    "folder_bytes": sum(sizes.values()),
    "recording_bytes": sizes["positions.bin.gz"] + sizes["streets.json.gz"],
}
print(json.dumps(figures))
