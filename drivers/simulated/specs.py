"""What a simulated bench is made of. Alter a spec with `dataclasses.replace`."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from drivers.errors import InputError, suggestion
from drivers.interfaces import Layout, Panel

Pair = tuple[float, float]
Triple = tuple[float, float, float]
SpectralTable = tuple[tuple[float, ...], ...]
"""Rows of a wavelength in nm, then a value for each channel. An array of that shape will do."""
PanelSpectra = Literal["white_led", "quantum_dot", "oled"]


def require(spec: object, low: float, high: float, *names: str) -> None:
    """Refuse a field, or any member of one, that is out of range. None passes."""
    for name in names:
        value = getattr(spec, name)
        if value is not None and not all(low <= n <= high and math.isfinite(n) for n in np.ravel(value)):
            raise InputError(f"{type(spec).__name__}.{name} must be from {low:g} to {high:g}, got {value}")


def require_choice(spec: object, name: str, choices: tuple[str, ...]) -> None:
    if (value := getattr(spec, name)) not in choices:
        raise InputError(f"{type(spec).__name__}.{name} is {value!r}: {suggestion(str(value), choices)}")


def _keep_spectra(spec: object, given: object, channels: int) -> None:
    try:
        table = np.array(given, np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    shaped = table.ndim == 2 and len(table) > 1 and table.shape[1] == channels + 1
    if not (shaped and np.isfinite(table).all() and np.diff(table[:, 0]).min() > 0):
        raise InputError(
            f"{type(spec).__name__}.spectra must be rows of a rising wavelength in nm and {channels} more "
            "numbers, one for each channel"
        )
    object.__setattr__(spec, "spectra", tuple(map(tuple, table.tolist())))


@dataclass(frozen=True)
class PanelSpec:
    """An 8-bit panel with red, green and blue sub-pixels. Luminances are at its centre, seen head-on.

    Args:
        width_px, height_px, pitch_mm: Its size.
        white_cd_m2, black_cd_m2, tone, gamma: Its tone curve.
        falloff: The share of light lost in the corners.
        primaries_xy, white_xy: Its colours, in CIE 1931 x and y.
        aperture: The lit share of a stripe's width and height.
        corner_radius_mm, notch_mm, holes_mm: Its cut-outs.
        bezel_cd_m2: The light around it.
        flicker_hz, flicker_duty: Pulsed dimming.
        switchable, full_fields_only: What its display can do.
        white_at_30_deg, black_at_30_deg: Its luminance from the side, over that head-on.
        curve_radius_mm, bent_edges: Its shape.
        delay_s, dynamic_contrast, dynamic_contrast_s: How it follows a new pattern.
        subpixels: "stripes" or "diamond".
        spectra, spectral_shift_nm: Its light, in place of `primaries_xy`.
        sticking, sticking_s: The ghost that a picture leaves.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, PanelSpec
        >>> bool(Bench(panel=PanelSpec(corner_radius_mm=3)).true_mask()[0, 0])
        False
    """

    width_px: int = 320
    height_px: int = 200
    pitch_mm: float | Pair = 0.25
    white_cd_m2: float = 550.0
    black_cd_m2: float = 0.5
    tone: Literal["power", "srgb"] = "power"
    gamma: float = 2.2
    """Of the "power" tone."""
    falloff: float = 0.04
    """The share of light lost in the corners, growing with the square of the radius."""
    primaries_xy: tuple[Pair, Pair, Pair] = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
    white_xy: Pair = (0.3127, 0.3290)
    aperture: Pair = (0.8, 0.8)
    """The lit share of a stripe's width and height. The rest is black matrix."""
    corner_radius_mm: float = 0.0
    notch_mm: Pair | None = None
    """Width and depth of a notch in the middle of the top edge."""
    holes_mm: tuple[Triple, ...] = ()
    """Each is (x, y, radius), from the top left corner."""
    bezel_cd_m2: float = 0.0
    """All that the camera sees around the lit area."""
    flicker_hz: float | None = None
    """Pulse-width modulation of the light. It leaves the mean luminance as it is."""
    flicker_duty: float = 0.5
    switchable: bool = False
    """True gives the display `switch(on)`."""
    full_fields_only: bool = False
    """True makes the display refuse a picture."""
    white_at_30_deg: float = 1.0
    """The factor on the light above black. Its logarithm grows with the square of the angle's sine."""
    black_at_30_deg: float = 1.0
    """The same for the light of black, which every level holds."""
    curve_radius_mm: float | None = None
    """A cylinder whose sides come towards the viewer: 1500 for a 1500R monitor."""
    bent_edges: Pair | None = None
    """The width in mm of the left and right edges that bend away, and the degrees that they reach."""
    delay_s: float = 0.0
    """A pattern appears this long after `show` returns, on the bench's clock."""
    dynamic_contrast: float = 0.0
    """The share by which the backlight dims on black. It follows the picture's mean level."""
    dynamic_contrast_s: float = 0.3
    """The time constant with which it follows."""
    subpixels: Literal["stripes", "diamond"] = "stripes"
    """A diamond has green in every pixel, and red and blue in turns, each shared with its neighbours."""
    spectra: PanelSpectra | SpectralTable | None = None
    """A name, or measured rows of (nm, red, green, blue). They are mixed to `white_xy`."""
    spectral_shift_nm: float = 0.0
    """How far each primary's spectrum moves as its drive falls to zero. No 3 x 3 matrix can follow that."""
    sticking: float = 0.0
    """How much brighter a pixel is after a long white than after a long black. Under 0, it is darker."""
    sticking_s: float = 30.0
    """The time constant with which that ghost grows and fades."""

    def __post_init__(self) -> None:
        require(self, 1, 16384, "width_px", "height_px")
        require(self, 1e-4, 1e7, "pitch_mm", "white_cd_m2", "gamma", "flicker_hz")
        require(self, 0, self.white_cd_m2, "black_cd_m2", "bezel_cd_m2")
        require(self, 0, 1, "falloff")
        require(self, 0.001, 1, "aperture", "flicker_duty", "primaries_xy", "white_xy")
        require(self, 0, 1e5, "corner_radius_mm", "notch_mm", "holes_mm")
        require_choice(self, "tone", ("power", "srgb"))
        require_choice(self, "subpixels", ("stripes", "diamond"))
        require(self, 0.05, 20, "white_at_30_deg", "black_at_30_deg")
        require(self, self.size_mm[0] / 2, 1e9, "curve_radius_mm")
        require(self, 0, 60, "delay_s")
        require(self, -0.5, 0.5, "sticking")
        require(self, 1e-3, 1e7, "sticking_s")
        require(self, 1e-4, 60, "dynamic_contrast_s")
        require(self, 0, 0.99, "dynamic_contrast")
        require(self, -30, 30, "spectral_shift_nm")
        if self.bent_edges and not (
            0 < self.bent_edges[0] <= self.size_mm[0] / 2 and 0 <= self.bent_edges[1] <= 80
        ):
            raise InputError(
                f"PanelSpec.bent_edges must be up to half the width and 80 degrees, got {self.bent_edges}"
            )
        if isinstance(self.spectra, str):
            require_choice(self, "spectra", get_args(PanelSpectra))
        elif self.spectra is not None:
            _keep_spectra(self, self.spectra, 3)

    @property
    def panel(self) -> Panel:
        return Panel(self.width_px, self.height_px, self.pitch_mm)

    @property
    def size_mm(self) -> Pair:
        x_mm, y_mm = self.panel.pitch_xy_mm
        return self.width_px * x_mm, self.height_px * y_mm


@dataclass(frozen=True)
class LensSpec:
    """The lens, and how the camera is aimed. Pixels here are the sensor's.

    Args:
        sampling: Sensor pixels across one panel pixel.
        blur_px: Sigma of the point spread.
        rotation_deg, mirrored, tilt_deg, offset_px: How the panel lies in the view.
        focal_ratio: Focal length over the sensor's diagonal.
        principal_offset_px, distortion: The optical axis, and radial distortion about it.
        vignetting, dust_count, dust_depth: Light that is lost, as shares.
        distance_mm: From the panel, in place of `focal_ratio`.
        glare, glare_radius: Veiling glare.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, LensSpec
        >>> Bench(lens=LensSpec(sampling=2.0)).sampling
        2.0
    """

    sampling: float | None = None
    """Sensor pixels across one panel pixel. None makes the panel fill 84 % of the frame."""
    blur_px: float = 0.9
    """Sigma of the Gaussian point spread."""
    rotation_deg: float = 0.8
    """The panel appears turned clockwise by this much, after any mirroring."""
    mirrored: bool = False
    tilt_deg: Pair = (1.5, -1.0)
    """About the panel's horizontal and vertical axes."""
    focal_ratio: float = 1.5
    """Focal length over the sensor's diagonal."""
    offset_px: Pair = (2.3, -1.6)
    """Of the panel's centre from the frame's centre, before distortion."""
    principal_offset_px: Pair = (6.0, -4.0)
    """Of the optical axis from the frame's centre. Distortion and vignetting are centred on it."""
    distortion: Pair = (-0.015, 0.002)
    """A radius r, in half diagonals, becomes r (1 + k1 r² + k2 r⁴)."""
    vignetting: float = 0.25
    """The share of light lost half a diagonal from the axis, by a cos⁴ law."""
    dust_count: int = 4
    dust_depth: float = 0.04
    """The most light that one speck's shadow takes."""
    distance_mm: float | None = None
    """From the panel's centre. It sets the focal length, and the rig's `camera_distance_mm`."""
    glare: float = 0.0
    """The share of light that the lens scatters, into a halo and an even veil."""
    glare_radius: float = 0.08
    """Of the halo's core, in half diagonals."""

    def __post_init__(self) -> None:
        require(self, 0.1, 100, "sampling")
        require(self, 0, 50, "blur_px")
        require(self, -40, 40, "tilt_deg")
        require(self, 0.5, 1000, "focal_ratio")
        require(self, -1e5, 1e5, "rotation_deg", "offset_px", "principal_offset_px")
        require(self, -0.12, 0.12, "distortion")
        require(self, 0, 0.99, "vignetting", "dust_depth")
        require(self, 0, 1000, "dust_count")
        require(self, 10, 1e6, "distance_mm")
        require(self, 0, 0.5, "glare")
        require(self, 0.02, 2, "glare_radius")


@dataclass(frozen=True)
class SensorSpec:
    """A CMOS sensor and its converter. A name ending in `_e` is in electrons.

    Args:
        width, height, bits, layout, serial: What the camera says of itself.
        fill_factor, sensitivity: The share of a pixel that collects light, and electrons a second for each
            cd/m².
        full_well_e, well_fraction, offset_fraction, nonlinearity, gamma: From electrons to counts.
        read_noise_e, prnu, dsnu_e, dark_current_e_s: Noise and fixed patterns.
        hot_fraction, hot_current_e_s, dead_fraction: Bad pixels.
        crosstalk, channel_gains, spectral_mismatch: Its response to colour.
        exposure_range_s, exposure_step_s, readout_s: Its shutter.
        row_noise_dn: Noise that a whole row shares, in counts.
        spectra: Measured sensitivities, in place of `crosstalk` and `spectral_mismatch`.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, SensorSpec
        >>> Bench(sensor=SensorSpec(bits=10)).rig.camera.info.full_scale
        1023
    """

    width: int = 800
    height: int = 600
    bits: int = 12
    layout: Layout = "mono"
    fill_factor: float = 0.8
    """The share of a pixel's area that collects light: a centred square."""
    sensitivity: float = 4000.0
    """Electrons a second for each cd/m² of the panel's white, on the axis."""
    full_well_e: float = 20000.0
    well_fraction: float = 1.05
    """Where a full well lies between the offset (0) and full scale (1). Under 1, pixels saturate early."""
    offset_fraction: float = 0.016
    """The black offset, as a share of full scale."""
    read_noise_e: float = 6.0
    prnu: float = 0.007
    """RMS of the fixed pattern of gain."""
    dsnu_e: float = 2.0
    """RMS of the fixed pattern of offset."""
    dark_current_e_s: float = 10.0
    hot_fraction: float = 1e-4
    hot_current_e_s: float = 5000.0
    """The median over the hot pixels."""
    dead_fraction: float = 2e-5
    nonlinearity: float = 0.01
    """The share of signal lost at a full well, growing in step with the charge."""
    gamma: float = 1.0
    """Above 1, counts are encoded with the power 1 / gamma, as a webcam's are."""
    crosstalk: float = 0.12
    """The share of a neighbouring primary that a colour channel sees."""
    channel_gains: Triple = (0.7, 1.0, 0.6)
    """A colour sensor's red, green and blue responses to white."""
    spectral_mismatch: Triple = (1.25, 1.0, 1.6)
    """A mono sensor's response to each primary, relative to the eye's."""
    exposure_range_s: Pair = (2e-5, 10.0)
    exposure_step_s: float = 1e-5
    readout_s: float = 0.0
    """Delay from the first row to the last, for a rolling shutter. Zero is a global shutter."""
    serial: str = "SIM-0001"
    row_noise_dn: float = 0.0
    """RMS of an offset that is new for each row of each frame."""
    spectra: SpectralTable | None = None
    """Rows of (nm, red, green, blue), or (nm, value) if mono. Without them, a panel that has spectra is seen
    through smooth curves like those of a CMOS sensor."""

    def __post_init__(self) -> None:
        require(self, 2, 16384, "width", "height")
        require(self, 8, 16, "bits")
        require(self, 0.01, 1, "fill_factor")
        require(self, 1e-9, 1e12, "sensitivity", "full_well_e", "well_fraction", "gamma", "exposure_range_s")
        require(self, 1e-3, 1e3, "channel_gains", "spectral_mismatch")
        require(self, 0, 1e9, "read_noise_e", "dsnu_e", "dark_current_e_s", "hot_current_e_s", "readout_s")
        require(self, 0, 0.4, "offset_fraction", "prnu", "hot_fraction", "dead_fraction", "crosstalk")
        require(self, -0.4, 0.4, "nonlinearity")
        require(self, 0, self.exposure_range_s[1], "exposure_step_s")
        require_choice(self, "layout", get_args(Layout))
        require(self, 0, 1e4, "row_noise_dn")
        if self.spectra is not None:
            _keep_spectra(self, self.spectra, 1 if self.layout == "mono" else 3)

    @property
    def full_scale(self) -> int:
        return (1 << self.bits) - 1


@dataclass(frozen=True)
class MeterSpec:
    """A spot colorimeter. Noises are standard deviations.

    Args:
        spot_mm: The diameter that it sees.
        noise, noise_cd_m2, noise_xy: As a share of the reading, in cd/m², and in x and y.
        gain_error: 0.02 reads 2 % high.
        range_cd_m2: The least and the most that it reads.
        colour: False gives luminance alone.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, MeterSpec
        >>> Bench(meter=MeterSpec(colour=False)).meter_spec.colour
        False
    """

    spot_mm: float = 5.0
    """Diameter."""
    noise: float = 0.001
    """As a share of the reading."""
    noise_cd_m2: float = 0.0005
    noise_xy: float = 0.0002
    gain_error: float = 0.0
    """0.02 reads 2 % high."""
    range_cd_m2: Pair = (0.005, 10000.0)
    colour: bool = True
    """False gives luminance alone."""

    def __post_init__(self) -> None:
        require(self, 0, 1e9, "spot_mm", "noise", "noise_cd_m2", "noise_xy", "range_cd_m2")
        require(self, -0.99, 10, "gain_error")
