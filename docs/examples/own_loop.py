import lexmpc

with lexmpc.Simulation("small-grid.toml", duration=180) as sim:
    while not sim.done:
        crowded = sim.state.accumulation > 60
        sim.step(lexmpc.Plan(inflow={gate: 10 for gate in sim.state.gates if crowded}))
print(sim.result.summary["mean_delay_s"], sim.result.folder)
