"""What is said and kept about one panel. This is the JSON of every interface and of the database."""

import unicodedata
from datetime import datetime
from typing import Literal

from drivers.errors import PhotometerError
from drivers.version import require_readable
from instrument.inspection.outcome import Fault, Fields, Outcome

VERSION = 1
MAX_SERIAL_CHARACTERS = 128

SEPARATORS = {0x1D: "␝", 0x1E: "␞", 0x04: "␄"}
"""The control characters of GS1 and ISO 15434 barcodes, and the signs that stand for them."""

Purpose = Literal["panel", "golden", "golden_reference"]


class Identity(Fields):
    """Which panel was measured, where, when and with what."""

    version: int = VERSION
    id: str
    serial: str
    purpose: Purpose = "panel"
    station: str
    time_utc: datetime
    duration_s: float
    recipe: str
    recipe_id: str
    calibration_id: str | None
    software: str
    capture: str | None = None
    """File name of the kept capture, which the retention rule may since have removed."""


class Record(Outcome, Identity):
    """One inspection, as stored before it was announced."""


class Refusal(Fields):
    """The answer when there is no record: the request was not taken, or could not be stored."""

    verdict: Literal["error"] = "error"
    serial: str | None = None
    fault: Fault
    error: str


class StationError(PhotometerError):
    """A request that the station cannot carry out now."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault: Fault = fault

    def refusal(self, serial: str | None = None) -> Refusal:
        return Refusal(serial=serial, fault=self.fault, error=str(self))


def parse_record(stored: dict[str, object]) -> Record:
    require_readable(f"record {stored.get('id')}", "record", stored.get("version"), VERSION)
    return Record.model_validate(stored)


def spelled_serial(text: str) -> str:
    """The one spelling of a label, whether its separators came as control characters or as signs."""
    raw = text.translate({ord(sign): code for code, sign in SEPARATORS.items()})
    # Python counts the group and record separators as spaces, so those at either end go too.
    return raw.strip().translate(SEPARATORS)


def clean_serial(text: str) -> str:
    """A serial number is any printable text. The field separators of GS1 barcodes become visible."""
    serial = spelled_serial(text)
    if not serial:
        raise StationError("request", "the serial number is empty: scan or send one")
    if len(serial) > MAX_SERIAL_CHARACTERS:
        raise StationError("request", f"a serial number has at most {MAX_SERIAL_CHARACTERS} characters")
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in serial):
        raise StationError("request", f"the serial number {serial!a} has a control character: scan it again")
    return serial
