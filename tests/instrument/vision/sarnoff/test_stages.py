import numpy as np
import pytest
from scipy.stats import gamma

from drivers.errors import InputError
from instrument.vision.colour import neutral_xyz
from instrument.vision.sarnoff import VideoDisplay
from instrument.vision.sarnoff.front_end import resample, split_fields
from instrument.vision.sarnoff.luma import STAGES, Lag
from instrument.vision.sarnoff.rating import rate_map, rate_sequence

# The 100 % colour bars of ITU-R BT.601 and BT.709: white, red, green, blue.
BARS = {
    "rgb": [(255, 255, 255), (255, 0, 0), (0, 255, 0), (0, 0, 255)],
    "ycbcr601": [(235, 128, 128), (81, 90, 240), (145, 54, 34), (41, 240, 110)],
    "ycbcr709": [(235, 128, 128), (63, 102, 240), (173, 42, 26), (32, 240, 118)],
}


@pytest.mark.parametrize("signal", BARS)
def test_colour_bars_give_the_primaries(signal):
    light = VideoDisplay(signal, black_cd_m2=0).light(np.uint8([BARS[signal]]))
    expected = [(95.05, 100, 108.9), (41.24, 21.26, 1.93), (35.76, 71.52, 11.92), (18.05, 7.22, 95.05)]
    np.testing.assert_allclose(light[0], expected, atol=0.5)


def test_the_display_has_a_gamma_and_clips_at_black_and_white():
    display = VideoDisplay("ycbcr709", white_cd_m2=200, gamma=2.4, black_cd_m2=0.5)
    luma = np.array([[0, 16, 125.5, 235, 255]])
    np.testing.assert_allclose(display.light(luma), [[0.5, 0.5, 200 * 0.5**2.4, 200, 200]], rtol=1e-4)
    grey = np.dstack([luma, 0 * luma + 128, 0 * luma + 128])
    np.testing.assert_allclose(display.light(grey), neutral_xyz(display.light(luma)), rtol=1e-4)


@pytest.mark.parametrize(
    "settings", [{"signal": "yuv"}, {"gamma": 0}, {"white_cd_m2": np.nan}, {"primaries": ((0.3, 0.3),) * 3}]
)
def test_an_impossible_display_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        VideoDisplay(**settings)


def test_each_field_spreads_its_own_lines():
    frame = np.array([0, 10, 2, 30, 4, 50], np.float32).reshape(1, 6, 1)
    fields = [field.ravel().tolist() for field in split_fields(frame, "top-first")]
    assert fields == [[0, 1, 2, 3, 4, 4], [10, 10, 20, 30, 40, 50]]
    assert [field.ravel().tolist() for field in split_fields(frame, "bottom-first")] == fields[::-1]


def test_resampling_does_not_alias():
    fine = np.float32(2 + np.sin(2 * np.pi * 0.23 * np.arange(400))) * np.ones((1, 40, 1), np.float32)
    assert np.abs(resample(fine, (10, 100))[..., 5:-5] - 2).max() < 0.01


@pytest.mark.parametrize("rate_hz", [50, 240])
def test_the_lags_step_response_is_the_gamma_distribution_at_any_rate(rate_hz):
    lag = Lag(np.zeros((2, 2), np.float32), 0.01, 1 / rate_hz)
    response = [lag(np.ones((2, 2), np.float32))[0, 0] for _ in range(20)]
    np.testing.assert_allclose(response, gamma.cdf(np.arange(1, 21) / rate_hz, STAGES, scale=0.01), atol=1e-5)


def test_ratings_are_90_percent_values():
    flaw = np.linspace(1, 11, 101)
    assert rate_map(flaw) == rate_map(np.append(flaw, np.zeros(10_000))) == pytest.approx(10)
    assert rate_map(np.array([0, 0.1])) == 0.1
    assert rate_sequence(flaw.tolist()) == pytest.approx(10)
    assert rate_sequence([1, 2, 2, 3]) == pytest.approx(2 + 1.2816 * 0.5**0.5, rel=1e-4)
    assert rate_sequence([0, 4]) == 4
