"""Locating a panel from the dots that it shows, which also tell the focus and the panel's white."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from calibration.geometry.dots import find_dots
from calibration.geometry.fitting import refit
from calibration.geometry.pose import Distortion, Pose
from calibration.geometry.surface import Surface
from calibration.geometry.target import Target
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.errors import UntrustedError
from drivers.interfaces import CameraInfo, Display, Panel

_OUTLIER_MEDIANS, _LEAST_OUTLIER_PX = 3.5, 0.05
"""A dot is left out beyond both. Noise passes 3.5 times its median distance once in 5,000 dots."""
_WORST_RMS_PX, _WORST_RMS_PANEL_PX = 0.25, 0.3
"""In a plane's pixels and the panel's. Beyond both, a one-pixel line is no longer sampled on its centre."""
_LEAST_WHOLE = 0.5
"""Of the dots. With fewer, the median that finds outliers could be an outlier itself."""
_MOST_DOT_OFFSET_PX = 0.34
"""In panel pixels. Red and blue stripes lie a third of one from green, so more is no matter of colour."""


@dataclass(frozen=True, eq=False)
class Registration:
    pose: Pose
    rms_px: float
    """Misfit of the dots, in sensor pixels."""
    blur_px: tuple[float, float]
    """Sigma of the blur along the panel's x and y, in panel pixels."""
    worst_blur_px: float
    """The same where it is softest."""
    white: float
    """Signal of the dots near the panel's centre."""
    exposure_s: float
    misfit: Array
    """Rows of a dot's sensor x and y, and its misfit in x and y."""
    by_edges: bool = False
    """True if the lit edges of a full field stood in for the dots."""
    between: float = math.inf
    """Signal between the dots: the panel's black, glare and room light. Infinite where it was not seen."""


def register(
    shutter: Shutter,
    display: Display,
    distortion: Distortion | None,
    guess_s: float = 0.01,
    dot_offset_px: tuple[float, float] = (0, 0),
    surface: Surface | None = None,
) -> Registration:
    """Show the dots and locate the panel. Without a `distortion`, the lens is fitted too."""
    target = Target.on(display.panel)
    display.show(target.image())
    _, frame = shutter.expose(guess_s)
    registration = locate(frame, shutter.sensor, shutter.info, target, distortion, dot_offset_px, surface)
    require_in_view(registration.pose, shutter.sensor, shutter.info)
    return registration


def find_dot_offset(shutter: Shutter, display: Display, found: Registration) -> tuple[float, float]:
    """How far from their pixels' centres this camera sees white dots, in panel pixels.

    Red and blue stripes lie on either side of the green one, and a camera sees more of one than the other.
    """
    if found.by_edges:
        return 0.0, 0.0
    target, pose = Target.on(display.panel), found.pose
    display.show(target.image((0, 255, 0)))
    try:
        _, frame = shutter.expose(found.exposure_s)
        green = locate(
            frame, shutter.sensor, shutter.info, target, pose.distortion, surface=pose.surface
        ).pose
    except UntrustedError:
        return 0.0, 0.0  # a panel that has no green
    x, y = np.linalg.solve(
        pose.jacobian(pose.centre), pose.to_sensor(pose.centre) - green.to_sensor(pose.centre)
    )
    return (float(x), float(y)) if np.hypot(x, y) < _MOST_DOT_OFFSET_PX else (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Dots:
    """Dots as they were shown and seen."""

    shown: Array
    seen: Array
    white: Array
    """Each one's signal; zero if it is unusable."""
    blur: Array
    """Each one's variance along the panel's axes."""
    around: Array
    """The signal around each."""

    @classmethod
    def measure(
        cls, frame: Exposed, sensor: Sensor, target: Target, shown: Array, rough: Array, pose: Pose
    ) -> "Dots":
        return cls(shown, *_measure(frame, sensor, target, rough, pose.jacobian(shown)))


@dataclass(frozen=True, eq=False)
class DotFit:
    pose: Pose
    seen: Array
    """Without the pull of the sensor's grid."""
    keep: Array

    def rms_px(self, dots: Dots, keep: Array | None = None) -> float:
        misfit = (self.seen - self.pose.to_sensor(dots.shown))[self.keep if keep is None else keep]
        return float(np.sqrt(2 * np.mean(misfit**2)))


Fitter = Callable[[Array, Array], Pose]
"""From panel pixels and where they were seen."""


def fitter(panel: Panel, info: CameraInfo, distortion: Distortion | None, surface: Surface | None) -> Fitter:
    if distortion is None:
        return lambda shown, seen: Pose.fit_with_lens(panel, shown, seen, (info.width, info.height))
    return partial(refit, Pose(panel, np.eye(3), distortion, surface))


def read_dots(
    frame: Exposed, sensor: Sensor, target: Target, fit: Fitter, offset_px: tuple[float, float] = (0, 0)
) -> Dots:
    index, rough = find_dots(frame, sensor, target)
    plain = ~np.isin(index, target.marks)
    shown, rough = target.centres[index[plain]] + offset_px, rough[plain]
    return Dots.measure(frame, sensor, target, shown, rough, fit(shown, rough))


def fit_dots(dots: Dots, fit: Fitter, shown_count: int) -> DotFit:
    # A dot cut by a notch or crossed by a dead line is off centre, and must not pull the fit.
    seen, keep = dots.seen, dots.white > 0
    for _ in range(2):
        if keep.sum() < _LEAST_WHOLE * shown_count:
            raise UntrustedError(
                "panel",
                f"too few registration dots are whole and in view ({keep.sum()} of {shown_count}): "
                "check that no part of the panel is dead, covered or outside the camera's view",
            )
        pose = fit(dots.shown[keep], seen[keep])
        expected = pose.to_sensor(dots.shown)
        seen = seen - _pixel_locking(seen, seen - expected, keep)
        distance = np.linalg.norm(seen - expected, axis=1)
        reach = max(_OUTLIER_MEDIANS * np.median(distance[keep]), _LEAST_OUTLIER_PX)
        keep = (dots.white > 0) & (distance < reach)
    return DotFit(pose, seen, keep)


def worst_rms_px(pose: Pose, sensor: Sensor) -> float:
    return max(_WORST_RMS_PX * sensor.mosaic.step, _WORST_RMS_PANEL_PX * pose.sampling)


def locate(
    frame: Exposed,
    sensor: Sensor,
    info: CameraInfo,
    target: Target,
    distortion: Distortion | None,
    dot_offset_px: tuple[float, float] = (0, 0),
    surface: Surface | None = None,
) -> Registration:
    fit = fitter(target.panel, info, distortion, surface)
    dots = read_dots(frame, sensor, target, fit, dot_offset_px)
    return registration_from(dots, fit_dots(dots, fit, len(target.centres)), sensor, frame.exposure_s)


def registration_from(dots: Dots, fitted: DotFit, sensor: Sensor, exposure_s: float) -> Registration:
    pose, keep, rms = fitted.pose, fitted.keep, fitted.rms_px(dots)
    if rms > worst_rms_px(pose, sensor):
        shape = "this product's curved surface" if pose.surface else "a flat panel"
        raise UntrustedError(
            "geometry",
            f"the dots lie {rms:.2f} sensor pixels RMS from {shape} seen through this lens: the lens has "
            "changed, the pattern is not shown pixel for pixel, or the panel is curved in another way",
        )
    central = np.argsort(np.linalg.norm(dots.shown[keep] - pose.centre, axis=1))[:12]
    variance = np.maximum(np.median(dots.blur[keep], axis=0), 0)
    return Registration(
        pose,
        rms,
        (float(variance[0] ** 0.5), float(variance[1] ** 0.5)),
        float(max(np.percentile(dots.blur[keep].mean(axis=1), 90), variance.mean()) ** 0.5),
        float(np.median(dots.white[keep][central])),
        exposure_s,
        np.hstack([fitted.seen, fitted.seen - pose.to_sensor(dots.shown)])[keep],
        between=float(np.median(dots.around[keep])),
    )


def _pixel_locking(seen: Array, misfit: Array, keep: Array) -> Array:
    """The part of the misfit that depends on where a dot falls within a sensor pixel: aliasing, not pose."""
    waves = np.hstack([np.cos(2 * np.pi * seen), np.sin(2 * np.pi * seen)])
    waves -= waves[keep].mean(axis=0)
    normal = waves[keep].T @ waves[keep] + 0.02 * keep.sum() * np.eye(4)
    return np.asarray(waves @ np.linalg.solve(normal, waves[keep].T @ misfit[keep]))


def require_in_view(pose: Pose, sensor: Sensor, info: CameraInfo) -> None:
    outline = pose.outline()
    if (outline < -0.5).any() or (outline > [info.width - 0.5, info.height - 0.5]).any():
        raise UntrustedError("framing", "part of the panel is outside the camera's view: centre it")
    _, h, w = sensor.gain.shape
    x, y = np.clip(np.rint(sensor.mosaic.to_plane(outline, 0)), 0, [w - 1, h - 1]).astype(int).T
    if not sensor.gain[:, y, x].all():
        raise UntrustedError(
            "framing", "part of the panel lies where the flat field is unknown: centre it, or calibrate again"
        )


def _measure(
    frame: Exposed, sensor: Sensor, target: Target, rough: Array, jacobian: Array
) -> tuple[Array, Array, Array, Array]:
    """What `Dots` holds of each dot, from its centroid on."""
    mosaic, side = sensor.mosaic, target.side_px
    stretch = np.linalg.svd(jacobian, compute_uv=False) / mosaic.step
    reach = min(side / 2 + max(5, side / 2), target.spacing_px - side - 1)
    half = max(3, int(reach * np.median(stretch[:, 1])))
    offsets = np.arange(-half, half + 1)
    rim = np.maximum(np.abs(offsets)[:, None], np.abs(offsets)) == half
    frequency = _probe_frequency(side, float(np.median(stretch[:, 1])))
    # Cycles per plane pixel of a wave along each panel axis: (dot, panel axis, sensor axis).
    waves = frequency * np.linalg.inv(jacobian) * mosaic.step

    lit_px = side**2 * stretch.prod(axis=1)
    _, h, w = frame.counts.shape
    flux, moment = np.zeros(len(rough)), np.zeros((len(rough), 2))
    spectrum = np.zeros((len(rough), 2), complex)
    whole = np.ones(len(rough), bool)
    green_flux, around = np.zeros((2, len(rough)))
    for plane, share in enumerate(mosaic.shares):
        at = np.rint(mosaic.to_plane(rough, plane)).astype(int)
        inside = np.clip(at, half, [w - 1 - half, h - 1 - half])
        whole &= (at == inside).all(axis=1)
        patches = sensor.patches(frame, plane, inside - half, 2 * half + 1)
        background = np.median(patches[:, rim], axis=1)
        patches -= background[:, None, None]
        around += background * (plane in mosaic.greens) / len(mosaic.greens)
        totals = patches.sum(axis=(1, 2))
        green_flux += totals * (plane in mosaic.greens)
        # The stripes lie apart, so luminance is more blurred than green alone.
        typical = max(float(np.median(totals)), 1e-9)
        bright = typical * frame.exposure_s > 0.02 * np.median(lit_px)
        patches *= np.float32(share / typical if plane in mosaic.greens or bright else 0)
        # Plane pixels from the rough position, as (dot, sensor axis, pixel).
        position = (inside - mosaic.to_plane(rough, plane))[:, :, None] + offsets
        profiles = np.stack([patches.sum(axis=1), patches.sum(axis=2)], axis=1)
        flux += profiles[:, 0].sum(axis=1)
        moment += (profiles * position).sum(axis=2)
        phasors = np.exp(-2j * np.pi * waves[..., None] * position[:, None]).astype(np.complex64)
        spectrum += ((phasors[:, :, 1] @ patches) * phasors[:, :, 0]).sum(axis=2)

    whole &= flux > 0
    flux = np.where(whole, flux, np.inf)
    ideal = abs(np.sin(np.pi * frequency * side) / (side * np.sin(np.pi * frequency)))
    transfer = np.maximum(np.abs(spectrum) / flux[:, None] / ideal, 1e-3)
    white = green_flux / len(mosaic.greens) / lit_px
    return (
        rough + mosaic.step * moment / flux[:, None],
        np.where(whole, white, 0),
        -np.log(transfer) / (2 * np.pi**2 * frequency**2),
        around,
    )


def _probe_frequency(side: int, sampling: float) -> float:
    """Cycles per panel pixel at which to read the blur: a peak of the dot's spectrum that does not alias."""
    highest = min(0.22, 0.3 * sampling)
    lobe = int(highest * side - 0.5)
    return (max(lobe, 0) + 0.5) / side
