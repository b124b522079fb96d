"""Colour from spectra: what the eye and the camera each make of the panel's light.

The named spectra are smooth shapes of our own, like those of each technology. They are no product's.
"""

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.simulated.specs import Pair, PanelSpec, SensorSpec, SpectralTable

Doubles = NDArray[np.float64]
Lobes = list[tuple[float, float, float, float]]
"""Each is a height, a peak, and the sigmas below and above the peak, in nm."""

WAVELENGTHS_NM = np.arange(380.0, 781.0)

# The CIE 1931 observer: the multi-lobe fit of Wyman, Sloan and Shirley, JCGT 2(2), 2013.
_OBSERVER: list[Lobes] = [
    [(1.056, 599.8, 37.9, 31.0), (0.362, 442.0, 16.0, 26.7), (-0.065, 501.1, 20.4, 26.2)],
    [(0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)],
    [(1.217, 437.0, 11.8, 36.0), (0.681, 459.0, 26.0, 13.8)],
]
_PANELS: dict[str, list[Lobes]] = {
    "white_led": [
        [(1, 608, 13, 34), (0.03, 448, 9, 10)],
        [(1, 538, 23, 29), (0.04, 452, 9, 12)],
        [(1, 448, 9, 11), (0.1, 490, 20, 22)],
    ],
    "quantum_dot": [
        [(1, 632, 13, 13), (0.015, 535, 12, 12)],
        [(1, 532, 12, 14), (0.03, 452, 9, 12)],
        [(1, 450, 8, 10), (0.04, 520, 12, 12)],
    ],
    "oled": [[(1, 620, 12, 21)], [(1, 526, 11, 21)], [(1, 459, 8, 16)]],
}
_COLOUR_CAMERA: list[Lobes] = [
    [(1, 598, 17, 42), (0.06, 520, 70, 40)],
    [(1, 528, 38, 42), (0.04, 620, 40, 40)],
    [(1, 458, 32, 32), (0.03, 600, 60, 60)],
]
_MONO_CAMERA: list[Lobes] = [[(1, 535, 95, 105)]]
_D65_XY = (0.3127, 0.3290)


def _drawn(curves: list[Lobes]) -> Doubles:
    nm = WAVELENGTHS_NM

    def lobe(height: float, peak: float, below: float, above: float) -> Doubles:
        return np.asarray(height * np.exp(-0.5 * ((nm - peak) / np.where(nm < peak, below, above)) ** 2))

    return np.array([np.sum([lobe(*each) for each in curve], axis=0) for curve in curves])


def _sampled(table: SpectralTable) -> Doubles:
    nm, *columns = np.array(table).T
    return np.array([np.interp(WAVELENGTHS_NM, nm, column, 0, 0) for column in columns])


def observer() -> Doubles:
    """The three colour matching functions, at WAVELENGTHS_NM."""
    return _drawn(_OBSERVER)


def _balanced(primaries: Doubles, white_xy: Pair) -> Doubles:
    """Scaled so that together they make this white at 1 cd/m²."""
    x, y = white_xy
    white, columns = np.array([x / y, 1, (1 - x - y) / y]), observer() @ primaries.T
    shares = np.linalg.lstsq(columns, white)[0]
    if shares.min() <= 0 or not np.allclose(columns @ shares, white):
        raise InputError(f"PanelSpec.spectra cannot be mixed to the white {white_xy}: check their order")
    return np.asarray(primaries * shares[:, None])


def _plane_spectra(panel: PanelSpec) -> Doubles:
    """A row for each plane of light: the primaries, then what each gains as its drive falls to zero."""
    given = panel.spectra or "white_led"
    primaries = _balanced(
        _drawn(_PANELS[given]) if isinstance(given, str) else _sampled(given), panel.white_xy
    )
    if not panel.spectral_shift_nm:
        return primaries
    moved = np.array(
        [np.interp(WAVELENGTHS_NM - panel.spectral_shift_nm, WAVELENGTHS_NM, p) for p in primaries]
    )
    eye = observer()[1]
    return np.vstack([primaries, moved * ((primaries @ eye) / (moved @ eye))[:, None] - primaries])


def spectral_matrices(panel: PanelSpec, sensor: SensorSpec) -> tuple[Doubles, Doubles]:
    """From the planes of light to XYZ, and to the camera's channels."""
    mono = sensor.layout == "mono"
    if sensor.spectra is None:
        curves = _drawn(_MONO_CAMERA if mono else _COLOUR_CAMERA)
    else:
        curves = _sampled(sensor.spectra)
    # One reference for every panel, so that the camera stays the same when the product changes.
    to_white = curves @ _balanced(_drawn(_PANELS["white_led"]), _D65_XY).sum(axis=0)
    if to_white.min() <= 0:
        raise InputError("SensorSpec.spectra has a channel that sees nothing from 380 to 780 nm")
    curves *= ((1.0 if mono else np.array(sensor.channel_gains)) / to_white)[:, None]
    planes = _plane_spectra(panel).T
    return observer() @ planes, curves @ planes
