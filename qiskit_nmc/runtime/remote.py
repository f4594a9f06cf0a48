"""The worker's side of a task: it caches the run's payload, and watches for cancellation."""

import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_nmc.runtime.control import Control

Function = Callable[[Any, Any, Control], Any]
"""Takes the payload common to all tasks, one task's argument, and its control."""

_KEPT_PAYLOADS = 4
_LISTEN_SECONDS = 0.1

_payloads: OrderedDict[str, Any] = OrderedDict()


class Request(NamedTuple):
    """One task on its way to a worker."""

    function: Function
    argument: Any
    seconds: float
    token: str  # names the payload
    payload: bytes | None
    stop_file: str | None  # appears when the task must stop; on Dask, the task is cancelled


class PayloadMissing:
    """The answer of a worker that is new to a run. The driver sends the task again, in full."""


class TaskError(Exception):
    """Carries an error of the task itself, which tells it from a failure of the executor."""


def _stop_signal(request: Request) -> Callable[[], bool]:
    if request.stop_file is not None:
        return Path(request.stop_file).exists
    from distributed import get_worker

    # Dask marks a running task as cancelled, also when its client dies, but cannot interrupt it.
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: task.state == "cancelled"


def serve(request: Request) -> Any:
    payload = _payloads.get(request.token, PayloadMissing)
    if payload is PayloadMissing:
        if request.payload is None:
            return PayloadMissing()
        payload = _payloads[request.token] = pickle.loads(request.payload)
        if len(_payloads) > _KEPT_PAYLOADS:
            _payloads.popitem(last=False)

    control, finished = Control().within(request.seconds), threading.Event()
    must_stop = _stop_signal(request)

    def listen() -> None:
        while not finished.wait(_LISTEN_SECONDS):
            if must_stop():
                control.cancel()

    threading.Thread(target=listen, daemon=True).start()
    try:
        return request.function(payload, request.argument, control)
    except CancelledError:  # a worker that is closing cancels its tasks
        raise
    except Exception as error:
        raise TaskError(error) from error
    finally:
        finished.set()
