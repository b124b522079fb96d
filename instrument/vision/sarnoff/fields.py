"""Two streams of frames become checked pairs of fields, with a note of what the model cannot judge."""

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from os import PathLike
from typing import Any

import cv2
import numpy as np

from drivers.errors import InputError
from instrument.vision.colour import Array
from instrument.vision.inputs import as_image, check_light, single_precision
from instrument.vision.sarnoff.constants import LUMINANCE_RANGE_CD_M2, PPD
from instrument.vision.sarnoff.front_end import (
    VideoDisplay,
    as_planes,
    luminance_plane,
    model_shape,
    resample,
    split_fields,
)
from instrument.vision.viewing import Viewing

FieldPair = tuple[Array, Array]
"""Test and reference."""

_END = object()


def checked_frames(test: Any, reference: Any, display: VideoDisplay | None) -> Iterator[FieldPair]:
    """The light of each pair of frames."""
    for name, frames in (("test", test), ("reference", reference)):
        if isinstance(frames, str | bytes | PathLike) or not isinstance(frames, Iterable):
            raise InputError(f"the {name} must be a sequence of arrays, got {frames!r}")
    shape, brightest = None, 0.0
    for index, pair in enumerate(zip_longest(test, reference, fillvalue=_END)):
        lights = []
        for name, frame in zip(("test", "reference"), pair, strict=True):
            if frame is _END:
                raise InputError(
                    f"the sequences differ in length: the {name} ends after {index} frames and the other "
                    "goes on; trim them to the same frames"
                )
            label = f"frame {index} of the {name}"
            image = _checked(label, frame)
            shape = shape or image.shape
            if image.shape != shape:
                raise InputError(
                    f"{label} has shape {image.shape}, but the test began with {shape}: "
                    "all frames must be of one size, and all grey or all in colour"
                )
            if display is not None:
                brightest = max(brightest, float(image.max()))
                if brightest > 256:
                    raise InputError(f"{label} has code values up to {brightest:g}: scale them to 0 to 255")
            lights.append(image if display is None else display.light(image))
        yield lights[0], lights[1]
    if shape is None:
        raise InputError("the sequences hold no frames (an iterator can be read only once)")
    if 0 < brightest <= 1:
        raise InputError("no code value of the sequences is above 1: scale them to 0 to 255")


def _checked(label: str, frame: Any) -> Array:
    if np.ma.is_masked(frame):
        raise InputError(f"{label} has masked pixels, which cannot be left out: fill or crop them")
    # A copy, since a source may fill one buffer again and again.
    image = single_precision(as_image(label, frame), copy=True)
    check_light(label, image, may_be_black=True)
    return image


class Fields:
    """Puts frames on the model's pixels, field by field, and keeps the totals behind its warnings."""

    def __init__(self, viewing: Viewing, scan: str = "progressive") -> None:
        self.shape = (0, 0)
        """Rows and columns of the frames."""
        self._viewing, self._scan = viewing, scan
        self._count = 0
        self._luminance = np.zeros(2)
        self._variance = np.zeros(2)

    def of(self, frames: Iterable[FieldPair]) -> Iterator[FieldPair]:
        for frame in frames:
            self.shape = frame[0].shape[0], frame[0].shape[1]
            grid = model_shape(self.shape, self._viewing)
            for field in zip(*(split_fields(as_planes(light), self._scan) for light in frame), strict=True):
                pair = resample(field[0], grid), resample(field[1], grid)
                self._count += 1
                self._luminance += [cv2.mean(luminance_plane(light))[0] for light in pair]
                if max(self._viewing.ppd) > 1.1 * PPD:
                    self._variance += [_variance(test - reference) for test, reference in (field, pair)]
                yield pair

    def warnings(self) -> list[str]:
        warnings = []
        test, reference = self._luminance / self._count
        low, high = LUMINANCE_RANGE_CD_M2
        if not low <= reference <= high:
            warnings.append(
                f"the mean luminance of {reference:.3g} cd/m² is outside the Sarnoff model's range, "
                f"{low:g} to {high:g} cd/m²"
            )
        if abs(test - reference) > 0.03 * max(reference, low):
            warnings.append(
                f"the test has a mean luminance of {test:.3g} cd/m² and the reference {reference:.3g}: the "
                "Sarnoff model adapts to each, so an even, steady difference in brightness is not rated"
            )
        given, kept = self._variance / self._count
        if kept < given / 4 and given > (1e-3 * reference) ** 2:
            warnings.append(
                "most of the difference is finer than the Sarnoff model's pixels of 0.03° and is not rated: "
                "use the sso or extended model for it"
            )
        return warnings


def _variance(planes: Array) -> float:
    return float(np.mean([cv2.meanStdDev(plane)[1] ** 2 for plane in planes]))
