"""Measure each pixel, solve for its drive, show the result, and refine it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import cv2
import numpy as np

from calibration.imaging.rim import grown
from calibration.photometry.tone import ToneCurve
from calibration.record import Calibration
from drivers.errors import InputError, UntrustedError
from drivers.interfaces import Rig, Setup, shows_full_fields_only
from instrument.measurements.demura.correction import Correction, conclude, worst_of_each
from instrument.measurements.demura.rounding import round_unseen
from instrument.measurements.demura.sizing import Solution, check_size_options
from instrument.measurements.demura.solving import (
    MOST_LOG_GAIN,
    as_luminance,
    checked_levels,
    filled,
    jnd_map_of,
    pixel_gammas,
    refined,
)
from instrument.measurements.demura.storage import Evidence, check_size
from instrument.measurements.demura.table import Table
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.photometer.demura.rounding_error import without_rounding
from instrument.photometer.demura.shadows import Slide
from instrument.photometer.demura.views import CaptureLevels, View, Viewer, rim_px
from instrument.vision.grid import Image
from instrument.vision.viewing import Viewing

_MOST_REFINEMENTS = 3
"""Each leaves about a third of the finest mura, which the lens blurs."""
_SETTLED_FLOORS, _SETTLED_SHARE = 3.0, 0.1
"""Refining stops within this many noise floors, or at this share of the first JND."""
_LEAST_GAMMA = 0.5
"""Under this slope, an LCD's level is nearly all leak, which no drive changes."""
_RESPONSE = 0.5, 1.7
"""The change that the camera saw, over that which was sent. At 0 nothing is shown, and from 2 on refining
runs away."""
_RESPONSE_NOISE_FLOORS = 10
"""A change of fewer noise floors is too faint to judge the display by."""
_MOVE_NOISES = 2.0
"""Two positions may differ by this many times the noise of their difference."""
_UNVERIFIED = Doubt(
    "unverified",
    "the correction was not verified in a new position, so dust in the camera and moiré may be printed into "
    "it, and the JND after cannot show that: run it again with verification (in Python, verify=True)",
)


def demura(
    rig: Rig,
    calibration: Calibration,
    capture: CaptureLevels,
    levels: Iterable[int],
    viewing: Viewing,
    target_jnd: float | None,
    block_px: int | None,
    verify: bool,
) -> Correction:
    """As `Photometer.demura`. `capture` gives the checked captures of some greys on a rig."""
    levels, photometry, panel = checked_levels(levels), calibration.manifest.photometry, rig.display.panel
    check_size_options(target_jnd, block_px)
    if shows_full_fields_only(rig.display):
        raise InputError("this display shows full fields only: demura needs one that shows pictures")
    if verify and not rig.operator:
        raise InputError(
            "verifying needs an operator to move the panel, and this rig has none: add one, or give "
            "--no-verify (in Python, verify=False)"
        )
    viewer = Viewer(rig, capture, calibration, levels, viewing)
    pixels = panel.width_px * panel.height_px
    check_size((panel.height_px, panel.width_px), pixels * len(levels) * (3 if viewer.per_primary else 1))
    gammas = [_gamma(photometry.tone, level) for level in levels]
    if rig.operator:
        rig.operator.prepare(Setup.PANEL)

    before = viewer.look()
    solution = _solve(viewer, before, gammas, viewing)
    table = solution.table(target_jnd, block_px)
    drives = _drives(solution, table)
    after = viewer.look(drives)
    doubts = [] if verify else [_UNVERIFIED]
    if verify and rig.operator:
        rig.operator.prepare(Setup.SHIFTED_PANEL)
        first, after = after, viewer.look(drives)
        _require_agreement(solution, first, after)

    doubts += worst_of_each(
        doubt for taken in (*before.acquisitions, *after.acquisitions) for doubt in taken.doubts
    )
    rim = f"the outermost {rim_px(before.acquisitions[0])} pixels take the correction of those further in"
    doubts.append(Doubt("rim", f"{rim}, because the lens mixes them with the bezel", 0.0))
    assumptions = [text for taken in before.acquisitions for text in taken.assumptions[:1]]
    if not viewer.per_primary:
        assumptions.append("the calibration has no colour, so all primaries share one correction")
    evidence: Evidence = "verified" if verify else "measured"
    return conclude(solution, table, before.fields, after.fields, evidence, target_jnd, assumptions, doubts)


def _gamma(tone: ToneCurve, level: int) -> float:
    """The slope of ln(luminance) against ln(drive)."""
    low, high = 0.95 * level, min(1.05 * level, 255)
    darker, brighter = np.maximum(tone.luminance([low / 255, high / 255]), 1e-12)
    gamma = math.log(brighter / darker) / math.log(high / low)
    if gamma < _LEAST_GAMMA:
        raise InputError(
            f"at level {level}, the panel's light hardly follows its drive: leave that level out"
        )
    return gamma


def _drives(solution: Solution, table: Table) -> list[Image]:
    return [round_unseen(table.drive(level), solution.shares).astype(np.uint8) for level in solution.levels]


def _solve(viewer: Viewer, before: View, gammas: Sequence[float], viewing: Viewing) -> Solution:
    fields = before.fields
    slopes = pixel_gammas(fields, gammas)
    log_gains = [
        refined(0.0, before.beats.without(field.error), slope)
        for field, slope in zip(fields, slopes, strict=True)
    ]
    floors = [taken.noise_floor_jnd for taken in before.acquisitions]
    levels = [field.level for field in fields]
    solution = Solution(levels, log_gains, slopes, viewer.shares, fields[0].lit, viewing, floors)
    for refinement in range(_MOST_REFINEMENTS):
        drives = _drives(solution, solution.table())
        view = viewer.look(drives)
        if not refinement:
            _require_response(solution, before, view, drives)
        errors = [_own_error(solution, view, drive, index) for index, drive in enumerate(drives)]
        left = [
            float(jnd_map_of(as_luminance(e, solution.shares), solution.lit, viewing).max()) for e in errors
        ]
        log_gains = [refined(*parts) for parts in zip(log_gains, errors, slopes, strict=True)]
        # The noise of this view is now in the drive, and the next view adds its own.
        solution = replace(solution, log_gains=log_gains, floors_jnd=[2**0.5 * floor for floor in floors])
        if all(
            jnd <= max(_SETTLED_FLOORS * floor, _SETTLED_SHARE * field.jnd)
            for jnd, floor, field in zip(left, floors, fields, strict=True)
        ):
            break
    return solution


def _own_error(solution: Solution, view: View, drive: Image, index: int) -> Image:
    """A level's error without what rounding, clipping and moiré put there."""
    error = without_rounding(
        view.fields[index].error, solution.excess(drive, index), view.known, solution.shares
    )
    return view.beats.without(error)


def _require_response(solution: Solution, before: View, view: View, drives: Sequence[Image]) -> None:
    """Refuse unless the light followed the drive, pixel for pixel."""
    for index, (old, new, drive) in enumerate(zip(before.fields, view.fields, drives, strict=True)):
        sent = np.log(np.maximum(drive, 0.5, dtype=np.float32) / old.level) * solution.gammas[index]
        sent, seen = (as_luminance(change, solution.shares) for change in (sent, new.error - old.error))
        # A faulty pixel does not follow its drive, and the lens weakens the finest changes.
        reach_px = rim_px(view.acquisitions[index])
        faulty = np.abs(solution.log_gains[index]).max(axis=2) > MOST_LOG_GAIN / 2
        sound = view.known & ~grown(faulty, reach_px)
        if not sound.any():
            continue
        sent, seen = (cv2.GaussianBlur(change * sound, (0, 0), reach_px / 2) for change in (sent, seen))
        faintest_jnd = _RESPONSE_NOISE_FLOORS * view.acquisitions[index].noise_floor_jnd
        if jnd_map_of(sent, solution.lit, solution.viewing).max() < faintest_jnd:
            continue
        response = float(np.polyfit(sent[sound], seen[sound], 1)[0])
        if not _RESPONSE[0] <= response <= _RESPONSE[1]:
            raise UntrustedError(
                "pattern",
                f"at level {old.level}, the light changed by {100 * response:.0f} % of what the correction "
                "asked for: check that the display shows pictures pixel for pixel, with no scaling, "
                "sharpening or local dimming, and that the panel has no dead lines",
            )


def _require_agreement(solution: Solution, first: View, second: View) -> None:
    """The panel showed the same pictures in both positions, so whatever differs is the camera's."""
    known = first.known & second.known
    slide = Slide(first.pose, second.pose, known)

    def seen(change: Image) -> Image:
        return jnd_map_of(change, solution.lit, solution.viewing)

    # This needs no margin: much of a noise floor is the flat field's, which integrating does not raise.
    noise = 1e-3 * np.random.default_rng(0).standard_normal(known.shape, np.float32)
    shadow_noise = float(seen(slide.shadow(noise)).max() / seen(noise).max())
    for one, other, taken in zip(first.fields, second.fields, second.acquisitions, strict=True):
        change = filled(as_luminance(other.error - one.error, solution.shares), known)
        for flaw, noises, finding, cause in (
            (change, _MOVE_NOISES, "changed by", "dust or moiré"),
            (slide.shadow(change), shadow_noise, "had a broad shadow of", "a smudge or a changed aperture"),
        ):
            jnd_map = seen(flaw)
            if jnd_map.max() > math.hypot(NOTABLE_JND, noises * 2**0.5 * taken.noise_floor_jnd):
                y, x = np.unravel_index(jnd_map.argmax(), jnd_map.shape)
                raise UntrustedError(
                    "verification",
                    f"level {one.level} {finding} {jnd_map.max():.2g} JND near x {x}, y {y} when the panel "
                    f"was moved, so the correction holds a flaw of the camera, such as {cause}: "
                    "clean the camera, turn it a few degrees, and calibrate again",
                )
