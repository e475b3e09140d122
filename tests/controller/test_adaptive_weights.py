"""Whom `adaptive` serves first, of two queues that differ in one thing. No SUMO."""

from types import SimpleNamespace

from lexmpc.controller.interface import Gate, Link, Movement, Seen, Signal, State
from lexmpc.controller.law import Context
from lexmpc.controller.planner import Planner
from lexmpc.controller.registry import STRATEGIES


def first_served(*queues, inner="ab", gated=""):
    """Each of the two queues is its count and its movement's traits. Nobody has the green."""
    counts, traits = zip(*queues, strict=True)
    usual = {"yielding": frozenset(), "free_speed": 14, "turn_speed": 14, "in_view": 150}
    movements = tuple(
        Movement(link=name, lanes=(i,), phases=frozenset({i}), exit="", **usual | own)
        for i, (name, own) in enumerate(zip("abc", [*traits, {}], strict=True))
    )
    empty = {"capacity": 99, "gamma": 1, "vehicles": 0, "exogenous": (0,)}
    links = {name: Link(id=name, source="", target="J", **empty) for name in "abc"}
    gates = {z: Gate(id=z, queue=0, demand=(0,), links={z: 1}, at_stop_line=True) for z in gated}
    context = Context(
        empty=State(cycle=60, horizon=1, alpha=0, beta=0, junctions={}, links=links, gates=gates),
        program_greens={},
        travel_time={},
        storage={},
        protected=frozenset(),
        entries=frozenset(links.keys() - set(inner)),
        declared_peak=None,
        planner=Planner(),
    )
    users = [Seen(1 + 7.5 * k, 0, i, i, 1.0) for i, n in enumerate(counts) for k in range(n)]
    cameras = SimpleNamespace(traffic=lambda: sorted(users))
    changes = {(a, b): 3.0 for a in range(3) for b in range(3) if a != b}
    law = STRATEGIES["adaptive"](STRATEGIES["adaptive"].declares(), context)
    signal = Signal(
        "J", 100, 2, 10, (("a",), ("b",), ("c",)), (5,) * 3, changes, movements, cameras
    )
    law.choose(signal)  # It meets the junction, which then hears of its gates.
    law.step(context.empty)
    return "abc"[law.choose(signal)]


def test_the_longer_of_two_like_queues_goes_first():
    assert first_served((9, {}), (7, {})) == "a"
    assert first_served((7, {}), (9, {})) == "b"


def test_a_queue_about_to_block_the_junction_behind_it_goes_before_a_longer_one():
    long_block, short_block = {"in_view": 100}, {"in_view": 60}
    assert first_served((8, long_block), (7, short_block)) == "b"
    # From outside the network, its queue would block nobody.
    assert first_served((8, long_block), (7, short_block), inner="") == "a"


def test_a_queue_in_a_short_bay_goes_before_a_longer_one():
    assert first_served((5, {}), (4, {"bay": 40})) == "b"
    assert first_served((5, {}), (4, {"bay": 120})) == "a"


def test_a_queue_behind_a_gate_goes_after_a_shorter_one_that_has_no_gate():
    assert first_served((9, {}), (8, {}), inner="") == "a"
    assert first_served((9, {}), (8, {}), inner="", gated="a") == "b"


def test_cyclists_go_before_as_many_cars():
    assert first_served((3, {}), (2, {"by_cycle": True})) == "b"
    assert first_served((3, {}), (2, {})) == "a"
