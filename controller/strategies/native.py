"""The network's own programs. A metering law changes only the greens at the gates."""

from lexmpc.controller.law import SumoLaw


class Native(SumoLaw):
    name = "native"
    metering = None
