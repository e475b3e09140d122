"""The environments: their libraries' own checks, and policies that act alike in a run."""

import json
from pathlib import Path

import gymnasium
import libsumo
import numpy as np
import pytest
from cities import configure, scenario_for, street
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import lexmpc
from lexmpc import InputError, RunError
from lexmpc.rl import ParallelSignalEnv, PerimeterEnv

PERIMETER = '[perimeter]\ngates = ["W-A", "E-B"]\n'


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return scenario_for(street(tmp_path_factory.mktemp("town")), PERIMETER)


@pytest.fixture(autouse=True)
def no_sumo_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not libsumo.simulation.isLoaded()


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
def test_gymnasiums_check(town):
    with PerimeterEnv(town, duration=130) as env:
        check_env(env)


@pytest.mark.filterwarnings("error")
def test_pettingzoos_checks(town):
    env = ParallelSignalEnv(town, duration=60)
    parallel_api_test(env, num_cycles=20)
    env.close()
    parallel_seed_test(lambda: ParallelSignalEnv(town, duration=20))


@pytest.mark.parametrize(
    "vector", [gymnasium.vector.SyncVectorEnv, gymnasium.vector.AsyncVectorEnv]
)
def test_two_environments_side_by_side(town, vector):
    envs = vector([lambda: PerimeterEnv(town, "fixed", duration=120)] * 2)
    try:
        envs.reset(seed=[7, 7])
        same = envs.step(np.full((2, 2), 0.5))[0]
        seen, _, terminated, truncated, _ = envs.step(np.array([[0, 0], [1, 1]]))
        fresh = envs.step(np.ones((2, 2)))[0]
    finally:
        envs.close()
    assert same.any()
    assert (same[0] == same[1]).all()
    assert seen[0, 1] > seen[1, 1]  # The first gate's queue.
    assert (truncated.all(), terminated.any(), fresh[:, 0].any()) == (True, False, False)


@pytest.mark.parametrize("signals", ["max-pressure", "maxwave"])
def test_a_gate_policy_acts_in_a_run_as_in_its_environment(town, signals):
    def policy(seen):
        return [0.2 + seen[0] / 100, 1]

    own = {"observation": lambda s: [s.accumulation], "reward": lambda s: s.time}
    env = PerimeterEnv(town, signals, max_change=2, out="episodes", **own)
    (seen, _), rewards, over = env.reset(seed=3), [], False
    while not over:
        seen, reward, _, over, info = env.step(policy(seen))
        rewards.append(reward)
    run = lexmpc.run(town, env.as_strategy(policy), seed=3)

    assert rewards == [60, 120, 180, 240, 300]
    assert run.trips.equals(lexmpc.Run("episodes/episode-1").trips)
    assert run.summary["mean_delay_s"] == info["mean_delay_s"]
    assert 0 < run.summary["gate_holding_share"] <= 0.5
    ungated = lexmpc.run(town, env.as_strategy(policy), seed=3, gating=False)
    assert ungated.trips.equals(lexmpc.run(town, signals, seed=3, gating=False, max_change=2).trips)


def test_a_signal_policy_acts_in_a_run_as_in_its_environment(town):
    def policy(agent, seen):
        """Change when more than two stand."""
        standing = seen[4:].reshape(2, -1)[1].sum()
        return int(seen[1]) ^ int(standing > 0.2)

    env = ParallelSignalEnv(town, interval=4, seed=5, out="episodes")
    seen, steps, total = env.reset()[0], 0, 0
    while env.agents:
        seen, rewards, *_ = env.step({agent: policy(agent, seen[agent]) for agent in seen})
        steps, total = steps + 1, total + sum(rewards.values())
    run = lexmpc.run(town, env.as_strategy(policy), seed=5)

    assert (steps, env.possible_agents) == (300 / 4, ["A", "B"])
    assert run.trips.equals(lexmpc.Run("episodes/episode-1").trips)
    held = lexmpc.run(town, env.as_strategy(lambda agent, seen: 0), seed=5)
    assert not held.trips.equals(run.trips)
    assert total < 0
    env.reset()
    env.close()
    assert lexmpc.Run("episodes/episode-2").seed > 100


def test_an_episode_is_the_same_whether_or_not_it_is_kept(tmp_path):
    """One that is not kept counts nothing. A bus at its stop must still be no queue."""
    config = street(tmp_path / "city")
    stop = '<stop lane="W-A_0" endPos="150" duration="30"/>'
    bus = f'<trip id="bus" depart="0" from="W-A" to="B-E">{stop}</trip>'
    routes = config.with_name("city.rou.xml")
    routes.write_text(routes.read_text().replace("<routes>", f"<routes>{bus}"))

    def episode(out):
        env = ParallelSignalEnv(config, duration=130, sensor_noise=0.1, out=out)
        env.reset(seed=2)
        steps = [env.step(dict.fromkeys("AB", step // 5 % 2)) for step in range(26)]
        return [(seen["A"].tolist(), rewards, over) for seen, rewards, _, over, _ in steps]

    assert episode(None) == episode("kept")


def test_an_episode_with_no_end_terminates_when_all_have_arrived(tmp_path):
    env = ParallelSignalEnv(
        configure(street(tmp_path / "city").parent, end=None), interval=30, out="episodes"
    )
    env.reset(seed=1)
    for phase in range(100):
        _, _, terminated, truncated, info = env.step(dict.fromkeys(env.agents, phase % 2))
        if not env.agents:
            break
    assert (terminated["A"], truncated["A"]) == (True, False)
    assert info["A"]["vehicles_served"] == info["A"]["vehicles_due"] > 100


def test_bad_use_of_an_environment(town):
    for make, expected in (
        (lambda: PerimeterEnv(town.with_suffix(".sumocfg")), "has no gates"),
        (lambda: PerimeterEnv(town, metering="pi"), "the agent sets the gates"),
        (lambda: PerimeterEnv(town, duraton=60), "did you mean 'duration'"),
        (lambda: ParallelSignalEnv(town, interval=2.5), "a multiple of SUMO's step"),
    ):
        with pytest.raises(InputError, match=expected):
            make()
    gates, signals = PerimeterEnv(town), ParallelSignalEnv(town)
    for env, action, expected in (
        (gates, [0.5], "a number for each of 2 gates"),
        (gates, [0.5, np.nan], "a number for each of 2 gates"),
        (signals, {"A": 2}, "the action of 'A' is 2, not one of 0 to 1"),
        (signals, {"C": 0}, "no agent 'C'"),
    ):
        env.reset()
        with pytest.raises(RunError, match=expected):
            env.step(action)
        with pytest.raises(RunError, match=r"call reset\(\)"):
            env.step(action)


@pytest.mark.parametrize("interval", [2.5, 3])
def test_a_policy_acts_as_in_its_environment_at_half_second_steps(scenario, interval):
    path, settings = scenario(columns=1), {"duration": 90, "sumo_args": ["--step-length", "0.5"]}
    settings["min_green"] = 5.5

    def policy(agent, seen):
        return (int(seen[:4].argmax()) + 1 + int(seen.sum() * 97) % 3) % 4

    env = ParallelSignalEnv(path, interval=interval, sight=np.int64(50), out="episodes", **settings)
    seen, _ = env.reset(seed=1)
    while env.agents:
        seen, *_ = env.step({agent: policy(agent, seen[agent]) for agent in env.agents})
    episode = lexmpc.Run("episodes/episode-1")
    greens = json.loads((episode.folder / "plans.jsonl").read_text().partition("\n")[0])
    assert sum(greens["green_run"]["J1_1"]) <= 60 - 4 * 3, "four changes at least"
    assert (episode.settings["interval"], episode.settings["sight"]) == (interval, 50)
    assert episode.trips.equals(lexmpc.run(path, env.as_strategy(policy), **settings).trips)


def test_an_environment_finds_its_files_from_another_folder(town, tmp_path, monkeypatch):
    monkeypatch.chdir(town.parent)
    Path("mine.py").write_text("import lexmpc\nclass Mine:\n    step = lambda *_: lexmpc.Plan()")
    Path("more.add.xml").write_text("<additional/>")
    env = PerimeterEnv(
        town.name, "mine.py:Mine", sumo_args=["+a", "more.add.xml"], render_mode=None
    )
    (tmp_path / "logs").mkdir()
    monkeypatch.chdir(tmp_path / "logs")
    assert env.observation_space.contains(env.reset(seed=1)[0])
    env.close()


def test_an_environment_objects_to_what_it_cannot_use(town):
    with pytest.raises(InputError, match="strategy: should be"):
        PerimeterEnv(town, lambda state: lexmpc.Plan())
    for kind in (PerimeterEnv, ParallelSignalEnv):
        with pytest.raises(InputError, match="render_mode: there is no 'human'"):
            kind(town, render_mode="human")
        with pytest.warns(RuntimeWarning) as caught:
            env = kind(town, snapshots=True, solver="central")
            env.reset(options={"demand": 2})
        env.close()
        assert [str(w.message).split()[0] for w in caught] == ["solver", "snapshots", "options"]
