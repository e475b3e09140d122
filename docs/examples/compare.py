from longest_queue import LongestQueue

import lexmpc

result = lexmpc.compare("small-grid.toml", ["fixed", LongestQueue], duration=180)
print(result.table[["strategy", "vehicles_served", "mean_delay_s"]])
