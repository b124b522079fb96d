import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from instrument.measurements.uniformity import (
    black_mura,
    contrast_ratio,
    grid,
    profiles,
    standard_uniformities,
    uniformity,
)

Y, X = (np.mgrid[:200, :400] + 0.5) / np.array([200, 400])[:, None, None]
RAMP = 100 + 20 * X + 10 * Y


@pytest.mark.parametrize("points", [5, 9, 13])
def test_a_ramp_is_read_ten_percent_in(points):
    result = uniformity(RAMP, points=points)
    assert len(result.samples) == points
    assert result.percent == pytest.approx(100 * 103 / 127)
    assert (result.samples[0].x_px, result.samples[0].y_px) == (39.5, 19.5)
    assert result.delta_uv is None


def test_each_pattern_sees_only_its_own_points():
    image = np.full((200, 400), 100.0)
    image[:40, 180:220] = 90
    image[40:60, 90:110] = 80
    assert {n: u.percent for n, u in standard_uniformities(image).items()} == {5: 100, 9: 90, 13: 80}


@given(st.integers(2, 10), st.integers(1, 5))
def test_any_grid_samples_cell_centres(columns, rows):
    inset = 10 / columns + 5 / rows
    result = uniformity(RAMP, points=grid(columns, rows))
    assert result.percent == pytest.approx(100 * (100 + inset) / (130 - inset), rel=1e-3)


def test_colour_difference_of_d65_and_illuminant_a():
    image = np.tile([95.047, 100, 108.883], (200, 400, 1))
    image[:, 300:] = [109.85, 100, 35.585]
    result = uniformity(image)
    assert result.percent == 100
    assert result.delta_uv == pytest.approx(math.dist((0.1978, 0.4683), (0.2560, 0.5243)), abs=1e-4)


def test_masked_pixels_enter_no_figure():
    mask = np.ones(RAMP.shape, bool)
    mask[:40, :80] = mask[100, 200] = False
    image = np.where(mask, RAMP, np.nan)
    result = uniformity(np.pad(image, 30), np.pad(mask, 30))
    assert (result.masked_points, result.percent) == (1, pytest.approx(100 * 107 / 127))
    across, down = profiles(image, mask)
    assert across[0] == pytest.approx(RAMP[40:, 0].mean())
    assert down[199] == pytest.approx(RAMP[199].mean())
    assert np.isnan(profiles(np.pad(image, 30), np.pad(mask, 30))[0][:30]).all()
    flat = np.where(mask, 1.0, np.nan)
    assert black_mura(black=flat, white=flat * 500, pitch_mm=(1, 1), mask=mask).gradient_percent_per_mm == 0


def test_black_mura_of_a_ramp_with_oblong_pixels():
    result = black_mura(black=RAMP / 100, white=np.full_like(RAMP, 500), pitch_mm=(0.25, 0.5))
    assert result.gradient_percent_per_mm == pytest.approx(
        100 * math.hypot(0.2 / 100, 0.1 / 100) / 500, rel=0.01
    )
    assert result.white_percent == pytest.approx(100)
    assert result.black_percent == pytest.approx(100 * 100.9 / 129.1, rel=1e-3)


def test_black_mura_says_where_the_slope_is():
    black = 1 + np.tanh((X - 0.7) * 20) * np.exp(-(((Y - 0.3) * 5) ** 2)) / 2
    result = black_mura(black=black, white=black * 900, pitch_mm=(1, 1))
    assert (result.x_px, result.y_px) == pytest.approx((279.5, 59.5), abs=1)


def test_contrast_ratio_is_not_read_from_noise():
    assert contrast_ratio(black=RAMP / 1200, white=RAMP) == pytest.approx(1200)
    noise = np.random.default_rng(0).normal(1e-5, 0.01, RAMP.shape)
    assert contrast_ratio(black=noise, white=RAMP) == math.inf


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: uniformity(RAMP, points=7), "5, 9, 13"),
        (lambda: uniformity(RAMP, points=[(10, 10), (50, 50)]), "fractions"),
        (lambda: uniformity(RAMP * 0), "needs light"),
        (lambda: uniformity(RAMP * np.nan), "not finite"),
        (lambda: uniformity(RAMP, np.ones((3, 3), bool)), "one size"),
        (lambda: uniformity(RAMP, RAMP < 0), "no pixel"),
        (lambda: grid(0, 3), "cells"),
        (lambda: contrast_ratio(black=RAMP, white=RAMP / 9), "swapped"),
        (lambda: black_mura(black=RAMP / 9, white=RAMP, pitch_mm=(0.01, 0.01)), "does not fit"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
