import cv2
import numpy as np
import pytest
from pytest import approx
from scipy.ndimage import center_of_mass, gaussian_filter
from scipy.special import ndtr

from drivers.interfaces import Setup
from drivers.simulated import PixelFault
from tests.drivers.simulated.ideal import CENTRE, counts, ideal, seen, show

REC709_SHARES = np.array([0.2126, 0.7152, 0.0722])


def traced(light, sampling, blur_px, rotation_deg, shape, fine=20):
    """Brute force: draw the stripes on a fine grid, blur it, and average each pixel's 0.9 x 0.9 aperture."""
    rng = np.random.default_rng(0)
    y, x = np.indices(np.multiply(shape, fine), dtype=np.float32)
    cos, sin = np.cos(np.radians(rotation_deg)), np.sin(np.radians(rotation_deg))
    image = np.zeros(x.shape)
    for dx, dy in (np.indices((2, 2)).reshape(2, -1).T + 0.5) / 2:
        at_x = (x + dx + rng.uniform(-0.25, 0.25, x.shape)) / fine - shape[1] / 2
        at_y = (y + dy + rng.uniform(-0.25, 0.25, x.shape)) / fine - shape[0] / 2
        u = (at_x * cos + at_y * sin) / sampling + light.shape[1] / 2
        v = (at_y * cos - at_x * sin) / sampling + light.shape[0] / 2
        stripe = (3 * u).astype(int) % 3
        lit = (np.abs(3 * u % 1 - 0.5) < 0.4) & (np.abs(v % 1 - 0.5) < 0.4)
        image += light[v.astype(int), u.astype(int), stripe] * REC709_SHARES[stripe] * lit * 3 / 0.64 / 4
    cells = gaussian_filter(image, blur_px * fine).reshape(shape[0], fine, shape[1], fine)
    return cells[:, 1:-1, :, 1:-1].mean(axis=(1, 3))


@pytest.mark.parametrize(
    ("sampling", "blur_px", "rotation_deg"), [(0.7, 0.3, 3), (1.3, 0.4, 0), (2.1, 0.9, 30), (4, 0.5, 91)]
)
def test_a_random_picture_matches_brute_force(sampling, blur_px, rotation_deg):
    bench = ideal(
        {"width_px": 48, "height_px": 48, "gamma": 1},
        {"sampling": sampling, "blur_px": blur_px, "rotation_deg": rotation_deg},
        {"width": 24, "height": 24, "fill_factor": 0.81, "sensitivity": 4e7},
    )
    light = np.random.default_rng(1).integers(0, 256, (48, 48, 3)) / 255
    expected = traced(light, sampling, blur_px, rotation_deg, (24, 24))
    error = (seen(bench, light) / 0.4 - expected)[4:-4, 4:-4]
    assert np.sqrt(np.mean(error**2)) < 0.05 * expected[4:-4, 4:-4].std()


@pytest.mark.parametrize(("sampling", "fill"), [(0.8, 0.5), (1.1, 0.5), (1.1, 1.0), (2.05, 0.8), (3.5, 0.8)])
def test_moire_is_the_fourier_series_of_the_stripes_sampled_at_the_pixels(sampling, fill):
    panel = {"width_px": 200, "height_px": 8, "aperture": (0.8, 1)}
    bench = ideal(panel, {"sampling": sampling, "blur_px": 0.3}, {"fill_factor": fill, "height": 9})
    harmonic = np.arange(1, 30)[:, None]
    cycles = harmonic / sampling
    amplitude = (
        np.sinc(harmonic * 0.8 / 3) * np.sinc(cycles * fill**0.5) * np.exp(-2 * (np.pi * 0.3 * cycles) ** 2)
    )
    u = (np.arange(128) - 63.5) / sampling + 99.5
    expected = 1 + 2 * (amplitude * np.cos(2 * np.pi * harmonic * u)).sum(axis=0)
    assert seen(bench, (0, 1, 0))[4] / REC709_SHARES[1] == approx(expected, abs=2e-3)


@pytest.mark.parametrize("sampling", [0.7, 1.01, 1.5, 2.33, 3.01])
def test_a_soft_lens_leaves_no_moire(sampling):
    bench = ideal(
        {"width_px": 240, "height_px": 200}, {"sampling": sampling, "blur_px": 2.5, "rotation_deg": 1}
    )
    assert seen(bench, 1) == approx(1, abs=2e-4)


def test_an_edge_is_blurred_by_the_lens_and_the_aperture():
    bench = ideal({"aperture": (1, 1)}, {"blur_px": 2}, {"fill_factor": 1})
    top_edge = 47.5 - 32
    expected = ndtr((np.arange(32) - top_edge) / np.sqrt(4 + 1 / 12))
    assert seen(bench, 1)[:32, 64] == approx(expected, abs=0.008)


@pytest.mark.parametrize(
    "lens",
    [
        {},
        {"rotation_deg": 90, "sampling": 1.5},
        {"rotation_deg": 200, "mirrored": True, "sampling": 1.7, "tilt_deg": (10, -15)},
        {"distortion": (-0.1, 0.02), "principal_offset_px": (9, -7), "offset_px": (3, 2)},
    ],
)
@pytest.mark.parametrize("setup", [Setup.PANEL, Setup.SHIFTED_PANEL, Setup.TURNED_PANEL])
def test_a_lit_pixel_lands_at_its_true_position(lens, setup):
    bench = ideal({"pitch_mm": (0.25, 0.27)}, lens)
    bench.load_panel([PixelFault(41, 5, "bright", "g")])
    bench.rig.operator.prepare(setup)
    y, x = center_of_mass(counts(bench, 10))
    assert (x, y) == approx(bench.true_position(41, 5), abs=0.03)


def test_orientation_and_oblong_pixels():
    def step(panel=None, **lens):
        x, y = ideal(panel, lens).true_position([23.5, 24.5, 23.5], [15.5, 15.5, 16.5])
        assert (x[0], y[0]) == approx((63.5, 47.5))
        return [x[1] - x[0], y[1] - y[0], x[2] - x[0], y[2] - y[0]]

    assert step() == approx([2, 0, 0, 2])
    assert step(rotation_deg=90) == approx([0, 2, -2, 0])
    assert step(mirrored=True) == approx([-2, 0, 0, 2])
    assert step({"pitch_mm": (0.2, 0.3)}) == approx([2, 0, 0, 3])


def test_perspective_and_distortion_agree_with_opencv():
    lens = {"tilt_deg": (20, 0), "distortion": (-0.1, 0.02), "principal_offset_px": (9, -7), "focal_ratio": 1}
    x, y = np.random.default_rng(0).uniform(0, 32, (2, 20))
    # In sensor pixels, the focal length is 160 and half the diagonal is 80.
    expected = cv2.projectPoints(
        np.column_stack([x - 23.5, y - 15.5, 0 * x]) * 2,
        np.radians([20.0, 0, 0]),
        np.array([-9.0, 7, 160]),
        np.array([[160, 0, 63.5 + 9], [0, 160, 47.5 - 7], [0, 0, 1]]),
        np.array([-0.1 * 2**2, 0.02 * 2**4, 0, 0]),
    )[0].reshape(-1, 2)
    assert np.column_stack(ideal(lens=lens).true_position(x, y)) == approx(expected)


def test_vignetting_follows_cos4_and_dust_takes_at_most_its_depth():
    clean = ideal(lens={"vignetting": 0.36}).true_flat_field()
    y, x = np.indices(clean.shape)
    angle = np.arctan(0.5 * np.hypot(x - 63.5, y - 47.5) / 80)
    assert clean == approx(np.cos(angle) ** 4, rel=1e-5)
    dusty = ideal(lens={"dust_count": 1, "dust_depth": 0.1}).true_flat_field()
    assert 0.9 <= dusty.min() <= 0.96 and np.median(dusty) == 1


def test_the_uniform_source_shows_the_true_flat_field():
    bench = ideal(lens={"vignetting": 0.3, "dust_count": 3}, sensor={"prnu": 0.02, "dead_fraction": 0.001})
    bench.rig.operator.prepare(Setup.UNIFORM_SOURCE)
    assert seen(bench, 0) == approx(bench.true_flat_field() * bench.source_cd_m2 / 500, abs=1e-4)
    assert np.count_nonzero(bench.true_flat_field() == 0) == 12


def test_the_bezel_surrounds_the_panel_and_fills_an_empty_fixture():
    bench = ideal({"bezel_cd_m2": 50})
    image = seen(bench, 1)
    assert (image[0, 0], image[CENTRE].mean()) == approx((0.1, 1), abs=1e-4)
    bench.remove_panel()
    assert seen(bench, 1) == approx(0.1, abs=1e-4)


def test_refocusing_resolves_pixels_and_a_repeated_pattern_is_not_stale():
    bench = ideal(lens={"sampling": 2.3})
    show(bench, 1)
    assert counts(bench)[CENTRE].std() < 5
    bench.refocus(0.4)
    assert counts(bench)[CENTRE].std() > 5000
    assert bench.lens_spec.blur_px == 0.4
