"""Who is signed in over HTTP. A restart signs everyone out."""

import secrets
import time

from instrument.station.record import StationError
from instrument.station.traceability.accounts import User

LIFETIME_S = 12 * 3600
"""A long shift."""
_MOST_SESSIONS = 1000


class Sessions:
    def __init__(self) -> None:
        self._open: dict[str, tuple[User, float]] = {}

    def open(self, user: User) -> str:
        if len(self._open) >= _MOST_SESSIONS:
            self.close(next(iter(self._open)))
        key = secrets.token_urlsafe()
        self._open[key] = user, time.monotonic() + LIFETIME_S
        return key

    def close(self, key: str) -> None:
        self._open.pop(key, None)

    def user(self, key: str) -> User:
        if key not in self._open or self._open[key][1] <= time.monotonic():
            raise StationError("account", "the session has ended: sign in again")
        return self._open[key][0]
