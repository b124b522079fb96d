"""A supervisor's decision on a marginal panel. It is a new record, and the measurement's stays."""

import uuid
from datetime import UTC, datetime

from instrument.station.record import Record, StationError, clean_text
from instrument.station.storage.store import Filter, Store
from instrument.station.traceability.attempts import COUNTED_HERE, Past


def signed_off(
    past: Past, store: Store, verdict: str, account: str | None, reason: str
) -> tuple[Record, str]:
    """The new record, and the id of the marginal one."""
    if verdict not in ("pass", "fail"):
        raise StationError("request", "a panel is signed off as pass or as fail")
    if not past.complete:
        raise StationError("storage", f"{COUNTED_HERE}: sign the panel off when it is back")
    judged = past.judged()
    if not judged or judged[-1].verdict != "marginal":
        found = (
            f"the last verdict of {past.serial} is {judged[-1].verdict}" if judged else "it has no verdict"
        )
        raise StationError("request", f"only a marginal panel can be signed off, and {found}")
    if not (marginal := store.latest(Filter(id=judged[-1].id))):
        raise StationError(
            "request", f"{past.serial} was last measured at another station: sign it off there"
        )
    note = "measured as marginal, and signed off" + (f" by {account}" if account else "")
    reason = clean_text(reason, "reason")
    changes = {
        "id": uuid.uuid4().hex,
        "purpose": "sign_off",
        "verdict": verdict,
        "time_utc": datetime.now(UTC),
        "duration_s": 0.0,
        "operator": account,
        "warnings": (*marginal.warnings, f"{note}: {reason}" if reason else note),
    }
    return marginal.model_copy(update=changes), marginal.id
