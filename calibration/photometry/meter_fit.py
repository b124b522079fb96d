"""Camera signal to cd/m², and to XYZ for a colour camera, by a fit to the meter."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import stdtrit

from calibration.photometry.patches import GREYS, PATCHES, PRIMARIES, name
from calibration.photometry.tone import ToneCurve, fit_tone
from calibration.sensor.mosaic import Array
from drivers.displays.patterns import Level
from drivers.errors import InputError, UntrustedError

_GREYS = slice(len(GREYS))
_PRIMARIES = slice(len(GREYS), len(GREYS) + len(PRIMARIES))
_WORST_SCATTER = 0.02
"""Of camera over meter across the greys: about a colorimeter's stated accuracy."""
_WORST_XY = 0.03
"""In x or y. A real camera and meter on a white OLED differ by up to 0.02, so this is a bad reading."""
_NOTABLE_XY, _NOTABLE_PERCENT = 0.01, 3
"""Beyond all of 34 real cameras on their matrix's own panel: see tests/benchmarks/colour.py."""
_NOTABLE_AIM_ERROR = 0.003
"""From here on, unevenness under the meter's spot is the largest error of the scale."""
_DARKEST_READABLE = 1e-3
"""Of white: an LCD's black, where stray light and the meter's zero take over."""
_OUTLIER_SIGMAS, _LEAST_OUTLIER = 4, 0.008
"""A grey is left out beyond both: its scatter, and what a camera's linearity may add."""
_FEWEST_GREYS, _LEAST_AGREEING = 5, 0.7
"""The fewest greys, and their least share, from which a median can tell outliers."""
_ROOM_GREYS, _LEAST_ROOM_CD_M2, _LEAST_ROOM_SHARE = 3, 0.01, 0.02
"""Room light is sought in this many of the darkest greys. It counts beyond both a meter's zero error, and
the share of the darkest grey by which a sound camera and meter may differ."""
_WORST_CONDITION = 200
"""Of the primaries' signals. Colour cameras give under 10, and a mono one is singular."""


class Patch(BaseModel):
    """One flat field as the meter and the calibrated camera read it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    level: Level
    role: Literal["fitted", "checked", "outlier", "too dark"]
    meter_cd_m2: float | None
    camera_cd_m2: float
    meter_xy: tuple[float, float] | None = None
    camera_xy: tuple[float, float] | None = None

    @property
    def error_percent(self) -> float | None:
        return 100 * (self.camera_cd_m2 / self.meter_cd_m2 - 1) if self.meter_cd_m2 else None

    @property
    def error_xy(self) -> float | None:
        if self.meter_xy is None or self.camera_xy is None:
            return None
        return float(np.abs(np.subtract(self.camera_xy, self.meter_xy)).max())


class Photometry(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    matrix: tuple[tuple[float, ...], ...] = Field(min_length=1, max_length=3)
    """From the camera's channels to Y (one row) or to X, Y and Z (three)."""
    primary_factors: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """A mono camera's luminance of each primary over the meter's."""
    primary_cd_m2: tuple[float, float, float]
    tone: ToneCurve
    scale_error: float = Field(ge=0)
    """Relative standard error of the scale, against the meter."""
    patches: tuple[Patch, ...]
    room_cd_m2: float = 0.0
    """What the camera read above the meter on dark greys. Nothing subtracts it, so it widens intervals."""

    def matrix_for(self, level: Level) -> Array:
        """The matrix, corrected for a mono camera's view of this colour."""
        drive = self.tone.luminance(np.array(level) / 255) * self.primary_cd_m2
        if len(set(level)) == 1 or drive.sum() <= 0:
            return np.array(self.matrix)
        return np.asarray(np.array(self.matrix) / np.average(self.primary_factors, weights=drive))

    def luminance(self, signals: Array, level: Level) -> float:
        matrix = self.matrix_for(level)
        return float(matrix[len(matrix) // 2] @ signals)

    def colour_error(self, level: Level) -> float:
        """Relative standard error of a coloured pattern's luminance, from the colours that were checked."""
        errors = [patch.error_percent or 0.0 for patch in self.patches if patch.role == "checked"]
        return 0.0 if len(set(level)) == 1 else float(np.sqrt(np.mean(np.square(errors)))) / 100

    def expected_cd_m2(self, level: Array | tuple[int, ...]) -> float:
        """What the calibration panel gave at this drive."""
        drive = np.clip(np.asarray(level) / 255, 0, 1)
        return float(np.average(self.tone.luminance(drive), weights=self.primary_cd_m2))

    def compared(self, level: Level, signals: Array, reading: Array, role: str = "checked") -> Patch:
        """A row of camera signals beside a row of the meter's luminance, x and y."""
        xyz = self.matrix_for(level) @ signals
        return Patch.model_validate(
            {
                "level": level,
                "role": role,
                "meter_cd_m2": reading[0] if np.isfinite(reading[0]) else None,
                "camera_cd_m2": self.luminance(signals, level),
                "meter_xy": tuple(reading[1:]) if np.isfinite(reading).all() else None,
                "camera_xy": tuple(xyz[:2] / xyz.sum()) if len(xyz) == 3 and xyz.sum() > 0 else None,
            }
        )


def fit_photometry(signals: Array, readings: Array, aim_error: float = 0.0) -> tuple[Photometry, list[str]]:
    """From the rows of `PATCHES`. Also returns warnings."""
    meter = readings[:, 0]
    if not (meter[_PRIMARIES] > 0).all() or not meter[0] > 0:
        raise UntrustedError("meter", "the meter reads no light on a lit patch: put it on the panel's centre")
    matrix = _colour_matrix(signals, readings) if signals.shape[1] == 3 else np.ones((1, 1))
    camera = signals @ matrix[len(matrix) // 2]
    room = _room_light(camera[_GREYS], meter[_GREYS])
    scale, error, roles = _fit_scale(camera[_GREYS] - room, meter[_GREYS])
    matrix, camera = matrix * scale, (camera - room) * scale

    # The camera stands in where the meter failed.
    greys = np.where(np.array(roles) == "fitted", meter[_GREYS], np.maximum(camera[_GREYS], 0))
    try:
        tone = fit_tone([level[0] / 255 for level in GREYS], greys)
    except InputError as problem:
        raise UntrustedError("meter", str(problem)) from None
    factors = np.ones(3) if signals.shape[1] == 3 else camera[_PRIMARIES] / meter[_PRIMARIES]
    photometry = Photometry(
        matrix=tuple(map(tuple, matrix)),
        primary_factors=(factors[0], factors[1], factors[2]),
        primary_cd_m2=tuple(meter[_PRIMARIES]),
        tone=tone,
        scale_error=float(np.hypot(error, aim_error)),
        patches=(),
        room_cd_m2=room * scale,
    )
    roles += ["fitted"] * len(PRIMARIES) + ["checked"] * (len(PATCHES) - _PRIMARIES.stop)
    patches = tuple(map(photometry.compared, PATCHES, signals, readings, roles))
    warnings = _review(patches)
    if room:
        warnings.append(room_light_warning(room * scale))
    if aim_error > _NOTABLE_AIM_ERROR:
        warnings.append(
            f"the panel varies by {100 * aim_error:.1f} % around the meter's spot, and every luminance is "
            "that much less certain: calibrate on a panel with an even centre"
        )
    return photometry.model_copy(update={"patches": patches}), warnings


def room_light_warning(cd_m2: float) -> str:
    return (
        f"on dark greys the camera reads {abs(cd_m2):.2g} cd/m² {'more' if cd_m2 > 0 else 'less'} than the "
        "meter, so it sees room light or its dark signal has changed: darken the room, let the camera warm "
        "up, or give the display a switch"
    )


def _room_light(camera: Array, meter: Array) -> float:
    """The signal that the camera has on top of every grey, if it is clear. The greys run from white down."""
    read = np.flatnonzero(np.isfinite(meter))
    bright = read[(meter[read] > 0.1 * meter[0]) & (camera[read] > 0)]
    dark = read[meter[read] < 0.03 * meter[0]][-_ROOM_GREYS:]
    if not (len(bright) and len(dark)):
        return 0.0
    excess = np.zeros(len(dark))
    for _ in range(3):
        scale = np.median(meter[bright] / (camera[bright] - excess[-1]))
        excess = camera[dark] - meter[dark] / scale
    # The darkest grey tells it best. One bad reading there would not show on the others.
    room = float(excess[-1])
    clear = abs(room * scale) > _LEAST_ROOM_CD_M2 + _LEAST_ROOM_SHARE * abs(meter[dark[-1]])
    return room if clear and np.median(excess / room) > 0.5 else 0.0


def _colour_matrix(signals: Array, readings: Array) -> Array:
    rows = np.r_[_PRIMARIES]
    if np.linalg.cond(signals[rows] / np.abs(signals[rows]).max(axis=0)) > _WORST_CONDITION:
        raise UntrustedError("colour", "the camera's channels cannot tell the primaries apart: is it mono?")
    # The greys pin the white point, where panels are judged. Their median cannot be an outlier.
    bright = np.flatnonzero(readings[_GREYS, 0] > 0.1 * np.nanmax(readings[_GREYS, 0]))
    white = np.median(signals[bright] / readings[bright, :1], axis=0)
    camera = np.vstack([signals[rows] / readings[rows, :1], white])
    x, y = np.vstack([readings[rows, 1:], np.median(readings[bright, 1:], axis=0)]).T
    per_cd_m2 = np.column_stack([x / y, np.ones(4), (1 - x - y) / y]) if (y > 0).all() else np.ones((4, 1))
    weight = np.array([1, 1, 1, 5])[:, None] / per_cd_m2.sum(axis=1, keepdims=True)
    return np.asarray(np.linalg.lstsq(camera * weight, per_cd_m2 * weight)[0].T)


def _fit_scale(camera: Array, meter: Array) -> tuple[float, float, list[str]]:
    """The factor from camera to meter over the greys, its relative standard error, and each grey's role."""
    readable = (camera > _DARKEST_READABLE * camera.max()) & np.isfinite(meter)
    ratio = np.log(np.maximum(meter, 1e-9) / np.maximum(camera, 1e-9))
    # Both instruments are less sure of themselves near black.
    weight = np.where(readable, camera / (camera + 3e-3 * camera.max()), 0)
    deviation = np.abs(ratio - np.median(ratio[readable])) * weight if readable.any() else weight
    spread = 1.48 * np.median(deviation[readable]) if readable.sum() >= _FEWEST_GREYS else np.inf
    used = readable & (deviation <= max(_OUTLIER_SIGMAS * spread, _LEAST_OUTLIER))
    if spread > _WORST_SCATTER or used.sum() < max(_FEWEST_GREYS, _LEAST_AGREEING * readable.sum()):
        raise UntrustedError(
            "meter",
            "the camera and the meter do not agree over the grey range: keep the meter on the panel's "
            "centre, shut out room light, and let the panel warm up",
        )
    weight = weight[used] ** 2
    mean = np.average(ratio[used], weights=weight)
    variance = np.sum(weight * (ratio[used] - mean) ** 2) / (used.sum() - 1)
    roles = np.where(used, "fitted", np.where(readable, "outlier", "too dark"))
    # So few readings tell their own scatter poorly, which Student's t allows for.
    widening = stdtrit(used.sum() - 1, 0.975) / 1.96
    return float(np.exp(mean)), float(widening * np.sqrt(variance / weight.sum())), roles.tolist()


def _review(patches: tuple[Patch, ...]) -> list[str]:
    warnings = []
    for patch in patches:
        label, error = f"level {name(patch.level)}", patch.error_percent
        if patch.role == "outlier":
            warnings.append(
                f"{label} is an outlier and was left out: the meter read {patch.meter_cd_m2:.4g} cd/m², "
                f"the camera {patch.camera_cd_m2:.4g}"
            )
        elif len(set(patch.level)) > 1:
            miss = patch.error_xy or 0.0
            if miss > _WORST_XY:
                raise UntrustedError(
                    "colour",
                    f"the colour matrix misses {label} by {miss:.3f} in x or y: read the meter again",
                )
            if miss > _NOTABLE_XY:
                warnings.append(f"the colour matrix misses {label} by {miss:.4f} in x or y")
            if error is not None and abs(error) > _NOTABLE_PERCENT:
                warnings.append(f"the luminance of {label} is {error:+.1f} % off: distrust coloured patterns")
    return warnings
