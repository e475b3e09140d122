"""The network's own programs. A metering law changes only the greens at the gates."""

from __future__ import annotations

from lexmpc.controller import settings
from lexmpc.controller.law import SumoLaw
from lexmpc.controller.settings import option


class Settings(settings.Settings):
    plans: str | None = option(
        None,
        "A file of signal programs that is loaded last, as from `lexmpc retime`.",
        min_length=1,
    )


class Native(SumoLaw):
    name = "native"
    declares = Settings
    metering = None
