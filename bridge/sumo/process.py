"""A running SUMO, in this process (libsumo) or in its own (traci)."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from lexmpc.bridge.sumo.allocator import with_mimalloc
from lexmpc.controller.errors import InputError, RunError
from lexmpc.scenarios.files.binaries import binary, check_libraries, first_error, variables

PORT_TRIES = 3


def is_sumos(error: BaseException) -> bool:
    """By name, because importing libsumo rebinds traci's exception classes."""
    return "TraCI" in type(error).__name__ or isinstance(error, ConnectionError)


def libsumo_is_taken() -> bool:
    return "libsumo" in sys.modules and bool(sys.modules["libsumo"].simulation.isLoaded())


class Sumo(ABC):
    """`api` has TraCI's domains. SUMO works in `folder`, and all that it prints goes to `log`."""

    api: Any

    def __init__(self, folder: Path, log: Path, origin: str) -> None:
        self._folder, self._log_path, self._origin = folder, log, origin
        self._log = log.open("ab", buffering=0)

    @abstractmethod
    def start(self, args: Sequence[str]) -> None: ...

    @abstractmethod
    def step(self) -> float:
        """Simulate one step. Returns the seconds that SUMO took."""

    @abstractmethod
    def close(self) -> None:
        """End the simulation, which makes SUMO write its outputs. Safe after any failure."""

    def lent(self) -> contextlib.AbstractContextManager[None]:
        """Makes several steps cheaper. Nothing of the user's may run or print in the block."""
        return contextlib.nullcontext()

    def explain(self, error: BaseException) -> InputError | RunError | None:
        """The message for an exception of SUMO's; None if it is not SUMO's."""
        if not is_sumos(error):
            return None
        log = self._log_path
        output = log.read_text(encoding="utf-8", errors="replace") if log.is_file() else ""
        check_libraries(output)
        if cause := first_error(output):
            return InputError(f"{self._origin}: SUMO says: {cause}")
        return RunError(f"SUMO ended unexpectedly ({error})")


class InProcess(Sumo):
    """libsumo: the faster one."""

    _is_lent = _cannot_close = _is_mesoscopic = False

    def start(self, args: Sequence[str]) -> None:
        os.environ.update(variables())
        try:
            with self.lent():
                if "LIBSUMO_AS_TRACI" in os.environ:  # In the other order, traci stays empty.
                    import_module("traci")
                import libsumo
        except ImportError as error:
            check_libraries(str(error))
            raise RunError(f"libsumo cannot be loaded ({error}); try --backend traci") from None
        if libsumo_is_taken():
            raise RunError(
                "libsumo runs one simulation per process, and one is running: "
                'close that, or use backend="traci"'
            )
        self.api = libsumo
        with self.lent():
            self._timed(libsumo.simulation.start, ["sumo", *args])
        self._is_mesoscopic = libsumo.simulation.getOption("mesosim") == "true"

    def step(self) -> float:
        if self._is_lent:
            return self._timed(self.api.simulation.step)
        with self.lent():
            return self._timed(self.api.simulation.step)

    def close(self) -> None:
        if hasattr(self, "api") and not (self._log.closed or self._cannot_close):
            if not self._folder.is_dir():  # It was removed, and libsumo must still be freed.
                self._folder = Path(tempfile.gettempdir())
            with self.lent(), contextlib.suppress(Exception):
                self.api.simulation.close()
                if self._is_mesoscopic:
                    self._forget_meso()
        self._log.close()

    def _forget_meso(self) -> None:
        """libsumo would close cycle lanes and sidewalks in every later simulation of this process,
        as it does in a mesoscopic one. Only loading another mesoscopic one resets that."""
        with tempfile.TemporaryDirectory() as scratch:
            empty = Path(scratch, "empty.net.xml")
            empty.write_text('<net version="1.20"/>')
            options = ["--mesosim", "--meso-ignore-lanes-by-vclass", "ignoring"]
            self.api.simulation.start(["sumo", "-n", str(empty), *options])
            self.api.simulation.close()

    @contextlib.contextmanager
    def lent(self) -> Iterator[None]:
        """Lend SUMO the working directory and the standard streams, which it shares with us."""
        sys.stdout.flush()
        saved = [os.dup(1), os.dup(2)]
        try:
            os.dup2(self._log.fileno(), 1)
            os.dup2(self._log.fileno(), 2)
            with contextlib.chdir(self._folder):
                self._is_lent = True
                yield
        finally:
            self._is_lent = False
            sys.stdout.flush()
            for stream, copy in enumerate(saved, start=1):
                os.dup2(copy, stream)
                os.close(copy)

    def _timed(self, call: Callable[..., object], *args: object) -> float:
        started = time.perf_counter()
        try:
            call(*args)
        except Exception as error:  # What the program `sumo` would print, libsumo raises.
            # Closing a gzipped output that could not be written would abort this process.
            self._cannot_close = "iostream" in str(error)
            if is_sumos(error) and str(error) != "Process Error":
                self._log.write(f"Error: {error}\n".encode())
            raise
        return time.perf_counter() - started


class OverSocket(Sumo):
    """traci: needed for the GUI. SUMO quits by itself if this process dies."""

    _process: subprocess.Popen[bytes] | None = None

    def __init__(self, folder: Path, log: Path, origin: str, *, gui: bool) -> None:
        super().__init__(folder, log, origin)
        self._program = (
            [binary("sumo-gui"), "--start", "--quit-on-end"] if gui else [binary("sumo")]
        )

    def start(self, args: Sequence[str]) -> None:
        from traci.connection import Connection

        for _ in range(PORT_TRIES):
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", 0))
                port = probe.getsockname()[1]
            # In a session of its own, Ctrl-C reaches only us, and we close SUMO in good order.
            self._process = subprocess.Popen(
                [*self._program, *args, "--remote-port", str(port)],
                cwd=self._folder,
                env=os.environ | variables() | with_mimalloc(),
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                start_new_session=True,
            )
            while self._process.poll() is None:
                try:
                    self.api = Connection("127.0.0.1", port, None, None, False)
                except OSError:
                    time.sleep(0.02)
                else:
                    self.api.getVersion()
                    return
            if b"listening socket" not in self._log_path.read_bytes():
                break
            self._log.truncate(0)  # Another process took the port first.
        raise ConnectionError("it did not start; a GUI needs a display")

    def step(self) -> float:
        started = time.perf_counter()
        self.api.simulationStep()
        return time.perf_counter() - started

    def close(self) -> None:
        if self._process is not None and not self._log.closed:
            with contextlib.suppress(Exception):
                self.api.close(wait=False)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(60 if hasattr(self, "api") else 0)
            self._process.kill()
            self._process.wait()
        self._log.close()

    def explain(self, error: BaseException) -> InputError | RunError | None:
        if self._process is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(0.5)  # Let it finish its last words.
        return super().explain(error)
