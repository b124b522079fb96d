"""From light to counts: colour filters, fixed patterns, dark current, noise, saturation and the converter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.simulated.defects import Image
from drivers.simulated.specs import SensorSpec

_DARK_CURRENT_SPREAD = 0.2  # Sigma of its logarithm, from pixel to pixel.
_HOT_CURRENT_SPREAD = 0.8
_DOUBLING_C = 7.0  # Silicon's dark current doubles every 6 to 8 degrees.
_OFFSET_E_PER_C = 0.2


def plain_responses(spec: SensorSpec, luminance_shares: NDArray[np.float64]) -> Image:
    """A row for each channel and a column for each primary, where there are no spectra."""
    if spec.layout == "mono":
        seen = luminance_shares * spec.spectral_mismatch
        return np.asarray([seen / seen.sum()], np.float32)
    near, far = spec.crosstalk, spec.crosstalk / 4
    mixed = np.array([[1, near, far], [0.7 * near, 1, 1.3 * near], [far, 1.5 * near, 1]])
    return np.asarray(mixed * (spec.channel_gains / mixed.sum(axis=1))[:, None], np.float32)


@dataclass(frozen=True, eq=False)
class Charge:
    """An exposure before its noise is drawn, in units of the range from the offset to full scale."""

    mean: Image
    deviation: Image
    fills_wells: bool


class SimulatedSensor:
    def __init__(
        self,
        spec: SensorSpec,
        responses: NDArray[Any],
        shading: Image,
        rng: np.random.Generator,
    ) -> None:
        self._spec = spec
        self._responses = responses.astype(np.float32) * np.float32(spec.sensitivity)
        self._per_electron = spec.well_fraction / spec.full_well_e
        self.shape = (spec.height, spec.width, 3) if spec.layout == "rgb" else (spec.height, spec.width)

        def scatter(sigma: float) -> Image:
            return rng.standard_normal(self.shape, np.float32) * np.float32(sigma)

        self.flat_field: Image = np.maximum(1 + scatter(spec.prnu), 0)
        self.flat_field *= shading[..., None] if spec.layout == "rgb" else shading
        self._offset = scatter(spec.dsnu_e * self._per_electron)
        self._dark_e_s = np.exp(scatter(_DARK_CURRENT_SPREAD) - _DARK_CURRENT_SPREAD**2 / 2)
        self._dark_e_s *= spec.dark_current_e_s
        size = self._offset.size
        hot, dead = round(size * spec.hot_fraction), round(size * spec.dead_fraction)
        faulty = rng.choice(size, hot + dead, replace=False)
        self._dark_e_s.flat[faulty[:hot]] += spec.hot_current_e_s * rng.lognormal(0, _HOT_CURRENT_SPREAD, hot)
        self.flat_field.flat[faulty[hot:]] = 0

    def photocurrent(self, planes: Sequence[Image]) -> Image:
        """Electrons a second in each pixel, from the light of the three primaries there."""
        layout = self._spec.layout
        sites: list[tuple[Any, Any, int]]
        if layout == "mono":
            sites = [(..., ..., 0)]
        elif layout == "rgb":
            sites = [((..., channel), ..., channel) for channel in range(3)]
        else:
            cells = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]
            sites = [(cell, cell, "rgb".index(name)) for cell, name in zip(cells, layout, strict=True)]
        current = np.empty(self.shape, np.float32)
        for target, source, channel in sites:
            red, green, blue, *shifted = self._responses[channel]
            current[target] = red * planes[0][source] + green * planes[1][source] + blue * planes[2][source]
            for response, plane in zip(shifted, planes[3:], strict=False):
                current[target] += response * plane[source]
        current *= self.flat_field
        return current

    def exposure_used(self, asked_s: float) -> float:
        low, high = self._spec.exposure_range_s
        if not low * (1 - 1e-9) <= asked_s <= high * (1 + 1e-9):
            raise DeviceError(
                f"the simulated camera cannot expose for {asked_s:g} s: use {low:g} to {high:g} s"
            )
        step = self._spec.exposure_step_s
        return float(min(max(round(asked_s / step) * step if step else asked_s, low), high))

    def expose(
        self, photocurrent: Image, lit_s: Image, exposure_s: float, steady: Image | None, warming_c: float
    ) -> Charge:
        """`lit_s` is the exposure of each row, or of all, weighted by the brightness of the moment.

        `steady` is the photocurrent of light that does not pulse with the panel.
        """
        spec = self._spec
        electrons = photocurrent * lit_s.reshape(-1, *[1] * (photocurrent.ndim - 1))
        electrons += self._dark_e_s * np.float32(exposure_s * 2 ** (warming_c / _DOUBLING_C))
        if steady is not None:
            electrons += steady * np.float32(exposure_s)
        # Far enough past a full well that noise cannot bring a pixel back.
        np.minimum(electrons, spec.full_well_e + 8 * spec.full_well_e**0.5, out=electrons)
        fills_wells = bool(electrons.max() > spec.full_well_e - 8 * spec.full_well_e**0.5)
        loss = electrons * np.float32(spec.nonlinearity / spec.full_well_e)
        # Shot noise is drawn as a Gaussian of the Poisson variance, together with the read noise.
        deviation = np.sqrt(electrons * (1 - 2 * loss) ** 2 + np.float32(spec.read_noise_e**2))
        deviation *= self._per_electron
        electrons *= 1 - loss
        electrons += _OFFSET_E_PER_C * warming_c
        electrons *= self._per_electron
        return Charge(electrons, deviation, fills_wells)

    def read_out(self, charge: Charge, rng: np.random.Generator) -> NDArray[Any]:
        spec = self._spec
        noise = rng.standard_normal(self.shape, np.float32)
        signal = noise * charge.deviation
        signal += charge.mean
        if charge.fills_wells:
            noise *= spec.read_noise_e * self._per_electron
            noise += spec.well_fraction * (1 - spec.nonlinearity)
            np.minimum(signal, noise, out=signal)
        signal += self._offset
        if spec.gamma != 1:
            np.maximum(signal, 0, out=signal)
            signal **= 1 / spec.gamma
        signal *= spec.full_scale * (1 - spec.offset_fraction)
        signal += spec.full_scale * spec.offset_fraction + 0.5
        if spec.row_noise_dn:
            signal += rng.normal(0, spec.row_noise_dn, (spec.height, *[1] * (signal.ndim - 1)))
        return np.clip(signal, 0, spec.full_scale, out=signal).astype(
            np.uint8 if spec.bits == 8 else np.uint16
        )


def pulsed_exposure_s(start_s: NDArray[np.float64], exposure_s: float, hz: float, duty: float) -> Image:
    """The light that pulses of mean 1 give to exposures that begin at `start_s`."""

    def since_zero(time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        periods, part = np.divmod(time_s * hz, 1)
        return np.asarray((periods + np.minimum(part / duty, 1)) / hz)

    return (since_zero(start_s + exposure_s) - since_zero(start_s)).astype(np.float32)
