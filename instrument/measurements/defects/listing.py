"""The list of visible flaws in a flat field, each with its own JND.

The image is averaged into cells of about 0.1° and divided by the fall-off. Even areas that a sharp step
encloses are taken out first, and the fall-off is fitted again without them. The search then runs from fine to
broad. Last, a place of gross contrast is listed if no other defect accounts for its JND. Outlines and
contrasts then come from the pixels.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from drivers.strips import share_out
from instrument.measurements.cells.broad import broad_jnd_map
from instrument.measurements.cells.flat_field import Box, FlatField, bounds, contrast_of, distance_from
from instrument.measurements.defects.defect import Defect
from instrument.measurements.defects.grain import grain_patches, texture_jnd
from instrument.measurements.defects.isolated import IsolatedDefect
from instrument.measurements.defects.moire import is_regular
from instrument.measurements.defects.outline import Shape, measure
from instrument.measurements.defects.scales import typical
from instrument.measurements.defects.search import Candidate, search
from instrument.measurements.defects.sharp import patch_candidate, split_patches
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import Observation
from instrument.vision.viewing import Viewing

VISIBLE_JND = 1.0
"""Just noticeable, by definition."""
MOST_DEFECTS = 100
FAINT_TEXTURE = "fine texture too faint to tell from camera noise: average more frames"
_BROAD_ONLY_JND = 1.5
"""The broad JND from which a band, leak or large spot is listed though its standard JND is under 1."""
_UNKNOWN_NOISE_JND = 0.66
"""The camera noise that a saved image is given the benefit of, before its texture is called grain."""
_GROSS_CONTRAST = 0.1
"""Against the fall-off. The fit to a plain fall-off of any usual shape errs by less."""
_GROSS_MISFITS = 8.0
"""Times the median misfit, about five sigma: where the fall-off fits badly, its errors are no flaws."""
_FRAGMENT_DEG2 = 0.25
"""The area of one crest of the coarsest pattern that reads as grain."""
_RIPPLE = 0.3
"""Of a flaw's JND: the ripple that the observer's filter leaves beside it reads as texture under this."""
_HALO_DEG = 1.3
"""The sigma with which a flaw's JND fades: 0.8° of reference and 0.6° of window, and room for its skirt."""
_ACCOUNTED_RATIO = 1.25
"""A defect accounts for this multiple of its listed JND, since noise and neighbours pool with it."""
_NEARLY_VISIBLE_JND = 0.98
"""The JND map at the cells' centres may miss its peak by 2 %."""


@dataclass(frozen=True)
class RatedShape:
    shape: Shape
    jnd: float
    broad_jnd: float | None = None


@dataclass(frozen=True, eq=False)
class Survey:
    """All that can be known of a flat field before the standard observer has answered."""

    field: FlatField
    """Without its sharp-edged patches."""
    broad_map: Image
    rest_map: Image
    """The broad JND without those patches."""
    measured: list[RatedShape]
    """Likely flaws, each with the JND that it would have alone."""
    doubtful: list[Candidate]
    """Measured only if the JND image turns out high there."""

    @classmethod
    def of(cls, luminance: Image, viewing: Viewing, p: Parameters, lit: Image | None) -> Self:
        field = FlatField.of(luminance, viewing, lit)
        broad_map = broad_jnd_map(field, p)
        patches, plain, field, painted = split_patches(field)
        measured = [reading for c in patches for reading in _measure(c, plain, p)]
        rest_map = broad_jnd_map(field, p) if patches else broad_map
        likely: list[Candidate] = []
        doubtful: list[Candidate] = []
        for c in search(field, painted):
            # A visible line one pixel wide still shows in the broad JND, at a third of its reading.
            (likely if rest_map[c.box][c.support].max() > 0.5 * VISIBLE_JND else doubtful).append(c)
        for readings in share_out(luminance.shape, lambda c: _measure(c, field, p), likely):
            measured += readings
        return cls(field, broad_map, rest_map, measured, doubtful)


@dataclass(frozen=True)
class Findings:
    defects: tuple[Defect, ...] = ()
    """Worst first."""
    worst: IsolatedDefect | None = None
    warnings: tuple[str, ...] = ()
    unexplained_jnd: float = 0.0
    """The highest standard JND at any place that no listed defect accounts for, camera noise included."""


def find_defects(survey: Survey, seen: Observation, p: Parameters, noise_floor_jnd: float | None) -> Findings:
    """Every flaw that would read 1 JND or more on its own."""
    field, broad_map = survey.field, survey.broad_map
    jnd_map = field.at_cells(seen.jnd_map)
    either = np.maximum(jnd_map, broad_map)
    if either.max() < _NEARLY_VISIBLE_JND:
        return Findings(unexplained_jnd=_highest(field.lit, field, seen.jnd_map, jnd_map))
    # A flaw at the very edge reads highest a little way in.
    visible = field.lit & (cv2.dilate(either, np.ones((9, 9), np.uint8)) >= _NEARLY_VISIBLE_JND)
    alone = list(survey.measured)
    for c in survey.doubtful:
        if visible[c.box][c.support].any():
            alone += _measure(c, field, p)
    texture = np.minimum(texture_jnd(field, seen.difference, p), jnd_map)
    graded = _grade(alone, field, seen.jnd_map, jnd_map, broad_map, texture)
    least_jnd = math.hypot(VISIBLE_JND, _UNKNOWN_NOISE_JND if noise_floor_jnd is None else noise_floor_jnd)
    graded += _gross(graded, field, p, seen.jnd_map, jnd_map, texture)
    grain = _grain([r.shape for r in graded], field, jnd_map, survey.rest_map, texture, least_jnd)
    if grain:
        ripple = _RIPPLE * _accounted_for(graded, field)
        graded += [r for r in grain if r.jnd > np.percentile(ripple[r.shape.box][r.shape.cells], 10)]
    warnings = _pattern_warnings(field, seen, jnd_map, texture)
    if warnings:
        graded = _without_fragments(graded, field.viewing)
    if not graded and not warnings and jnd_map.max() >= VISIBLE_JND:
        cause = (
            FAINT_TEXTURE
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


def _measure(candidate: Candidate, field: FlatField, p: Parameters) -> list[RatedShape]:
    readings = []
    for shape in measure(candidate, field):
        jnd, broad_jnd = shape.patch.jnd(p), None
        if shape.patch.broad:
            broad_jnd = jnd
        elif not shape.patch.narrow or shape.kind == "edge_leak":
            broad_jnd = replace(shape.patch, broad=True).jnd(p)
        readings.append(RatedShape(shape, jnd, broad_jnd))
    return readings


def _grade(
    alone: list[RatedShape],
    field: FlatField,
    pixel_map: Image,
    jnd_map: Image,
    broad_map: Image,
    texture: Image,
) -> list[RatedShape]:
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
        # The observer divides by the local mean, which a dark patch lowers, so it reads more than alone.
        most = jnd / max(1 + shape.contrast, 0.1) if shape.sharp and shape.contrast < 0 else jnd
        dominant = most >= max(0.6 * peak, 0.85 * VISIBLE_JND)
        dominant &= shape.sharp or texture[row, column] < 0.75 * peak
        if dominant and not taken[row, column]:
            jnd = max(peak, jnd) if shape.patch.broad else peak
        elif not shape.patch.broad:
            jnd = min(jnd, peak)
        if jnd >= VISIBLE_JND or (broad_jnd or 0) >= _BROAD_ONLY_JND:
            graded.append(RatedShape(shape, jnd, broad_jnd))
            taken[max(row - 10, 0) : row + 11, max(column - 10, 0) : column + 11] = True
    return graded


def _gross(
    listed: list[RatedShape],
    field: FlatField,
    p: Parameters,
    pixel_map: Image,
    jnd_map: Image,
    texture: Image,
) -> list[RatedShape]:
    """Strong flaws that the search passed over, found from the JND that nothing else accounts for."""
    contrast = contrast_of(field.residual)
    least = max(_GROSS_CONTRAST, _GROSS_MISFITS * typical(contrast[::4, ::4]))
    strong = field.lit & (np.abs(contrast) >= least)
    found: list[RatedShape] = []
    while strong.any() and len(listed) + len(found) < MOST_DEFECTS:
        known = listed + found
        unexplained = jnd_map > np.maximum(_accounted_for(known, field), np.maximum(2 * texture, VISIBLE_JND))
        taken = np.zeros(strong.shape, bool)
        for reading in known:
            taken[reading.shape.box] |= reading.shape.cells
        strong &= distance_from(taken) > 2
        seeds = strong & (distance_from(unexplained) <= 5)
        if not seeds.any():
            break
        seed = np.unravel_index(np.argmax(np.abs(contrast) * jnd_map * seeds), seeds.shape)
        height = float(contrast[seed])
        _, labels = cv2.connectedComponents((field.lit & ~taken & (contrast / height >= 0.5)).view(np.uint8))
        region = labels == labels[seed]
        strong &= ~region
        box = bounds(region, 5)
        peak = float(pixel_map[field.pixels_of(box)].max())
        for reading in _measure(
            patch_candidate(field, region, height, np.zeros_like(contrast), taken), field, p
        ):
            if (jnd := peak if reading.jnd > 0.3 * peak else reading.jnd) >= VISIBLE_JND:
                found.append(replace(reading, jnd=jnd))
    return found


def _pattern_warnings(field: FlatField, seen: Observation, jnd_map: Image, texture: Image) -> list[str]:
    """A warning if the highest JND, or else the strongest texture, is that of a regular pattern."""
    for image, share in ((jnd_map, "the JND"), (texture, "part of the JND")):
        row, column = np.unravel_index(image.argmax(), image.shape)
        rows, columns = field.pixels_of(np.s_[row : row + 1, column : column + 1])
        if image[row, column] >= VISIBLE_JND and is_regular(
            seen.difference, field.viewing, rows.start, columns.start
        ):
            return [
                f"{share} comes from a regular pattern, probably moiré between the camera and the panel's "
                "pixels: defocus the camera slightly and capture again. A pattern that stays the same from "
                "another camera distance is on the panel"
            ]
    return []


def _without_fragments(graded: list[RatedShape], viewing: Viewing) -> list[RatedShape]:
    """Drop the crests of a regular pattern that stand out only because an edge cuts it."""
    crest = 2 * max((r.shape.contrast for r in graded if r.shape.kind == "grain"), default=0)
    return [
        r
        for r in graded
        if r.shape.kind == "grain"
        or abs(r.shape.contrast) > crest
        or r.shape.area > _FRAGMENT_DEG2 * math.prod(viewing.ppd)
    ]


def _grain(
    listed: list[Shape], field: FlatField, jnd_map: Image, broad_map: Image, texture: Image, least_jnd: float
) -> list[RatedShape]:
    """Fine texture, and any coarser mottle that the listed flaws leave unexplained, with its JND."""
    free, mottle = field.lit & (texture > 0.15 * jnd_map), np.minimum(jnd_map, broad_map)
    for shape in listed:
        box, distance = _around(shape, 20, free.shape)
        mottle[box] *= distance > 20
        if shape.sharp:
            free[box] &= distance > 16  # as far as the texture's medians and blur carry an edge
        elif shape.kind != "cloud":
            free[box] &= distance > 6
    texture = np.maximum(texture, mottle)
    graded = []
    for shape in grain_patches(field, texture, free, least_jnd):
        usual = np.percentile(texture[shape.box][shape.cells], 80)
        graded.append(RatedShape(shape, float(min(jnd_map[shape.box][shape.cells].max(), 1.5 * usual))))
    return graded


def _accounted_for(listed: list[RatedShape], field: FlatField) -> Image:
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


def _defect(reading: RatedShape, viewing: Viewing) -> Defect:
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
