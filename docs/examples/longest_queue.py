from lexmpc import Plan, State


class LongestQueue:
    """Each phase gets green in proportion to the vehicles on its fullest link."""

    def step(self, state: State) -> Plan:
        green = {}
        for junction in state.junctions.values():
            queues = [[state.links[link].vehicles for link in phase] for phase in junction.phases]
            green[junction.id] = [1 + max(queue, default=0) for queue in queues]
        return Plan(green=green)
