"""Reading a network's signals, links and gates. The paper's grid is read like any other."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import VEHICLE_SPACE
from lexmpc.controller.regions import Protection, Region
from lexmpc.controller.userfiles import suggestion
from lexmpc.scenarios.files.schema import MAX_JUNCTIONS, JunctionOverride, NamedRegion, Perimeter
from lexmpc.scenarios.network import links
from lexmpc.scenarios.network.gates import find_gates, gate_sites
from lexmpc.scenarios.network.model import GateSite, LaneGroup, Movement, Network, TrafficLight
from lexmpc.scenarios.network.perimeter import region_entries
from lexmpc.scenarios.network.programs import is_always_green, read_signal
from lexmpc.scenarios.network.rings import edges_on_rings, short_rings
from lexmpc.scenarios.network.roads import Roads
from lexmpc.scenarios.network.rounds import GO, NotControllableError

LONGEST_CYCLE = 120
FIXED_SHARE = 0.6
"""The share of a derived cycle that lost time and minimum greens may fill at a typical signal."""
LOST_SHARE = 0.3
"""The same for lost time alone, unless the network's own cycles are all shorter."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    step: float = 1.0
    cycle: float | None = None
    min_green: float = 5.0
    vehicle_space: float = VEHICLE_SPACE
    perimeter: Perimeter | None = None
    regions: tuple[NamedRegion, ...] = ()
    find_gates: bool = False
    """If none are drawn."""
    junctions: Mapping[str, JunctionOverride] | None = None
    signals_off: bool = False
    keep_timetables: bool = False
    """Whether a signal that a WAUT switches during the run is left to that."""
    trips_end_anywhere: bool = True
    """Whether every road out of a junction needs an exit link."""


def read_network(roads: Roads, options: ReadOptions) -> Network:
    """Derive the model's structure."""
    if len(roads.signalled) > 2 * MAX_JUNCTIONS:
        raise InputError(f"{len(roads.signalled)} signals, over the limit of {2 * MAX_JUNCTIONS}")
    check_ids("junctions", options.junctions or {}, roads.signalled, "signal")
    drawn: dict[str, Perimeter] = {f"regions.{region.name}": region for region in options.regions}
    drawn |= {"perimeter": options.perimeter} if options.perimeter else {}
    for key, region in drawn.items():
        check_ids(f"{key}.gates", region.gates or (), roads.edges, "edge")
    gate_edges = [edge for region in drawn.values() for edge in region.gates or ()]
    meters = {
        c.signal for e in gate_edges for c in roads.outgoing[e] if is_always_green(roads, c.signal)
    }

    signals, left_alone = _signals(roads, options, meters)
    cycle = round(
        round((options.cycle or _common_cycle(signals.values())) / options.step) * options.step, 3
    )
    for name, signal in list(signals.items()):
        if signal.shortest_cycle > cycle:
            left_alone[name] = f"it needs a cycle of {signal.shortest_cycle:g} s or more"
            del signals[name]
    if options.cycle and not signals and any("needs a cycle" in why for why in left_alone.values()):
        raise InputError(
            f"cycle: {cycle:g} s is shorter than any signal's yellows and minimum greens"
        )

    stops = _stop_lines(roads, signals, meters, gate_edges)
    approaches = links.approach_groups(roads, stops, options.vehicle_space)
    entered = {key: _entered(roads, signals, approaches, key, x) for key, x in drawn.items()}
    room: dict[str, float] = {}
    if options.find_gates and not drawn:
        room = find_gates(roads, signals, approaches, options.vehicle_space)
        entered = {"": (set(signals), gate_sites(approaches, room, signals, ""))}
    gates = {name: site for _, sites in entered.values() for name, site in sites.items()}
    behind = {group: gate for gate in gates.values() for group in gate.groups}
    groups = {
        g.id: replace(g, source=f"in:{g.chain[-1]}") if g.id in behind else g for g in approaches
    }
    following = _connect(roads, stops, groups, options)

    model = tuple(name for name in groups if name not in behind or behind[name].at_stop_line)
    open_links = [groups[name] for name in model if name not in behind]
    named = tuple(
        _region(open_links, *entered[f"regions.{region.name}"], region, alone=len(drawn) == 1)
        for region in options.regions
    )
    inside = {j for region in named for j in region.junctions}
    whole = _region(open_links, inside or next(iter(entered.values()), (signals,))[0], gates)
    finite = {name: vehicles for name, vehicles in room.items() if vehicles < math.inf}
    signalled = [x for x in open_links if x.signal]
    ringed = edges_on_rings(roads) if options.find_gates else set()
    protection = Protection(
        regions=named,
        gates_found=bool(room),
        on_rings=frozenset(x.id for x in signalled if x.chain[-1] in ringed),
        rings=cache(
            partial(short_rings, roads, stops, signalled, following, options.vehicle_space)
        ),
        standing_room=finite,
    )
    return Network(
        roads=roads,
        cycle=cycle,
        signals=signals,
        groups=groups,
        links=model,
        following=following,
        gates=gates,
        protected=frozenset(whole.links),
        protection=protection,
        left_alone=left_alone,
        vehicle_space=options.vehicle_space,
    )


def check_ids(field: str, names: Iterable[str], known: Collection[str], kind: str) -> None:
    """Raise an `InputError` if a scenario file names something that the network lacks."""
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"{field}: the network has no {kind} {name!r}{hint}")


def _signals(
    roads: Roads, options: ReadOptions, meters: set[str]
) -> tuple[dict[str, TrafficLight], dict[str, str]]:
    signals, left_alone = {}, {}
    for name in sorted((roads.signalled.keys() | roads.programs.keys()) - meters):
        lights = {
            c.index for found in links.queueing_connections(roads, name).values() for c in found
        }
        override = (options.junctions or {}).get(name, JunctionOverride())
        try:
            if options.signals_off:
                raise NotControllableError("the configuration sets tls.all-off")
            if options.keep_timetables and name in roads.scheduled:
                raise NotControllableError("a WAUT switches its program during the run")
            signals[name] = read_signal(
                roads, name, lights, override, options.min_green, options.step
            )
        except NotControllableError as reason:
            left_alone[name] = str(reason)
    return signals, left_alone


def _common_cycle(signals: Iterable[TrafficLight]) -> float:
    """60 s, or the next multiple of 10 s that every signal fits and that leaves most of them
    green to share. A signal that would need more than `LONGEST_CYCLE` has no say."""
    fitting = [s for s in signals if s.shortest_cycle <= LONGEST_CYCLE]
    if not fitting:
        return 60
    needs, lost = sorted(s.shortest_cycle for s in fitting), sorted(s.lost_time for s in fitting)
    own = max(sum(stage.duration for stage in s.stages) for s in fitting)
    typical = len(fitting) * 9 // 10
    wanted = max(60, needs[-1], needs[typical] / FIXED_SHARE, min(own, lost[typical] / LOST_SHARE))
    return min(LONGEST_CYCLE, 10 * math.ceil(wanted / 10))


def _stop_lines(
    roads: Roads, signals: Mapping[str, TrafficLight], meters: set[str], gate_edges: list[str]
) -> dict[Movement, links.StopLine]:
    stops = {}
    for name in [*signals, *sorted(meters)]:
        greens = signals[name].greens if name in signals else []
        for movement, found in links.queueing_connections(roads, name).items():
            phases = tuple(
                p for p, s in enumerate(greens) if any(s.state[c.index] in GO for c in found)
            )
            if phases or (name in meters and movement[0] in gate_edges):
                stops[movement] = links.StopLine(name, tuple(found), phases)
    return stops


def _entered(
    roads: Roads,
    signals: Mapping[str, TrafficLight],
    approaches: list[LaneGroup],
    key: str,
    region: Perimeter,
) -> tuple[set[str], dict[str, GateSite]]:
    """A drawn region's signals and gates. `key` is its place in the scenario file."""
    inside, edges = set(signals), list(dict.fromkeys(region.gates or ()))
    if not edges:
        try:
            inside, edges = region_entries(roads, signals, approaches, region)
        except InputError as error:
            raise InputError(str(error).replace("perimeter", key, 1)) from None
    return inside, gate_sites(approaches, edges, signals, f"{key}.gates")


def _region(
    open_links: list[LaneGroup],
    inside: Collection[str],
    gates: Mapping[str, GateSite],
    named: NamedRegion | None = None,
    *,
    alone: bool = True,
) -> Region:
    """One of several regions that has only gates is what lies behind them, up to the next gates."""
    if named and named.gates and not alone:
        inside = {site.signal for site in gates.values()}
        while more := {x.target for x in open_links if x.source in inside and x.signal} - inside:
            inside |= more
    return Region(
        name=named.name if named else "",
        junctions=tuple(sorted(inside)),
        links=tuple(sorted(x.id for x in open_links if x.source in inside or x.target in inside)),
        gates=tuple(gates),
        critical_accumulation=named.critical_accumulation if named else None,
    )


def _connect(
    roads: Roads,
    stops: Mapping[Movement, links.StopLine],
    groups: dict[str, LaneGroup],
    options: ReadOptions,
) -> dict[Movement, tuple[str, ...]]:
    """Find the links that each movement feeds, and add the exit links to `groups`."""
    starting: dict[tuple[str, str], list[str]] = defaultdict(list)
    for group in groups.values():
        starting[group.source, group.chain[0]].append(group.id)
    taken = {edge for group in groups.values() for edge in group.chain}
    following = {}
    for movement, stop in stops.items():
        fed = list(starting[stop.signal, movement[1]])
        if not fed or options.trips_end_anywhere:
            leaving = links.exit_group(
                roads, stop.signal, movement[1], taken, options.vehicle_space
            )
            groups.setdefault(leaving.id, leaving)
            fed.append(leaving.id)
        following[movement] = tuple(fed)
    return following
