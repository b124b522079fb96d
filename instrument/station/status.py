"""What a station says about itself."""

from typing import Literal

from pydantic import BaseModel

from instrument.inspection.outcome import Fault
from instrument.measurements.verdict import Verdict
from instrument.station.golden import GoldenStatus
from instrument.station.record import Labels, Refusal
from instrument.station.storage.replication import ReplicationStatus


class LastAnswer(BaseModel):
    id: str | None
    """Of the record; None when none could be made."""
    serial: str
    verdict: Verdict
    error: str | None
    fault: Fault | None


class Status(BaseModel):
    station: str
    state: Literal["ready", "busy", "stopped"]
    message: str | None
    """Why the station is stopped."""
    fault: Fault | None
    """The kind of that reason."""
    measuring: str | None
    recipe: str | None
    recipes: list[str]
    calibration_id: str | None
    software: str
    last: LastAnswer | None
    golden: GoldenStatus | None
    database: ReplicationStatus | None
    triggers: int
    """How many have come since the station started, by any way in."""
    refused: Refusal | None
    """Set when the latest trigger was refused. `last` and `measuring` are then about an earlier one."""
    warnings: list[str]
    """Recipe files that are left out, an edit that is not in use, dust in the camera, or a lost capture."""
    labels: Labels
    """What a record gets unless its trigger says otherwise."""
