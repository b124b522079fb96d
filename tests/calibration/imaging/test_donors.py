from dataclasses import replace

import numpy as np

from calibration.geometry.pose import Distortion, Pose, project
from calibration.imaging.donors import find_donors
from calibration.sensor.correction import Sensor
from drivers import CameraInfo, Panel


def test_donors_see_the_same_stripe_all_over_a_tilted_panel():
    homography = np.array([[2.57, 0.05, 20], [-0.05, 2.57, 30], [2e-4, 0, 1]])
    lens = Distortion(centre_px=(450, 300), scale_px=(540, 540), coefficients=(0,) * 5)
    sensor = Sensor.uncalibrated(CameraInfo("", "", 900, 600, 4095, (1e-5, 1), "rggb"), 1)
    places = np.random.default_rng(0).uniform((8, 8), (312, 192), (200, 2))
    x, y = np.rint(project(homography, places) / 2).astype(int).T
    sensor = replace(sensor, bad=np.unique(np.ravel_multi_index((0 * x, y, x), sensor.gain.shape)))

    def across_px(index):
        _, y, x = np.unravel_index(index, sensor.gain.shape)
        return project(np.linalg.inv(homography), 2.0 * np.stack([x, y], axis=-1))[..., 0]

    moves = (
        across_px(find_donors(sensor, Pose(Panel(320, 200, 1), homography, lens)))
        - across_px(sensor.bad)[:, None]
    )
    # A stripe is a third of a pixel wide.
    assert np.median(np.abs(moves - np.rint(moves)), axis=1).max() < 1 / 8
