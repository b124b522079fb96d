import numpy as np
import pytest

from drivers import InputError
from tests.benches import small_bench

SHAPE = 110, 160


def test_mura_is_as_given_at_its_levels_straight_between_them_and_held_beyond():
    bench, rng = small_bench(), np.random.default_rng(0)
    plain = {level: bench.true_luminance(level) for level in (8, 16, 32, 64, 200)}
    dark, bright = rng.uniform(0.8, 1.2, (2, *SHAPE))
    bench.load_panel(mura={64: bright, 16: dark})
    for level, factor in {8: dark, 16: dark, 32: (dark + bright) / 2, 64: bright, 200: bright}.items():
        np.testing.assert_allclose(bench.true_luminance(level), plain[level] * factor, rtol=1e-5)
    bench.load_panel()
    np.testing.assert_array_equal(bench.true_luminance(16), plain[16])


def test_a_pictures_truth_is_that_of_each_pixels_own_level():
    bench = small_bench()
    bench.load_panel(mura={32: np.random.default_rng(0).uniform(0.8, 1.2, (*SHAPE, 3)), 99: np.ones(SHAPE)})
    picture = np.full((*SHAPE, 3), 40 / 255)
    picture[:, 80:] = np.array([200, 60, 0]) / 255
    truth = bench.true_picture_xyz(picture)
    np.testing.assert_allclose(truth[:, :80], bench.true_xyz(40)[:, :80], rtol=1e-5)
    np.testing.assert_allclose(truth[:, 80:], bench.true_xyz((200, 60, 0))[:, 80:], rtol=1e-5)


def test_bad_maps_and_pictures_are_refused():
    bench = small_bench()
    for mura in ({0: np.ones(SHAPE)}, {16: np.ones((3, 3))}, {16: np.full(SHAPE, np.nan)}):
        with pytest.raises(InputError, match="mura takes"):
            bench.load_panel(mura=mura)
    with pytest.raises(InputError, match="from 0 to 1"):
        bench.true_picture_xyz(np.full((*SHAPE, 3), 128))
