"""Counts to cd/m² and XYZ; sensor pixels to places on the panel."""

from typing import TYPE_CHECKING

from drivers.exports import on_first_use

__all__ = ["Calibration", "calibrate", "load", "verify"]

if TYPE_CHECKING:
    from calibration.record import Calibration, load
    from calibration.routine import calibrate
    from calibration.verification import verify
else:
    __getattr__ = on_first_use(
        __name__,
        {"Calibration": "record", "calibrate": "routine", "load": "record", "verify": "verification"},
    )
