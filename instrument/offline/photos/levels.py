"""From a folder of photos to the luminance of each level on the panel's grid, with all its doubts."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.sensor.mosaic import Array
from drivers.errors import InputError
from instrument.measurements.verdict import Doubt
from instrument.offline.cut_outs import declared_area
from instrument.offline.options import Options
from instrument.offline.panel import ROUNDED_SIZE
from instrument.offline.photos import checks
from instrument.offline.photos.hot_pixels import fill_hot_pixels
from instrument.offline.photos.photo import Photo
from instrument.offline.photos.placement import Placement, place, shape_misfit
from instrument.offline.photos.separation import Grid, Separated, separate, view_of
from instrument.offline.photos.shading import fit_shading
from instrument.offline.photos.sorting import FEWEST_PHOTOS, Notes, by_level, open_folder
from instrument.vision.viewing import Viewing

_MOST_PPD, _MOST_PIXELS = 60, 2_000_000
"""Of the grid. The eye resolves no more, and the photos are reduced to about as many."""
_SHORTEST_SIDE_PX = 32
"""Of the grid: the smallest tile in which the photos are fused."""
_MOST_BLUR_DEG = 0.15
"""Sigma. It leaves a sixth of the contrast at 2 cycles a degree, and nothing at 4."""
_SOFT_DEG, _SOFTER = 0.04, 1.8
"""A photo is blurred when its sigma is over the first, and this many times that of the sharper ones."""
_MOST_MISFIT_DEG, _MOST_MISFIT_PX = 0.04, 0.7
"""With its edges further than both from the model, a photo would put a fine flaw in another place."""
_UNLIT, _DARK_SHARE = 0.5, 0.2
"""Of the screen's light, and the least share of a cut-out that is so dark: a small one is mostly margin."""
_OTHER_SHAPE = 0.15
"""A rectangle that is this far from the panel's shape is something else, or the size is wrong."""


@dataclass(frozen=True, eq=False)
class Level:
    """One grey, as the panel shows it. Every level of a folder has the same grid."""

    luminance: Array
    """(H, W) from edge to edge of the screen: in cd/m², or else relative to the brightest level."""
    mask: Array | None
    """True where the panel is lit; None when all of it is."""
    viewing: Viewing
    photos: tuple[Photo, ...]
    placements: tuple[Placement, ...]
    """Of the photos as their files turn them."""
    parts: Separated
    blur_deg: float
    trusted: bool
    """False when the camera's flaws may be in `luminance`, so that it can neither pass nor fail."""
    doubts: tuple[Doubt, ...]
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]


def measure_levels(
    folder: Path, options: Options, progress: Callable[[int, int], None] = lambda done, total: None
) -> Iterator[Level]:
    """Each grey that the folder's photos show, brightest first.

    Of `options`, this uses `panel_mm`, `distance_mm`, `cut_out`, and `mean_cd_m2` for the brightest grey.
    """
    if options.panel_mm is None or options.distance_mm is None:
        raise InputError("photos need the scale: give --panel-mm and the viewer's --distance-mm")
    notes = Notes()
    photos, dots = open_folder(folder, notes, progress)
    groups = by_level(photos, notes)
    if notes.brightest_unmeasured and options.mean_cd_m2:
        causes = ". ".join([notes.unmeasured[0], *notes.warnings])
        raise InputError(f"--mean-cd-m2 is the luminance of the brightest grey, but {causes}")
    placed = [(light, photos, place(photos, dots)) for light, photos in groups]
    viewing, shape = _scale(placed[0][2], options)
    reference = None
    for light, photos, placements in placed:
        own = replace(notes, assumptions=list(notes.assumptions), left_out=list(notes.left_out))
        level = _measure(photos, placements, viewing, shape, options, own)
        mean = float(level.luminance.mean(where=True if level.mask is None else level.mask))
        reference = reference or (options.mean_cd_m2 or 1.0) / light
        yield replace(level, luminance=level.luminance * np.float32(light * reference / mean))


def _scale(placements: Sequence[Placement], options: Options) -> tuple[Viewing, tuple[int, int]]:
    assert options.panel_mm and options.distance_mm
    width_mm, height_mm = options.panel_mm
    pixels = min(float(np.median([np.prod(placement.size_px) for placement in placements])), _MOST_PIXELS)
    pitch_mm = max(
        math.sqrt(width_mm * height_mm / pixels), options.distance_mm * math.radians(1 / _MOST_PPD)
    )
    shape = max(round(height_mm / pitch_mm), 1), max(round(width_mm / pitch_mm), 1)
    if min(shape) < _SHORTEST_SIDE_PX:
        raise InputError(
            f"a screen of {width_mm:g} x {height_mm:g} mm at {options.distance_mm:g} mm is too small to "
            "measure: give both in millimetres, and let the screen fill most of each photo"
        )
    return Viewing.from_pitch((width_mm / shape[1], height_mm / shape[0]), options.distance_mm), shape


def _measure(
    photos: Sequence[Photo],
    placements: Sequence[Placement],
    viewing: Viewing,
    shape: tuple[int, int],
    options: Options,
    notes: Notes,
) -> Level:
    assert viewing.pitch_mm and options.panel_mm
    aspect, ppd = options.panel_mm[0] / options.panel_mm[1], float(viewing.ppd[0])
    sideways = [_is_sideways(placement, aspect) for placement in placements]
    placements = [placement.turned(side) for placement, side in zip(placements, sideways, strict=True)]
    kept = _usable(photos, placements, aspect, shape[1] / ppd, notes)
    photos, placements, sideways = (
        [photos[i] for i in kept],
        [placements[i] for i in kept],
        [sideways[i] for i in kept],
    )
    if all(sideways):
        notes.assumptions.append(
            "the photos show the screen on its side, so positions may be turned half round"
        )

    blurs_px = [placement.blur_px * shape[1] / placement.size_px[0] for placement in placements]
    grid = Grid(shape, ppd, min(math.ceil(1 + 3.5 * max(blurs_px)), min(shape) // 4))
    if checks.has_moved(placements):
        fill_hot_pixels(photos)
    views = np.array([view_of(photo.image, at, shape) for photo, at in zip(photos, placements, strict=True)])
    if options.cut_out:
        unlit = declared_area(list(options.cut_out), shape[::-1], viewing.pitch_mm, 0)
        for index in np.flatnonzero([_is_upside_down(view, unlit) for view in views]):
            views[index], placements[index] = views[index, ::-1, ::-1].copy(), placements[index].turned(2)
            notes.assumptions.append(f"{photos[index].name} was turned half round, to match the cut-outs")
    coarse = np.array([grid.coarse(grid.without_rim(view)) for view in views])
    # A wide lens's fall-off also changes from row to row, and would be taken for bands.
    coarse /= np.exp(fit_shading(coarse, placements).logarithms)
    doubts, clean = _without_bands(photos, checks.banded(coarse, placements), notes)
    photos, placements, views = [photos[i] for i in clean], [placements[i] for i in clean], views[clean]
    if not (moved := checks.has_moved(placements)):
        message = (
            "the camera hardly moved, so its own dust and shading cannot be told from the screen's flaws: "
            "aim it differently for each photo, by about a tenth of the screen"
        )
        doubts.append(Doubt("movement", message))
    trusted = not doubts

    lit = None
    if options.cut_out:
        lit = ~declared_area(list(options.cut_out), shape[::-1], viewing.pitch_mm, grid.rim_px)
        notes.assumptions.append(f"{100 - 100 * lit.mean():.2g} % of the panel is cut out, as declared")
    whole = np.median(views, axis=0)
    doubts += checks.rim_doubts(whole, grid.rim_px, lit)
    doubts += checks.rim_line_doubts(whole, grid.rim_px, lit, viewing, raw=photos[0].shot.raw)
    for view in views:
        view[:] = grid.without_rim(view if lit is None else _filled(view, lit))
    parts = separate(views, placements, grid, moved=moved)
    coarse_viewing = Viewing(tuple(np.multiply(viewing.ppd, np.divide(grid.coarse_shape, shape)[::-1])))
    warnings, unsteady = checks.passing_patches(
        parts.leftovers, grid.coarse(parts.luminance), [photo.name for photo in photos], coarse_viewing
    )
    notes.assumptions += [
        f"a blurred rim of {grid.rim_px * viewing.pitch_mm[0]:.1f} mm was filled from further in, and no "
        "thin band along a whole edge is dead: it would look like the bezel",
        "smooth fall-off that moved with the camera is the lens's, and the rest is the screen's",
    ]
    doubts += [
        *unsteady,
        *_shape_doubts(placements, options),
        *(Doubt("level", text) for text in notes.unmeasured),
    ]
    return Level(
        parts.luminance,
        lit,
        viewing,
        tuple(photos),
        tuple(placements),
        parts,
        float(np.median(blurs_px)) / ppd,
        trusted,
        tuple(doubts),
        (*notes.warnings, *warnings),
        tuple(notes.assumptions),
    )


def _is_sideways(placement: Placement, aspect: float) -> bool:
    shown = math.log(placement.size_px[0] / placement.size_px[1])
    return abs(math.log(aspect)) > _OTHER_SHAPE / 2 and shown * math.log(aspect) < 0


def _is_upside_down(view: Array, unlit: Array) -> bool:
    """Whether the declared cut-outs are lit in this view, and dark when it is turned half round."""
    if not (telling := unlit & ~unlit[::-1, ::-1]).any():
        return False
    declared, opposite = (np.mean(image[telling] < _UNLIT) for image in (view, view[::-1, ::-1]))
    return bool(opposite > _DARK_SHARE and declared < opposite / 4)


def _filled(view: Array, lit: Array) -> Array:
    """The sharp edges of cut-outs never quite match between photos, so each takes the light beside it."""
    from scipy.ndimage import distance_transform_edt

    return np.asarray(view[*distance_transform_edt(~lit, return_distances=False, return_indices=True)])


def _usable(
    photos: Sequence[Photo], placements: Sequence[Placement], aspect: float, width_deg: float, notes: Notes
) -> list[int]:
    pixels_deg = [width_deg / placement.size_px[0] for placement in placements]
    blurs_deg = [placement.blur_px * deg for placement, deg in zip(placements, pixels_deg, strict=True)]
    most_blur_deg = max(
        _SOFT_DEG, _SOFTER * sorted(blurs_deg)[FEWEST_PHOTOS - 1 if len(photos) < 5 else len(photos) // 3]
    )
    kept = []
    for index, (photo, placement) in enumerate(zip(photos, placements, strict=True)):
        if abs(misfit := shape_misfit([placement], aspect)) > _OTHER_SHAPE:
            shapes = (
                f"{aspect * math.exp(misfit):.2f} times as wide as high, and --panel-mm gives {aspect:.2f}"
            )
            advice = "Part of the screen may be dark: look at it, fill it with grey, and check the size"
            notes.leave_out(photo, f"its lit area is {shapes}. {advice}")
        elif blurs_deg[index] > min(most_blur_deg, _MOST_BLUR_DEG):
            notes.leave_out(photo, "it is blurred. Focus on the screen, go closer, and hold the camera still")
        elif placement.misfit_px > max(_MOST_MISFIT_PX, _MOST_MISFIT_DEG / pixels_deg[index]):
            notes.leave_out(
                photo,
                "the screen's edges are not straight in it. Part of the screen may be dark or covered: the "
                "edges must be clear, and the screen flat",
            )
        else:
            kept.append(index)
    if len(kept) < FEWEST_PHOTOS:
        raise notes.too_few(len(kept))
    return kept


def _without_bands(
    photos: Sequence[Photo], banded: Sequence[bool], notes: Notes
) -> tuple[list[Doubt], list[int]]:
    cause = "bands from a flickering light. Expose for 1/10 s or longer, or set the screen to full brightness"
    clean = [index for index, has_bands in enumerate(banded) if not has_bands]
    spoilt = [photo for photo, has_bands in zip(photos, banded, strict=True) if has_bands]
    if len(clean) < FEWEST_PHOTOS:
        message = f"too many photos ({', '.join(photo.name for photo in spoilt)}) have {cause}"
        return [Doubt("banding", message)], list(range(len(photos)))
    for photo in spoilt:
        notes.leave_out(photo, f"it has {cause}")
    return [], clean


def _shape_doubts(placements: Sequence[Placement], options: Options) -> list[Doubt]:
    """A dead band along a whole edge looks like the bezel. Only the panel's shape gives it away."""
    assert options.panel_mm
    width_mm, height_mm = options.panel_mm
    misfit = shape_misfit(placements, width_mm / height_mm)
    if abs(misfit) <= ROUNDED_SIZE + 1 / min(placements[0].size_px):
        return []
    percent = -100 * math.expm1(-abs(misfit))
    message = (
        f"the lit area is {percent:.1f} % too {'short' if misfit > 0 else 'narrow'} for "
        f"--panel-mm {width_mm:g}x{height_mm:g}, so a band along an edge may be dead: look at the edges, and "
        "check the size"
    )
    return [Doubt("outline", message)]
