import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from drivers.errors import InputError
from instrument.measurements.pixel_faults import fault_class, pixel_faults

RED, GREEN, BLUE = 0.2126, 0.7152, 0.0722
SHAPE = (120, 160)


def fields(lit=(), dark=(), blur=0.6, noise=0.002, seed=0, shape=SHAPE):
    """Black and white as a camera sees them: faults given as (rows, columns, share), on a fall-off."""
    y, x = np.mgrid[: shape[0], : shape[1]]
    backlight = 300 * (1 - 0.15 * np.hypot(x / shape[1] - 0.5, y / shape[0] - 0.5) ** 2)
    black, white = np.full(shape, 0.001), np.ones(shape)
    for row, column, share in lit:
        black[row, column] += share
    for row, column, share in dark:
        white[row, column] -= share
    random = np.random.default_rng(seed)
    black, white = (
        gaussian_filter(drive * backlight, blur, mode="constant") * random.normal(1, noise, shape)
        for drive in (black, white)
    )
    return {"black": black, "white": white, "blur_px": blur}


def counts(result):
    return result.lit_pixels, result.lit_subpixels, result.dark_pixels, result.dark_subpixels


@given(st.floats(0.3, 1.0), st.integers(0, 99))
def test_every_size_of_fault_is_found_and_weighed(blur, seed):
    shares = (1, GREEN, RED, BLUE)
    lit = [(20 + seed % 50, 20 + 30 * i, share) for i, share in enumerate(shares)]
    dark = [(90, 30 + 30 * i, share) for i, share in enumerate(shares)]
    result = pixel_faults(**fields(lit, dark, blur, noise=0.0015, seed=seed))
    assert counts(result) == (1, 3, 1, 3)
    found = [(fault.y_px, fault.x_px, fault.share) for fault in result.faults]
    assert np.array(found) == pytest.approx(np.array(lit + dark), abs=0.04)
    assert result.clusters == 0
    assert not result.caveats


def test_a_clean_panel_with_mura_and_a_hole_is_class_0():
    images = fields()
    y, x = np.mgrid[: SHAPE[0], : SHAPE[1]]
    mask = np.hypot(x - 40, y - 30) > 12
    images["white"] *= gaussian_filter(mask * 1.0, 0.6) * (
        1 - 0.05 * np.exp(-((x - 99) ** 2 + (y - 70) ** 2) / 18)
    )
    images["white"][~mask] = np.nan
    result = pixel_faults(**images, mask=mask)
    assert (result.faults, result.iso_class) == ((), "0")


@pytest.mark.parametrize(("gap", "clusters"), [(1, 1), (3, 1), (4, 1), (5, 0)])
def test_neighbours_are_counted_apart_and_as_a_cluster(gap, clusters):
    result = pixel_faults(**fields(dark=[(50, 50, 1), (50, 50 + gap, 1)]))
    assert (counts(result), result.clusters) == ((0, 0, 2, 0), clusters)


@pytest.mark.parametrize(
    ("rows", "columns", "size"), [(slice(10, 110), 70, 100), (slice(30, 60), slice(30, 60), 900)]
)
def test_a_dead_line_or_block_counts_in_full(rows, columns, size):
    result = pixel_faults(**fields(dark=[(rows, columns, 1)]))
    assert result.dark_pixels == pytest.approx(size, rel=0.1)
    assert result.iso_class == "worse than IV"


def test_no_class_without_both_patterns():
    images = fields(lit=[(20, 20, BLUE)], dark=[(50, 50, RED)])
    white_only = pixel_faults(white=images["white"])
    assert (counts(white_only), white_only.iso_class, white_only.class_at_best) == (
        (None, None, 0, 1),
        None,
        "IV",
    )
    black_only = pixel_faults(black=images["black"])
    assert [(fault.x_px, fault.share) for fault in black_only.faults] == [(20, None)]
    assert (counts(black_only), black_only.iso_class) == ((None,) * 4, None)


def test_no_class_when_noise_could_hide_a_sub_pixel():
    result = pixel_faults(**fields(noise=0.02))
    assert (result.faults, result.iso_class) == ((), None)
    assert "too noisy" in result.caveats[0]


def test_no_class_when_a_faint_line_could_be_a_row_of_sub_pixels():
    result = pixel_faults(**fields(dark=[(slice(None), 70, BLUE)]))
    assert result.iso_class is None
    assert "wider than a pixel" in result.caveats[0]


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ((0, 0, 0, 0), "0"),
        ((2, 2, 5, 0), "I"),
        ((0, 0, 5, 1), "II"),
        ((4, 4, 0, 20), "II"),
        ((5, 0, 0, 0), "III"),
        ((10, 31, 50, 53), "III"),
        ((0, 32, 0, 0), "IV"),
        ((104, 0, 0, 0), "worse than IV"),
    ],
)
def test_class_limits_scale_to_a_1080p_panel(faults, expected):
    assert fault_class(*faults, 1920 * 1080) == expected


def test_bad_input_is_named():
    with pytest.raises(InputError, match="black field, a white field"):
        pixel_faults()
    with pytest.raises(InputError, match="focus"):
        pixel_faults(white=np.ones(SHAPE), blur_px=3)
    with pytest.raises(InputError, match="white field is dark"):
        pixel_faults(white=np.zeros(SHAPE))
