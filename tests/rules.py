"""The safety rules, checked on SUMO's record of the lights and SUMO's own reading of a network."""

from itertools import pairwise, permutations

import sumolib
from cities import spells

MIN_GREEN, YELLOW, ALL_RED, WALKING = 5, 3, 2, 5
"""Seconds, as netconvert gives them in these tests. Only some junctions have an all-red."""


class Rules:
    """What the signal's own program does is allowed, and anything more careful."""

    def __init__(self, network, name):
        net = sumolib.net.readNet(
            str(network), withInternal=True, withPrograms=True, withPedestrianConnections=True
        )
        (program,) = net.getTLS(name).getPrograms().values()
        self.own = [p.state for p in program.getPhases() for _ in range(int(p.duration))] * 2
        self.all_red = ALL_RED * any(p.duration == ALL_RED for p in program.getPhases())
        node = net.getNode(name)
        self.links = {c.getTLLinkIndex(): c for c in node.getConnections() if c.getTLSID()}
        self.walks = {i for i, c in self.links.items() if c.getTo().getFunction() == "crossing"}
        row = {i: node.getLinkIndex(c) for i, c in self.links.items()}
        self.foes = [(i, j) for i, j in permutations(row, 2) if node.areFoes(row[i], row[j])]
        cars = {i for i, c in self.links.items() if c.getFromLane().allows("passenger")}
        self.oncoming = [
            (i, j)
            for i, j in self.foes
            if {i, j} <= cars and self.links[i].getDirection() != "s"
            if self.links[i].getFrom() != self.links[j].getFrom()
            if node.forbids(self.links[j], self.links[i])
        ]

    def broken(self, states, step=1):
        """A line for each rule that the states break."""
        found = [f"conflict {pair}" for pair in self._together(states) - self._together(self.own)]
        found += [f"yellow trap {pair}" for pair in self._traps(states) - self._traps(self.own)]
        for i in self.links:
            least = min(MIN_GREEN, *(n for x, n in _colours(self.own, i)[1:] if x == "G"), 99)
            for (light, steps), (following, _) in pairwise(_colours(states, i)):
                if light == "G" and steps * step < least:
                    found.append(f"light {i}: green for {steps * step} s")
                if light == "Y" and steps * step < YELLOW:
                    found.append(f"light {i}: yellow for {steps * step} s")
                if (light, following) == ("G", "R") and i not in self.walks:
                    found.append(f"light {i}: no yellow")
        own, ran = self._clearances(self.own), self._clearances(states)
        for (i, j), steps in ran.items():
            needed = YELLOW + self.all_red + WALKING * (i in self.walks)
            if steps * step < min(own.get((i, j), 0), needed):
                found.append(f"light {j} starts {steps * step} s after {i}")
        return found

    def keeps_apart(self, *trips):
        """Whether two trips, each from an edge to an edge, never have green at once."""
        a, b = (
            [i for i, c in self.links.items() if (c.getFrom().getID(), c.getTo().getID()) == trip]
            for trip in trips
        )
        return not any(s[i] in "Gg" and s[j] in "Gg" for s in set(self.own) for i in a for j in b)

    def _together(self, states):
        """Foes that have green at once, and whether each may go without giving way."""
        pairs = {(i, j, s[i], s[j]) for s in set(states) for i, j in self.foes}
        return {pair for pair in pairs if set(pair[2:]) <= set("Gg")}

    def _traps(self, states):
        return {
            (i, j)
            for a, b in set(pairwise(states))
            for i, j in self.oncoming
            if a[i] + b[i] == "gy" and a[j] in "Gg" and b[j] in "Gg"
        }

    def _clearances(self, states):
        """The fewest steps from the end of each green to the start of each foe's."""
        ended, fewest = {}, {}
        for now, (a, b) in enumerate(pairwise(states)):
            if a != b:
                ended |= {i: now for i in self.links if a[i] in "Gg" and b[i] not in "Gg"}
                for i, j in self.foes:
                    if i in ended and b[i] not in "Gg" and b[j] in "Gg" and a[j] not in "Gg":
                        fewest[i, j] = min(fewest.get((i, j), now), now - ended[i])
        return fewest


def _colours(states, index):
    return spells(state[index].upper() for state in states)
