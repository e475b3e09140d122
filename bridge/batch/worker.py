"""The process that makes one run of a batch. `process.py` starts it."""

from __future__ import annotations

import json
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from lexmpc.bridge.batch.fingerprint import code_digest, file_digest
from lexmpc.bridge.batch.process import FAILURE, ORDER, PROGRESS, Failure, Order
from lexmpc.controller.errors import InputError, RunError

_TELL_SECONDS = 0.5
CODE_EDITED = "lexmpc's code was edited while the batch ran, so its runs may not be comparable."


def main(scratch: Path) -> None:
    _end_with_parent()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
    order: Order = pickle.loads((scratch / ORDER).read_bytes())
    failure = None
    try:
        _run(order, _teller(scratch / PROGRESS))
    except InputError as error:
        failure = Failure(str(error), bad_input=True)
    except RunError as error:
        failure = Failure(str(error), traceback.format_exc())
    except KeyboardInterrupt:
        failure = Failure("interrupted")
    except Exception as error:
        failure = Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
    (scratch / FAILURE).write_text(json.dumps(failure))


def _end_with_parent() -> None:
    """Kill this process and its children once the parent's pipe closes, as on `kill -9`."""
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(lifeline, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def _teller(path: Path) -> Callable[[float], None]:
    told = 0.0

    def tell(fraction: float) -> None:
        nonlocal told
        if time.monotonic() - told > _TELL_SECONDS:
            told = time.monotonic()
            path.write_text(f"{fraction:.4f}")

    return tell


def _objects(order: Order) -> dict[str, object]:
    """What was passed from Python, by its key."""
    if order.objects:
        sys.path += [entry for entry in order.import_path if entry not in sys.path]
    objects = {}
    for key, data in order.objects.items():
        try:
            objects[key] = pickle.loads(data)
        except Exception as error:
            name, cause = getattr(order.settings, key), f"{type(error).__name__}: {error}"
            raise InputError(f"{key}: {name} cannot be loaded: {cause}") from None
    return objects


def _run(order: Order, progress: Callable[[float], None]) -> None:
    # Imported late, so that the parent is watched during these slow imports too.
    from lexmpc.results.store.record import write_json
    from lexmpc.scenarios.files.load import relocated

    objects = _objects(order)
    own = objects.pop("strategy", None)
    settings = order.settings.model_copy(update=objects)
    with relocated(order.copies, order.facts):
        if order.task:
            order.task(settings, order.out, progress)
        else:
            from lexmpc.bridge.simulation import run_once

            summary = run_once(settings, order.out, strategy=own, progress=progress)
    for path, digest in order.files.items():
        if file_digest(order.copies.get(path, path)) != digest:
            raise RunError(f"{path} was changed while the batch ran")
    if not order.task and code_digest(settings.scenario, settings.strategy) != order.code:
        summary["warnings"].append(CODE_EDITED)
        write_json(order.out / "summary.json", summary)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
