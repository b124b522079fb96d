"""Geometry, resampling and restoring, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.geometry.pose import Distortion, Pose
from calibration.imaging import resampling as resample
from calibration.imaging.deconvolution import Deconvolver
from calibration.imaging.resampling import Resampler
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed
from drivers import CameraInfo, Panel


def lens(k1=0.0):
    return Distortion(centre_px=(300, 200), scale_px=(400, 400), coefficients=(k1, 0.01 * k1, 0, 0, 0))


@given(k1=st.floats(-0.12, 0.12), x=st.floats(0, 600), y=st.floats(0, 400))
def test_distortion_is_undone(k1, x, y):
    point = np.array([[x, y]])
    assert lens(k1).remove(lens(k1).apply(point)) == pytest.approx(point, abs=1e-4)


def test_the_interpolated_maps_follow_the_exact_mapping():
    homography = np.array([[0.7, 0.05, 30], [-0.03, 0.65, 50], [1e-4, -8e-5, 1]])
    pose = Pose(Panel(751, 433, 0.2), homography, lens(-0.1))
    exact = pose.to_sensor(np.stack(np.meshgrid(np.arange(751.0), np.arange(433.0)), axis=-1))
    assert np.abs(np.stack(pose.maps(np.zeros(2), 1), axis=-1) - exact).max() < 2e-3


def rectified(sampling, pattern):
    """A pattern, given as a function of panel x and y, photographed by a perfect camera."""
    width, height = int(70 * sampling), int(60 * sampling)
    sensor = Sensor.uncalibrated(CameraInfo("ideal", "", width, height, 65535, (1e-3, 1)), 1)
    y, x = np.indices((height, width)) / sampling - 10
    counts = np.rint(20000 * pattern(x, y)).astype(np.uint16)[None]
    homography = np.array([[sampling, 0, 10 * sampling], [0, sampling, 10 * sampling], [0, 0, 1]])
    resampler = Resampler(Pose(Panel(48, 40, 0.2), homography, lens()), sensor, 0.0)
    image = resampler.rectify(resampler.reduce([Exposed(counts, 1.0)], 0), 0)
    return image * sensor.saturation_dn / 20000, resampler


@given(seed=st.integers(0, 99), top=st.integers(0, 20), left=st.integers(0, 30))
def test_bad_pixels_are_mended_however_a_frame_is_read(seed, top, left):
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 1000, (2, 40, 50), np.uint16)
    bad = np.sort(rng.choice(counts.size, 200, replace=False))
    whole = counts.copy()
    counts.flat[bad] = 4095
    frame, table = Exposed(counts, 1.0, bad, whole.flat[bad]), np.arange(65536, dtype=np.float32)
    window = slice(top, top + 12), slice(left, left + 12)
    assert np.array_equal(frame.look_up(table, 1, window), whole[1][window])
    squares = frame.look_up_squares(table, 1, np.array([[left, top], [3, 25]]), 12)
    assert np.array_equal(squares, np.vstack([whole[1][window], whole[1, 25:37, 3:15]]))
    assert frame.peak_dn([window]) == whole[:, *window].max()


@pytest.mark.parametrize("sampling", [2.3, 2.9, 4.7, 9.1])
def test_detail_beyond_the_panels_grid_does_not_alias(sampling, monkeypatch):
    monkeypatch.setattr(resample, "LARGE_PIXELS", 1000)
    image, _ = rectified(sampling, lambda x, y: 1 + 0.5 * np.cos(2 * np.pi * 0.95 * x))
    assert np.abs(image - 1).max() < 0.035
    # Sampling alone would have made a wave of 50 % at 0.05 cycles a pixel.
    assert abs(2 * np.mean(image[:, :40] * np.cos(2 * np.pi * 0.05 * np.arange(40)))) < 0.01


@pytest.mark.parametrize("sampling", [1.37, 2.9, 4.7])
def test_restoring_gives_back_a_waves_contrast_and_place(sampling):
    def wave(x, y):
        return np.cos(2 * np.pi * (0.15 * x + 0.1 * y))

    kept = np.exp(-2 * np.pi**2 * (0.15**2 * 0.5**2 + 0.1**2 * 0.35**2))
    image, resampler = rectified(sampling, lambda x, y: 1 + 0.2 * kept * wave(x, y))
    restored = Deconvolver((0.5, 0.35), resampler.blur_px, 3).apply(image)
    y, x = np.indices(image.shape)
    phasor = np.exp(2j * np.pi * (0.15 * x + 0.1 * y))
    assert 2 * np.mean(((restored - 1) * phasor)[10:30, 14:34]) == pytest.approx(0.2, rel=0.02)
