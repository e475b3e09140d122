"""The tracker's former place."""

from lexmpc.bridge.truth.tracker import HALTING, STANDSTILL, Tracker

__all__ = ["HALTING", "STANDSTILL", "Tracker"]
