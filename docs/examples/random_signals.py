from lexmpc.rl import ParallelSignalEnv

env = ParallelSignalEnv("small-grid.toml", duration=180, reward=lambda s: -len(s.traffic))
observations, infos = env.reset(seed=101)
while env.agents:
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    observations, rewards, terminated, truncated, infos = env.step(actions)
print(rewards)
