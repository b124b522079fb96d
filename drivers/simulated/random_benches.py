"""Random benches, within what a careful lab would set up."""

import math
from typing import Any

import numpy as np

from drivers.interfaces import Layout
from drivers.simulated.projection import footprint_px
from drivers.simulated.specs import LensSpec, MeterSpec, Pair, PanelSpec, SensorSpec


class _Dice:
    """Draws plain Python numbers, so that specs print and serialise cleanly."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 1])

    def __call__(self, low: float, high: float) -> float:
        return float(self._rng.uniform(low, high))

    def near(self, x: float, y: float, reach: float) -> Pair:
        return x + self(-reach, reach), y + self(-reach, reach)

    def pick(self, *choices: Any) -> Any:
        return choices[self._rng.integers(len(choices))]


def random_specs(seed: int, layout: Layout) -> tuple[PanelSpec, LensSpec, SensorSpec, MeterSpec]:
    dice = _Dice(seed)
    panel, lens = _panel(dice), _lens(dice)
    meter = MeterSpec(spot_mm=dice(3, 8), noise=dice(0.0005, 0.002), noise_xy=dice(0.0001, 0.0004))
    assert lens.sampling is not None
    width, height = (
        footprint_px(panel, lens.rotation_deg) + dice(0.17, 0.26) * panel.width_px
    ) * lens.sampling
    sensor = SensorSpec(
        width=4 * math.ceil(width / 4),
        height=4 * math.ceil(height / 4),
        bits=dice.pick(8, 10, 12, 12, 14, 16),
        layout=layout,
        fill_factor=dice(0.6, 0.95),
        sensitivity=dice(3000, 9000),
        full_well_e=dice(10000, 35000),
        well_fraction=dice.pick(dice(0.88, 0.98), 1.05, 1.05, 1.15),
        offset_fraction=dice(0.01, 0.04),
        read_noise_e=dice(3, 12),
        prnu=dice(0.003, 0.015),
        dsnu_e=dice(0.5, 4),
        dark_current_e_s=dice(2, 30),
        hot_fraction=dice(2e-5, 2e-4),
        hot_current_e_s=dice(1000, 8000),
        dead_fraction=dice(0, 4e-5),
        nonlinearity=dice(-0.01, 0.025),
        crosstalk=dice(0.05, 0.2),
        channel_gains=(dice(0.55, 0.9), 1.0, dice(0.5, 0.85)),
        spectral_mismatch=(dice(0.9, 1.5), 1.0, dice(1, 2.2)),
        exposure_step_s=dice.pick(1e-6, 1e-5, 2e-5),
        readout_s=dice.pick(0.0, dice(0.005, 0.03)),
        serial=f"SIM-R{seed}",
    )
    return panel, lens, sensor, meter


def _panel(dice: _Dice) -> PanelSpec:
    width_px, pitch_mm = dice.pick(280, 300, 320, 352), dice(0.2, 0.3)
    return PanelSpec(
        width_px=width_px,
        height_px=dice.pick(180, 200, 216),
        pitch_mm=dice.pick(*[pitch_mm] * 4, (pitch_mm, pitch_mm * dice(0.92, 1.08))),
        white_cd_m2=dice(520, 800),
        black_cd_m2=dice(0.2, 0.75),
        tone=dice.pick("power", "power", "srgb"),
        gamma=dice(2.0, 2.5),
        falloff=dice(0.01, 0.04),
        primaries_xy=(dice.near(0.65, 0.32, 0.015), dice.near(0.29, 0.63, 0.03), dice.near(0.15, 0.06, 0.01)),
        white_xy=dice.near(0.3127, 0.329, 0.012),
        aperture=(dice(0.7, 0.9), dice(0.7, 0.9)),
        corner_radius_mm=dice.pick(0.0, 0.0, 0.0, dice(1.5, 4)),
        bezel_cd_m2=dice.pick(0.0, dice(0, 0.02)),
    )


def _lens(dice: _Dice) -> LensSpec:
    return LensSpec(
        sampling=dice(1.3, 3.3),
        blur_px=dice(0.6, 1.1),
        rotation_deg=dice.pick(0, 0, 0, 90, 180, 270) + dice(-3, 3),
        mirrored=dice.pick(False, False, False, False, True),
        tilt_deg=dice.near(0, 0, 3),
        focal_ratio=dice(1.1, 2.5),
        offset_px=dice.near(0, 0, 4),
        principal_offset_px=dice.near(0, 0, 12),
        distortion=(dice(-0.04, 0.015), dice(-0.004, 0.006)),
        vignetting=dice(0.1, 0.4),
        dust_count=dice.pick(*range(9)),
        dust_depth=dice(0.02, 0.06),
    )
