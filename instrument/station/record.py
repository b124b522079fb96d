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

_FULL_WIDTH = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}

Purpose = Literal["panel", "golden", "golden_reference", "sign_off"]


class Labels(Fields):
    """What the line says about a panel, beside its serial number."""

    operator: str | None = None
    lot: str | None = None
    work_order: str | None = None
    fixture: str | None = None


class Identity(Fields):
    """Which panel was measured, where, when and with what."""

    version: int = VERSION
    id: str
    serial: str
    purpose: Purpose = "panel"
    attempt: int | None = None
    """Counted from 1 for each serial number. None only in a database that has not been upgraded."""
    retest: bool = False
    """Whether an earlier attempt was judged, so that this one does not enter the first-pass yield."""
    same_panel_as: str | None = None
    """Another serial number whose panel looked the same."""
    station: str
    time_utc: datetime
    duration_s: float
    recipe: str
    recipe_id: str
    calibration_id: str | None
    software: str
    capture: str | None = None
    """File name of the kept capture, which the retention rule may since have removed."""


class Record(Outcome, Labels, Identity):
    """One inspection, as stored before it was announced."""

    cause: str | None = None
    """With the fault "untrusted": the failed check or the doubt in one word, such as "focus"."""

    @property
    def enters_yield(self) -> bool:
        return enters_yield(self.purpose, self.verdict, self.fault)


class Refusal(Fields):
    """The answer when there is no record: the request was not taken, or could not be stored."""

    verdict: Literal["error"] = "error"
    serial: str | None = None
    fault: Fault
    error: str


class StationError(PhotometerError):
    """A request that the station cannot carry out now."""

    def __init__(self, fault: Fault, message: str, cause: str | None = None) -> None:
        super().__init__(message)
        self.fault: Fault = fault
        self.cause = cause

    def refusal(self, serial: str | None = None) -> Refusal:
        return Refusal(serial=serial, fault=self.fault, error=str(self))


def enters_yield(purpose: str, verdict: str, fault: str | None) -> bool:
    """The worst panels cannot be measured at all, and leaving them out would raise the yield."""
    return purpose in ("panel", "sign_off") and (verdict != "error" or fault == "untrusted")


def parse_record(stored: dict[str, object]) -> Record:
    require_readable(f"record {stored.get('id')}", "record", stored.get("version"), VERSION)
    return Record.model_validate(stored)


def spelled_serial(text: str) -> str:
    """The one spelling of a label, whether its separators came as control characters or as signs."""
    raw = text.translate({ord(sign): code for code, sign in SEPARATORS.items()})
    # Python counts the group and record separators as spaces, so those at either end go too.
    return raw.strip().translate(SEPARATORS)


def lookalikes(serial: str) -> set[str]:
    """The same label from a scanner with Caps Lock, a full-width input method or an invisible character."""
    plain = "".join(c for c in unicodedata.normalize("NFKC", serial) if unicodedata.category(c) != "Cf")
    cases = {plain, plain.upper(), plain.lower(), plain.swapcase()}
    return {*cases, *(each.translate(_FULL_WIDTH) for each in cases), "\ufeff" + plain} - {serial}


def clean_serial(text: str) -> str:
    """A serial number is any printable text. The field separators of GS1 barcodes become visible."""
    if serial := clean_text(text, "serial number"):
        return serial
    raise StationError("request", "the serial number is empty: scan or send one")


def clean_text(text: str, what: str) -> str:
    """What was scanned or typed, which may be empty."""
    text = spelled_serial(text)
    if len(text) > MAX_SERIAL_CHARACTERS:
        raise StationError("request", f"the {what} can have at most {MAX_SERIAL_CHARACTERS} characters")
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text):
        raise StationError("request", f"the {what} {text!a} has a control character: scan it again")
    return text
