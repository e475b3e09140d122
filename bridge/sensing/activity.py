"""The former place of `is_active`."""

from lexmpc.bridge.truth.activity import is_active

__all__ = ["is_active"]
