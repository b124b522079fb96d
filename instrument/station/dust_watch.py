"""Noticing a flaw that the camera sees at one place, on one panel after another."""

import math
from collections import deque

from calibration.imaging.dust import Shadow, stays_with_camera
from instrument.inspection.inspecting import Inspection

_PANELS = 3
"""In a row. Two panels may share a flaw by chance."""
_MOST_DEFECTS = 20
"""Of each pattern, the most visible first."""


class DustWatch:
    def __init__(self) -> None:
        self._seen: deque[tuple[str, list[Shadow]]] = deque(maxlen=_PANELS)
        self.warning: str | None = None
        """About the last panels."""

    def see(self, serial: str, inspection: Inspection) -> None:
        shadows = [
            Shadow.at(capture.pose, defect.x_px, defect.y_px, math.sqrt(defect.area_px / math.pi))
            for capture, report in zip(inspection.captures, inspection.reports.values(), strict=True)
            if capture.pose
            for defect in report.defects[:_MOST_DEFECTS]
            if defect.polarity == "dark" and defect.kind in ("spot", "cloud")
        ]
        # A panel that is measured again is still one panel.
        earlier = [each for each in self._seen if each[0] != serial]
        self._seen = deque([*earlier, (serial, shadows)], maxlen=_PANELS)
        self.warning = None
        for shadow in shadows:
            views = [view for _, spots in self._seen if (view := next(filter(shadow.is_at, spots), None))]
            if len(views) < _PANELS:
                continue
            if stays_with_camera(views):
                self.warning = (
                    f"{shadow} stayed with the camera while the last {_PANELS} panels moved, so it is dust "
                    "in the camera and not their flaw: clean the sensor or calibrate again, and "
                    "measure them again"
                )
                return
            self.warning = (
                f"the last {_PANELS} panels all have {shadow}: it is dust in the camera, or a fault of their "
                "making. `photometer verify --move-panel` tells which"
            )
