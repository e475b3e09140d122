"""An ablation of `auto`, which takes every gate to feed a place alike."""

import numpy as np

from lexmpc.controller.metering.auto import Automatic
from lexmpc.controller.metering.auto.limits import LocalLimits


class _BlindLimits(LocalLimits):
    def shares(self, state, places):
        shares = super().shares(state, places)
        mean = np.average(shares, axis=2, weights=self._admitted + 1e-9)
        return np.repeat(mean[:, :, None], len(state.gates), axis=2)


class Blind(Automatic):
    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.local = _BlindLimits(context)
