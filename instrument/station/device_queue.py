"""Taking turns at the devices. Any thread may ask; the thread that calls `run` does the work."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from instrument.station.record import StationError

MOST_WAITING = 64
IDLE_S = 2.0
"""The pause after which `when_idle` runs. Panels that follow more quickly check the devices themselves."""
T = TypeVar("T")


class DeviceQueue:
    def __init__(self, when_idle: Callable[[], None]) -> None:
        self._when_idle = when_idle
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._stopping = False

    def ask(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        # Marked as running, so that a client that vanishes cannot cancel it for others.
        future.set_running_or_notify_cancel()
        with self._lock:
            if self._stopping:
                raise _stopping()
            if self._jobs.qsize() >= MOST_WAITING:
                raise StationError("busy", f"{MOST_WAITING} requests are waiting: wait for their answers")
            self._jobs.put((job, future))
        return future

    def run(self) -> None:
        """Until `stop`. The job in hand is finished, and the waiting ones are refused."""
        worked = time.monotonic()
        while not self._stopping:
            try:
                job, future = self._jobs.get(timeout=0.2)
            except queue.Empty:
                if time.monotonic() - worked >= IDLE_S and not self._stopping:
                    self._when_idle()
                    worked = time.monotonic()
                continue
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
            worked = time.monotonic()
        with self._lock:
            while not self._jobs.empty():
                self._jobs.get()[1].set_exception(_stopping())

    def stop(self) -> None:
        """Takes no lock, so that a signal handler may call it."""
        self._stopping = True


def _stopping() -> StationError:
    return StationError("busy", "the station is stopping: try again once it is back")
