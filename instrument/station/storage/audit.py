"""One line of the audit trail: who did what, where and when."""

import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal

from pydantic import Field

from instrument.inspection.outcome import Fields

VERSION = 1


class AuditEntry(Fields):
    version: int = VERSION
    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    time_utc: datetime = Field(default_factory=lambda: datetime.now(UTC))
    station: str
    account: str | None = None
    """None where the station has no accounts, or acted by itself as it started."""
    act: Literal["recipe", "reference", "sign_off", "account"]
    subject: str
    """The recipe's name, the serial number, or the account's name."""
    details: Mapping[str, str | None] = Field(default_factory=dict)
