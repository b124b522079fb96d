"""From averaged camera signal to a capture in cd/m², with its noise floor and uncertainties."""

from datetime import UTC, datetime

import cv2
import numpy as np

from calibration.imaging.imager import Average, Imager, PanelSignal
from calibration.imaging.moire import mistaken_jnd, too_strong
from calibration.record import Calibration
from calibration.sensor.mosaic import Array
from drivers.displays.patterns import Level
from instrument.measurements.acquisition import Acquisition, Capture
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.photometer.capability import Capability
from instrument.photometer.checks import check_sharpness, check_signal, is_calibrated_product
from instrument.photometer.fine_patterns import check_fine_patterns

_WORST_MOIRE_JND = 0.3
"""Left after removal. It adds under 5 % to a defect of 1 JND."""
# The next three were set on simulated benches under 200, so that 95 % intervals hold the truth that often.
_NOISE_SCATTER = 0.08
"""A defect's JND scatters by this share of the noise floor."""
_METHOD_ERROR = 0.002
"""Relative standard error of a JND from resampling and from the estimate of the blur."""
_LINE_SHARE = 0.29
"""The worst error on a one-pixel line, as a standard error over flaws of all shapes and places."""
_SPOT_PIXELS = 100
"""The uncertainty of luminance is for the mean of this many panel pixels."""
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
) -> Capture:
    manifest, found = calibration.manifest, imager.registration
    floor_jnd, line = average.noise * capability.noise_gain, capability.line_error
    doubts = [*doubts, *check_signal(average, floor_jnd), *check_sharpness(line)]
    field = imager.develop(
        average, calibration.cutouts, deconvolver=capability.deconvolver, visibility=capability.visibility
    )
    leftover_jnd = field.moire.leftover_jnd
    if leftover_jnd > _WORST_MOIRE_JND:
        raise too_strong(field.moire.amplitude)
    image = _light(field, manifest.photometry.matrix_for(level))
    doubts += _check_moire(calibration, imager, field, level, capability)
    doubts += check_fine_patterns(field, imager, capability, average.noise)

    floor_jnd = float(np.hypot(floor_jnd, leftover_jnd))
    luminance_errors = [
        manifest.photometry.scale_error,
        manifest.sensor.shading_error,
        manifest.meter_uncertainty_percent / 100 / 1.96,
        average.mean_error,
        average.noise / _SPOT_PIXELS**0.5,
        manifest.sensor.linearity_error / max(average.level, 1e-3) ** 0.5,
        manifest.photometry.colour_error(level),
    ]
    acquisition = Acquisition(
        calibration_id=calibration.id,
        calibration_created_utc=_stamp(calibration.created_utc),
        camera=f"{manifest.camera.model} {manifest.camera.serial}".strip(),
        meter=manifest.meter,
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
        jnd_uncertainty_terms=(
            _NOISE_SCATTER * floor_jnd,
            float(np.hypot(_METHOD_ERROR, _LINE_SHARE * line)),
        ),
        luminance_uncertainty_percent=196 * float(np.linalg.norm(luminance_errors)),
        checks=("calibration", "saturation", "signal", "moire", *checks),
        doubts=tuple(doubts),
    )
    return Capture(image, field.lit, acquisition, tuple(doubt.message for doubt in doubts))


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
