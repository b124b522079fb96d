"""The list of visible flaws in a flat field, each with its own JND."""

import math
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from instrument.measurements.broad import broad_jnd_map
from instrument.measurements.flat_field import Box, FlatField, bounds, distance_from
from instrument.measurements.grain import grain_patches, texture_jnd
from instrument.measurements.outline import Shape, measure
from instrument.measurements.patch import Patch
from instrument.measurements.report import Defect
from instrument.measurements.search import Candidate, search
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.sso import Observation
from instrument.vision.viewing import Viewing

VISIBLE_JND = 1.0
MOST_DEFECTS = 100
_BROAD_ONLY_JND = 1.5
"""The broad JND from which a band, leak or large spot is listed though its standard JND is under 1."""
_UNKNOWN_NOISE_JND = 0.66
"""The camera noise that a saved image is given the benefit of, before its texture is called grain."""
_HALO_DEG = 1.3
"""The sigma with which a flaw's JND fades: 0.8° of reference and 0.6° of window, and room for its skirt."""
_ACCOUNTED_RATIO = 1.25
"""A defect accounts for this multiple of its listed JND, since noise and neighbours pool with it."""


@dataclass(frozen=True)
class Reading:
    shape: Shape
    jnd: float
    broad_jnd: float | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """All that can be known of a flat field before the standard observer has answered."""

    field: FlatField
    broad_map: Image
    measured: list[Reading]
    """Likely flaws, each with the JND that it would have alone."""
    doubtful: list[Candidate]
    """Measured only if the JND image turns out high there."""

    @classmethod
    def of(cls, luminance: Image, viewing: Viewing, p: Parameters, lit: Image | None) -> Self:
        field = FlatField.of(luminance, viewing, lit)
        broad_map = broad_jnd_map(field, p)
        measured, doubtful = [], []
        for c in search(field):
            # A visible line one pixel wide still shows in the broad JND, at a third of its reading.
            if broad_map[c.box][c.support].max() > 0.5 * VISIBLE_JND:
                measured += _measure(c, field, p)
            else:
                doubtful.append(c)
        return cls(field, broad_map, measured, doubtful)


@dataclass(frozen=True)
class Findings:
    defects: tuple[Defect, ...] = ()
    """Worst first."""
    worst: Patch | None = None
    warnings: tuple[str, ...] = ()
    unexplained_jnd: float = 0.0
    """The highest standard JND at any place that no listed defect accounts for, camera noise included."""


def find_defects(survey: Survey, seen: Observation, p: Parameters, noise_floor_jnd: float | None) -> Findings:
    """Every flaw that would read 1 JND or more on its own."""
    field, broad_map = survey.field, survey.broad_map
    jnd_map = field.at_cells(seen.jnd_map)
    either = np.maximum(jnd_map, broad_map)
    if either.max() < 0.98 * VISIBLE_JND:
        return Findings(unexplained_jnd=_highest(field.lit, field, seen.jnd_map, jnd_map))
    # A flaw at the very edge reads highest a little way in.
    visible = field.lit & (cv2.dilate(either, np.ones((9, 9), np.uint8)) >= 0.98 * VISIBLE_JND)
    alone = list(survey.measured)
    for c in survey.doubtful:
        if visible[c.box][c.support].any():
            alone += _measure(c, field, p)
    texture = np.minimum(texture_jnd(field, seen.difference, p), jnd_map)
    graded = _grade(alone, field, seen.jnd_map, jnd_map, broad_map, texture)
    least_jnd = math.hypot(VISIBLE_JND, _UNKNOWN_NOISE_JND if noise_floor_jnd is None else noise_floor_jnd)
    graded += _grain([reading.shape for reading in graded], field, jnd_map, broad_map, texture, least_jnd)
    warnings = []
    if not graded and jnd_map.max() >= VISIBLE_JND:
        cause = (
            "fine texture too faint to tell from camera noise: average more frames"
            if texture.flat[jnd_map.argmax()] > 0.6 * jnd_map.max()
            else "no single flaw; a steep fall-off reads so along the edges: see the broad JND"
        )
        warnings.append(f"no defect is listed, since the JND comes from {cause}")
    graded.sort(key=lambda reading: -reading.jnd)
    if len(graded) > MOST_DEFECTS:
        warnings.append(f"only the worst {MOST_DEFECTS} defects are listed: check that this is a flat field")
    defects = tuple(_defect(reading, field.viewing) for reading in graded[:MOST_DEFECTS])
    unexplained = field.lit & (jnd_map > _accounted_for(graded[:MOST_DEFECTS], field))
    return Findings(
        defects,
        graded[0].shape.patch if graded else None,
        tuple(warnings),
        _highest(unexplained, field, seen.jnd_map, jnd_map),
    )


def semu(contrast_percent: float, area_mm2: float) -> float:
    """SEMI D31's index: contrast over the contrast that is just noticeable at this area."""
    return float(abs(contrast_percent) / (1.97 / area_mm2**0.33 + 0.72))


def _measure(candidate: Candidate, field: FlatField, p: Parameters) -> list[Reading]:
    readings = []
    for shape in measure(candidate, field):
        jnd, broad_jnd = shape.patch.jnd(p), None
        if shape.patch.broad:
            broad_jnd = jnd
        elif not shape.patch.narrow or shape.kind == "edge_leak":
            broad_jnd = replace(shape.patch, broad=True).jnd(p)
        readings.append(Reading(shape, jnd, broad_jnd))
    return readings


def _grade(
    alone: list[Reading],
    field: FlatField,
    pixel_map: Image,
    jnd_map: Image,
    broad_map: Image,
    texture: Image,
) -> list[Reading]:
    """The visible shapes with their JNDs.

    The JND image pools everything within about a degree. Its peak goes to the flaw that mostly causes it;
    a weaker neighbour gets the reading that it would have alone.
    """
    taken = np.zeros(jnd_map.shape, bool)
    graded = []
    for reading in sorted(alone, key=lambda reading: (reading.shape.patch.broad, -reading.jnd)):
        shape, jnd, broad_jnd = reading.shape, reading.jnd, reading.broad_jnd
        # The aperture pushes a leak's peak inwards.
        reach = 12 if shape.kind == "edge_leak" else 5
        box, distance = _around(shape, reach, jnd_map.shape)
        near = distance <= reach
        row, column = np.unravel_index(np.argmax(jnd_map[box] * near), near.shape)
        row, column = row + box[0].start, column + box[1].start
        around = np.s_[max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3]
        peak = float(pixel_map[field.pixels_of(around)].max())
        if broad_jnd is not None:
            broad_jnd = min(broad_jnd, float(broad_map[box][near].max()))
            jnd = broad_jnd if shape.patch.broad else jnd
        dominant = jnd >= max(0.6 * peak, 0.85 * VISIBLE_JND) and texture[row, column] < 0.75 * peak
        if dominant and not taken[row, column]:
            jnd = max(peak, jnd) if shape.patch.broad else peak
        elif not shape.patch.broad:
            jnd = min(jnd, peak)
        if jnd >= VISIBLE_JND or (broad_jnd or 0) >= _BROAD_ONLY_JND:
            graded.append(Reading(shape, jnd, broad_jnd))
            taken[max(row - 10, 0) : row + 11, max(column - 10, 0) : column + 11] = True
    return graded


def _grain(
    listed: list[Shape], field: FlatField, jnd_map: Image, broad_map: Image, texture: Image, least_jnd: float
) -> list[Reading]:
    """Fine texture, and any coarser mottle that the listed flaws leave unexplained, with its JND."""
    free, mottle = field.lit & (texture > 0.15 * jnd_map), np.minimum(jnd_map, broad_map)
    for shape in listed:
        box, distance = _around(shape, 20, free.shape)
        mottle[box] *= distance > 20
        if shape.kind != "cloud":
            free[box] &= distance > 6
    texture = np.maximum(texture, mottle)
    graded = []
    for shape in grain_patches(field, texture, free, least_jnd):
        usual = np.percentile(texture[shape.box][shape.cells], 80)
        graded.append(Reading(shape, float(min(jnd_map[shape.box][shape.cells].max(), 1.5 * usual))))
    return graded


def _accounted_for(listed: list[Reading], field: FlatField) -> Image:
    """The most that the JND image can read at each cell because of the listed defects."""
    squares = np.zeros(field.lit.shape, np.float32)
    cell_deg = min(field.cell_deg)
    for reading in listed:
        box, distance = _around(reading.shape, math.ceil(4 * _HALO_DEG / cell_deg), squares.shape)
        halo = reading.jnd**2 * np.exp(-((distance * (cell_deg / _HALO_DEG)) ** 2))
        squares[box] += halo
    return _ACCOUNTED_RATIO * np.sqrt(squares)


def _highest(cells: Image, field: FlatField, pixel_map: Image, jnd_map: Image) -> float:
    """The JND image's peak in some cells; 0 if there are none."""
    if not cells.any():
        return 0.0
    row, column = np.unravel_index(np.argmax(np.where(cells, jnd_map, -1)), cells.shape)
    return float(pixel_map[field.pixels_of(np.s_[row : row + 1, column : column + 1])].max())


def _around(shape: Shape, reach: int, size: tuple[int, ...]) -> tuple[Box, Image]:
    """The box of cells within `reach`, and their distances from the shape."""
    cells = np.zeros(size, bool)
    cells[shape.box] = shape.cells
    box = bounds(cells, reach)
    return box, distance_from(cells[box])


def _defect(reading: Reading, viewing: Viewing) -> Defect:
    shape = reading.shape
    (x, y), pitch = shape.centre, viewing.pitch_mm
    area_mm2 = pitch and float(shape.area * pitch[0] * pitch[1])
    return Defect(
        kind=shape.kind,
        jnd=reading.jnd,
        x_px=x,
        y_px=y,
        x_mm=pitch and (x + 0.5) * pitch[0],
        y_mm=pitch and (y + 0.5) * pitch[1],
        area_px=float(shape.area),
        area_mm2=area_mm2,
        polarity="bright" if shape.contrast > 0 else "dark",
        contrast_percent=100 * shape.contrast,
        semu=area_mm2 and semu(100 * shape.contrast, area_mm2),
        outline_px=shape.outline,
        broad_jnd=reading.broad_jnd,
    )
