"""Machine code on disk is used again, but never after something that it was made from changed."""

import os
import subprocess
import sys

FILES = {
    "inner.py": """
from constants import OF_THE_CALLEE
from lexmpc.controller.compiled import compiled

@compiled
def callee():
    return OF_THE_CALLEE
""",
    "outer.py": """
import constants
from constants import PAIR
from inner import callee
from lexmpc.controller.compiled import compiled

@compiled
def loop():
    return callee() + PAIR[1] + constants.BY_MODULE

print(loop(), len(loop.stats.cache_hits))
""",
}


def test_a_constant_from_a_file_with_no_compiled_code(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(callee, pair, by_module):
        text = f"OF_THE_CALLEE, PAIR, BY_MODULE = {callee}, (0, {pair}), {by_module}"
        (tmp_path / "constants.py").write_text(text)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "outer.py"]
        return subprocess.check_output(command, text=True, env=environment).split()

    assert run(1, 10, 100) == ["111", "0"]
    assert run(1, 10, 100) == ["111", "1"]
    assert run(2, 10, 100) == ["112", "0"]
    assert run(2, 20, 300) == ["322", "0"]
