"""From averaged camera signal to a capture in cd/m², with its noise floor and uncertainties."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import cv2
import numpy as np

from calibration.imaging.imager import Average, Imager, PanelSignal
from calibration.imaging.moire import mistaken_jnd, remaining_jnd, too_strong
from calibration.imaging.resampling import cancel_aliasing
from calibration.photometry.relative import RELATIVE_WARNING
from calibration.record import Calibration
from calibration.sensor.mosaic import Array
from drivers.displays.patterns import Level
from instrument.measurements.acquisition import Acquisition, Capture, brief_doubt
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.photometer.budget import find_budget
from instrument.photometer.capability import FULL_READING, Capability, find_capability
from instrument.photometer.checks import check_sharpness, check_signal, is_calibrated_product
from instrument.photometer.fine_flaws import check_fine_flaws, check_soft_rim
from instrument.photometer.fine_patterns import check_fine_patterns
from instrument.photometer.true_black import on_pedestal, pedestal_doubt, typical_cd_m2
from instrument.photometer.viewpoint import allow_for_bend, find_viewpoint

_WORST_MOIRE_JND = 0.3
"""Left after removal. It adds under 5 % to a defect of 1 JND."""
_RESIDUAL_JND = 0.4
"""Mended sensor pixels and rims read 0.2 to 0.5 on flawless simulated panels with large pixels."""
_RESOLVING_SAMPLES, _RESOLVING_BLUR_PX = 1.8, 0.7
"""Nearly two samples a pixel, and a blur that leaves a fault a third of its light: enough to count it."""


def develop(
    calibration: Calibration,
    imager: Imager,
    average: Average,
    level: Level,
    capability: Capability,
    checks: tuple[str, ...],
    doubts: list[Doubt],
    camera_distance_mm: float | None = None,
    brief: bool = False,
) -> Capture:
    """A `brief` capture has only the light that some limit needs, so its noise is no reason to refuse it."""
    manifest, found = calibration.manifest, imager.registration
    average = manifest.glare.remove(average, imager) if manifest.glare else average
    if capability.coarse:
        capability = find_capability(imager, capability.viewing, average.noise)
    average, pedestal_cd_m2 = on_pedestal(calibration, average, level, capability.noise_gain)
    floor_jnd, line = average.noise * capability.noise_gain, capability.line_error
    flat_jnd = calibration.sensor.flat_noise / imager.pixels_across * capability.noise_gain
    if brief and math.isfinite(floor_jnd):
        doubts = [*doubts, *check_signal(average, flat_jnd, flat_jnd), brief_doubt(floor_jnd)]
    else:
        doubts = [*doubts, *check_signal(average, floor_jnd, flat_jnd)]
    doubts += check_sharpness(capability)
    doubts += check_soft_rim(imager, average, calibration.cutouts)
    viewing, brightest = capability.viewing, average.planes[int(np.argmax(average.typical))]
    viewer_mm = viewing.distance_mm or math.inf
    viewpoint = find_viewpoint(calibration, found.pose, max(level), brightest, camera_distance_mm, viewer_mm)
    viewpoint = allow_for_bend(viewpoint, calibration, found.pose, max(level), viewer_mm, imager.rim.width_px)
    # A pedestal is no light of the panel's, and is the same from every angle.
    viewpoint = replace(viewpoint, factor=None, viewer_factor=None) if pedestal_cd_m2 else viewpoint
    viewpoint.to_head_on(average.planes)
    field = imager.develop(
        average, calibration.cutouts, deconvolver=capability.deconvolver, visibility=capability.visibility
    )
    cancel_aliasing(field.planes, average.typical, imager.resampler)
    image = _light(field, manifest.photometry.matrix_for(level))
    leftover_jnd = _leftover_moire_jnd(image, field, imager, capability)
    if leftover_jnd > _WORST_MOIRE_JND:
        raise too_strong(field.moire.amplitude)
    doubts += _check_moire(calibration, imager, field, level, capability)
    doubts += check_fine_patterns(field, imager, capability, average.noise)
    fine = check_fine_flaws(image, field.lit, capability)
    doubts += fine.doubts
    if capability.coarse:
        # Most mura is broad, and reads far better than a line, so the image itself tells the error. The
        # shortfall is that of the finest flaw: its square follows the true error of wider ones.
        line = min(np.hypot(FULL_READING, fine.shortfall**2), 1.0)

    floor_jnd = float(np.hypot(floor_jnd, leftover_jnd))
    height_deg = min(image.shape[0] / viewing.ppd[1], image.shape[1] / viewing.ppd[0])
    cd_m2 = typical_cd_m2(calibration, average, level) - pedestal_cd_m2
    budget = find_budget(calibration, found, average, level, cd_m2, viewpoint, height_deg, floor_jnd, line)
    doubts += budget.doubts
    luminance_percent = budget.luminance_percent
    if pedestal_cd_m2:
        image -= np.float32(pedestal_cd_m2)
        doubts.append(pedestal_doubt(calibration, average, pedestal_cd_m2))
        # Reports cut off the noise below zero, so what they show of this black is mostly noise.
        luminance_percent = max(luminance_percent, 100.0)
    if not manifest.absolute:
        doubts.append(Doubt("relative", RELATIVE_WARNING, 0.0))
    acquisition = Acquisition(
        calibration_id=calibration.id,
        calibration_created_utc=_stamp(calibration.created_utc),
        camera=f"{manifest.camera.model} {manifest.camera.serial}".strip(),
        meter=manifest.meter,
        absolute=manifest.absolute,
        time_utc=_stamp(datetime.now(UTC)),
        level=level,
        exposures_s=average.exposures_s,
        frames=average.frames,
        sensor_px_per_panel_px=found.pose.sampling,
        resolves_pixels=found.pose.sampling >= _RESOLVING_SAMPLES * calibration.sensor.mosaic.step
        and found.worst_blur_px <= _RESOLVING_BLUR_PX,
        blur_px=max(found.blur_px),
        registration_rms_px=found.rms_px,
        moire_removed_percent=100 * field.moire.amplitude,
        noise_floor_jnd=floor_jnd,
        jnd_uncertainty_terms=budget.jnd_terms,
        luminance_uncertainty_percent=luminance_percent,
        checks=("calibration", "saturation", "signal", "moire", *checks),
        doubts=tuple(doubts),
        finest_flaw_px=capability.finest_flaw_px,
        stray_jnd=budget.stray_jnd,
        assumptions=budget.assumptions,
        pedestal_cd_m2=pedestal_cd_m2,
        residual_jnd=_RESIDUAL_JND,
    )
    return Capture(
        viewpoint.to_viewer(image), field.lit, acquisition, tuple(doubt.message for doubt in doubts)
    )


def _leftover_moire_jnd(image: Array, field: PanelSignal, imager: Imager, capability: Capability) -> float:
    """What is left in a mosaic's planes largely cancels between them, so the finished image is measured."""
    carriers = {carrier for beats in field.beats for carrier in beats}
    if field.mosaic.step == 1 or not carriers:
        return field.moire.leftover_jnd
    maps, clear = imager.resampler.maps(0), imager.rim.clear_of(field.cutouts)
    jnd = remaining_jnd(
        image[..., 1], maps, clear, imager.rim.width_px, carriers, capability.plain_visibility
    )
    return min(jnd, field.moire.leftover_jnd)


def _check_moire(
    calibration: Calibration, imager: Imager, field: PanelSignal, level: Level, capability: Capability
) -> list[Doubt]:
    # Each colour's stripes beat differently, so the calibration's white speaks only for greys.
    comparable = len(set(level)) == 1 and is_calibrated_product(calibration, imager.registration)
    hidden_jnd = 0.0
    for plane, beats in enumerate(field.beats):
        expected = calibration.manifest.geometry.beats(plane) if comparable else None
        jnd = mistaken_jnd(beats, expected, imager.resampler.maps(plane), capability.true_visibility)
        hidden_jnd += field.mosaic.shares[plane] * jnd
    if hidden_jnd < NOTABLE_JND:
        return []
    message = (
        f"a regular pattern of up to {hidden_jnd:.2g} JND was removed as moiré, but it may be mura: "
        "turn the camera a few degrees, and calibrate again"
    )
    return [Doubt("moire", message, float(hidden_jnd))]


def _light(field: PanelSignal, matrix: Array) -> Array:
    image: Array
    if len(field.channels) == 1:
        image = field.channels[0]
        image *= np.float32(matrix[0, 0])
    else:
        image = cv2.transform(cv2.merge(field.channels), matrix)
    if image.min() >= 0:
        return image
    # Undoing the blur rings below zero beside a lit pixel on black. Cutting that off would add light, so
    # the same amount is taken from the neighbours.
    clipped = np.maximum(image, 0)
    true_sum, clipped_sum = (cv2.GaussianBlur(part, (0, 0), 4.0) for part in (image, clipped))
    excess = np.maximum(clipped - clipped_sum, 0)
    share = (clipped_sum - true_sum) / (cv2.GaussianBlur(excess, (0, 0), 4.0) + 1e-12)
    return np.asarray(clipped - excess * np.clip(share, 0, 1))


def _stamp(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
