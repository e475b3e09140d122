"""The speeds in docs/library.md, as JSON.

    python docs/measure/library_speed.py simulation|environment CITY.sumocfg

For `environment`, install sumo-rl; the configuration needs a network, routes, a begin and an end.
Times are CPU seconds for a whole run or episode, its start included.
"""

import json
import multiprocessing
import os
import platform
import random
import sys
import tempfile
import time
import xml.etree.ElementTree as ET
from collections import Counter
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import sumo

import lexmpc
from lexmpc.rl import ParallelSignalEnv

ROUNDS, INTERVAL = 3, 5


class Queues:
    def step(self, state):
        green = {
            j.id: [1 + sum(state.links[z].vehicles for z in phase) for phase in j.phases]
            for j in state.junctions.values()
        }
        return lexmpc.Plan(green=green)


def by_run(config):
    with tempfile.TemporaryDirectory() as out:
        return lexmpc.run(config, Queues, out=out).summary


def by_simulation(config):
    with tempfile.TemporaryDirectory() as out, lexmpc.Simulation(config, out=out) as sim:
        while not sim.done:
            sim.step(Queues().step(sim.state))
        return sim.result.summary


def episode(env):
    """Agents that act at random. Returns the steps."""
    draw, steps = random.Random(1), 0
    env.reset(seed=101)
    while env.agents:
        env.step({agent: draw.randrange(env.action_space(agent).n) for agent in env.agents})
        steps += 1
    env.close()
    return steps


def their_episode(env):
    draw, steps, over = random.Random(1), 0, False
    env.reset(seed=101)
    while not over:
        actions = {agent: draw.randrange(env.action_spaces(agent).n) for agent in env.ts_ids}
        steps, over = steps + 1, env.step(actions)[2]["__all__"]
    env.close()
    return steps


def sumo_rl_env(config, **options):
    """Its plain environment, which is faster than its PettingZoo wrappers."""
    values = {element.tag: element.get("value") for element in ET.parse(config).iter()}
    return import_module("sumo_rl").SumoEnvironment(
        net_file=str(config.parent / values["net-file"]),
        route_file=str(config.parent / values["route-files"]),
        begin_time=int(values["begin"]),
        num_seconds=int(values["end"]) - int(values["begin"]),
        delta_time=INTERVAL,
        yellow_time=3,
        sumo_warnings=False,
        **options,
    )


def simulation(config):
    """Both give SUMO the same work, so its steps are the unit: that cancels the machine's load."""
    time.perf_counter = time.process_time
    by_run(config)  # It loads all the code.
    makers = {"run": by_run, "Simulation": by_simulation}
    seconds, steps = Counter(), Counter()
    for name in [*makers] * ROUNDS:
        started = time.process_time()
        steps[name] += makers[name](config)["simulation_seconds"]
        seconds[name] += time.process_time() - started
    for name, total in seconds.items():
        yield (
            name,
            {"seconds": round(total / ROUNDS, 2), "times_sumo": round(total / steps[name], 2)},
        )


def episodes(name, config, together):
    os.environ.update(SUMO_HOME=sumo.SUMO_HOME, LIBSUMO_AS_TRACI="quiet")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    if name == "ParallelSignalEnv":
        env, play = ParallelSignalEnv(config, interval=INTERVAL), episode
    else:
        info = name == "sumo-rl"
        env = sumo_rl_env(config, add_system_info=info, add_per_agent_info=info)
        play = their_episode
    seconds = []
    for _ in range(ROUNDS):
        together.wait()
        started = time.process_time()
        steps = play(env)
        seconds.append(round(time.process_time() - started, 3))
    rate = round(steps * ROUNDS / sum(seconds))
    return name, {"seconds": seconds, "steps": steps, "steps_per_second": rate}


def environment(config):
    """The rivals share one core at the same time, so that the machine's load is the same."""
    names = ("ParallelSignalEnv", "sumo-rl", "sumo-rl without info")
    yield "sumo-rl version", version("sumo-rl")
    with multiprocessing.Manager() as manager, multiprocessing.Pool(len(names)) as pool:
        together = manager.Barrier(len(names))
        yield from pool.starmap(episodes, [(name, config, together) for name in names], 1)


if __name__ == "__main__":
    measure = {"simulation": simulation, "environment": environment}[sys.argv[1]]
    city = Path(sys.argv[2]).absolute()
    about = {
        "scenario": city.name,
        "sumo": version("eclipse-sumo"),
        "python": platform.python_version(),
    }
    print(json.dumps(about | dict(measure(city)), indent=1))
