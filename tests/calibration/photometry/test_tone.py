import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from calibration.photometry.tone import ToneCurve, fit_tone
from drivers.errors import InputError

LEVELS = np.linspace(0, 1, 17)
BETWEEN = np.linspace(0, 1, 101)


def srgb(level):
    return np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4)


@given(st.floats(1, 3.2), st.floats(0, 2), st.floats(50, 2000), st.sampled_from(["power", "table"]))
def test_a_power_law_is_recovered(gamma, black, white, kind):
    curve = fit_tone(LEVELS, black + (white - black) * LEVELS**gamma, kind)
    assert (curve.gamma, curve.black_cd_m2, curve.white_cd_m2) == approx((gamma, black, white), abs=1e-4)
    assert curve.luminance(BETWEEN) == approx(black + (white - black) * BETWEEN**gamma, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("kind", "tolerance"), [("srgb", 1e-9), ("table", 0.003)])
def test_an_srgb_panel_is_followed_between_the_readings(kind, tolerance):
    curve = fit_tone(LEVELS, 0.5 + 500 * srgb(LEVELS), kind)
    assert curve.luminance(BETWEEN[12:]) == approx(0.5 + 500 * srgb(BETWEEN[12:]), rel=tolerance)


def test_ends_that_were_not_read_are_extrapolated():
    curve = fit_tone(LEVELS[1:-3], 0.5 + 499.5 * LEVELS[1:-3] ** 2.4)
    assert (curve.gamma, curve.black_cd_m2, curve.white_cd_m2) == approx((2.4, 0.5, 500), rel=1e-4)


@given(st.integers(0, 1000))
def test_noisy_repeated_shuffled_and_negative_readings(seed):
    rng = np.random.default_rng(seed)
    levels = rng.permutation(np.repeat(np.linspace(0, 1, 64), 3))
    readings = 300 * levels**2.3 * rng.normal(1, 0.005, levels.size) + rng.normal(-0.02, 0.05, levels.size)
    readings[rng.integers(levels.size)] = 900
    curve = fit_tone(levels, readings)
    assert (curve.gamma, curve.white_cd_m2) == approx((2.3, 300), rel=0.015)
    assert curve.luminance(0) >= 0 and np.diff(curve.luminance(BETWEEN)).min() >= -1e-12
    assert curve.luminance(BETWEEN) == approx(300 * BETWEEN**2.3, rel=0.02, abs=0.2)


def test_one_bad_reading_does_not_move_gamma():
    readings = 400 * LEVELS**2.2
    readings[6] *= 1.6
    assert fit_tone(LEVELS, readings, "power").gamma == approx(2.2, abs=0.002)


def test_a_curve_survives_json_and_a_falling_table_does_not():
    curve = fit_tone(LEVELS, 1 + 99 * LEVELS**2)
    assert ToneCurve.model_validate_json(curve.model_dump_json()).luminance(0.3) == approx(9.91)
    with pytest.raises(ValueError, match="never fall"):
        ToneCurve.model_validate(curve.model_dump() | {"table_cd_m2": curve.table_cd_m2[::-1]})


@pytest.mark.parametrize(
    ("levels", "readings", "words"),
    [
        ([0, 128, 255], [1, 20, 100], "from 0 to 1"),
        ([0, 1, 1], [1, 100, 100], "3 or more"),
        ([0, 0.5, 1], [1, 100], "one reading a level"),
        ([0, 0.5, 1], [1, np.nan, 100], "finite"),
        ([0, 0.5, 1], [100, 20, 1], "does not rise"),
        ([0, 0.5, 1], [99.9, 100, 100.1], "does not rise"),
        ([0, 0.5, 1], [0, 0, 0], "does not rise"),
        ([0, 0.5, 1], [0, 100, 100], "no gamma"),
    ],
)
def test_useless_readings_are_refused(levels, readings, words):
    with pytest.raises(InputError, match=words):
        fit_tone(levels, readings)
