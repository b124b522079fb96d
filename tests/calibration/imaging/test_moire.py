"""Deep, slow moiré and a coarse mosaic, against closed forms."""

import numpy as np
import pytest

from calibration.geometry.pose import Distortion, Pose
from calibration.imaging.moire import mistaken_jnd, most_visible, remove_moire
from calibration.imaging.resampling import Resampler
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed
from drivers import CameraInfo, Panel

Y, X = np.indices((200, 320), np.float32)
MAPS = 1.03 * X - 0.012 * Y, 1.05 * Y + 0.012 * X


def beating(light):
    """As one plane of a mosaic sees it, at about two sensor pixels a panel pixel."""
    x, y = (2 * np.pi * m for m in MAPS)
    return (light * (1 + 0.17 * np.cos(x + 1)) * (1 + 0.1 * np.cos(y))).astype(np.float32)


@pytest.mark.parametrize(("cloud", "band"), [(0, 0), (0.2, 0), (0, 0.2)])
def test_deep_slow_beats_are_divided_out_and_mura_is_kept(cloud, band):
    light = 1 + cloud * np.exp(-((X - 210) ** 2 + (Y - 90) ** 2) / (2 * 18**2))
    light += band * np.exp(-((Y - 134) ** 2) / (2 * 7**2))
    image = beating(light)
    moire = remove_moire(image, MAPS, None, 3, False, most_visible)
    assert np.std(image / light) < 5e-4
    assert moire.leftover_jnd < 0.1


def test_a_slow_beat_is_doubted_only_as_far_as_it_differs_from_the_calibration_panels():
    maps = 1.02 * X - 0.005 * Y, 1.05 * Y + 0.005 * X
    then, now = (np.zeros((2, 5, 5)) for _ in range(2))
    then[0, 0, 0], now[0, 0, 0] = 0.17, 0.18
    assert mistaken_jnd({(1, 0): now}, {(1, 0): then}, maps, most_visible) == pytest.approx(200 * 0.01)


def test_a_coarse_mosaic_reads_a_line_alike_wherever_it_falls():
    sampling, peaks = 1.43, []
    sensor = Sensor.uncalibrated(CameraInfo("ideal", "", 100, 86, 65535, (1e-3, 1), "rggb"), 1)
    lens = Distortion(centre_px=(50, 43), scale_px=(100, 100), coefficients=(0, 0, 0, 0, 0))
    for left in 14 + np.linspace(0, 1, 8):
        homography = np.array([[sampling, 0, left], [0, sampling, 14], [0, 0, 1]])
        resampler = Resampler(Pose(Panel(48, 40, 0.2), homography, lens), sensor, 0.7)
        x = (np.indices((86, 100))[1] - left) / sampling
        counts = sensor.mosaic.split(np.rint(20000 * np.exp(-((x - 24) ** 2) / (2 * 0.7**2))))
        greens = [resampler.rectify(resampler.reduce([Exposed(counts, 1.0)], p), p) for p in (1, 2)]
        peaks.append(np.mean(greens, axis=0)[20, 24])
    assert np.ptp(peaks) / np.mean(peaks) < 0.04
