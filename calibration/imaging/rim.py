"""The pixels beside a panel's edge and its cut-outs, which the blur mixes with the dark around them."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import ndtr

from calibration.sensor.mosaic import Array

_PLACE_ERROR_PX = 0.25
"""How far an edge may lie from its registered place: a quarter of what a dead line moves it."""
_STRIPE_OFFSET_PX = 1 / 3
"""Red and blue stripes lie this far from their pixel's centre."""
_BLUR_RANGE = (0.75, 1.2)
"""The blur at an edge, over that which the dots measured."""
_LEVEL_TOLERANCE = 0.06
"""Of the light just inside: more than a pixel differs from its neighbours on a good panel."""
_NOISE_SIGMAS = 6
"""Noise passes this once in 10⁹ pixels."""
_ODD_LINE_PX, _ODD_LINE_BLUR = 0.15, 0.2
"""Light along an edge may be off by this many lines, and by this share of what the blur takes."""
_PIXEL_VARIANCE = 1 / 12


@dataclass(frozen=True, eq=False)
class Rim:
    """Where the blur darkens a panel, and by how much."""

    width_px: int
    blur_px: tuple[float, float]
    """Sigma where the image is sharpest and where it is softest."""
    aliasing_px: float
    """How far the sensor's own grid can seem to move an edge."""

    @classmethod
    def of(cls, sharpest_px: float, softest_px: float, sampling: float) -> "Rim":
        """`sampling` is in samples of one colour for each panel pixel."""
        # Beyond 2.9 sigma the blur darkens by less than 0.2 %.
        return cls(int(np.ceil(2.9 * softest_px - 0.4)), (sharpest_px, softest_px), 0.3 / sampling)

    def clear_of(self, cutouts: Array) -> Array | None:
        """True where no cut-out darkens the image; None when that is everywhere."""
        return ~grown(cutouts, self.width_px + 1) if cutouts.any() else None

    def mend(
        self, image: Array, cutouts: Array, surround: float, noise: float, off_centre: bool = False
    ) -> None:
        """Undo the darkening, in place, and keep any fault.

        A pixel that reads as a sound one would takes the value of the nearest pixel inside. Any other
        keeps its difference from a sound one. `surround` is the light just outside the panel, `noise` is
        the contrast of one pixel's noise, and `off_centre` is for red and blue.
        """
        clear = self.clear_of(cutouts)
        boxes = self._boxes(image.shape, cutouts if clear is not None else None)
        measured = [image[box].copy() for box in boxes]
        _extend(image, self.width_px, clear)
        filled = [image[box].copy() for box in boxes]
        slack_px = max(_PLACE_ERROR_PX, self.aliasing_px) + _STRIPE_OFFSET_PX * off_centre
        for box, seen, inside in zip(boxes, measured, filled, strict=True):
            least, likely, most = (
                surround + (inside - surround) * share for share in self._lit_shares(cutouts, box, slack_px)
            )
            margin = (_LEVEL_TOLERANCE + _NOISE_SIGMAS * noise) * np.maximum(inside, surround)
            faulty = (seen < np.minimum(least, most) - margin) | (seen > np.maximum(least, most) + margin)
            faulty &= ~grown(cutouts[box], 1)
            if faulty.any():
                copied = grown(faulty, self.width_px) & (seen != inside)
                np.copyto(image[box], inside + seen - likely, where=copied)

    def odd_lines(self, image: Array, cutouts: Array, surround: float, noise: float) -> float:
        """The most light that a stretch of the rim has too much (or too little) of, in whole lines; else 0.

        A soft image spreads a line until no one pixel stands out, but its sum across the rim remains.
        """
        n, worst = self.width_px + 1, 0.0
        sigma = max(np.mean(self.blur_px) ** 2 - _PIXEL_VARIANCE, 0.04) ** 0.5
        taken = 1 - ndtr((np.arange(n) + 0.5) / sigma)
        run = np.ones(4 * n) / (4 * n)
        allowed = _ODD_LINE_PX + _ODD_LINE_BLUR * taken.sum() + _NOISE_SIGMAS * noise
        for turns in range(4):
            side, unlit = (np.rot90(part, turns)[: 3 * n, n:-n] for part in (image, cutouts))
            # The median, since a line may lie just inside the rim too.
            inside = np.median(side[n:], axis=0)
            excess = side[:n].sum(axis=0) - n * inside + (inside - surround) * taken.sum()
            lines = np.convolve(excess / np.maximum(inside, max(surround, 1e-12)), run, "valid")
            clear = ~grown(np.atleast_2d(unlit.any(axis=0)), 2 * n)[0]
            lines = lines[np.convolve(~clear, run, "valid") == 0]
            worst = max(worst, lines.min(initial=0), lines.max(initial=0), key=abs)
        return float(worst) if abs(worst) > allowed else 0.0

    def _boxes(self, shape: tuple[int, ...], cutouts: Array | None) -> list[tuple[slice, slice]]:
        (h, w), n = shape, self.width_px
        boxes = [np.s_[0:n, 0:w], np.s_[h - n : h, 0:w], np.s_[0:h, 0:n], np.s_[0:h, w - n : w]]
        if cutouts is not None:
            outlines, _ = cv2.findContours(cutouts.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
            for x, y, width, height in map(cv2.boundingRect, outlines):
                boxes.append(_widened(np.s_[y : y + height, x : x + width], n + 2, shape))
        return boxes

    def _lit_shares(self, cutouts: Array, box: tuple[slice, slice], slack_px: float) -> list[Array]:
        """The least, likely and most share of each pixel's light that comes from the panel."""
        sharp, soft, usual = (
            max(sigma**2 - _PIXEL_VARIANCE, 0.04) ** 0.5
            for sigma in (*np.multiply(self.blur_px, _BLUR_RANGE), np.mean(self.blur_px))
        )
        wide = _widened(box, 2 * self.width_px + 2, cutouts.shape)
        inner = tuple(slice(b.start - w.start, b.stop - w.start) for b, w in zip(box, wide, strict=True))
        depths = [
            np.minimum(n - 1 - (i := np.arange(n)[b]), i) + 0.5
            for n, b in zip(cutouts.shape, box, strict=True)
        ]
        near = cutouts[wide]
        shares = []
        # A cut-out's outline is known to a pixel.
        for sigma, shift_px, unlit in (
            (soft, -slack_px, grown(near, 1)),
            (usual, 0.0, near),
            (sharp, slack_px, ~grown(~near, 1)),
        ):
            share = np.outer(*(ndtr((depth + shift_px) / sigma) for depth in depths))
            if near.any():
                share *= cv2.GaussianBlur((~unlit).astype(np.float32), (0, 0), float(sigma))[inner]
            shares.append(share.astype(np.float32))
        return shares


def grown(region: Array, radius_px: int) -> Array:
    """A region, and all within this distance of it."""
    shape = cv2.MORPH_RECT if radius_px == 1 else cv2.MORPH_ELLIPSE
    disc = cv2.getStructuringElement(shape, (2 * radius_px + 1,) * 2)
    return np.asarray(cv2.dilate(region.astype(np.uint8), disc) > 0)


def _widened(box: tuple[slice, slice], margin: int, shape: tuple[int, ...]) -> tuple[slice, slice]:
    rows, columns = (
        slice(max(b.start - margin, 0), min(b.stop + margin, n)) for b, n in zip(box, shape, strict=True)
    )
    return rows, columns


def _extend(image: Array, width_px: int, clear: Array | None) -> None:
    """Carry the nearest values that the blur leaves alone into the rim and the cut-outs, in place."""
    if clear is None:
        image[:width_px], image[-width_px:] = image[width_px], image[-width_px - 1]
        image[:, :width_px], image[:, -width_px:] = image[:, width_px, None], image[:, -width_px - 1, None]
        return
    unknown = np.ones(clear.shape, np.uint8)
    inner = np.s_[width_px:-width_px, width_px:-width_px]
    unknown[inner] = ~clear[inner]
    _, nearest = cv2.distanceTransformWithLabels(unknown, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)
    gaps = unknown > 0
    image[gaps] = image[~gaps][nearest[gaps].astype(int) - 1]
