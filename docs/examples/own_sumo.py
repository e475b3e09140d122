import sys

import traci

import lexmpc

config = sys.argv[1]  # python own_sumo.py city.sumocfg
traci.start(["sumo", "-c", config])
control = lexmpc.attach(traci, config, "adaptive")
while traci.simulation.getMinExpectedNumber():
    control.step()
    traci.simulationStep()
print("The last vehicle arrived at", traci.simulation.getTime())
traci.close()
