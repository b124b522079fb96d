"""From the levels in a folder of photos to a report, or to a sweep."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.images.light import DEFAULT_GAMMA
from instrument.measurements.acquisition import Acquisition
from instrument.measurements.mura import analyze
from instrument.measurements.report import Report
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.offline.doubts import compression_doubts, scale_doubts, tone_curve_doubt
from instrument.offline.options import Options
from instrument.offline.photos.checks import jnd_of, unblurred_jnd
from instrument.offline.photos.levels import Level, measure_levels
from instrument.offline.picture import Picture
from instrument.reports.results import Sweep
from instrument.vision.viewing import Viewing

_UNCERTAINTY = 0.15, 0.05
"""Standard uncertainty in JND, and as a share of the reading. In tests/benchmarks/photos.py, what is left of
the camera reads up to 0.29 JND beyond the noise, and a spot is up to 4 % low."""
_UNTRUSTED = 0.0, 1.0
"""All of the reading may be the camera's."""
_VEIL = 0.08
"""Of the light around it: a screen reflects up to 4 % of a room's light, and walls about half."""
_NOTABLE = 1.1
"""A loss by less than this factor lies within the uncertainty."""
_LEVEL_PERCENT = 10.0
"""How well a camera's stated exposure carries a meter's reading from one photo to the next."""


def analyze_photos(
    folder: Path,
    options: Options,
    greys: Sequence[int] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Report | Sweep:
    """A report for one level, and a sweep for several. `greys` are their drive levels, from 0 to 255."""
    reports, first_mean = [], None
    for level in measure_levels(folder, options, progress):
        mean = float(level.luminance.mean())
        first_mean = first_mean or mean
        guess = max(1, round(255 * (mean / first_mean) ** (1 / DEFAULT_GAMMA)))
        reports.append((_report(level, folder, options), guess))
    if greys and len(greys) != len(reports):
        raise InputError(
            f"--levels names {len(greys)} greys, and the photos show {len(reports)}: name each once"
        )
    if not greys and len(reports) == 1:
        only = reports[0][0]
        return replace(only, acquisition=None, _photos=only.acquisition)
    note = f"the brightest grey is 255, and the screen's gamma is {DEFAULT_GAMMA:g} (--levels)"
    named = []
    for index, (report, guess) in enumerate(reports):
        assert report.acquisition
        grey = sorted(greys, reverse=True)[index] if greys else guess
        taken = replace(report.acquisition, level=(grey, grey, grey))
        named.append(
            replace(report, acquisition=taken, assumptions=report.assumptions + (note,) * (not greys))
        )
    return Sweep(tuple(named)) if len(named) > 1 else named[0]


def _report(level: Level, folder: Path, options: Options) -> Report:
    photos = level.photos
    floor = jnd_of(level.parts.noise, level.viewing, level.mask)
    error = level.parts.shading_error
    taken = Acquisition(
        calibration_id="",
        calibration_created_utc="",
        camera=photos[0].shot.camera,
        meter="a reading given with --mean-cd-m2" if options.mean_cd_m2 else "",
        time_utc=datetime.now(UTC).isoformat(timespec="seconds"),
        level=(0, 0, 0),
        exposures_s=tuple(photo.shot.exposure_s for photo in photos if photo.shot.exposure_s),
        frames=len(photos),
        sensor_px_per_panel_px=level.placements[0].size_px[0] / level.luminance.shape[1],
        resolves_pixels=False,
        blur_px=level.blur_deg * level.viewing.ppd[0],
        registration_rms_px=float(np.mean([placement.misfit_px for placement in level.placements])),
        moire_removed_percent=100 * float(np.std(level.parts.with_stripes - level.parts.luminance)),
        noise_floor_jnd=floor,
        jnd_uncertainty_terms=_UNCERTAINTY if level.trusted else _UNTRUSTED,
        luminance_uncertainty_percent=math.hypot(_LEVEL_PERCENT, 100 * float(np.abs(error).max())),
        checks=("clipping", "blur", "outline", "banding", "movement", "rim"),
        absolute=options.mean_cd_m2 is not None,
    )
    how = "their green channel is luminance" if photos[0].shot.raw else "each is decoded as its file says"
    report = analyze(
        level.luminance,
        level.viewing,
        mask=level.mask,
        limit=options.limit,
        judge_all=options.judge_all,
        acquisition=taken,
        source=str(folder),
        assumptions=(
            f"{', '.join(photo.name for photo in photos)} show one grey, and {how}",
            *level.assumptions,
        ),
        warnings=level.warnings,
        doubts=(*level.doubts, *(d for photo in photos for d in photo.doubts), *scale_doubts(level.viewing)),
    )
    # These doubts are bounded by figures that only the analysis gives.
    doubts = (*report.doubts, *_photo_doubts(level, report, options), *_separation_doubts(level, report))
    said = dict.fromkeys((*(doubt.message for doubt in doubts), *report.warnings))
    return replace(report, doubts=doubts, warnings=tuple(said), acquisition=replace(taken, doubts=doubts))


def _photo_doubts(level: Level, report: Report, options: Options) -> list[Doubt]:
    """What lowers the contrast of a flaw in the photos themselves."""
    jnd, doubts = report.judged_jnd, []
    if clipped := [photo.name for photo in level.photos if photo.clipped_patch]:
        message = f"a spot is clipped in {', '.join(clipped)}, so it may read too low: expose for less time"
        doubts.append(Doubt("saturation", message))
    # The losses multiply, so each bound starts from the one before it.
    blur_px = level.blur_deg * level.viewing.ppd[0]
    most_jnd = max(jnd, unblurred_jnd(level.luminance, level.parts.noise, blur_px, level.viewing, level.mask))
    if most_jnd > max(_NOTABLE * jnd, min(2 * NOTABLE_JND, options.limit or math.inf)):
        message = (
            f"the photos are blurred, coarse or noisy, so a thin line or a speck of up to {most_jnd:.2f} JND "
            "could hide: focus on the screen, and let it fill most of each photo"
        )
        doubts.append(Doubt("blur", message, most_jnd))
    veil = _VEIL * float(np.median([photo.room for photo in level.photos]))
    if veil > 1 - 1 / _NOTABLE:
        message = "the room is bright against the screen, and its reflection weakens every flaw: dim the room"
        most_jnd /= 1 - veil if veil < 1 else 1
        doubts.append(Doubt("room-light", message, most_jnd if veil < 1 else None))
    encoded = [(photo, photo.encoded) for photo in level.photos if photo.encoded]
    curves = [tone_curve_doubt(rows, jnd, most_jnd) for _, rows in encoded]
    losses = [
        doubt
        for photo, rows in encoded
        for doubt in compression_doubts(photo.path, Picture(rows, photo.image, False, [], []), options)
    ]
    doubts += [max(kind, key=lambda doubt: doubt.hides_jnd or math.inf) for kind in (curves, losses) if kind]
    return doubts


def _separation_doubts(level: Level, report: Report) -> list[Doubt]:
    """What was taken for the camera's, and may have been the panel's."""
    parts, doubts = level.parts, []
    striped = jnd_of(parts.with_stripes, level.viewing, level.mask)
    if striped > max(_NOTABLE * report.jnd, NOTABLE_JND):
        message = (
            f"moiré was taken out, with which the screen reads {striped:.2g} JND. Stripes of its own could "
            "hide there: change the distance and the tilt between photos, or defocus slightly"
        )
        doubts.append(Doubt("moire", message, striped))
    scale = np.divide(parts.shading_error.shape, level.luminance.shape)[::-1]
    error = analyze(np.exp(parts.shading_error), Viewing(tuple(np.multiply(level.viewing.ppd, scale))))
    if (unsure := error.worst_jnd if report.judge_all else error.jnd) > NOTABLE_JND:
        message = (
            f"the movements leave the lens's fall-off uncertain by {unsure:.2g} JND, which could hide a "
            "broad cloud or a dark edge: aim the camera further to each side"
        )
        doubts.append(Doubt("fall-off", message, report.judged_jnd + unsure))
    return doubts
