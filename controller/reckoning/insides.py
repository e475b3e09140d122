"""Who may stand inside a junction, where no loop lies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lexmpc.controller.reckoning.lanes import Lane
from lexmpc.controller.reckoning.roads import MARGIN, Road


def blocked_lanes(road: Road, rooms: Sequence[float], time: float) -> Iterator[Lane]:
    """Those with the right of way whose traffic does not get across. `rooms` go by movement.

    The last vehicle of a full street may stand in the way of the road that turns into it. Without
    one, a driver who stays at the stop line beside a full bay is more likely waiting to get in.
    """
    green = [lane for lane in road.lanes if lane.green_for and lane.has_right_of_way]
    full = {turn.exit for lane in green for turn in lane.site.turns if rooms[turn.movement] < 1}
    for lane in green:
        has_room = all(rooms[turn.movement] > MARGIN for turn in lane.site.turns)
        stays = lane.is_held and lane.sees_first and has_room
        if full - {lane.turn.exit}:
            if stays or (lane in road.exits and road.exits[lane].miss_someone(time)):
                yield lane
        elif stays and not road.bays.are_full:
            yield lane
