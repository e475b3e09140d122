import lexmpc

solver = lexmpc.Solver("admm")
with lexmpc.Simulation("small-grid.toml", duration=180) as sim:
    while not sim.done:
        plan = solver.solve(sim.state)
        print(plan.status, plan.signal_cost, lexmpc.solve(sim.state, "central").signal_cost)
        sim.step(plan)
