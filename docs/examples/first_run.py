import lexmpc

run = lexmpc.run("small-grid.toml", "lexicographic", gamma=0.3, duration=180)
print(run.summary["mean_delay_s"], run.timeseries.tail())
