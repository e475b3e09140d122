"""What a gate makes of quotas that no single cycle can meet."""

import pytest

from lexmpc import Plan


class Steady:
    def __init__(self, quota):
        self.quota = quota

    def step(self, state):
        green = {name: [1] * len(junction.phases) for name, junction in state.junctions.items()}
        return Plan(green=green, inflow=dict.fromkeys(state.gates, self.quota))


@pytest.mark.parametrize("quota", [0.7, 1.6])
def test_what_a_gate_admits_over_or_under_its_quota_is_made_up_for(scenario, run, quota):
    """Any green lets a vehicle through on each of its three lanes."""
    path = scenario('types = ["2"]\ngates = ["W1"]\n[demand]\ngated = 900\nungated = 0', columns=1)
    result = run(path, Steady(quota), strategy="own", duration=1200)
    admitted = [plan["admitted"]["W1"] for plan in result.plans]
    assert sum(admitted) == pytest.approx(20 * quota, abs=3)
