"""The camera's live picture with focus, exposure and alignment, as the set-up view needs it."""

from __future__ import annotations

import base64
from typing import TYPE_CHECKING

import cv2
import numpy as np
from pydantic import BaseModel

if TYPE_CHECKING:
    from instrument.photometer.preview import Preview


class SetupView(BaseModel):
    """Percentages are of the picture's width and height. What needs a panel is None when none is found."""

    jpeg_base64: str
    exposure_s: float
    peak_fraction: float
    blur_px: float | None
    rotation_deg: float | None
    corners_percent: list[tuple[float, float]] | None
    offset_percent: tuple[float, float] | None
    """Of the panel's centre from the picture's."""
    problem: str | None
    cause: str | None


def setup_view(preview: Preview) -> SetupView:
    corners = None
    if preview.corners is not None:
        corners = 100 * (np.asarray(preview.corners) + 0.5) / preview.image.shape[1::-1]
    return SetupView(
        jpeg_base64=base64.b64encode(cv2.imencode(".jpg", preview.image)[1].tobytes()).decode(),
        exposure_s=preview.exposure_s,
        peak_fraction=preview.peak_fraction,
        blur_px=preview.blur_px,
        rotation_deg=preview.rotation_deg,
        corners_percent=None if corners is None else corners.tolist(),
        offset_percent=None if corners is None else (corners.mean(axis=0) - 50).tolist(),
        problem=preview.problem,
        cause=preview.failed_check,
    )
