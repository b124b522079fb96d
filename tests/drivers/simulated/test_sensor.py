import numpy as np
import pytest
from pytest import approx

from drivers.errors import DeviceError
from drivers.interfaces import Setup
from tests.drivers.simulated.ideal import CENTRE, counts, ideal, seen, show

# One count for each electron, and 500 electrons a second from the uniform source.
COUNTING = {"full_well_e": 65535 * 0.99, "offset_fraction": 0.01, "sensitivity": 2.5}
OFFSET = 655.35


def facing(setup, **sensor):
    bench = ideal(sensor=COUNTING | sensor)
    bench.rig.operator.prepare(setup)
    return bench


@pytest.mark.parametrize("exposure_s", [0.01, 1, 10])
def test_noise_is_shot_plus_read_plus_rounding(exposure_s):
    frame = counts(facing(Setup.UNIFORM_SOURCE, read_noise_e=5), exposure_s)
    variance = 500 * exposure_s + 25 + 1 / 12
    assert frame.mean() - OFFSET == approx(500 * exposure_s, abs=4 * (variance / frame.size) ** 0.5)
    assert frame.var() == approx(variance, rel=0.04)


def test_fixed_patterns_repeat_and_noise_does_not():
    dark = facing(Setup.DARK, dsnu_e=4, read_noise_e=3)
    assert np.cov(counts(dark).ravel(), counts(dark).ravel()) == approx(
        np.array([[25, 16], [16, 25]]), rel=0.05
    )
    lit = facing(Setup.UNIFORM_SOURCE, prnu=0.02)
    assert np.cov(counts(lit, 10).ravel(), counts(lit, 10).ravel())[0, 1] ** 0.5 == approx(100, rel=0.03)


def test_dark_current_and_hot_pixels_grow_with_exposure():
    bench = facing(Setup.DARK, dark_current_e_s=10, hot_fraction=0.002, hot_current_e_s=2000)
    short, long = counts(bench, 1) - OFFSET, counts(bench, 3) - OFFSET
    hot = long > 200
    assert hot.sum() == 25
    assert (short[~hot].mean(), long[~hot].mean()) == approx((10, 30), rel=0.02)
    assert long[hot].sum() / short[hot].sum() == approx(3, rel=0.02)


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_the_converter_clips_at_full_scale(bits):
    bench = ideal(sensor={"bits": bits, "well_fraction": 1.1})
    show(bench, 1)
    pixels = bench.rig.camera.grab(3).pixels
    assert pixels.dtype == (np.uint8 if bits == 8 else np.uint16)
    assert (pixels[CENTRE] == bench.rig.camera.info.full_scale).all() and pixels.max() == 2**bits - 1


def test_a_full_well_under_full_scale_has_no_shot_noise():
    bench = facing(Setup.UNIFORM_SOURCE, full_well_e=2000, well_fraction=0.8, bits=12, read_noise_e=2)
    frame = counts(bench, 10)
    assert frame.mean() == approx(4095 * (0.01 + 0.8 * 0.99), abs=0.2)
    assert frame.std() == approx(2 * 4095 * 0.8 * 0.99 / 2000, rel=0.03)


def test_nonlinearity_and_gamma_encoding():
    assert seen(ideal(sensor={"nonlinearity": 0.1}), 1)[CENTRE].mean() == approx(0.95, rel=1e-4)
    assert seen(ideal(sensor={"gamma": 2.2}), 1)[CENTRE].mean() / 2 == approx(0.5 ** (1 / 2.2), rel=1e-4)


def test_the_frame_reports_the_exposure_that_made_it():
    bench = ideal(sensor={"exposure_step_s": 0.1})
    show(bench, 1)
    frame = bench.rig.camera.grab(0.26)
    assert frame.exposure_s == approx(0.3)
    assert frame.pixels[CENTRE].mean() == approx(0.3 * 65535 / 2, rel=1e-4)
    for exposure_s in (0, 11, float("nan")):
        with pytest.raises(DeviceError, match="cannot expose"):
            bench.rig.camera.grab(exposure_s)


def test_a_mono_sensor_misjudges_colours_but_not_white():
    bench = ideal(sensor={"spectral_mismatch": (2, 1, 1)})
    assert seen(bench, 1)[CENTRE].mean() == approx(1, rel=1e-4)
    assert seen(bench, (1, 0, 0))[CENTRE].mean() == approx(2 * 0.2126 / 1.2126, rel=1e-3)


def test_colour_channels_have_gains_and_crosstalk():
    bench = ideal(sensor={"layout": "rgb", "crosstalk": 0.2, "channel_gains": (0.5, 1, 0.8)})
    assert seen(bench, 1)[CENTRE].mean(axis=(0, 1)) == approx([0.5, 1, 0.8], rel=1e-4)
    assert seen(bench, (0, 1, 0))[48, 64, 0] / seen(bench, (1, 0, 0))[48, 64, 0] == approx(0.2, rel=1e-3)


@pytest.mark.parametrize("layout", ["rggb", "bggr", "grbg", "gbrg"])
def test_a_bayer_frame_is_the_colour_frame_sampled_as_named(layout):
    picture = np.random.default_rng(0).random((32, 48, 3))
    colour, mosaic = (seen(ideal(sensor={"layout": name}), picture) for name in ("rgb", layout))
    for site, name in enumerate(layout):
        cell = np.s_[site // 2 :: 2, site % 2 :: 2]
        assert np.abs(mosaic[cell] - colour[cell][..., "rgb".index(name)]).max() < 1e-4


def test_flicker_cancels_over_whole_periods_only():
    bench = ideal({"flicker_hz": 4, "flicker_duty": 0.25})
    show(bench, 1)
    whole, part = (
        np.array([counts(bench, exposure_s)[CENTRE].mean() for _ in range(40)]) / (65535 / 2)
        for exposure_s in (0.5, 0.375)
    )
    assert whole == approx(0.5, rel=1e-4)
    assert (part.min(), part.max()) == approx((0.25, 0.5), rel=1e-3)


def test_a_rolling_shutter_turns_flicker_into_bands():
    bench = ideal({"flicker_hz": 4}, sensor={"readout_s": 95 / 16 / 4})
    show(bench, 1)
    rows = counts(bench, 0.125)[32:64, 64]
    assert rows[:16] == approx(rows[16:], abs=3)
    assert rows.min() < 0.15 * rows.max()
