"""Flat fields, plain or corrected, through the photometer's usual capture and all of its checks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from calibration.geometry.pose import Pose
from calibration.imaging.rim import grown
from calibration.photometry.patches import PRIMARIES
from calibration.record import Calibration
from drivers.interfaces import Display, Panel, Rig
from instrument.measurements.acquisition import Acquisition, Capture
from instrument.measurements.demura.solving import Field, Shares, filled
from instrument.photometer.demura.beats import Beats
from instrument.vision.grid import Image
from instrument.vision.inputs import luminance_of
from instrument.vision.viewing import Viewing

CaptureLevels = Callable[[Rig, Sequence[int]], Iterator[Capture]]

_RESAMPLING_PX, _RIM_SIGMAS = 0.55, 2.9
"""The blur that resampling adds, and how far in from an edge the capture's pixels are copies of others."""
_COLOUR_SAMPLES = 4.0
"""Sigma of the colour correction, in sensor pixels. Finer colour is mostly a mosaic's aliasing."""
_MOST_TINT = 2.0
"""A primary that differs from the luminance by more than this factor is faulty, or is noise."""


@dataclass(frozen=True, eq=False)
class View:
    """Each level once, from one seat."""

    fields: list[Field]
    acquisitions: list[Acquisition]
    known: Image
    """True where a pixel's own light was measured."""
    beats: Beats
    pose: Pose


class _Substituting:
    """A display that shows a level's corrected picture when it is asked for that flat field."""

    def __init__(self, display: Display, pictures: Mapping[int, Image]) -> None:
        self._display, self._pictures = display, pictures

    @property
    def panel(self) -> Panel:
        return self._display.panel

    def show(self, image: Image) -> None:
        drive = self._pictures.get(round(float(image[0, 0, 0]) * 255))
        is_field = drive is not None and image.min() == image.max()
        self._display.show(drive / np.float32(255) if drive is not None and is_field else image)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._display, name)


class Viewer:
    def __init__(
        self,
        rig: Rig,
        capture: CaptureLevels,
        calibration: Calibration,
        levels: Sequence[int],
        viewing: Viewing,
    ) -> None:
        self._rig, self._capture, self._levels, self._viewing = rig, capture, levels, viewing
        self._calibration, photometry = calibration, calibration.manifest.photometry
        red, green, blue = (value / sum(photometry.primary_cd_m2) for value in photometry.primary_cd_m2)
        self.shares: Shares = red, green, blue
        places = {patch.level: patch.camera_xy for patch in photometry.patches}
        primaries = [xy for level in PRIMARIES if (xy := places.get(level))]
        self.per_primary = len(primaries) == 3
        if self.per_primary:
            self._to_primaries = np.linalg.inv(np.transpose([(x, y, 1 - x - y) for x, y in primaries]))

    def look(self, drives: Sequence[Image] = ()) -> View:
        """With `drives`, each level is shown as that (H, W, 3) picture of 8-bit steps."""
        pictures = dict(zip(self._levels, drives, strict=False))
        display = _Substituting(self._rig.display, pictures)
        # Without the operator, the panel stays in the seat where it is.
        rig = replace(self._rig, display=display, operator=None)
        fields, acquisitions = [], []
        for level, capture in zip(self._levels, self._capture(rig, self._levels), strict=True):
            known, luminance = _known(capture), luminance_of(capture.image)
            field = Field.of(level, luminance, capture.mask, self._viewing, known)
            if self.per_primary:
                field = replace(field, error=field.error + self._tint(capture, known))
            fields.append(field)
            acquisitions.append(capture.acquisition)
        assert capture.pose
        return View(fields, acquisitions, known, Beats(self._calibration, capture), capture.pose)

    def _tint(self, capture: Capture, known: Image) -> Image:
        """ln of each primary's light over the luminance, about its mean."""
        light = capture.image @ self._to_primaries.T.astype(np.float32)
        light /= np.maximum(light[known].mean(axis=0, dtype=float), 1e-12).astype(np.float32)
        sigma_px = max(_COLOUR_SAMPLES / capture.acquisition.sensor_px_per_panel_px, 1.0)
        light = cv2.GaussianBlur(light * known[..., None], (0, 0), sigma_px)
        luminance = np.maximum(light @ np.array(self.shares, np.float32), 1e-6)
        tint = np.log(np.clip(light / luminance[..., None], 1 / _MOST_TINT, _MOST_TINT))
        return np.dstack([filled(plane, known) for plane in np.moveaxis(tint, 2, 0)])


def rim_px(acquisition: Acquisition) -> int:
    return math.ceil(_RIM_SIGMAS * math.hypot(acquisition.blur_px, _RESAMPLING_PX))


def _known(capture: Capture) -> Image:
    width = rim_px(capture.acquisition)
    known = np.zeros(capture.image.shape[:2], bool)
    known[width:-width, width:-width] = True
    return known if capture.mask is None else known & ~grown(~capture.mask, width)
