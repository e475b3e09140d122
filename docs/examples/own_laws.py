from lexmpc import MeteringLaw, Plan, Settings, State, option


class Limits(Settings):
    share: float = option(0.2, "The share of the region's storage that may fill.", gt=0, le=1)


class Ceiling(MeteringLaw):
    """The gates share the room that is left below a ceiling."""

    declares = Limits

    @classmethod
    def candidates(cls, pilot):
        return [{"share": share} for share in (0.1, 0.2, 0.4)]

    def meter(self, state: State, plan: Plan) -> Plan:
        storage = sum(self.context.storage[link] for link in self.context.protected)
        room = max(0, self.settings.share * storage - state.accumulation)
        return Plan(inflow={gate: room / len(state.gates) for gate in state.gates})
