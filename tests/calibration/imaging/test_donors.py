from dataclasses import replace

import numpy as np

from calibration.geometry.pose import Distortion, Pose, project
from calibration.imaging.donors import find_donors
from calibration.sensor.correction import Sensor
from drivers import CameraInfo, Panel


def test_bad_pixels_get_their_own_part_of_the_stripes_all_over_a_tilted_panel():
    homography = np.array([[2.57, 0.05, 20], [-0.05, 2.57, 30], [2e-4, 0, 1]])
    lens = Distortion(centre_px=(450, 300), scale_px=(540, 540), coefficients=(0,) * 5)
    sensor = Sensor.uncalibrated(CameraInfo("", "", 900, 600, 4095, (1e-5, 1), "rggb"), 1)
    places = np.random.default_rng(0).uniform((8, 8), (312, 192), (200, 2))
    x, y = np.rint(project(homography, places) / 2).astype(int).T
    sensor = replace(sensor, bad=np.unique(np.ravel_multi_index((0 * x, y, x), sensor.gain.shape)))

    y, x = np.indices(sensor.gain.shape[1:])
    across, down = np.moveaxis(project(np.linalg.inv(homography), 2.0 * np.stack([x, y], axis=-1)), -1, 0)
    stripes = 2000 * (1 + 0.3 * np.sin(2 * np.pi * across)) * (1 + 0.1 * np.cos(2 * np.pi * down))
    counts = np.stack([stripes.round().astype(np.uint16)] * 4)
    true = counts.take(sensor.bad)
    counts.put(sensor.bad, 4095)
    donors = find_donors(sensor, Pose(Panel(320, 200, 1), homography, lens))
    ways = donors.mended(counts), np.median(counts.take(donors.index), 1), sensor.exposed(counts, 1).mended
    weighted, unweighted, by_neighbours = (np.std(mended / true) for mended in ways)
    assert weighted < min(unweighted / 2, by_neighbours / 4)

    dark = np.full_like(counts, 100)
    dark.put(donors.index[:, 0], 3000)
    assert (donors.mended(dark) == 100).all(), "a lit pixel of the panel is copied"
