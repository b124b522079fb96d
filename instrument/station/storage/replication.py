"""Copying a station's records to the shared database, without ever holding up the line."""

import logging
import threading
from contextlib import suppress
from itertools import islice

from pydantic import BaseModel

from instrument.station.record import StationError
from instrument.station.storage.store import BATCH, Filter, Store

log = logging.getLogger(__name__)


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
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="replicator", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def nudge(self) -> None:
        """There is a new record."""
        self._count_waiting()
        self._wake.set()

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
        while records := list(self._local.find(self._unsent, most=BATCH)):
            self._shared.add(records)
            self._unsent = Filter(after_id=records[-1].id)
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
            if last_try:
                self._shared.close()
                return
            self._wake.wait(self._retry_s)
