"""The network's own programs, untouched."""

from lexmpc.controller.law import SumoLaw


class Native(SumoLaw):
    name = "native"
    metering = None
