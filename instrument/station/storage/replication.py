"""Copying a station's records to the shared database, and asking it, with a bound on what the line waits."""

import logging
import threading
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice

from pydantic import BaseModel

from instrument.station.record import StationError
from instrument.station.storage.store import BATCH, Attempt, Filter, Store

log = logging.getLogger(__name__)

ANSWER_S = 2.0
"""The longest that a panel waits for the server. A server on the line's network needs milliseconds."""
_COPY_S = 0.25
"""The longest that a verdict waits for its copy, so that the next station finds it."""


class ReplicationStatus(BaseModel):
    connected: bool
    waiting: int | None
    """Records not yet copied; None until the server has first been reached."""
    error: str | None


class Replicator:
    """Keeps no state on disk: on each connection it asks the server how far it got."""

    def __init__(self, local: Store, shared: Store, retry_s: float = 2.0) -> None:
        self._local, self._shared, self._retry_s = local, shared, retry_s
        self._unsent: Filter | None = None
        self._waiting: int | None = None
        self._counting = threading.Lock()
        self._connected = False
        self._error: str | None = None
        self._stopping = False
        self._audit_sent = 0
        self._progress = threading.Condition()
        self._asking: Future[list[Attempt]] | None = None
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="replicator", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def nudge(self) -> None:
        """There is a new record."""
        self._count_waiting()
        self._wake.set()

    def await_copy(self) -> None:
        with self._progress:
            self._progress.wait_for(lambda: not (self._connected and self._waiting), _COPY_S)

    def attempts(self, serial: str) -> list[Attempt] | None:
        """At every station. None when the server is away or slow."""
        with self._progress:  # Just after the start, the server has not been tried yet.
            self._progress.wait_for(lambda: self._connected or self._error, ANSWER_S)
        if not self._connected or (self._asking and not self._asking.done()):
            return None
        self._asking = answer = Future[list[Attempt]]()

        def ask() -> None:
            try:
                answer.set_result(self._shared.attempts(serial))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=ask, name="attempts", daemon=True).start()
        with suppress(StationError, TimeoutError):
            return answer.result(ANSWER_S)
        return None

    def stop(self) -> None:
        """Try once more, briefly. What is left goes at the next start."""
        self._stopping = True
        self._wake.set()
        self._thread.join(3)

    def status(self) -> ReplicationStatus:
        return ReplicationStatus(connected=self._connected, waiting=self._waiting, error=self._error)

    def catch_up(self) -> None:
        if not self._connected or self._unsent is None:
            self._shared.migrate()
            self._unsent = Filter(after_id=self._newest_on_server())
            self._audit_sent = 0
        while records := list(self._local.find(self._unsent, most=BATCH)):
            self._shared.add(records)
            self._unsent = Filter(after_id=records[-1].id)
        while acts := list(islice(self._local.audit_trail(self._audit_sent), BATCH)):
            self._shared.add([], *(act for _, act in acts))
            self._audit_sent = acts[-1][0]
        self._count_waiting()
        if self._error:
            log.info("the shared database is back, and has every record")
        self._connected, self._error = True, None

    def _count_waiting(self) -> None:
        with self._counting, suppress(StationError):
            self._waiting = None if self._unsent is None else self._local.count(self._unsent)

    def _newest_on_server(self) -> str | None:
        # Records go up in order, so the server has everything before the newest one that it has.
        ids = (record.id for record in self._local.find(Filter(), newest_first=True))
        while batch := list(islice(ids, BATCH)):
            if known := self._shared.which_of(batch):
                return next(id_ for id_ in batch if id_ in known)
        return None

    def _run(self) -> None:
        while True:
            self._wake.clear()
            last_try = self._stopping
            try:
                self.catch_up()
            except Exception as error:  # Whatever went wrong, the copying must be tried again.
                if not self._error:
                    log.warning("%s. Records are kept here meanwhile", error)
                self._connected, self._error = False, str(error)
                self._shared.close()
            with self._progress:
                self._progress.notify_all()
            if last_try:
                self._shared.close()
                return
            self._wake.wait(self._retry_s)
