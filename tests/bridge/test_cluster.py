"""Batches on a real Dask scheduler and workers, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from lexmpc.bridge.batch.experiment import build_experiment
from lexmpc.bridge.batch.runner import completed
from lexmpc.bridge.cli.main import main
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.views import Run

pytest.importorskip("distributed")

STRATEGY = """
from lexmpc import Plan
from shares import FIRST

class Mine:
    def step(self, state):
        junctions = state.junctions.values()
        return Plan(green={j.id: [FIRST] + [1] * (len(j.phases) - 1) for j in junctions})
"""


def wait_for(condition):
    deadline = time.monotonic() + 900
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], []
        file = folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", file)
        text = wait_for(
            lambda: file.exists() and file.read_text().endswith("}") and file.read_text()
        )
        self.address = json.loads(text)["address"]

    def add_worker(self):
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", self.folder]
        self.workers.append(psutil.Process(self._start("worker", self.address, *options).pid))

    def runs(self):
        return [child for worker in self.workers for child in worker.children()]

    def _start(self, *arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    (tmp_path / "cluster").mkdir()
    monkeypatch.chdir(tmp_path)
    cluster = Cluster(tmp_path / "cluster")
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


def test_workers_need_no_shared_disk_and_end_with_the_command(cluster, scenario, run):
    grid = run(scenario(), strategy="native", duration=120).folder / "sumo"
    city = Path("my city").absolute()
    shutil.copytree(grid, city / "data")
    (city / "city.sumocfg").write_text(
        f'<configuration><net-file value="{city}/data/grid.net.xml"/>'
        '<route-files value="data/grid.rou.xml.gz"/><end value="120"/></configuration>'
    )
    (city / "mine.py").write_text(STRATEGY)
    (city / "shares.py").write_text("FIRST = 3")
    fields = {"scenarios": city / "city.sumocfg", "strategies": ["fixed", f"{city}/mine.py:Mine"]}
    local = [Run(run(fields["scenarios"], strategy=s).folder) for s in fields["strategies"]]

    def on_the_cluster():
        with completed(build_experiment(fields), out=Path("out"), scheduler=cluster.address) as out:
            return load_study(out)

    with ThreadPoolExecutor() as thread:
        batch = thread.submit(on_the_cluster)
        wait_for(lambda: Path("out/batch.json").exists() or batch.done())
        shutil.rmtree(city)  # before any worker exists
        cluster.add_worker()
        cluster.add_worker()
        study = batch.result(timeout=900)

    assert not study.missing
    for (*_, remote), here in zip(study.runs(), local, strict=True):
        assert remote.trips.equals(here.trips)
    assert not local[0].trips.equals(local[1].trips)

    Path("stall.py").write_text("import time\nclass A:\n    def step(self, _): time.sleep(600)\n")
    long = ["--strategies", "stall.py:A", "--duration", "60", "--scheduler", cluster.address]
    command = subprocess.Popen([sys.executable, "-m", "lexmpc", "compare", scenario(), *long])
    cluster.processes.append(command)
    wait_for(cluster.runs)
    command.kill()
    wait_for(lambda: not cluster.runs())
    # Unlike `rglob`, `os.walk` does not mind that the worker deletes folders under its feet.
    wait_for(lambda: not any("lexmpc-" in Path(top).name for top, *_ in os.walk(cluster.folder)))


def test_no_scheduler_is_bad_input(scenario, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("lexmpc.bridge.batch.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        out = tmp_path / "out"
        assert main(["compare", str(scenario()), "--scheduler", address, "--out", str(out)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"no Dask scheduler answers at {address}" in line
    assert not out.exists()
