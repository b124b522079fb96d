"""Taking turns at the devices. Any thread may ask; the thread that calls `run` does the work.

A call into a driver cannot be interrupted. So a turn that is aborted, or passes its deadline, is answered
from another thread, and its work ends at the next frame. If that never comes, only a new process helps.
"""

import faulthandler
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from instrument.station.record import StationError

log = logging.getLogger(__name__)
T = TypeVar("T")

MOST_WAITING = 64
IDLE_S = 2.0
"""The pause after which `when_idle` runs. Panels that follow more quickly check the devices themselves."""
DEADLINE_S = 600.0
"""Over five times the slowest five-pattern recipe that was measured, at full precision."""
GRACE_S = 15.0
"""For an aborted turn to end. Longer than a usual exposure, or the analysis of a large image."""
_LAST_WORDS_S = 2.0
"""For answers to reach their clients, and for a PLC to read its registers, before the process ends."""
_HUNG = "a camera or display driver does not return: check the devices, and start the station again"


@dataclass
class _Turn:
    job: Callable[[], Any]
    if_aborted: Callable[[StationError], Any] | None = None
    future: Future[Any] = field(default_factory=Future)
    ends: float = 0.0
    """By `time.monotonic`: the deadline, and after an abort the end of the grace."""
    aborted: StationError | None = None
    committed: bool = False


class DeviceQueue:
    def __init__(
        self, when_idle: Callable[[], None], deadline_s: float = DEADLINE_S, exit_when_hung: bool = False
    ) -> None:
        self._when_idle, self._deadline_s, self._exit_when_hung = when_idle, deadline_s, exit_when_hung
        self._turns: queue.SimpleQueue[_Turn] = queue.SimpleQueue()
        self._lock = threading.RLock()
        self._turn: _Turn | None = None
        self._stopping = self._hung = False

    @property
    def trouble(self) -> str | None:
        """Set while the work of an aborted turn has not ended."""
        turn = self._turn
        if not (turn and turn.aborted):
            return None
        return _HUNG if self._hung else "waiting for the devices after an aborted cycle"

    def ask(self, job: Callable[[], T], if_aborted: Callable[[StationError], T] | None = None) -> Future[T]:
        turn = _Turn(job, if_aborted)
        # Marked as running, so that a client that vanishes cannot cancel it for others.
        turn.future.set_running_or_notify_cancel()
        with self._lock:
            if self._stopping:
                raise _stopping()
            if self._hung:
                raise StationError("device", _HUNG)
            if self._turns.qsize() >= MOST_WAITING:
                raise StationError("busy", f"{MOST_WAITING} requests are waiting: wait for their answers")
            self._turns.put(turn)
        return turn.future

    def check(self) -> None:
        """For the job in hand: raises if it was aborted."""
        if (turn := self._turn) and turn.aborted:
            raise StationError(turn.aborted.fault, str(turn.aborted))

    def commit(self) -> None:
        """As `check`, and from here on the job gives its own answer. So no turn gets two."""
        with self._lock:
            self.check()
            if self._turn:
                self._turn.committed = True

    def abort(self) -> None:
        """End the measurement in hand, and refuse what waits behind it."""
        reason = StationError("aborted", "the cycle was aborted on request: measure the panel again")
        with self._lock:
            turn = self._turn
            self._refuse_waiting(reason)
        if turn and turn.if_aborted:
            self._abort(turn, reason)

    def run(self) -> None:
        """Until `stop`. The job in hand is finished, and the waiting ones are refused."""
        worked, ended = time.monotonic(), threading.Event()
        threading.Thread(target=self._watch, args=[ended], name="deadline", daemon=True).start()
        try:
            while not self._stopping:
                try:
                    turn = self._turns.get(timeout=0.2)
                except queue.Empty:
                    if time.monotonic() - worked < IDLE_S or self._stopping:
                        continue
                    turn = _Turn(self._when_idle)
                self._take(turn)
                worked = time.monotonic()
        finally:
            ended.set()
        self._refuse_waiting(_stopping())

    def stop(self) -> None:
        """Takes no lock, so that a signal handler may call it."""
        self._stopping = True

    def _take(self, turn: _Turn) -> None:
        turn.ends = time.monotonic() + self._deadline_s
        self._turn, done = turn, Future[Any]()
        with exit_if_frozen(self._deadline_s, self._exit_when_hung):
            _settle(done, turn.job)
        with self._lock:
            turn.committed, self._turn, self._hung = True, None, False
        if turn.aborted:
            turn.future.exception()  # The next turn starts only when this one's answer is stored.
        else:
            _settle(turn.future, done.result)

    def _abort(self, turn: _Turn, reason: StationError) -> None:
        with self._lock:
            if turn.aborted or turn.committed:
                return
            turn.ends, turn.aborted = min(turn.ends, time.monotonic()) + GRACE_S, reason
        if answer := turn.if_aborted:
            _settle(turn.future, lambda: answer(reason))
        else:
            turn.future.set_exception(reason)

    def _watch(self, ended: threading.Event) -> None:
        late = (
            f"the cycle took longer than its deadline of {self._deadline_s:g} s: "
            "check the camera and display, or raise --deadline-s"
        )
        while not ended.wait(0.1):
            if not (turn := self._turn) or time.monotonic() < turn.ends:
                continue
            if not turn.aborted:
                self._abort(turn, StationError("aborted", late))
                continue
            with self._lock:
                if self._turn is not turn or self._hung:
                    continue
                self._hung = True
                self._refuse_waiting(StationError("device", _HUNG))
            log.error(_HUNG)
            if self._exit_when_hung and not ended.wait(_LAST_WORDS_S) and self._hung:
                os._exit(2)  # A normal exit would wait for the driver.

    def _refuse_waiting(self, reason: StationError) -> None:
        with self._lock:
            while True:
                try:
                    self._turns.get_nowait().future.set_exception(reason)
                except queue.Empty:
                    return


@contextmanager
def exit_if_frozen(deadline_s: float, wanted: bool) -> Iterator[None]:
    """For a driver that hangs with Python's global lock, which stops every thread but this timer in C."""
    if not wanted:
        yield
        return
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        limit_s = deadline_s + GRACE_S + 2 * _LAST_WORDS_S
        faulthandler.dump_traceback_later(limit_s, exit=True, file=sys.__stderr__ or nowhere)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()


def _settle(future: Future[T], work: Callable[[], T]) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)


def _stopping() -> StationError:
    return StationError("busy", "the station is stopping: try again once it is back")
