"""Sharp faults beside the panel's edge and its cut-outs, where the standard observer fades all contrast."""

import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from instrument.measurements.cells.flat_field import Box, bounds, distance_from, nearest
from instrument.measurements.defects.defect import Defect
from instrument.measurements.defects.isolated import IsolatedDefect
from instrument.measurements.defects.listing import VISIBLE_JND, semu
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing

_DEPTH_DEG = 0.4
"""From here inwards, the observer's aperture keeps 87 % of the contrast."""
_STEP_DEG, _LEAST_STEP = 0.04, 0.15
"""A fault changes the light by this share within this angle. A backlight's fall-off is far more gradual."""
_NOISE_STEPS = 10
"""Times the median step, which is 6.7 sigma of noise."""
_SUSPECT_STEP, _SUSPECT_NOISE_STEPS = _LEAST_STEP / 2, 8
"""Noise can take this much off a fault's step. Eight median steps are 5.4 sigma, which noise alone is not."""
_LEAST_CONTRAST = 0.1
"""Outlines a fault: a dead line that the camera has blurred is still darker than this."""
_UNDERRATED = 1.25
"""A fault is the observer's own to report unless its full JND is this many times the observer's."""
_MOST_FAULTS = 20
_LINE_ASPECT = 4


@dataclass(frozen=True, eq=False)
class EdgeFault:
    defect: Defect
    """With the JND that it would have in the middle of the panel."""
    box: Box
    patch: IsolatedDefect

    def covers(self, other: Defect) -> bool:
        """Whether `other` is this fault, as the standard observer saw it."""
        rows, columns = self.box
        return bool(rows.start <= other.y_px <= rows.stop and columns.start <= other.x_px <= columns.stop)


def edge_faults(
    luminance: Image, jnd_map: Image, viewing: Viewing, p: Parameters, lit: Image | None
) -> list[EdgeFault]:
    """The visible faults that `jnd_map` underrates, worst first."""
    depth, lag = _depth_and_lag(luminance, viewing)
    sharp = _sharp_steps(luminance, lit, depth, lag, _LEAST_STEP, _NOISE_STEPS)
    if sharp is None:
        return []
    lit = np.ones(luminance.shape, bool) if lit is None else lit
    deep = distance_from(np.pad(~lit, 1, constant_values=True))[1:-1, 1:-1] > depth
    if not deep.any():
        return []
    background = _background(luminance, deep, depth)
    contrast = np.where(lit & ~deep, luminance / background - 1, 0).astype(np.float32)
    count, labels = cv2.connectedComponents((np.abs(contrast) > _LEAST_CONTRAST).view(np.uint8))
    energy = np.bincount(labels.ravel(), contrast.ravel() ** 2, count)
    strongest = sorted(set(labels[sharp]) - {0}, key=lambda label: -energy[label])[:_MOST_FAULTS]
    faults = []
    for label in strongest:
        region = labels == label
        fault = _measure(contrast, region, viewing, p)
        if fault.defect.jnd >= max(VISIBLE_JND, _UNDERRATED * jnd_map[region].max()):
            faults.append(fault)
    return sorted(faults, key=lambda fault: -fault.defect.jnd)


def may_have_edge_fault(luminance: Image, viewing: Viewing, lit: Image | None) -> bool:
    """Whether an image with less noise could list a fault, or give a listed one a higher JND."""
    depth, lag = _depth_and_lag(luminance, viewing)
    return _sharp_steps(luminance, lit, depth, lag, _SUSPECT_STEP, _SUSPECT_NOISE_STEPS) is not None


def _depth_and_lag(luminance: Image, viewing: Viewing) -> tuple[int, int]:
    ppd = max(viewing.ppd)
    depth, lag = max(math.ceil(_DEPTH_DEG * ppd), 4), max(round(_STEP_DEG * ppd), 2)
    return (depth if min(luminance.shape) > 3 * depth else min(luminance.shape) // 4), lag


def _sharp_steps(
    luminance: Image, lit: Image | None, depth: int, lag: int, least_step: float, noise_steps: float
) -> Image | None:
    """True on both sides of each sharp step near an edge; None when there is none, as on most panels."""
    reach = depth + lag
    boxes = [np.s_[:reach, :], np.s_[-reach:, :], np.s_[:, :reach], np.s_[:, -reach:]]
    if lit is not None:
        outlines, _ = cv2.findContours((~lit).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
        boxes += [
            np.s_[max(y - reach, 0) : y + h + reach, max(x - reach, 0) : x + w + reach]
            for x, y, w, h in map(cv2.boundingRect, outlines)
        ]
    sharp, typical_step = None, cache(lambda: _typical_step(luminance, lag))
    for box in boxes:
        part = np.ascontiguousarray(luminance[box])
        for one, other in ((np.s_[lag:], np.s_[:-lag]), (np.s_[:, lag:], np.s_[:, :-lag])):
            step = np.abs(part[one] - part[other])
            least = least_step * np.maximum(part[one], part[other])
            steep = step > least
            if lit is not None:
                steep &= lit[box][one] & lit[box][other]
            if steep.any():
                steep &= step > noise_steps * typical_step()
            if steep.any():
                sharp = np.zeros(luminance.shape, bool) if sharp is None else sharp
                sharp[box][one] |= steep
                sharp[box][other] |= steep
    return sharp


def _typical_step(luminance: Image, lag: int) -> float:
    rows = luminance[:: len(luminance) // 40 + 1]
    return float(np.median(np.abs(rows[:, lag:] - rows[:, :-lag])))


def _background(luminance: Image, deep: Image, depth: int) -> Image:
    """The light a little further in, carried out to the edge."""
    cell = max(depth // 3, 1)
    small = np.ascontiguousarray(luminance.ravel()[nearest(deep)][cell // 2 :: cell, cell // 2 :: cell])
    smooth = cv2.resize(cv2.blur(cv2.medianBlur(small, 5), (3, 3)), luminance.shape[::-1])
    return np.asarray(np.maximum(smooth, 1e-3 * luminance.mean()))


def _measure(contrast: Image, region: Image, viewing: Viewing, p: Parameters) -> EdgeFault:
    box = bounds(region, 2)
    values = contrast[box] * region[box]
    strength = cv2.blur(np.abs(values), (15, 15)) * region[box]
    row, column = np.unravel_index(strength.argmax(), values.shape)
    far = np.full(values.shape, np.inf, np.float32)
    patch = IsolatedDefect(values, far, viewing.ppd[::-1], (int(row), int(column)), broad=False, narrow=True)

    peak = values.flat[np.abs(values).argmax()]
    core = values / peak >= 0.5
    ys, xs = np.nonzero(core)
    x, y = float(xs.mean() + box[1].start), float(ys.mean() + box[0].start)
    outlines, _ = cv2.findContours(
        core.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(box[1].start, box[0].start)
    )
    outline = max(outlines, key=lambda points: cv2.arcLength(points, closed=True)).reshape(-1, 2)
    length, percent, pitch = (
        max(np.ptp(xs), np.ptp(ys)) + 1,
        100 * float(values[core].mean()),
        viewing.pitch_mm,
    )
    area_mm2 = pitch and float(len(xs) * pitch[0] * pitch[1])
    defect = Defect(
        kind="line" if length**2 >= _LINE_ASPECT * len(xs) else "spot",
        jnd=patch.jnd(p),
        x_px=x,
        y_px=y,
        x_mm=pitch and (x + 0.5) * pitch[0],
        y_mm=pitch and (y + 0.5) * pitch[1],
        area_px=float(len(xs)),
        area_mm2=area_mm2,
        polarity="bright" if peak > 0 else "dark",
        contrast_percent=percent,
        semu=area_mm2 and semu(percent, area_mm2),
        outline_px=tuple((float(x), float(y)) for x, y in outline),
        at_edge=True,
    )
    return EdgeFault(defect, box, patch)
