"""The cycle's part of `adaptive`."""

from __future__ import annotations

from lexmpc.controller.strategies.mpc import ModelPredictive


class Adaptive(ModelPredictive):
    """The paper's MPC."""
