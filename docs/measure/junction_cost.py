"""The CPU seconds of one `lexmpc run`, and those that its tables of junctions took, as a CSV row.

python docs/measure/junction_cost.py SCENARIO STRATEGY SECONDS
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from lexmpc.bridge.cli.main import main
from lexmpc.bridge.sumo import outcome
from lexmpc.bridge.truth.junctions import Junctions

spent = []


def clock(owner, name):
    function = getattr(owner, name)

    def timed(*args):
        started = time.thread_time()
        result = function(*args)
        spent.append(time.thread_time() - started)
        return result

    setattr(owner, name, timed)


for name in ("__init__", "follow", "finish", "tables"):
    clock(Junctions, name)
for name in ("read_changes", "write_tables"):
    clock(outcome, name)
scenario, strategy, seconds = sys.argv[1:]
with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(sys.stderr):
    main(["run", scenario, f"--strategy={strategy}", f"--duration={seconds}", f"--out={out}"])
print(f"{Path(scenario).stem},{strategy},{seconds},{time.process_time():.2f},{sum(spent):.2f}")
