"""`adaptive`: each junction plans its next greens every second."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lexmpc.controller.interface import Signal
from lexmpc.controller.law import Context, SignalLaw
from lexmpc.controller.settings import Seeing
from lexmpc.controller.strategies.adaptive.parts import Parts

if TYPE_CHECKING:
    from lexmpc.controller.strategies.adaptive.junction import Junction

PARTS = Parts()


class Adaptive(SignalLaw):
    name = "adaptive"
    metering = "mfd"
    declares = Seeing

    def __init__(self, settings: Seeing, context: Context) -> None:
        from lexmpc.controller.strategies.adaptive.junction import Junction  # It loads Numba.

        self._kind, self._parts, self._links = Junction, PARTS, context.empty.links
        self.sight = PARTS.sight
        self._inner = {
            z for z, link in self._links.items() if link.source in context.empty.junctions
        }
        self._junctions: dict[str, Junction] = {}

    def choose(self, signal: Signal) -> int:
        if signal.id not in self._junctions:
            self._junctions[signal.id] = self._kind(signal, self._parts, self._inner)
        return self._junctions[signal.id].choose(signal)
