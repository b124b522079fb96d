"""Flaws finer than the camera resolves. It sees them, but spread out and weakened."""

from typing import NamedTuple

import cv2
import numpy as np

from calibration.imaging.imager import Average, Imager
from calibration.sensor.mosaic import Array
from instrument.measurements.verdict import Doubt
from instrument.photometer.capability import Capability
from instrument.vision.inputs import luminance_of, single_precision
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import observe

_SOFT_RIM_PX = 1.3
"""Sigma. Through more blur, a dead line beside the edge changes no pixel by more than the rim allows."""


class FineFlaws(NamedTuple):
    doubts: list[Doubt]
    shortfall: float
    """By what share of the reading the JND could be higher, if what was seen is as fine as a pixel."""


def check_fine_flaws(image: Array, lit: Array | None, capability: Capability) -> FineFlaws:
    """Read the image again, sharpened until a flaw of one pixel would have its true JND."""
    if not capability.fine_boost:
        return FineFlaws([], 0.0)
    luminance = single_precision(luminance_of(image))
    if lit is not None:
        luminance = luminance * lit
    weight = np.ones_like(luminance) if lit is None else lit.astype(np.float32)

    def smooth(values: Array) -> Array:
        return cv2.GaussianBlur(values, (0, 0), capability.blur_px[0], sigmaY=capability.blur_px[1])

    fine: Array = luminance
    coverage = np.maximum(smooth(weight), 1e-6)
    for _ in range(2):
        fine = (fine - smooth(fine) / coverage) * weight
    parameters = Parameters().for_capture()
    read_jnd, most_jnd = (
        observe(test, luminance, capability.viewing, parameters, lit).jnd
        for test in (luminance, luminance + np.float32(capability.fine_boost) * fine)
    )
    message = (
        f"this camera reads flaws in full from {capability.finest_flaw_px:.2g} pixels across. A finer one "
        f"reads low, and could be up to {most_jnd:.2g} JND here; a regular pattern that fine can go unseen. "
        "Fill more of the camera's view with the panel, focus the lens, or use a camera with more pixels"
    )
    return FineFlaws([Doubt("resolution", message, most_jnd)], max(most_jnd / max(read_jnd, 1e-9) - 1, 0.0))


def check_soft_rim(imager: Imager, average: Average, cutouts: Array) -> list[Doubt]:
    """Whether light is missing or in excess along an edge. Call it before the rim is filled in."""
    if imager.blur_px < _SOFT_RIM_PX:
        return []
    plane = int(np.argmax(np.multiply(average.typical, imager.sensor.mosaic.shares)))
    image = average.planes[plane]
    known = cutouts if cutouts.shape == image.shape else np.zeros(image.shape, bool)
    lines = imager.rim.odd_lines(image, known, average.surround[plane], average.noise)
    if not lines:
        return []
    message = (
        f"within {imager.rim.width_px} pixels of an edge, a line is {'dark' if lines < 0 else 'bright'}, "
        "and this camera cannot resolve it: look at the edges, or fill more of its view with the panel"
    )
    return [Doubt("resolution", message)]
