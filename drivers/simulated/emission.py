"""The light that a panel gives off, pixel by pixel.

Light is held as three planes, one for each primary, scaled so that (L, L, L) is white of L cd/m². Where
spectra move with the drive, three more planes hold how much of each primary's light has moved.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.errors import InputError
from drivers.simulated.defects import EdgeLeak, Image, PixelFault, SimulatedDefect
from drivers.simulated.effects.level_mura import LevelMura
from drivers.simulated.specs import PanelSpec

_SINE_SQUARED_30_DEG = 0.25


def primaries_to_xyz(spec: PanelSpec) -> NDArray[np.float64]:
    """The matrix from the three planes to XYZ."""
    *primaries, white = (
        np.array([x / y, 1, (1 - x - y) / y]) for x, y in (*spec.primaries_xy, spec.white_xy)
    )
    columns = np.column_stack(primaries)
    shares = np.linalg.lstsq(columns, white)[0]
    if shares.min() <= 0 or not np.allclose(columns @ shares, white):
        raise InputError(f"PanelSpec.white_xy {spec.white_xy} must lie inside the triangle of primaries_xy")
    return np.asarray(columns * shares, np.float64)


def centred_mm(spec: PanelSpec) -> tuple[Image, Image]:
    """A row of x and a column of y: each pixel's centre, from the panel's centre."""
    x, y = (
        ((np.arange(count) - (count - 1) / 2) * pitch).astype(np.float32)
        for count, pitch in zip((spec.width_px, spec.height_px), spec.panel.pitch_xy_mm, strict=True)
    )
    return x[None, :], y[:, None]


def lit_area(spec: PanelSpec) -> NDArray[np.bool_]:
    """False where a rounded corner, the notch or a hole takes the pixel's centre."""
    x, y = centred_mm(spec)
    half_width, half_height = spec.size_mm[0] / 2, spec.size_mm[1] / 2
    radius = min(spec.corner_radius_mm, half_width, half_height)
    past_x = np.maximum(np.abs(x) - (half_width - radius), 0)
    past_y = np.maximum(np.abs(y) - (half_height - radius), 0)
    lit: NDArray[np.bool_] = past_x**2 + past_y**2 <= radius**2
    if spec.notch_mm:
        lit &= (np.abs(x) > spec.notch_mm[0] / 2) | (y + half_height > spec.notch_mm[1])
    for hole_x, hole_y, hole_radius in spec.holes_mm:
        lit &= (x + half_width - hole_x) ** 2 + (y + half_height - hole_y) ** 2 > hole_radius**2
    return lit


def _tone_cd_m2(spec: PanelSpec) -> Image:
    drive = np.arange(256) / 255
    if spec.tone == "srgb":
        share = np.where(drive <= 0.04045, drive / 12.92, ((drive + 0.055) / 1.055) ** 2.4)
    else:
        share = drive**spec.gamma
    return np.asarray(spec.black_cd_m2 + (spec.white_cd_m2 - spec.black_cd_m2) * share, np.float32)


def from_the_side(spec: PanelSpec, codes: ArrayLike, sine_squared: ArrayLike) -> Image:
    """The tone curve in cd/m², seen at an angle."""
    tone, power = _tone_cd_m2(spec), np.asarray(sine_squared, np.float32) / np.float32(_SINE_SQUARED_30_DEG)
    above_black = (tone.take(np.asarray(codes)) - tone[0]) * spec.white_at_30_deg**power
    return np.asarray(above_black + tone[0] * spec.black_at_30_deg**power, np.float32)


def opacity(spec: PanelSpec, dirt: Iterable[SimulatedDefect]) -> Image | None:
    """The share of light that dirt stops over each pixel. None is clean glass."""
    passed = None
    for piece in dirt:
        if isinstance(piece, PixelFault | EdgeLeak) or not -1 <= piece.contrast <= 0:
            raise InputError(f"dirt must be a shape with a contrast from -1 to 0, got {piece}")
        if passed is None:
            passed = np.ones((spec.height_px, spec.width_px), np.float32)
        passed *= np.clip(1 + piece.contrast * piece.profile(spec.panel), 0, 1)
    return None if passed is None else 1 - passed


class Emitter:
    """One panel, with its flaws."""

    def __init__(
        self, spec: PanelSpec, defects: Iterable[SimulatedDefect], mura: LevelMura | None = None
    ) -> None:
        self._spec, self._mura = spec, mura
        self.lit = lit_area(spec)
        self._tone = _tone_cd_m2(spec)
        x, y = centred_mm(spec)
        width_mm, height_mm = spec.size_mm
        backlight = 1 - spec.falloff * 2 * ((x / width_mm) ** 2 + (y / height_mm) ** 2)
        self._gain = np.repeat((backlight * self.lit).astype(np.float32)[None], 3, axis=0)
        self._leak: Image | None = None
        self._stuck: list[PixelFault] = []
        for defect in defects:
            if isinstance(defect, PixelFault):
                if not (0 <= defect.x_px < spec.width_px and 0 <= defect.y_px < spec.height_px):
                    raise InputError(f"{defect} is outside the {spec.width_px} x {spec.height_px} panel")
                self._stuck.append(defect)
                continue
            shape = np.array(defect.tint, np.float32)[:, None, None] * defect.profile(spec.panel)
            if isinstance(defect, EdgeLeak):
                leak = np.maximum(shape * np.float32(defect.luminance_cd_m2), 0) * self.lit
                self._leak = leak if self._leak is None else self._leak + leak
            else:
                self._gain *= np.maximum(1 + np.float32(defect.contrast) * shape, 0)

    def light(self, codes: NDArray[np.uint8], sine_squared: Image | None = None) -> Image:
        """(3 or 6, H, W) light for 8-bit codes of (3, H, W), or of (3, 1, 1) for a plain field.

        `sine_squared` is of the angle at which each pixel is seen. None is head-on.
        """
        tone = (
            self._tone.take(codes) if sine_squared is None else from_the_side(self._spec, codes, sine_squared)
        )
        light: Image = tone * self._gain
        if self._mura:
            light *= self._mura.factor(codes)
        for fault in self._stuck:
            at = ["rgb".index(stripe) for stripe in fault.stripes], fault.y_px, fault.x_px
            code = 255 if fault.kind == "bright" else 0
            stuck = (
                self._tone[code]
                if sine_squared is None
                else from_the_side(self._spec, code, sine_squared[at[1:]])
            )
            light[at] = stuck * self._gain[at]
        if self._leak is not None:
            light += self._leak
        if self._spec.spectral_shift_nm:
            return np.concatenate([light, light * (1 - codes.astype(np.float32) / 255)])
        return light
