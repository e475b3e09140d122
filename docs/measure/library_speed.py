"""The speeds in docs/library.md, as JSON: python docs/measure/library_speed.py CITY.sumocfg

The configuration needs one network, one route file, a begin and an end. It needs sumo-rl too.
Times are this process's CPU seconds for a whole episode or run, its start included. The rivals
take turns, and the first round only warms up.
"""

import json
import os
import platform
import random
import statistics
import sys
import tempfile
import time
import xml.etree.ElementTree as ET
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
        return lexmpc.run(config, Queues, out=out).summary["cycles"]


def by_simulation(config):
    with tempfile.TemporaryDirectory() as out, lexmpc.Simulation(config, out=out) as sim:
        while not sim.done:
            sim.step(Queues().step(sim.state))
        return sim.result.summary["cycles"]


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


def main(config):
    os.environ.update(SUMO_HOME=sumo.SUMO_HOME, LIBSUMO_AS_TRACI="quiet")
    ours, theirs = ParallelSignalEnv(config, interval=INTERVAL), sumo_rl_env(config)
    lean = sumo_rl_env(config, add_system_info=False, add_per_agent_info=False)
    rivals = {
        "run": lambda: by_run(config),
        "Simulation": lambda: by_simulation(config),
        "ParallelSignalEnv": lambda: episode(ours),
        "sumo-rl": lambda: their_episode(theirs),
        "sumo-rl without info": lambda: their_episode(lean),
    }
    results = {name: {"seconds": []} for name in rivals}
    for _ in range(1 + ROUNDS):
        for name, rival in rivals.items():
            started = time.process_time()
            results[name]["steps"] = rival()
            results[name]["seconds"].append(round(time.process_time() - started, 3))
    for result in results.values():
        del result["seconds"][0]
        result["median"] = statistics.median(result["seconds"])
        result["steps_per_second"] = round(result["steps"] / result["median"], 1)
    versions = {name: version(name) for name in ("eclipse-sumo", "sumo-rl")}
    versions["python"] = platform.python_version()
    print(json.dumps({"scenario": config.name, "versions": versions, **results}, indent=1))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
