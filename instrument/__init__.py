"""How visible a display's flaws are, in just-noticeable differences (JND).

For an image, start with `read_image` and `analyze`. For a camera rig, start with `Photometer`.
"""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

# This cannot be shared with the packages that it looks for.
for _name in ("drivers", "calibration"):
    _found = find_spec(_name)
    if _found and Path(_found.origin or "").parent.parent != Path(__file__).parent.parent:
        raise ImportError(
            f"{_found.origin or _found.submodule_search_locations} hides spatial-photometer's package "
            f"{_name!r}: rename it, or work in another folder and an environment of its own"
        )

from drivers.exports import on_first_use  # noqa: E402

__all__ = [
    "Correction",
    "Parameters",
    "Photometer",
    "Report",
    "VideoDisplay",
    "Viewing",
    "analyze",
    "compare",
    "compare_sequences",
    "motion_blur",
    "perceived_detail",
    "read_image",
    "threshold_map",
]

if TYPE_CHECKING:
    from instrument.measurements.demura.correction import Correction
    from instrument.measurements.motion.blur import motion_blur
    from instrument.measurements.mura import analyze
    from instrument.measurements.report import Report
    from instrument.offline.reading import read_image
    from instrument.photometer import Photometer
    from instrument.vision.comparison import compare
    from instrument.vision.detail import perceived_detail
    from instrument.vision.parameters import Parameters
    from instrument.vision.sarnoff import VideoDisplay, compare_sequences
    from instrument.vision.thresholds import threshold_map
    from instrument.vision.viewing import Viewing
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "Correction": "measurements.demura.correction",
            "Parameters": "vision.parameters",
            "Photometer": "photometer",
            "Report": "measurements.report",
            "VideoDisplay": "vision.sarnoff",
            "Viewing": "vision.viewing",
            "analyze": "measurements.mura",
            "compare": "vision.comparison",
            "compare_sequences": "vision.sarnoff",
            "motion_blur": "measurements.motion.blur",
            "perceived_detail": "vision.detail",
            "read_image": "offline.reading",
            "threshold_map": "vision.thresholds",
        },
    )
