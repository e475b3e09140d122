"""TraCI functions for the loops that call them once per vehicle."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def direct(api: Any, domain: str, name: str) -> Callable[[str], Any]:
    """A TraCI function. libsumo's only pass the call on, which is a third of their time."""
    found: Callable[[str], Any] = getattr(
        getattr(api, "_libsumo", None), f"{domain}_{name}", getattr(getattr(api, domain), name)
    )
    return found
