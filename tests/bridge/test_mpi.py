"""Agents on several MPI ranks give the plan that they give in one process."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from lexmpc.bridge.bench.synthetic import synthetic_grid
from lexmpc.controller.interface import Limit
from lexmpc.controller.problem.snapshot import to_snapshot
from lexmpc.controller.problem.terms import with_terms
from lexmpc.controller.solvers import make_solver

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs the mpi extra")

SABOTAGE = """
import os, signal, sys
from lexmpc.bridge.cli.main import main
from lexmpc.controller.solvers.admm.agents import Agents

def fail(*_):
    {fault}

if os.environ["PMI_RANK"] == "1":
    Agents._iterate = fail
sys.exit(main(sys.argv[1:]))
"""


COUNTING = """
import atexit, os, sys
from lexmpc.bridge.cli.main import main
from lexmpc.controller.solvers.messaging import mpi_channel, mpi_crew

class Counted:
    sent = 0
    def __init__(self, comm):
        self.comm = comm
    def __getattr__(self, name):
        Counted.sent += name in ("Isend", "Iallreduce", "Iallgather")
        return getattr(self.comm, name)

def connect(comm, ranks):
    Counted.sent = 0
    return mpi_channel.MpiChannel(Counted(comm), ranks)

mpi_crew.MpiChannel = connect
atexit.register(lambda: os.write(2, b"%d\\n" % Counted.sent))
sys.exit(main(sys.argv[1:]))
"""


def cycles(folder, rows, columns, horizon, fills):
    """States of a grid whose links are filled at random up to each of `fills`, and their file."""
    rng = np.random.default_rng(1)
    grid = synthetic_grid(rows, columns, rng, horizon)
    states = [
        replace(
            grid,
            links={
                z: replace(link, vehicles=round(link.capacity * rng.uniform(0, fill)))
                for z, link in grid.links.items()
            },
        )
        for fill in fills
    ]
    path = folder / "cycles.jsonl"
    path.write_text("".join(json.dumps(to_snapshot(state)) + "\n" for state in states))
    return states, path


def mpiexec(ranks, *arguments, program=("-m", "lexmpc")):
    return subprocess.run(
        [MPIEXEC, "-n", str(ranks), sys.executable, *program, "solve", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=1800,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        check=False,
    )


def assert_in_process_plans(result, states, solver):
    assert (result.returncode, result.stderr) == (0, "")
    plans = [json.loads(line) for line in result.stdout.splitlines()]
    for plan, expected in zip(plans, states, strict=True):
        assert plan["status"] == expected.status
        assert plan["outflow"] == pytest.approx(expected.outflow, abs=0.01)
        assert plan["inflow"] == pytest.approx(expected.inflow, abs=0.01)
        assert plan["details"] == pytest.approx(expected.details, rel=0.2 * (solver == "admm"))


@pytest.mark.parametrize(
    ("solver", "ranks", "shape", "fills"),
    [
        ("admm", 2, (2, 3, 2), (0.2, 0.9)),
        ("admm", 4, (2, 3, 2), (0.2, 0.9)),
        ("paper", 2, (1, 3, 1), (0.4,)),
    ],
)
def test_ranks_give_the_in_process_plan(tmp_path, solver, ranks, shape, fills):
    states, path = cycles(tmp_path, *shape, fills)
    expected = list(map(make_solver(solver).solve, states))
    assert {plan.status for plan in expected} == {"optimal", "relaxed" if fills[1:] else "optimal"}
    assert_in_process_plans(mpiexec(ranks, path, "--solver", solver), expected, solver)


def test_a_limit_comes_and_goes_in_a_jam(tmp_path):
    states, path = cycles(tmp_path, 2, 3, 3, (0.2, 0.2, 0.3, 0.3))
    limit = Limit(accumulation=300, ceiling=(280,) * 3, drain=(60,) * 3)
    short = {z: replace(link, capacity=link.capacity / 4) for z, link in states[2].links.items()}
    states[0] = replace(states[0], limit=limit)
    states[2] = states[3] = replace(states[2], limit=replace(limit, drain=(120,) * 3), links=short)
    path.write_text("".join(json.dumps(to_snapshot(state)) + "\n" for state in states))
    expected = list(map(make_solver().solve, states))
    assert sum(expected[0].inflow.values()) == pytest.approx(40, abs=0.01)
    assert expected[-1].details["newton_steps"] > 0
    assert_in_process_plans(mpiexec(3, path), expected, "admm")


def test_terms_over_ranks_in_light_traffic_and_in_a_jam(tmp_path):
    def terms(problem):
        for i in range(4):
            load = sum((1 + (i + b) % 3) * u for b, u in enumerate(problem.inflow.values()))
            problem.require(load <= 150 + i, f"place {i}")
        problem.require(sum(problem.outflow.values())[0] >= 1e4, "too much")
        problem.require(problem.green["J1_2"][0] == 20, "green")
        problem.minimise(sum(problem.queue.values())[0] ** 2, before="perimeter")

    states, path = cycles(tmp_path, 2, 3, 2, (0.2, 0.3))
    short = {z: replace(link, capacity=link.capacity / 4) for z, link in states[1].links.items()}
    states = [with_terms(state, terms) for state in (states[0], replace(states[1], links=short))]
    path.write_text("".join(json.dumps(to_snapshot(state)) + "\n" for state in states))
    result = mpiexec(3, path, "--reasons")
    assert result.returncode == 0
    plans = [json.loads(line) for line in result.stdout.splitlines()]
    assert plans[-1]["details"]["newton_steps"] > 0
    for plan, expected in zip(plans, map(make_solver("central").solve, states), strict=True):
        assert plan["outflow"] == pytest.approx(expected.outflow, abs=0.1)
        assert plan["inflow"] == pytest.approx(expected.inflow, abs=0.1)
        assert plan["broken"] == pytest.approx(expected.reasons.broken, abs=0.1)
        assert plan["reasons"]["closed_by"].keys() == expected.reasons.closed_by.keys()


def test_named_regions_with_a_rank_to_spare_and_a_budget(tmp_path):
    states, path = cycles(tmp_path, 1, 3, 2, (0.3,))
    regions = tmp_path / "regions.toml"
    regions.write_text('[agents]\nwest = ["J0_0", "J0_1"]\neast = ["J0_2"]\n')
    solver = make_solver(regions={"west": ["J0_0", "J0_1"], "east": ["J0_2"]})
    expected = [solver.solve(states[0])]
    result = mpiexec(3, path, "--agents", regions, "--time-budget", 200)
    assert_in_process_plans(result, expected, "admm")


def test_the_count_is_of_the_messages_that_ranks_really_send(tmp_path):
    _, path = cycles(tmp_path, 1, 2, 2, (0.9,))
    result = mpiexec(2, path, program=("-c", COUNTING))
    assert json.loads(result.stdout)["details"]["messages"] == sum(map(int, result.stderr.split()))


def test_bad_input_is_reported_once(tmp_path):
    result = mpiexec(2, tmp_path / "missing.json")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.count("cannot be read") == 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise MemoryError('no room')", "lexmpc: MPI rank 1 failed: MemoryError: no room"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "BAD TERMINATION"),
    ],
    ids=["raises", "killed"],
)
def test_a_dying_rank_ends_the_command(tmp_path, fault, message):
    _, path = cycles(tmp_path, 1, 2, 1, (0.3,))
    result = mpiexec(2, path, program=("-c", SABOTAGE.format(fault=fault)))
    assert result.returncode != 0
    assert message in result.stdout + result.stderr
    assert '"status"' not in result.stdout
