"""Counts to cd/m² and XYZ; sensor pixels to places on the panel."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

# This cannot be shared with the packages that it looks for.
for _name in ("drivers",):
    _found = find_spec(_name)
    if _found and Path(_found.origin or "").parent.parent != Path(__file__).parent.parent:
        raise ImportError(
            f"{_found.origin or _found.submodule_search_locations} hides spatial-photometer's package "
            f"{_name!r}: rename it, or work in another folder and an environment of its own"
        )

from drivers.exports import on_first_use  # noqa: E402

__all__ = ["Calibration", "calibrate", "load", "verify"]

if TYPE_CHECKING:
    from calibration.record import Calibration, load
    from calibration.routine import calibrate
    from calibration.verification import verify
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {"Calibration": "record", "calibrate": "routine", "load": "record", "verify": "verification"},
    )
