"""How visible a display's flaws are, in just-noticeable differences (JND)."""

from typing import TYPE_CHECKING

from drivers.exports import on_first_use

__all__ = [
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
    "threshold_map",
]

if TYPE_CHECKING:
    from instrument.measurements.motion import motion_blur
    from instrument.measurements.mura import analyze
    from instrument.measurements.report import Report
    from instrument.photometer import Photometer
    from instrument.vision.comparison import compare
    from instrument.vision.detail import perceived_detail
    from instrument.vision.sarnoff import VideoDisplay, compare_sequences
    from instrument.vision.sso import Parameters
    from instrument.vision.thresholds import threshold_map
    from instrument.vision.viewing import Viewing
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "Parameters": "vision.sso",
            "Photometer": "photometer",
            "Report": "measurements.report",
            "VideoDisplay": "vision.sarnoff",
            "Viewing": "vision.viewing",
            "analyze": "measurements.mura",
            "compare": "vision.comparison",
            "compare_sequences": "vision.sarnoff",
            "motion_blur": "measurements.motion",
            "perceived_detail": "vision.detail",
            "threshold_map": "vision.thresholds",
        },
    )
