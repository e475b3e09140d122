"""Environments for learning agents. They need the extra `rl`. See docs/library.md."""

__all__ = ["ParallelSignalEnv", "PerimeterEnv"]

try:
    from lexmpc.bridge.rl.perimeter import PerimeterEnv
    from lexmpc.bridge.rl.signals import ParallelSignalEnv
except ModuleNotFoundError as error:
    if error.name not in ("gymnasium", "pettingzoo"):
        raise
    raise ModuleNotFoundError(
        f"lexmpc.rl needs {error.name}: install lexmpc with its `rl` extra", name=error.name
    ) from None
