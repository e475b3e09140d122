from lexmpc import Signal


class MostPersons:
    """The phase for which most persons are near. The present one counts `hold` times."""

    sight = 60

    def __init__(self, hold: float = 3.0) -> None:
        self.hold = hold

    def choose(self, signal: Signal) -> int:
        persons = [0.0] * len(signal.phases)
        for user in signal.traffic:
            for phase in signal.movements[user.movement].phases:
                persons[phase] += user.persons
        persons[signal.phase] = self.hold * persons[signal.phase] + 0.1
        return persons.index(max(persons))
