import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import erf

from drivers.errors import InputError
from instrument import Parameters, Viewing, compare, motion_blur
from instrument.measurements.motion_model import in_motion, step_response

FRAME_S = 1 / 60
VIEWING = Viewing(60)


def exponential(lag, start=20.0, end=100.0, before=2.0, after=None):
    """A step at time zero with a time constant of `lag` frames."""
    frames = np.arange(-before * 400, (after or 3 + 10 * lag) * 400) / 400
    remaining = np.exp(-np.maximum(frames, 0) / lag) if lag else frames < 0
    return frames * FRAME_S, end + (start - end) * remaining


def exponential_edge(t, lag):
    """The integral of that step over the frame up to t, in closed form."""
    t = np.maximum(t, 0)
    since = np.maximum(t - 1, 0)
    return t - since + lag * (np.exp(-t / lag) - np.exp(-since / lag))


def exponential_bet_ms(lag):
    low, high = (
        brentq(lambda t, level=level: exponential_edge(t, lag) - level, 0, 99) for level in (0.1, 0.9)
    )
    return 1000 * FRAME_S * (high - low)


@pytest.mark.parametrize("refresh_hz", [60, 144, 360])
def test_an_instant_display_blurs_for_four_fifths_of_a_frame(refresh_hz):
    time_s = np.linspace(-0.03, 0.05, 4001)
    blur = motion_blur(time_s, np.where(time_s < 0, 10, 90), refresh_hz=refresh_hz, speed_px=8)
    assert (blur.bet_ms, blur.ebet_ms) == pytest.approx((800 / refresh_hz, 1000 / refresh_hz), rel=0.002)
    assert blur.width_px == pytest.approx(6.4, rel=0.002)
    assert (blur.overshoot_percent, blur.jnd) == (pytest.approx(0, abs=1e-6), None)


@given(st.floats(0.1, 4), st.booleans(), st.floats(0.3, 3))
def test_exponential_steps_match_the_closed_form(lag, rising, before):
    blur = motion_blur(*exponential(lag, *((20, 100) if rising else (100, 20)), before))
    assert blur.bet_ms == pytest.approx(exponential_bet_ms(lag), rel=0.003)
    assert blur.response_ms == pytest.approx(1000 * FRAME_S * lag * math.log(9), rel=0.01)
    assert not blur.warnings


def test_a_slow_s_shaped_step_with_uneven_samples():
    time_s = np.cumsum(np.random.default_rng(0).uniform(0.5e-4, 2e-4, 8000))
    sigma_s = 0.05
    blur = motion_blur(time_s, 2 + erf((time_s - 0.5) / sigma_s / math.sqrt(2)))
    assert blur.bet_ms == pytest.approx(2563.1 * math.sqrt(sigma_s**2 + FRAME_S**2 / 12), rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_flicker_barely_move_the_edge_time(seed):
    time_s, light = exponential(0.5)
    flicker = 1 + 0.3 * seed * np.sin(2 * np.pi * 1200 * time_s)
    noisy = light * flicker + np.random.default_rng(seed).normal(0, 1.6, light.size)
    assert motion_blur(time_s, noisy).bet_ms == pytest.approx(exponential_bet_ms(0.5), rel=0.02)


@pytest.mark.parametrize("duty", [0.1, 0.25, 0.5, 0.8])
@pytest.mark.parametrize("levels", [(20, 100), (100, 0), (90, 100)])
def test_strobing_and_black_insertion_shorten_the_hold(duty, levels):
    expected = pytest.approx(800 * FRAME_S * duty, rel=0.01)
    assert motion_blur(*step_response(*levels, 0, strobe_duty=duty)).bet_ms == expected
    assert motion_blur(*step_response(*levels, 0, black_insertion=1 - duty)).bet_ms == expected
    assert motion_blur(*step_response(*levels, 0), strobe_duty=duty).bet_ms == expected


def test_a_strobe_added_afterwards_agrees_with_one_in_the_trace():
    strobed = motion_blur(*step_response(20, 100, 0.01, strobe_duty=0.3), viewing=VIEWING)
    imagined = motion_blur(*step_response(20, 100, 0.01), viewing=VIEWING, strobe_duty=0.3)
    assert (imagined.bet_ms, imagined.jnd) == pytest.approx((strobed.bet_ms, strobed.jnd), rel=0.01)


def test_overdrive():
    instant = motion_blur(*step_response(100, 60, 0, overdrive=0.25))
    assert (instant.bet_ms, instant.overshoot_percent) == pytest.approx((800 * FRAME_S / 1.25, 25), rel=0.01)
    slow = motion_blur(*step_response(20, 100, FRAME_S / 2, overdrive=0.5))
    assert slow.response_overshoot_percent == pytest.approx(150 * (1 - math.exp(-2)) - 100, abs=1)
    assert slow.bet_ms < 0.7 * exponential_bet_ms(0.5)


def test_visibility_is_that_of_the_two_edges_as_pictures():
    """Against `compare` on whole images, with the ideal edge tried at every place."""
    x = np.arange(-480, 480) + 0.5
    light = 20 + 80 * (exponential_edge((x + 240) / 16, 0.5) - exponential_edge((x - 240) / 16, 0.5))
    by_pictures = min(
        compare(
            np.tile(light, (120, 1)),
            np.tile(20 + 80 * (np.abs(x - shift) < 240), (120, 1)),
            Viewing((120, 30)),
            parameters=Parameters(mask_gain=0),
        ).jnd
        for shift in range(10, 20)
    )
    assert motion_blur(*exponential(0.5), 60, 8, VIEWING).jnd == pytest.approx(by_pictures, rel=0.02)


def test_visibility_follows_contrast_speed_and_distance():
    def jnd(start=20, end=100, speed_px=8, ppd=60):
        return motion_blur(*exponential(0.5, start, end), 60, speed_px, Viewing(ppd)).jnd

    assert jnd(40, 80) == pytest.approx(jnd() / 2, rel=0.001)
    assert jnd(100, 20) == pytest.approx(jnd(), rel=0.001)
    assert jnd(speed_px=16, ppd=120) == pytest.approx(jnd(), rel=0.001)
    assert jnd(speed_px=2) < jnd(speed_px=4) < jnd()


def test_a_trace_that_starts_at_time_zero_may_open_on_the_change():
    blur = motion_blur(*exponential(1, before=0))
    assert blur.bet_ms == pytest.approx(exponential_bet_ms(1), rel=0.01)
    assert "first sample" in blur.warnings[0]


TIME_S, LIGHT = exponential(1)
NOISE = np.random.default_rng(1).normal(0, 0.3, LIGHT.size)


@pytest.mark.parametrize(
    ("trace", "cause"),
    [
        (exponential(1, after=3), "cut off before"),
        (exponential(1, after=0.5), "cut off before"),
        (exponential(1, before=-0.3), "cut off at its start"),
        ((TIME_S, np.minimum(LIGHT + NOISE, 90)), "clipped at 90"),
        ((TIME_S, 50 + NOISE), "no single clear step"),
        ((TIME_S, 50 + 0 * NOISE), "no single clear step"),
        ((TIME_S, 50 + 5 * np.sin(TIME_S * 120 * np.pi)), "no single clear step"),
        ((TIME_S, 50.0 + 20 * (np.floor(TIME_S * 15) % 2)), "no single clear step"),
        ((TIME_S * 1000, LIGHT), "unit of time"),
        ((TIME_S[::-1], LIGHT), "does not advance"),
        ((TIME_S, LIGHT[1:]), "a luminance for each"),
        ((TIME_S, LIGHT * np.nan), "not finite"),
        ((TIME_S, -LIGHT), "cannot be negative"),
    ],
)
def test_a_trace_that_cannot_be_trusted_gives_no_number(trace, cause):
    with pytest.raises(InputError, match=cause):
        motion_blur(*trace, viewing=VIEWING)


@given(st.floats(0.3, 2), st.floats(1, 9))
def test_a_shortened_trace_is_right_or_says_so(lag, time_constants):
    try:
        blur = motion_blur(*exponential(lag, after=lag * time_constants))
    except InputError as error:
        assert "cut off" in str(error)
    else:
        assert blur.bet_ms == pytest.approx(exponential_bet_ms(lag), rel=0.06 if blur.warnings else 0.01)


def test_a_moving_picture_on_an_instant_display_is_smeared_over_one_frames_travel():
    picture = np.random.default_rng(0).uniform(0, 1, (4, 60, 3))
    seen = in_motion(picture, motion_blur(*step_response(0, 1, 0), speed_px=5))
    # Five pixels of travel, of square pixels, averaged over square pixels.
    weights = np.array([1, 7, 8, 8, 8, 7, 1]) / 40
    box = sum(weight * picture[:, 7 + shift : 47 + shift] for shift, weight in enumerate(weights))
    assert seen[:, 10:50] == pytest.approx(box, abs=0.003)


@pytest.mark.parametrize("speed_px", [8, -8])
def test_a_slow_fall_trails_behind_a_bright_bar(speed_px):
    bar = np.zeros((1, 300))
    bar[0, 100:200] = 1
    rising, falling = (motion_blur(*exponential(*step), speed_px=speed_px) for step in ((0, 0, 1), (1, 1, 0)))
    seen = in_motion(bar, rising, falling)[0, :: 1 if speed_px > 0 else -1]
    behind = (99.5 - np.arange(100)) / 8 + 0.5
    assert seen[:100] == pytest.approx(1 - exponential_edge(behind, 1), abs=0.01)
    assert seen[205:] == pytest.approx(0, abs=1e-3)
