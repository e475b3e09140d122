import numpy as np

import lexmpc
from lexmpc.rl import PerimeterEnv

env = PerimeterEnv("small-grid.toml", duration=180)
gates = len(env.gates)


def score(policy):
    (seen, _), total, over = env.reset(seed=101), 0, False
    while not over:
        seen, reward, terminated, truncated, _ = env.step(policy(seen))
        total, over = total + reward, terminated or truncated
    return total


slopes = np.random.default_rng(0).uniform(0, 8, size=3)  # seen[0] is the region's occupancy
best = max((lambda seen, k=k: np.full(gates, 1.2 - k * seen[0]) for k in slopes), key=score)
print(lexmpc.compare("small-grid.toml", ["lexicographic", env.as_strategy(best)], duration=180))
