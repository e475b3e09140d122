"""`adaptive`: each junction plans, every second, when each road user in sight will cross."""

from __future__ import annotations

from functools import partial

from lexmpc.controller.interface import Plan, Signal, State
from lexmpc.controller.law import Context, SignalLaw
from lexmpc.controller.settings import Detection, Mpc, option
from lexmpc.controller.strategies.adaptive.box import is_box_blocked
from lexmpc.controller.strategies.adaptive.parts import REMOVED, Part, Parts
from lexmpc.controller.strategies.adaptive.rings import Rings


class Settings(Mpc):
    """The MPC's settings reach only its gates."""

    sight: float = option(175.0, "How far from the stop line it sees, in m.", ge=10, le=500)
    without: Part = option("nothing", "A part to leave out, for an ablation.")

    def without_effect(self) -> dict[str, str]:
        of_the_mpc = Mpc.model_fields.keys() - Detection.model_fields.keys()
        idle = dict.fromkeys(of_the_mpc, "adaptive needs it only for the MPC of its gates")
        if self.without in REMOVED:
            idle["without"] = f"adaptive no longer has the part {self.without}"
        return idle


class Adaptive(SignalLaw):
    name = "adaptive"
    metering = "mfd"
    declares = Settings

    def __init__(self, settings: Settings, context: Context) -> None:
        from lexmpc.controller.strategies.adaptive.junction import (  # Loads Numba.
            Junction,
            rehearse,
        )

        self.sight = settings.sight
        parts = Parts(*(part != settings.without for part in Parts._fields))
        inner = context.empty.links.keys() - context.entries
        self._make = partial(Junction, parts=parts, inner=inner)
        gates = context.empty.gates.values()
        self._gated = {z for gate in gates for z in gate.links}
        self._metered = {z for gate in gates if gate.at_stop_line for z in gate.links}
        self._gates_found = context.protection.gates_found
        self._junctions: dict[str, Junction] = {}
        self._rings = Rings(context.protection.rings() if parts.rings else (), context.empty.links)
        rehearse()

    def step(self, state: State) -> Plan:
        """Tell each junction the counts of its links, which may reach beyond its sight."""
        is_idle = self._gates_found and not (state.limit or state.terms)
        held = () if is_idle else self._gated
        counts = {z: link.vehicles for z, link in state.links.items() if z not in held}
        for junction in self._junctions.values():
            junction.count(counts, () if is_idle else self._metered)
        return Plan()

    def choose(self, signal: Signal) -> int:
        if signal.id not in self._junctions:
            self._junctions[signal.id] = self._make(signal)
            self._rings.meet(signal)
        phase = self._wanted(signal)
        if phase != signal.phase and self._rings.pass_through(signal) and is_box_blocked(signal):
            return signal.phase
        return phase

    def _wanted(self, signal: Signal) -> int:
        junction, rings = self._junctions[signal.id], self._rings
        if junction.looks(signal) or rings.is_closing(signal):
            rings.tell(signal)
            if (phase := rings.clearing_phase(signal)) is not None:
                return junction.yield_to(phase, signal)
        return junction.choose(signal)
