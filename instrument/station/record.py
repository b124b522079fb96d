"""What is said and kept about one panel. This is the JSON of every interface and of the database."""

import unicodedata
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from drivers.errors import PhotometerError
from drivers.version import require_readable
from instrument.measurements.verdict import Verdict

VERSION = 1
MAX_SERIAL_CHARACTERS = 128

SEPARATORS = {0x1D: "␝", 0x1E: "␞", 0x04: "␄"}
"""The control characters of GS1 and ISO 15434 barcodes, and the signs that stand for them."""

Purpose = Literal["panel", "golden", "golden_reference"]
Fault = Literal[
    "request",
    "busy",
    "device",
    "no_panel",
    "calibration",
    "untrusted",
    "recipe",
    "golden",
    "storage",
    "internal",
]


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Check(_Fields):
    """One value beside its limit. `low` to `high` is the value's 95 % interval."""

    name: str
    measurement: str
    pattern: str
    zone: str | None = None
    kind: str | None = None
    grade: str | None = None
    """Set when the limit decides a grade and not the verdict."""
    value: float | None = None
    low: float | None = None
    high: float | None = None
    min: float | None = None
    max: float | None = None
    verdict: Verdict
    error: str | None = None

    def sentence(self) -> str:
        name = f"grade {self.grade}: {self.name}" if self.grade else self.name
        if self.value is None:
            return f"{name}: {self.error}"
        interval = "" if self.low == self.high else f" ({self.low:.4g} to {self.high:.4g})"
        bounds = [f"{end} {at:.4g}" for end, at in (("min", self.min), ("max", self.max)) if at is not None]
        return ", ".join([f"{name} is {self.value:.4g}{interval}", *bounds])


class PatternResult(_Fields):
    name: str
    level: tuple[int, int, int]
    jnd: float
    luminance_cd_m2: float


class FoundDefect(_Fields):
    pattern: str
    kind: str
    jnd: float
    x_mm: float | None
    y_mm: float | None
    area_mm2: float | None
    contrast_percent: float
    box_percent: tuple[float, float, float, float]


class Outcome(_Fields):
    """A verdict and its grounds."""

    verdict: Verdict
    grade: str | None = None
    decided_by: tuple[str, ...] = ()
    error: str | None = None
    fault: Fault | None = None
    jnd: float | None = None
    """Of the worst pattern."""
    distance_mm: float | None = None
    checks: tuple[Check, ...] = ()
    earlier_checks: tuple[tuple[Check, ...], ...] = ()
    """Of each marginal measurement that was repeated."""
    patterns: tuple[PatternResult, ...] = ()
    defects: tuple[FoundDefect, ...] = ()
    warnings: tuple[str, ...] = ()


class Identity(_Fields):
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


class Refusal(_Fields):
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
