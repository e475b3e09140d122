"""The former name of `SignalStreets`."""

from lexmpc.controller.timing.streets import SignalStreets as Layout

__all__ = ["Layout"]
