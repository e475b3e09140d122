"""lexmpc's own process: a full disk, the allocator, and what it imports."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cities import street

import lexmpc
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.sumo.allocator import with_mimalloc

resource = pytest.importorskip("resource")

MAPS = """
import json, pathlib, sys
import psutil
from lexmpc import Plan

class Maps:
    def step(self, state):
        processes = [psutil.Process(), *psutil.Process().children()]
        maps = [pathlib.Path(f"/proc/{p.pid}/maps").read_text() for p in processes]
        pathlib.Path("maps.json").write_text(json.dumps(["libmimalloc" in m for m in maps]))
        return Plan()
"""


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return street(tmp_path_factory.mktemp("city"))


@pytest.mark.parametrize(
    ("share", "name"),
    [(0.01, "fcd.xml"), (0.99, "fcd.xml"), (0.9, "fcd.xml.gz"), (0.05, "fcd.xml.gz")],
)
def test_a_full_disk_gets_one_message(city, command, run, share, name):
    """A limit on the size of files stands for the disk. It is reached before SUMO's steps,
    during them, or as it closes an output. It does not notice, or aborts if that is gzipped."""
    options = ["--fcd-output", name, "--step-length", "0.1" if share == 0.05 else "1"]
    whole = run(city, strategy="native", duration=100, sumo_args=options)
    size = int(share * (whole.folder / "sumo/outputs" / name).stat().st_size)

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    flags = ["--strategy", "native", "--duration", 100, "--sumo-args", " ".join(options)]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = command("run", city, *flags, "--out", "out", preexec_fn=limit, env=environment)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.endswith("out: cannot be written: File too large")
    if share > 0.1:
        assert json.loads((whole.folder.parent / "out/summary.json").read_text())["partial"]


@pytest.mark.parametrize(
    ("code", "status"),
    [
        ("class Mine:\n def step(self, state): exit(0)", 1),
        ("class Mine:\n def choose(self, signal): exit(0)", 1),
        ("class Mine:\n def __init__(self): exit(0)\n def step(self, state): ...", 2),
        ("exit(0)", 2),
    ],
)
def test_exit_in_a_strategy_is_no_success(city, tmp_path, capsys, code, status):
    (tmp_path / "mine.py").write_text(f"from sys import exit\n{code}")
    flags = ["--strategy", f"{tmp_path}/mine.py:Mine", "--out", str(tmp_path / "out")]
    assert main(["run", str(city), *flags]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert "SystemExit" in line


@pytest.mark.parametrize("method", ["step", "choose"])
def test_a_strategy_keeps_the_users_folder_and_terminal(city, run, capfd, method):
    def speak(self, seen):
        os.write(1, f"{Path.cwd()}\n".encode())
        return lexmpc.Plan() if method == "step" else 0

    run(city, type("Mine", (), {method: speak})(), strategy="own", duration=70)
    lines = capfd.readouterr().out.splitlines()
    assert len(lines) > 1
    assert set(lines) == {str(Path.cwd())}


def test_mimalloc_reaches_sumo_and_changes_no_result(city, command, tmp_path, monkeypatch):
    for name in ("LD_PRELOAD", "LEXMPC_MIMALLOC"):
        monkeypatch.delenv(name, raising=False)
    if not with_mimalloc():
        pytest.skip("needs mimalloc")
    (tmp_path / "maps.py").write_text(MAPS)

    def loaded():
        return json.loads((tmp_path / "maps.json").read_text())

    flags = ["run", str(city), "--strategy", "maps.py:Maps", "--out"]
    command(*flags, "on")
    assert loaded() == [True]
    command(*flags, "off", env=os.environ | {"LEXMPC_MIMALLOC": "0"})
    assert loaded() == [False]
    assert lexmpc.Run(tmp_path / "on").trips.equals(lexmpc.Run(tmp_path / "off").trips)

    host = "from lexmpc.bridge.cli.main import main; print('once', flush=True); main()"
    printed = subprocess.check_output(
        [sys.executable, "-c", host, *flags, "host", "--backend", "traci"], cwd=tmp_path
    )
    assert (printed.count(b"once"), loaded()) == (1, [False, True])


def test_a_run_imports_only_what_it_needs(city, tmp_path):
    """Nor does any module fail to import where Unix's own are missing."""
    code = f"""
import importlib, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "pwd", "grp"]))
from lexmpc.bridge.cli.commands import COMMANDS
from lexmpc.bridge.cli.main import main
assert main(["run", {str(city)!r}, "--strategy", "actuated", "--duration", "5"]) == 0
assert not {{"pandas", "matplotlib", "scipy", "numba", "rich"}} & set(sys.modules)
for name in COMMANDS:
    importlib.import_module("lexmpc.bridge.cli." + name)
import lexmpc
[getattr(lexmpc, name) for name in lexmpc.__all__]
sys.exit(main(["compare", {str(city)!r}, "--strategies", "native"]))
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stderr.endswith("need Linux or macOS; single runs do not\n")


def test_the_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.split()[-1] == lexmpc.__version__
