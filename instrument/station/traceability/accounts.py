"""Optional accounts. A station that has none lets anyone do anything."""

import hashlib
import hmac
import logging
import re
import secrets
import threading
import unicodedata
from dataclasses import dataclass, field

from pydantic import BaseModel

from drivers.errors import InputError, suggestion
from instrument.station.record import StationError
from instrument.station.storage.audit import AuditEntry
from instrument.station.storage.store import Store

log = logging.getLogger(__name__)

ROLES = ("operator", "engineer", "supervisor")
"""Each may do all that the ones before it may."""
LEAST_PASSWORD_CHARACTERS = 8
"""As NIST SP 800-63B revision 3 asks."""
MOST_NAME_BYTES, MOST_PASSWORD_BYTES = 32, 64
"""What fits in the Modbus registers."""
_SCRYPT_COST = (2**14, 8, 5)
"""N, r and p: one of the settings that OWASP's password storage sheet gives."""


@dataclass(frozen=True)
class User:
    """Proof of a sign-in. It lapses when the account is changed or removed."""

    name: str
    password_hash: str = field(repr=False)


class SignedIn(BaseModel):
    accounts: bool
    """Whether the station has any."""
    name: str | None
    role: str | None


class Accounts:
    """Read from the database at each use, so that a change needs no restart."""

    def __init__(self, store: Store, station: str) -> None:
        self._store, self._station = store, station
        self._one_at_a_time = threading.Lock()

    def roles(self) -> dict[str, str]:
        return {name: role for name, (role, _) in self._store.accounts().items()}

    def add(self, name: str, role: str, password: str) -> None:
        """An account of that name is replaced."""
        name, password = _name(name), password.strip()
        if role not in ROLES:
            raise InputError(f"there is no role {role!r}: {suggestion(role, ROLES)}")
        if not re.fullmatch(r"[\w.@-]+", name) or len(name.encode()) > MOST_NAME_BYTES:
            raise InputError(
                f"an account's name is up to {MOST_NAME_BYTES} bytes of letters, digits and . @ - _"
            )
        fits = len(password) >= LEAST_PASSWORD_CHARACTERS and len(password.encode()) <= MOST_PASSWORD_BYTES
        if not (password.isprintable() and fits):
            raise InputError(
                f"a password has at least {LEAST_PASSWORD_CHARACTERS} printable characters, and at most "
                f"{MOST_PASSWORD_BYTES} bytes: choose another"
            )
        hashed = _hash(password, secrets.token_hex(16), _SCRYPT_COST)
        self._store.set_account(name, (role, hashed), self._act(name, role))

    def remove(self, name: str) -> None:
        if (name := _name(name)) not in (known := self.roles()):
            advice = suggestion(name, known) if known else "this station has none"
            raise InputError(f"there is no account {name!r}: {advice}")
        self._store.set_account(name, None, self._act(name, None))

    def sign_in(self, name: str, password: str) -> User:
        """Slow on purpose, and as slow for a name that does not exist."""
        _, stored = self._store.accounts().get(name := _name(name), ("", ""))
        _, *cost, salt, _ = (stored or "$".join(map(str, ("scrypt", *_SCRYPT_COST, "00", "")))).split("$")
        with self._one_at_a_time:
            given = _hash(password.strip(), salt, tuple(map(int, cost)))
        if not hmac.compare_digest(given, stored):
            log.warning("a sign-in was refused")
            raise StationError("account", "the name or the password is wrong: try again")
        return User(name, stored)

    def role_of(self, user: User) -> str:
        role, stored = self._store.accounts().get(user.name, ("", ""))
        if stored != user.password_hash:
            raise StationError("account", f"the account {user.name} was changed or removed: sign in again")
        return role

    def describe(self, user: User | None) -> SignedIn:
        name, role = (user.name, self.role_of(user)) if user else (None, None)
        return SignedIn(accounts=bool(self.roles()), name=name, role=role)

    def require(self, user: User | None, role: str, act: str) -> str | None:
        """The name to put in the audit trail."""
        if not self.roles():
            return None
        if user is None or ROLES.index(self.role_of(user)) < ROLES.index(role):
            raise StationError("account", f"{act} needs the role {role}: sign in with an account that has it")
        return user.name

    def _act(self, name: str, role: str | None) -> AuditEntry:
        return AuditEntry(station=self._station, act="account", subject=name, details={"role": role})


def _name(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold().encode(errors="replace").decode()


def _hash(password: str, salt: str, cost: tuple[int, ...]) -> str:
    n, r, p = cost
    secret = unicodedata.normalize("NFKC", password).encode(errors="replace")
    digest = hashlib.scrypt(secret, salt=bytes.fromhex(salt), n=n, r=r, p=p, dklen=32)
    return f"scrypt${n}${r}${p}${salt}${digest.hex()}"
